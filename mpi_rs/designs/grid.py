"""Designs as all combinations of factor levels that meet a constraint."""

import ast
import math
import operator
import warnings
from collections.abc import Callable, Iterable, Mapping
from fractions import Fraction
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from ..core.arrays import Columns, rows_of
from ..errors import InputError, ResultWarning, unknown
from ..results.warnings import Caveat
from .columns import Table, as_column, as_written
from .size_limits import MOST_ROWS

MOST_COMBINATIONS = 2_000_000_000
_BLOCK = 1 << 20
_ROUNDING = 1e-12

Constraint = str | Callable[[dict[str, Any]], Any]


def grid(levels: Mapping[str, Any], constraint: Constraint | None = None) -> Columns:
    """Return a table of designs, with the last factor changing fastest.

    A factor's levels are a list, or a mapping with `from`, `to` (included) and `step`. The
    constraint is a function of a design, or an expression in the factors, which is much faster.

    >>> grid({"s": [1, 2, 3], "S": {"from": 2, "to": 3}}, "s < S")
    {'s': array([1, 1, 2]), 'S': array([2, 3, 3])}
    """
    table = build_grid(levels, constraint)
    for one in table.warnings:
        warnings.warn(f"{one['code']}: {one['message']}", ResultWarning, stacklevel=2)
    return table


def build_grid(
    levels: Mapping[str, Any], constraint: Constraint | None, for_a_program: bool = False
) -> Table:
    given = {name: _read_levels(name, one) for name, one in levels.items()}
    shape = [one.count if isinstance(one, _Range) else len(one) for one in given.values()]
    total = math.prod(shape)
    if not given or total > (MOST_COMBINATIONS if constraint else MOST_ROWS):
        size = f"{total:,} combinations" if given else "no factors"
        raise InputError(f"the grid has {size}. Give it from 1 to {MOST_ROWS:,} designs.")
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
        kept.append(numbers[_meets(constraint, columns_at(numbers))] if constraint else numbers)
        if (count := count + len(kept[-1])) > MOST_ROWS:
            raise InputError(f"the grid has over {MOST_ROWS:,} designs. Use fewer levels.")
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
        and (spelled := as_written(map(_as_in_toml, one), factors[name])) is not None
    }
    return table


def _as_in_toml(level: Any) -> str:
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
        raise InputError(f"the range of {name} is {dict(given)}. Give it from, to and step.")
    first, last, step = (Fraction(str(end)) for end in ends)
    count = int((last - first) // step) + 1 if step else 0
    if not 0 < count <= MOST_ROWS:
        raise InputError(f"the range of {name} has {max(count, 0):,} levels. Check its step.")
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


def _meets(constraint: Constraint, columns: Columns) -> Any:
    if callable(constraint):
        return np.array([bool(constraint(row)) for row in rows_of(columns)])
    try:
        with np.errstate(all="ignore"):
            verdict = np.asarray(
                _evaluate(ast.parse(constraint.strip(), mode="eval").body, columns)
            )
        if verdict.dtype != bool:
            raise TypeError("it is not true or false")
    except InputError:
        raise
    except (SyntaxError, TypeError, ValueError, KeyError, AttributeError, RecursionError) as error:
        raise InputError(
            f"the constraint {constraint!r} can't be used ({error}). Write it with factors, "
            "numbers, + - * / // % **, comparisons, and, or, not, abs, min and max."
        ) from None
    return np.broadcast_to(verdict, len(next(iter(columns.values()))))


def _equal(a: Any, b: Any) -> Any:
    """Compare with a tolerance, since shares such as 0.1 + 0.2 must count as 0.3."""
    if "f" in (np.asarray(a).dtype.kind, np.asarray(b).dtype.kind):
        return np.isclose(a, b, rtol=_ROUNDING, atol=0)
    return np.asarray(a == b)


_OPERATIONS: dict[Any, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.float_power,
    ast.USub: operator.neg,
    ast.Not: np.logical_not,
    ast.And: np.logical_and,
    ast.Or: np.logical_or,
    ast.Eq: _equal,
    ast.NotEq: lambda a, b: ~_equal(a, b),
    ast.Lt: lambda a, b: (a < b) & ~_equal(a, b),
    ast.LtE: lambda a, b: (a < b) | _equal(a, b),
    ast.Gt: lambda a, b: (a > b) & ~_equal(a, b),
    ast.GtE: lambda a, b: (a > b) | _equal(a, b),
    "abs": np.abs,
    "min": lambda *values: reduce(np.minimum, values),
    "max": lambda *values: reduce(np.maximum, values),
}


def _evaluate(node: ast.expr, columns: Columns) -> Any:
    """Evaluate a constraint.

    It takes only arithmetic and logic, so a config file can't run code.
    """

    def values(*nodes: ast.expr) -> list[Any]:
        return [_evaluate(one, columns) for one in nodes]

    match node:
        case ast.Constant(value):
            return value
        case ast.Name(name):
            if name not in columns:
                raise unknown("factor in the constraint", name, columns)
            return columns[name]
        case ast.UnaryOp(operation, operand):
            return _OPERATIONS[type(operation)](*values(operand))
        case ast.BinOp(left, operation, right):
            return _OPERATIONS[type(operation)](*values(left, right))
        case ast.BoolOp(operation, operands):
            return reduce(_OPERATIONS[type(operation)], values(*operands))
        case ast.Compare(left, comparisons, rest):
            sides = values(left, *rest)
            tests = (_OPERATIONS[type(c)](*sides[i : i + 2]) for i, c in enumerate(comparisons))
            return reduce(np.logical_and, tests)
        case ast.Call(ast.Name(name), arguments, []) if name != "abs" or len(arguments) == 1:
            return _OPERATIONS[name](*values(*arguments))
    raise TypeError(f"{ast.unparse(node)} is not allowed")
