from ..core.arrays import Floats

def non_negative_least_squares(
    matrix: Floats, target: Floats, most_steps: int
) -> Floats | None: ...
