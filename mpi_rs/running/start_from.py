"""--start-from: designs to try first, and results that the user has from elsewhere."""

import os
import zlib
from dataclasses import replace
from typing import Any

import numpy as np

from ..core.arrays import Columns, Floats, Integers, Mask, design_at, take_rows
from ..core.streams import stream_ids
from ..designs.cells import number_in
from ..designs.columns import as_column
from ..designs.factors import usable_factors
from ..designs.load import load_designs
from ..errors import InputError, counted
from ..options.groups import TableOptions
from ..options.settings import Settings, is_space
from ..procedures.goals import goal_of
from ..procedures.goals.standing import Standing
from ..procedures.procedure import EarlierResults, Procedure
from ..simulators.models.outputs import LARGEST_OUTPUT
from ..simulators.problem import Problem
from .matching import rows_like

TRIED_SHARE = 0.5  # of the budget, which is the most that the designs to try may take
MOST_SEEN = 1000  # cells of a factor, to tell whether it holds text
RETRIED = 2  # of the best earlier results, whose designs are simulated again
#: What the objective's column may be called besides its own name. `report --csv` writes the first.
USUAL_NAMES = ("mean", "objective", "result", "value")


class StartFrom:
    """The rows of --start-from, as far as they are designs of the problem.

    In a space, building it adds the designs to try to the problem.
    """

    def __init__(self, settings: Settings, problem: Problem) -> None:
        given, self._problem = settings.procedure.start_from, problem
        self._file = os.fspath(given) if isinstance(given, str | os.PathLike) else None
        self._name = f"--start-from {self._file or ''}".strip()
        self._table = table = _in_own_case(self._read(given, settings.table), problem.designs())
        self._factors = self._factor_names()
        #: The columns that were read as outputs, and the needed outputs that have none.
        self._read_outputs, self._lacking = list[str](), list[str]()
        values, counts = self._results(settings)
        designs, inside = self._designs()
        # A report of a table has a row for every design, also for those that were never tried.
        usable, known = inside & (counts > 0), np.isfinite(values).any(axis=1)
        self._outside = np.flatnonzero(~inside)
        self._unread = [name for name in table if name not in (*self._factors, *self._read_outputs)]

        rows = np.flatnonzero(usable & known)
        self._earlier = EarlierResults(_some(designs, rows), counts[rows], values[rows])
        room = max(1, int(TRIED_SHARE * (settings.procedure.budget or np.iinfo(np.int32).max)))
        untried = np.flatnonzero(usable & ~known)
        self._skipped = max(0, len(untried) - room)
        self._first = self._rows_of(_some(designs, untried[:room]))
        limits = len(goal_of(settings.procedure).limits)
        rows = rows[np.isfinite(values[rows, 0])]
        excesses = np.nan_to_num(values[rows, 1 : 1 + limits].T)
        order = Standing(-values[rows, 0], excesses, units=np.ones(limits)).order()
        # The best means may be lucky ones. An earlier search's winner has the most observations.
        busiest = order[counts[rows[order]].argmax(keepdims=True)] if len(rows) else order
        self._best = self._rows_of(_some(designs, rows[np.r_[order[:RETRIED], busiest]]))
        keys = stream_ids(designs) if isinstance(designs, dict) else designs
        content = b"".join(part[usable].tobytes() for part in (keys, counts, values))
        self.digest = f"{zlib.crc32(content):08x}"

    def _read(self, given: Any, options: TableOptions) -> Columns:
        if is_space(given):
            raise InputError(
                "--start-from is a space. Give it a table, with a row for each design."
            )
        if isinstance(options.designs, str | os.PathLike):  # these then describe that file
            options = replace(options, sheet=None, header_line=None)
        if options.missing is None:  # an output's cell may be empty
            options = replace(options, missing="")
        try:
            return load_designs(replace(options, designs=given))
        except InputError as error:
            raise InputError(f"--start-from: {error}") from None

    def _factor_names(self) -> list[str]:
        """Return the columns that say which design a row is."""
        problem, own = self._problem, self._problem.designs()
        if problem.drawer:
            needed = [axis.name for axis in problem.drawer.space.axes]
        else:
            needed = list(usable_factors(own, problem.withheld))
        names = [name for name in own if name in self._table and name not in problem.withheld]
        missing = [name for name in needed if name not in names] or [*own] * (not names)
        if missing and not problem.drawer and names:
            keys = stream_ids({name: own[name] for name in names})
            missing *= len(np.unique(keys)) < problem.k  # unless those that it has will do
        if missing:
            raise InputError(
                f"{self._name} has no column {', '.join(missing[:8])}. It needs one for each "
                f"factor, and has: {', '.join(list(self._table)[:20])}."
            )
        return names

    def _results(self, settings: Settings) -> tuple[Floats, Integers]:
        """Return each row's objective and excesses, with smaller as better; and its count."""
        problem, tracked = self._problem, goal_of(settings.procedure).tracked
        others = [name for name in self._table if name not in self._factors]
        name = settings.model.objective or (problem.choices or [None])[problem.chosen]
        limited = {limit.output for limit in tracked}
        alone = [other for other in others if other not in limited and self._holds_numbers(other)]
        names = [name, f"{name}_mean"] if name else []
        objective = self._column(*names, *USUAL_NAMES, *alone * (not name and len(alone) == 1))
        if not name and len(alone) > 1 and not self._read_outputs:
            raise InputError(
                f"{self._name} has the columns {', '.join(alone[:8])} besides the factors. Name "
                "the objective's `mean`, or remove them all to give only designs."
            )
        columns = [objective if settings.selection.minimize else -objective] + [
            limit.sign * (self._column(limit.output, f"{limit.output}_mean") - limit.bound)
            for limit in tracked
        ]
        counts = np.ones(len(objective))
        if {"count", "mean"} <= {*others}:
            counts = np.nan_to_num(self._column("count"), nan=1).clip(0, 2**53)
        return np.array(columns).T, np.ceil(counts).astype(np.int64)

    def _holds_numbers(self, name: str) -> bool:
        return any(isinstance(number_in(cell), int | float) for cell in self._table[name].tolist())

    def _column(self, *names: str) -> Floats:
        """Return the first of these columns that the table has, with NaN for an empty cell."""
        others = [name for name in self._table if name not in self._factors]
        exact = [name for name in names if name in others]
        alike = [other for name in names for other in others if other.lower() == name.lower()]
        if (name := next(iter(exact + alike), None)) is None:
            self._lacking.append(names[0])
            return np.full(len(next(iter(self._table.values()))), np.nan)
        self._read_outputs.append(name)
        cells = [
            np.nan if cell in (None, "") else number_in(cell) for cell in self._table[name].tolist()
        ]
        for row, cell in enumerate(cells):
            if not isinstance(cell, int | float) or abs(cell) > LARGEST_OUTPUT:
                raise InputError(
                    f"{self._name} has {cell!r:.40} for {name} in its row {row + 1}, which isn't a "
                    "finite number. Correct it, or leave the cell empty."
                )
        return np.array(cells, float)

    def _designs(self) -> tuple[Integers | Columns, Mask]:
        """Return each row's design as a plan would name it, and whether the problem has it."""
        columns, own = {name: self._table[name] for name in self._factors}, self._problem.designs()
        for name, column in columns.items():  # one word in a column makes text of its numbers too
            if not any(isinstance(cell, str) for cell in own[name][:MOST_SEEN].tolist()):
                columns[name] = as_column(map(number_in, column.tolist()))
        if not (drawer := self._problem.drawer):
            rows = rows_like(columns, {name: own[name] for name in columns})
            return rows, rows >= 0
        size = len(next(iter(columns.values())))
        columns = {name: columns.get(name, one[:1].repeat(size)) for name, one in own.items()}
        inside, space = drawer.contains(columns), drawer.space
        return space.columns(np.where(inside[:, None], space.points(columns), space.low)), inside

    def _rows_of(self, designs: Integers | Columns) -> Integers:
        """Return the problem's rows for some designs, after adding those that it lacks."""
        if isinstance(designs, dict):
            problem = self._problem
            ids, places = np.unique(stream_ids(designs), return_index=True)
            new = np.sort(places[~np.isin(ids, stream_ids(problem.designs()))])
            if len(new):
                problem.add_designs(added := take_rows(designs, new), stream_ids(added))
            designs = rows_like(designs, problem.designs())
        return np.unique(designs)

    def tell(self, procedure: Procedure) -> None:
        procedure.first_designs = self._first
        procedure.earlier_winners = np.union1d(procedure.earlier_winners, self._best)
        procedure.earlier_results = self._earlier if len(self._earlier.counts) else None

    def description(self) -> dict[str, Any]:
        """Return what the result says of it."""
        used = {"designs": len(self._first), "results": len(self._earlier.counts)}
        return {"file": self._file} | used | {"left_out": len(self._outside) + self._skipped}

    def announcement(self) -> str:
        """Say how the table was read, so that a misreading shows at once."""
        used, place = self.description(), "space" if self._problem.drawer else "table"
        outputs = ", ".join(name for name in self._read_outputs if name != "count")
        said = f"{self._name} gives {counted(used['results'], 'result')}"
        said += f" of {outputs}" * bool(outputs)
        said += f", and {counted(used['designs'], 'design')} to try"
        if len(outside := self._outside):
            first = design_at({name: self._table[name] for name in self._factors}, outside[0])
            values = ", ".join(f"{name}={value}" for name, value in first.items())
            said += f". It has {counted(len(outside), 'row')} outside the {place}, such as "
            said += f"{values:.100}"
        said += f". The budget is too small for {self._skipped:,} more" * bool(self._skipped)
        if self._lacking and (self._unread or used["results"]):
            said += f". It has no column for {', '.join(self._lacking)}"
            said += f", and these aren't used: {', '.join(self._unread[:8])}" * bool(self._unread)
        return said


def _in_own_case(table: Columns, own: Columns) -> Columns:
    """Name a column as a factor is named, if only the letter case differs and it has no other."""
    lacking = {name.lower(): name for name in own if name not in table}
    return {
        name if name in own else lacking.pop(name.lower(), name): column
        for name, column in table.items()
    }


def _some(designs: Integers | Columns, rows: Integers) -> Integers | Columns:
    return take_rows(designs, rows) if isinstance(designs, dict) else designs[rows]
