"""--baseline: finds today's design among a problem's, or makes it."""

import re
from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from typing import Any, NamedTuple

import numpy as np

from ..core.arrays import Columns, Integers, Mask, design_at, take_rows
from ..core.streams import stream_ids
from ..designs.columns import as_column
from ..designs.spaces.axes import text_of
from ..errors import InputError, unknown
from ..models.problem import Problem
from ..models.user_problem import UserProblem
from ..options.values import Written, typed

ALIKE = 0.86  # the share of letters in common, from which a word is taken for a mistyped level
MOST_NAMES_SHOWN = 8  # of the columns that have no value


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
    if isinstance(given, int):
        return _by_index(given, problem)
    table = problem.designs()
    values = _by_column(given, problem)
    if problem.drawer:
        values |= _not_applying(values, problem)
    equal = {name: _equal(table[name], value) for name, value in values.items()}
    rows = np.flatnonzero(np.all(list(equal.values()), axis=0))
    missing = [name for name in table if name not in values and name not in problem.withheld]
    # Some of a table's columns are enough if they single out a row.
    is_singled_out = len(rows) == 1 and not problem.drawer
    if is_singled_out or (len(rows) > 0 and not missing):
        return _at_row(int(rows[0]), table)
    if missing:
        raise _incomplete(missing, len(rows), problem)

    columns = _new_design(values, problem)
    if searched:
        problem.add_designs(columns, stream_ids(columns))
        row = problem.k - 1
        return Baseline(columns, row, nearest=np.array([row]))
    return Baseline(columns, row=None, nearest=_nearest(columns, table, equal))


def _at_row(row: int, table: Columns) -> Baseline:
    return Baseline(take_rows(table, [row]), row, nearest=np.array([row]))


def _by_index(index: int, problem: Problem) -> Baseline:
    if problem.drawer or index >= problem.k:
        reason = "a space has no rows" if problem.drawer else f"the last is {problem.k - 1}"
        raise InputError(f"--baseline {index} is no design's index: {reason}. Give its values.")
    return _at_row(index, problem.designs())


def _incomplete(missing: list[str], matches: int, problem: Problem) -> InputError:
    listed = ", ".join(missing[:MOST_NAMES_SHOWN])
    if len(missing) > MOST_NAMES_SHOWN:
        listed += ", ..."
    fits = "" if problem.drawer else f" {matches:,} designs of the table have those values."
    return InputError(f"--baseline has no value for {listed}.{fits} Give one for each.")


def _new_design(values: dict[str, Any], problem: Problem) -> Columns:
    """Return a table of one design that the problem doesn't have yet."""
    if not isinstance(problem, UserProblem):
        raise InputError(
            f"--baseline is no design of {problem.name}, which has only its own. Give one."
        )
    for name, value in values.items():
        _refuse_mistyped(name, value, problem)
    columns = {}
    for name, column in problem.designs().items():
        value = values.get(name, column[0])  # any will do in a column that the model isn't given
        columns[name] = _cell(name, column, value)
    problem.check_designs(columns)
    return columns


def _nearest(design: Columns, table: Columns, equal: dict[str, Mask]) -> Integers:
    """Return the row most like the design. `equal` marks those with its value, by column.

    Each column adds up to 1 to a distance: a number by its share of the largest gap.
    """
    distances = []
    for name, is_equal in equal.items():
        if table[name].dtype.kind in "iuf" and design[name].dtype.kind in "iuf":
            gaps = np.abs(table[name] - float(design[name][0]))
            largest = np.nanmax(gaps) or 1
            distances.append(np.nan_to_num(gaps / largest, nan=1))
        else:
            distances.append(~is_equal)
    return np.sum(distances, axis=0, dtype=float).argmin(keepdims=True)


