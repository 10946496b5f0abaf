"""Designs as all combinations of factor levels that meet a constraint."""

import math
import warnings
from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from ..core.arrays import Columns
from ..errors import InputError, ResultWarning
from ..results.warnings import Caveat
from .columns import Table, as_column, as_written
from .expressions import Constraints, as_list, meets
from .size_limits import MOST_ROWS

MOST_COMBINATIONS = 2_000_000_000
_BLOCK = 1 << 20
_AS_A_SPACE = (
    " Or search it without listing it: write [space] in place of [grid], or mpi_rs.space in place "
    "of mpi_rs.grid, and give a budget."
)


def grid(levels: Mapping[str, Any], constraint: Constraints = None) -> Columns:
    """Return a table of designs, with the last factor changing fastest.

    A factor's levels are a list, or a mapping with `from`, `to` (included) and `step`. The
    constraint is an expression in the factors, a list of them, or a function of a design, which is
    much slower.

    >>> grid({"s": [1, 2, 3], "S": {"from": 2, "to": 3}}, "s < S")
    {'s': array([1, 1, 2]), 'S': array([2, 3, 3])}
    """
    table = build_grid(levels, constraint)
    for one in table.warnings:
        warnings.warn(f"{one['code']}: {one['message']}", ResultWarning, stacklevel=2)
    return table


def build_grid(
    levels: Mapping[str, Any], constraint: Constraints, for_a_program: bool = False
) -> Table:
    given = {name: _read_levels(name, one) for name, one in levels.items()}
    shape = [one.count if isinstance(one, _Range) else len(one) for one in given.values()]
    total = math.prod(shape)
    if not given or total > (MOST_COMBINATIONS if constraint else MOST_ROWS):
        size = f"{total:,} combinations" if given else "no factors"
        remedy = f"Give it from 1 to {MOST_ROWS:,} designs." + _AS_A_SPACE * bool(given)
        raise InputError(f"the grid has {size}. {remedy}")
    factors = {
        name: one.levels() if isinstance(one, _Range) else as_column(one)
        for name, one in given.items()
    }

    def columns_at(numbers: Any) -> Columns:
        places = np.unravel_index(numbers, shape)
        return {name: factors[name][at] for name, at in zip(factors, places, strict=True)}

    kept, count = [], 0
    for start in range(0, total, _BLOCK):
        numbers = np.arange(start, min(start + _BLOCK, total))
        for one in as_list(constraint):
            numbers = numbers[meets(one, columns_at(numbers))]
        kept.append(numbers)
        if (count := count + len(kept[-1])) > MOST_ROWS:
            raise InputError(
                f"the grid has over {MOST_ROWS:,} designs. Use fewer levels.{_AS_A_SPACE}"
            )
    if count == 0:
        raise InputError(f"no design meets the constraint {constraint!r}. Loosen it.")
    places = np.unravel_index(np.concatenate(kept), shape)
    table = Table({name: factors[name][at] for name, at in zip(factors, places, strict=True)})
    table.warnings = tuple(
        _coarse(name, factors[name], levels[name])
        for name, one in given.items()
        if isinstance(one, _Range) and one.is_coarse
    )
    table.written = {
        name: spelled[at]
        for (name, one), at in zip(given.items(), places, strict=True)
        if for_a_program
        and isinstance(one, list)
        and (spelled := as_written(map(as_in_toml, one), factors[name])) is not None
    }
    return table


def as_in_toml(level: Any) -> str:
    return str(level).lower() if isinstance(level, bool) else getattr(level, "text", str(level))


class _Range(NamedTuple):
    first: Fraction
    step: Fraction
    count: int  # type: ignore[assignment]
    is_whole: bool
    #: Whether an end is a real number, and yet the step was left at 1.
    is_coarse: bool

    def levels(self) -> Any:
        if self.is_whole and abs(self.first) + self.count * abs(self.step) < 2**62:
            return int(self.first) + int(self.step) * np.arange(self.count)
        kind = int if self.is_whole else float
        return as_column([kind(self.first + i * self.step) for i in range(self.count)])


def _read_levels(name: str, given: Any) -> _Range | list[Any]:
    """Read one factor. A range isn't spelled out yet, so that a huge grid is refused at once."""
    if not isinstance(given, Mapping):
        if isinstance(given, range) and given:
            return _Range(Fraction(given.start), Fraction(given.step), len(given), True, False)
        levels = (
            [given] if isinstance(given, str) or not isinstance(given, Iterable) else list(given)
        )
        if not levels:
            raise InputError(f"the factor {name} has no levels. Give it at least one.")
        return levels
    ends = [given.get("from"), given.get("to"), given.get("step", 1)]
    if set(given) - {"from", "to", "step"} or not all(
        isinstance(end, int | float) and math.isfinite(end) for end in ends
    ):
        remedy = "Give it from, to and step." + _AS_A_SPACE * bool({"size", "log"} & set(given))
        raise InputError(f"the range of {name} is {dict(given)}. {remedy}")
    first, last, step = (Fraction(str(end)) for end in ends)
    count = int((last - first) // step) + 1 if step else 0
    if not 0 < count <= MOST_ROWS:
        remedy = "Check its step." + _AS_A_SPACE * (count > 0)
        raise InputError(f"the range of {name} has {max(count, 0):,} levels. {remedy}")
    coarse = "step" not in given and first != last and any(isinstance(end, float) for end in ends)
    return _Range(first, step, count, isinstance(ends[0], int) and isinstance(ends[2], int), coarse)


def _coarse(name: str, levels: Any, given: Mapping[str, Any]) -> Caveat:
    listed = ", ".join(map(str, levels[:4].tolist())) + ", ..." * (len(levels) > 4)
    message = (
        f"The range of {name}, from {given['from']} to {given['to']}, has no step, so it goes "
        f"in steps of 1 and has {len(levels):,} level{'s' * (len(levels) > 1)}: {listed}. "
        f"Give it one, as in step = {(given['to'] - given['from']) / 10:.1g}."
    )
    return Caveat(code="coarse-range", message=message)
