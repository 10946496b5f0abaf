"""--baseline: finds today's design among a problem's, or makes it."""

import re
from collections.abc import Mapping
from difflib import get_close_matches
from typing import Any, NamedTuple

import numpy as np

from ..core.arrays import Columns, Integers, design_at, take_rows
from ..core.streams import stream_ids
from ..designs.columns import as_column
from ..designs.spaces.axes import text_of
from ..errors import InputError, unknown
from ..models.problem import Problem
from ..models.user_problem import UserProblem
from ..options.values import Written, typed

ALIKE = 0.86  # the share of letters in common, from which a word is taken for a mistyped level


class Baseline(NamedTuple):
    #: A table of this one design.
    columns: Columns
    #: Its row among the problem's designs. If it has none, it is added after the selection.
    row: int | None
    #: Its row, or that of the design most like it.
    nearest: Integers

    @property
    def design(self) -> dict[str, Any]:
        return design_at(self.columns, 0)


def find_baseline(given: Mapping[str, Any] | int, problem: Problem, searched: bool) -> Baseline:
    """`searched` says that the problem's designs may grow, so the baseline joins them at once."""
    table = problem.designs()
    if isinstance(given, int):
        if problem.drawer or given >= problem.k:
            there = "a space has no rows" if problem.drawer else f"the last is {problem.k - 1}"
            raise InputError(f"--baseline {given} is no design's index: {there}. Give its values.")
        return Baseline(take_rows(table, [given]), given, np.array([given]))
    values = _by_column(given, problem)
    if problem.drawer:
        values |= _not_applying(values, problem)
    alike = np.array([_equal(table[name], value) for name, value in values.items()])
    rows = np.flatnonzero(alike.all(axis=0))
    missing = [name for name in table if name not in values and name not in problem.withheld]
    if len(rows) and (not missing or len(rows) == 1 and not problem.drawer):
        return Baseline(take_rows(table, rows[:1]), int(rows[0]), rows[:1])
    if missing:
        fits = "" if problem.drawer else f" {len(rows):,} designs of the table have those values."
        listed = ", ".join(missing[:8]) + ", ..." * (len(missing) > 8)
        raise InputError(f"--baseline has no value for {listed}.{fits} Give one for each.")
    if not isinstance(problem, UserProblem):
        raise InputError(
            f"--baseline is no design of {problem.name}, which has only its own. Give one."
        )
    for name, value in values.items():
        _refuse_mistyped(name, value, problem)
    columns = {name: _cell(name, one, values.get(name, one[0])) for name, one in table.items()}
    problem.check_designs(columns)
    if searched:
        problem.add_designs(columns, stream_ids(columns))
        return Baseline(columns, problem.k - 1, np.array([problem.k - 1]))
    distances = (~alike).astype(float)
    for place, name in enumerate(values):
        if table[name].dtype.kind in "iuf" and columns[name].dtype.kind in "iuf":
            gaps = np.abs(table[name] - float(columns[name][0]))
            distances[place] = np.nan_to_num(gaps / (np.nanmax(gaps) or 1), nan=1)
    return Baseline(columns, None, distances.sum(axis=0).argmin(keepdims=True))


def _refuse_mistyped(name: str, value: Any, problem: Problem) -> None:
    """Refuse a word that is none of a factor's levels, but is written much like one."""
    axes = problem.drawer.space.axes if problem.drawer else ()
    known = next((axis.levels for axis in axes if axis.name == name), None)
    cells = problem.designs()[name] if known is None else known
    if not isinstance(typed(value), str) or cells.dtype != object:
        return
    levels = list(dict.fromkeys(cell for cell in cells.tolist() if isinstance(cell, str)))
    # Another number makes another design, as in "plan 3" beside "plan 2".
    alike = {_letters(x): x for x in levels if re.findall(r"\d+", x) == re.findall(r"\d+", value)}
    if value not in levels and (close := get_close_matches(_letters(value), alike, 1, ALIKE)):
        raise InputError(
            f"--baseline gives {name} as {str(value)!r}, which is none of its levels. Did you mean "
            f"{alike[close[0]]!r}? If it is another level, add it to the designs."
        )


def _letters(text: str) -> str:
    return re.sub(r"[\s_-]", "", text.casefold())


def _by_column(given: Mapping[str, Any], problem: Problem) -> dict[str, Any]:
    """Return a value for each column that is named. One for a factor with a `size` is for all."""
    table, values = problem.designs(), {}
    groups = problem.drawer.space.groups if problem.drawer else {}
    if problem.drawer:  # a factor with one level needn't be named
        varying = {one.name for one in problem.drawer.space.axes}
        values = {name: one for name, one in design_at(table, 0).items() if name not in varying}
    for name, value in sorted(given.items(), key=lambda pair: pair[0] not in groups):
        if name in groups:
            each = list(value) if np.ndim(value) else [value] * len(groups[name])
            if len(each) != len(groups[name]):
                raise InputError(
                    f"--baseline has {len(each)} values for {name}. Give 1 or {len(groups[name])}."
                )
            values |= dict(zip(groups[name], each, strict=True))
        elif name in table:
            values[name] = value
        else:
            raise unknown("factor in --baseline", name, table)
    return values


def _not_applying(values: dict[str, Any], problem: Problem) -> dict[str, None]:
    """Return None for each factor of a space that doesn't apply, which then needn't be named."""
    space, table = problem.drawer.space, problem.designs()
    if not space.rules.when:
        return {}
    cells = {name: as_column([typed(values.get(name, table[name][0]))]) for name in table}
    absent = space.evaluator(space.nearest_in_ranges(cells)).absent
    return {name: None for name in absent if absent[name][0]}


def _equal(column: Any, value: Any) -> Any:
    if column.dtype == object:
        texts = text_of(value), text_of(typed(value)), "" if value == "None" else None
        return np.array([text_of(cell) in texts for cell in column.tolist()], bool)
    value = typed(value)
    return (
        column == value
        if isinstance(value, int | float | np.number | np.bool_)
        else column != column
    )


def _cell(name: str, column: Any, value: Any) -> Any:
    """Return a column of one value, with the type that the other designs have if it fits."""
    if len(same := np.flatnonzero(_equal(column, value))):
        return column[same[:1]]
    if column.dtype == object:
        value = None if isinstance(value, Written) and value == "None" else value
        is_text = isinstance(value, str) and all(isinstance(cell, str) for cell in column.tolist())
        return np.fromiter([str(value) if is_text else typed(value)], object, 1)
    cell = as_column([typed(value)])
    if cell.dtype == object or not np.isfinite(cell[0]):
        raise InputError(
            f"--baseline gives {name} as {value!r}, but that factor is a number. Give one."
        )
    return cell.astype(column.dtype) if cell.astype(column.dtype)[0] == cell[0] else cell
