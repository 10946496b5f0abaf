from typing import Any

from ..core.arrays import Floats, Integers

def difference_variances(first: Floats, starts: Integers, width: int) -> Floats: ...
def play(
    values: Floats,
    starts: Integers,
    playing: Any,
    sums: Floats,
    origins: Floats,
    reach: Floats,
    tie_breakers: Floats,
    delta: float,
    taken: int,
    first_stage: int,
) -> Integers: ...
