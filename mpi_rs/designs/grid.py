"""Designs as all combinations of factor levels that meet a constraint."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.arrays import Columns
from ..errors import InputError
from ..results.warnings import Caveat, warn_of
from .columns import Table, as_column, as_written
from .expressions.operands import Listed, Operand, Stepped
from .expressions.rules import Constraints, Places, Rules, name_of
from .ranges import Steps, steps_between, without_condition
from .size_limits import MOST_ROWS

MOST_COMBINATIONS = 2_000_000_000
_BLOCK = 1 << 20
_AS_A_SPACE = (
    " Or search it without listing it: write [space] in place of [grid], or mpi_rs.space in place "
    "of mpi_rs.grid, and give a budget."
)


def grid(levels: Mapping[str, Any], constraint: Constraints = None) -> Columns:
    """Return a table of designs, with the last factor changing fastest.

    A factor's levels are a list, or a mapping with `from`, `to` (included) and `step`. A
    mapping may also have `when`: a condition, outside which the factor is None. A list then goes
    under `levels`. The constraint is an expression in the factors, a list of them, or a function
    of a design, which is much slower.

    >>> grid({"s": [1, 2, 3], "S": {"from": 2, "to": 3}}, "s < S")
    {'s': array([1, 1, 2]), 'S': array([2, 3, 3])}
    """
    table = build_grid(levels, constraint)
    warn_of(table.warnings, stacklevel=2)
    return table


def build_grid(
    levels: Mapping[str, Any], constraint: Constraints, for_a_program: bool = False
) -> Table:
    plain = {name: without_condition(name, factor) for name, factor in levels.items()}
    given = {name: _read_levels(name, factor) for name, (factor, _) in plain.items()}
    when = {name: condition for name, (_, condition) in plain.items() if condition is not None}
    shape = {name: len(factor) for name, factor in given.items()}
    total = math.prod(shape.values())
    if not given or total > (MOST_COMBINATIONS if constraint or when else MOST_ROWS):
        size = f"{total:,} combinations" if given else "no factors"
        remedy = f"Give it from 1 to {MOST_ROWS:,} designs." + _AS_A_SPACE * bool(given)
        raise InputError(f"the grid has {size}. {remedy}")
    factors = {
        name: one.levels() if isinstance(one, _Range) else as_column(one)
        for name, one in given.items()
    }
    operands: dict[str, Operand] = {
        name: factor.operand() if isinstance(factor, _Range) else Listed(factors[name])
        for name, factor in given.items()
    }

    def values_at(places: Places) -> Columns:
        return {name: column[places[name]] for name, column in factors.items()}

    rules = Rules(operands, {}, when, constraint, values_at)
    places = _allowed(rules, shape)
    table, absent = Table(rules.columns(places)), rules.evaluator(places).absent
    table.warnings = tuple(
        _coarse(name, factors[name], levels[name])
        for name, one in given.items()
        if isinstance(one, _Range) and one.is_coarse
    )
    table.written = {
        name: np.where(absent.get(name, False), np.array(None), spelled[places[name]])
        for name, one in given.items()
        if for_a_program
        and isinstance(one, list)
        and (spelled := as_written(map(as_in_toml, one), factors[name])) is not None
    }
    return table


def _allowed(rules: Rules, shape: dict[str, int]) -> Places:
    """Return the combinations that meet the constraints, and differ in a factor that applies."""

    def places_of(numbers: Any) -> Places:
        return dict(zip(shape, np.unravel_index(numbers, [*shape.values()]), strict=True))

    kept, count, total = [], 0, math.prod(shape.values())
    for start in range(0, total, _BLOCK):
        numbers = np.arange(start, min(start + _BLOCK, total))
        if rules.when:
            absent = rules.evaluator(places := places_of(numbers)).absent
            numbers = numbers[~np.any([absent[name] & (places[name] > 0) for name in absent], 0)]
        if rules.constraints and len(numbers):
            numbers = numbers[rules.meet(rules.constraints, places_of(numbers), strictly=True)]
        kept.append(numbers)
        if (count := count + len(numbers)) > MOST_ROWS:
            raise InputError(
                f"the grid has over {MOST_ROWS:,} designs. Use fewer levels.{_AS_A_SPACE}"
            )
    if count == 0:
        named = " together with ".join(name_of(rule.source) for rule in rules.constraints[:5])
        raise InputError(f"no design meets the constraint {named}. Loosen it.")
    return places_of(np.concatenate(kept))


def as_in_toml(level: Any) -> str:
    return str(level).lower() if isinstance(level, bool) else getattr(level, "text", str(level))


@dataclass
class _Range:
    steps: Steps
    is_whole: bool
    #: Whether an end is a real number, and yet the step was left at 1.
    is_coarse: bool

    def __len__(self) -> int:
        return self.steps.number + 1

    def levels(self) -> Any:
        first, step, count = self.steps.first, self.steps.step, len(self)
        if self.is_whole and abs(first) + count * abs(step) < 2**62:
            return int(first) + int(step) * np.arange(count)
        kind = int if self.is_whole else float
        return as_column([kind(first + i * step) for i in range(count)])

    def operand(self) -> Operand:
        return Stepped(self.steps.first, self.steps.step, self.steps.is_rounded)


def _read_levels(name: str, given: Any) -> _Range | list[Any]:
    """Read one factor. A range isn't spelled out yet, so that a huge grid is refused at once."""
    if not isinstance(given, Mapping):
        if isinstance(given, range) and given:
            return _Range(steps_between(given[0], given[-1], given.step), True, False)
        levels = (
            [given] if isinstance(given, str) or not isinstance(given, Iterable) else list(given)
        )
        if not levels:
            raise InputError(f"the factor {name} has no levels. Give it at least one.")
        return levels
    ends: list[Any] = [given.get("from"), given.get("to"), given.get("step", 1)]
    if set(given) - {"from", "to", "step"} or not all(
        isinstance(end, int | float) and math.isfinite(end) for end in ends
    ):
        remedy = "Give it from, to and step."
        if {"size", "log"} & set(given):
            remedy = f"A grid has no size or log. {remedy}{_AS_A_SPACE}"
        raise InputError(f"the range of {name} is {dict(given)}. {remedy}")
    steps = steps_between(*ends) if ends[2] else None
    if not steps or not 0 <= steps.number < MOST_ROWS:
        count = steps.number + 1 if steps else 0
        remedy = "Check its step." + _AS_A_SPACE * (count > 0)
        raise InputError(f"the range of {name} has {max(count, 0):,} levels. {remedy}")
    coarse = "step" not in given and ends[0] != ends[1] and any(isinstance(x, float) for x in ends)
    return _Range(steps, isinstance(ends[0], int) and isinstance(ends[2], int), coarse)


def _coarse(name: str, levels: Any, given: Mapping[str, Any]) -> Caveat:
    listed = ", ".join(map(str, levels[:4].tolist())) + ", ..." * (len(levels) > 4)
    message = (
        f"The range of {name}, from {given['from']} to {given['to']}, has no step, so it goes "
        f"in steps of 1 and has {len(levels):,} level{'s' * (len(levels) > 1)}: {listed}. "
        f"Give it one, as in step = {(given['to'] - given['from']) / 10:.1g}."
    )
    return Caveat(code="coarse-range", message=message)
