"""What grids and spaces share in reading a factor: its steps, and when it applies."""

import math
from collections.abc import Mapping
from fractions import Fraction
from typing import Any, NamedTuple

from ..errors import InputError
from .expressions.arithmetic import TOLERANCE, as_typed
from .foreign_ranges import refuse_foreign_range


class Steps(NamedTuple):
    """The levels of a range, from `first` to `first + number * step`."""

    first: Fraction
    step: Fraction
    number: int
    #: Whether they rest on a float that was computed, and so is only nearly what was meant.
    is_rounded: bool


def steps_between(first: float, last: float, step: float) -> Steps:
    """Return a range's steps. One that was computed, such as 100 / 3, still reaches the end."""
    start, end, stride = (Fraction(str(number)) for number in (first, last, step))
    computed_start, computed_end, computed_step = (as_typed(x) is None for x in (first, last, step))
    nearest = round(steps := (end - start) / stride)
    reaches = abs(start + nearest * stride - end) <= Fraction(TOLERANCE) * (abs(start) + abs(end))
    if not (nearest > 0 and reaches and (computed_start or computed_end or computed_step)):
        return Steps(start, stride, math.floor(steps), computed_start or computed_step)
    if not computed_step:
        return Steps(start, stride, nearest, computed_start)
    return Steps(start, (end - start) / nearest, nearest, computed_start or computed_end)


def without_condition(name: str, given: Any) -> tuple[Any, Any]:
    """Return a factor's range or list of levels, and its `when` or None."""
    if not isinstance(given, Mapping):
        refuse_foreign_range(name, given)
        return given, None
    rest = {key: value for key, value in given.items() if key != "when"}
    if "levels" not in rest:
        return rest, given.get("when")
    if isinstance(levels := rest.pop("levels"), Mapping) or rest:
        raise InputError(
            f"the factor {name} is {dict(given)!r:.200}. Give it either a list of levels, or a "
            "range with from and to. Only a space's factor may have a size."
        )
    return levels, given.get("when")