def _refuse_mistyped(name: str, value: Any, problem: Problem) -> None:
    """Refuse a word that is none of a factor's levels, but is written much like one."""
    cells = _levels(name, problem)
    if not isinstance(typed(value), str) or cells.dtype != object:
        return
    words = list(dict.fromkeys(cell for cell in cells.tolist() if isinstance(cell, str)))
    if value in words:
        return
    # Another number makes another design, as in "plan 3" beside "plan 2".
    by_letters = {_letters(word): word for word in words if _numbers(word) == _numbers(value)}
    close = get_close_matches(_letters(value), by_letters, n=1, cutoff=ALIKE)
    if close:
        raise InputError(
            f"--baseline gives {name} as {str(value)!r}, which is none of its levels. Did you mean "
            f"{by_letters[close[0]]!r}? If it is another level, add it to the designs."
        )


def _levels(name: str, problem: Problem) -> Any:
    """Return the levels that a space lists for a factor, or else the designs' column."""
    if problem.drawer:
        for axis in problem.drawer.space.axes:
            if axis.name == name and axis.levels is not None:
                return axis.levels
    return problem.designs()[name]


def _numbers(text: str) -> list[str]:
    return re.findall(r"\d+", text)


def _letters(text: str) -> str:
    return re.sub(r"[\s_-]", "", text.casefold())


def _by_column(given: Mapping[str, Any], problem: Problem) -> dict[str, Any]:
    """Return a value for each column that is named. One for a factor with a `size` is for all."""
    table = problem.designs()
    values = {}
    groups = {}
    if problem.drawer:
        groups = problem.drawer.space.groups
        # A factor with one level needn't be named.
        varying = {axis.name for axis in problem.drawer.space.axes}
        values = {name: level for name, level in design_at(table, 0).items() if name not in varying}
    # Groups go first, so that a value for one of their columns overrides theirs.
    for name, value in given.items():
        if name in groups:
            values |= _for_group(name, value, groups[name])
    for name, value in given.items():
        if name in groups:
            continue
        if name not in table:
            raise unknown("factor in --baseline", name, table)
        values[name] = value
    return values


def _for_group(name: str, value: Any, columns: Sequence[str]) -> dict[str, Any]:
    if np.ndim(value) == 0:
        return dict.fromkeys(columns, value)
    each = list(value)
    if len(each) != len(columns):
        raise InputError(f"--baseline has {len(each)} values for {name}. Give 1 or {len(columns)}.")
    return dict(zip(columns, each, strict=True))


def _not_applying(values: dict[str, Any], problem: Problem) -> dict[str, None]:
    """Return None for each factor of a space that doesn't apply, which then needn't be named."""
    space = problem.drawer.space
    if not space.rules.when:
        return {}
    cells = {}
    for name, column in problem.designs().items():
        value = values.get(name, column[0])
        cells[name] = as_column([typed(value)])
    absent = space.evaluator(space.nearest_in_ranges(cells)).absent
    return {name: None for name in absent if absent[name][0]}


def _equal(column: Any, value: Any) -> Mask:
    """Mark the cells that have this value, which may have been written as text."""
    if column.dtype == object:
        texts = [text_of(value), text_of(typed(value))]
        if value == "None":
            texts.append("")  # the text of None
        return np.array([text_of(cell) in texts for cell in column.tolist()], bool)
    value = typed(value)
    if isinstance(value, int | float | np.number | np.bool_):
        return column == value
    return column != column  # what is no number matches only the cells that are NaN


def _cell(name: str, column: Any, value: Any) -> Any:
    """Return a column of one value, with the type that the other designs have if it fits."""
    same = np.flatnonzero(_equal(column, value))
    if len(same):
        return column[same[:1]]
    if column.dtype == object:
        if isinstance(value, Written) and value == "None":
            value = None
        is_text = isinstance(value, str) and all(isinstance(cell, str) for cell in column.tolist())
        return np.fromiter([str(value) if is_text else typed(value)], object, 1)
    cell = as_column([typed(value)])
    if cell.dtype == object or not np.isfinite(cell[0]):
        raise InputError(
            f"--baseline gives {name} as {value!r}, but that factor is a number. Give one."
        )
    converted = cell.astype(column.dtype)
    return converted if converted[0] == cell[0] else cell
