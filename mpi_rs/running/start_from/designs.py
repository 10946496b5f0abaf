"""Finds the design of the problem that each row of the table is."""

from typing import Any, NamedTuple

import numpy as np

from ...core.arrays import Columns, Integers, Mask, take_rows
from ...designs.columns import as_column
from ...models.problem import Problem
from ..earlier.matching import rows_like
from .levels import NO_LEVEL, ListedLevels, RangeLevels, levels_of_cells
from .source import Source

Levels = dict[str, ListedLevels | RangeLevels]


class FoundDesigns(NamedTuple):
    #: Rows of the problem's table, or a space's designs by their values.
    designs: Integers | Columns
    #: Marks the rows that the problem has a design for. The others' designs mean nothing.
    inside: Mask

    def at(self, rows: Any) -> Integers | Columns:
        if isinstance(self.designs, dict):
            return take_rows(self.designs, rows)
        return self.designs[rows]


def factor_levels(problem: Problem, names: list[str], source: Source) -> Levels:
    if not problem.drawer:
        return {name: ListedLevels(problem.designs()[name], source) for name in names}
    levels: Levels = {}
    for axis in problem.drawer.space.factors:
        if axis.levels is None:
            levels[axis.name] = RangeLevels(axis, source)
        else:
            levels[axis.name] = ListedLevels(axis.levels, source)
    return {name: levels[name] for name in names}


def find_designs(problem: Problem, cells: Columns, levels: Levels) -> FoundDesigns:
    """`cells` has the table's cells under the factors' names."""
    values = {name: levels_of_cells(cells[name], levels[name], name) for name in cells}
    return _in_space(problem, values) if problem.drawer else _in_table(problem, values)


def _in_table(problem: Problem, values: Columns) -> FoundDesigns:
    table = {name: problem.designs()[name] for name in values}
    known = np.ones(len(next(iter(values.values()))), bool)
    for column in values.values():
        known &= np.array([value is not NO_LEVEL for value in column], bool)
    typed = {name: values[name][known].astype(table[name].dtype) for name in values}
    rows = np.full(len(known), -1)
    rows[known] = rows_like(typed, table)
    return FoundDesigns(rows, rows >= 0)


def _in_space(problem: Problem, values: Columns) -> FoundDesigns:
    space = problem.drawer.space
    size = len(next(iter(values.values())))
    columns = {}
    for name, own in problem.designs().items():
        if name in values:
            # NaN is no factor's level, and it does no harm where a factor doesn't apply.
            columns[name] = as_column(np.nan if one is NO_LEVEL else one for one in values[name])
        else:  # a factor with one level
            columns[name] = own[:1].repeat(size)
    inside = problem.drawer.contains(columns)
    points = np.where(inside[:, None], space.points(columns), space.low)
    return FoundDesigns(space.columns(points), inside)
