"""Sorts the table's rows into results, designs to try and the rest, and tells the procedure."""

import os
import zlib
from dataclasses import replace
from typing import Any

import numpy as np

from ...core.arrays import Columns, Floats, Integers, design_at, take_rows
from ...core.plain import printable
from ...core.streams import stream_ids
from ...errors import InputError, counted
from ...models.problem import Problem
from ...options.settings import Settings
from ...procedures.goals.standing import Standing
from ...procedures.procedure import EarlierResults, Hints, goal_of
from ...results.naming import objective_of
from ..earlier.matching import rows_like
from .designs import FoundDesigns, factor_levels, find_designs
from .layout import find_layout
from .source import read_source
from .trials import Trials, read_trials

TRIED_SHARE = 0.5  # of the budget, which is the most that the designs to try may take
RETRIED = 2  # of the best earlier results, whose designs are simulated again


class StartFrom:
    """The rows of --start-from, as far as they are designs of the problem.

    In a space, building it adds the designs to try to the problem.
    """

    def __init__(self, settings: Settings, problem: Problem, may_add: bool = True) -> None:
        """A resumed run has its designs already, so it `may_add` none."""
        self._may_add = may_add
        given = settings.procedure.start_from
        self._problem = problem
        self._file = os.fspath(given) if isinstance(given, str | os.PathLike) else None
        self._name = f"--start-from {self._file or ''}".strip()
        try:
            trials, found = self._read(settings)
        except InputError as error:
            name = "--start-from" if self._file and self._file in str(error) else self._name
            raise InputError(f"{name}: {error}") from None

        values = _as_costs(trials.outputs, settings)
        usable = found.inside & ~trials.unfinished
        self._unfinished = int(trials.unfinished.sum())
        self._outside = np.flatnonzero(~found.inside & ~trials.unfinished)
        has_outputs = np.isfinite(values).any(axis=1)
        results = np.flatnonzero(usable & has_outputs)
        self._earlier = EarlierResults(found.at(results), trials.counts[results], values[results])

        untried = np.flatnonzero(usable & ~has_outputs)
        budget = settings.procedure.budget
        room = max(1, int(TRIED_SHARE * budget)) if budget else len(untried)
        self._skipped = max(0, len(untried) - room)
        self._first = self._rows_of(found.at(untried[:room]))
        limits = len(goal_of(settings.procedure).limits)
        self._best = self._rows_of(found.at(results[_worth_retrying(self._earlier, limits)]))

        keys = stream_ids(found.designs) if isinstance(found.designs, dict) else found.designs
        content = b"".join(part[usable].tobytes() for part in (keys, trials.counts, values))
        #: What must stay the same when the run is resumed.
        self.digest = f"{zlib.crc32(content):08x}"

    def _read(self, settings: Settings) -> tuple[Trials, FoundDesigns]:
        source = read_source(settings.procedure.start_from, settings.table)
        self._layout = layout = find_layout(source, self._problem, settings)
        levels = factor_levels(self._problem, list(layout.factors), source)
        numeric = [heading for name, heading in layout.factors.items() if not levels[name].has_text]
        numeric += [heading for _, heading in layout.outputs]
        source.find_decimal_mark(filter(None, numeric))
        trials = read_trials(source, layout)

        self._cells: Columns = {}
        for name, heading in layout.factors.items():
            column = source.columns[heading] if heading else np.full(len(source), None)
            self._cells[name] = column[trials.rows]
        # --continue-from takes the direction from its run, so it is easily forgotten here.
        run = source.run
        self._is_reversed = (
            run is not None
            and settings.model.objective in (None, objective_of(run))
            and run.settings["minimize"] != settings.selection.minimize
        )
        return trials, find_designs(self._problem, self._cells, levels)

    def _rows_of(self, designs: Integers | Columns) -> Integers:
        """Return the problem's rows for some designs, after adding those that it lacks."""
        if isinstance(designs, dict):
            problem = self._problem
            ids, places = np.unique(stream_ids(designs), return_index=True)
            new = np.sort(places[~np.isin(ids, stream_ids(problem.designs()))])
            if len(new) and self._may_add:
                added = take_rows(designs, new)
                problem.add_designs(added, stream_ids(added))
            designs = rows_like(designs, problem.designs())
        return np.unique(designs[designs >= 0])

    def added_to(self, hints: Hints) -> Hints:
        """Return the hints with what the table tells a procedure."""
        return replace(
            hints,
            first_designs=self._first,
            earlier_winners=np.union1d(hints.earlier_winners, self._best),
            earlier_results=self._earlier if len(self._earlier.counts) else None,
        )

    def description(self) -> dict[str, Any]:
        """Return what the result says of it."""
        return {
            "file": self._file,
            "designs": len(self._first),
            "results": len(self._earlier.counts),
            "left_out": len(self._outside) + self._unfinished + self._skipped,
        }

    def announcement(self) -> str:
        """Say how the table was read, so that a misreading shows at once."""
        layout = self._layout
        results = counted(len(self._earlier.counts), "result")
        if read := [heading for _, heading in layout.outputs if heading]:
            results += f" of {', '.join(dict.fromkeys(read))}"
        said = [f"{self._name} gives {results}, and {counted(len(self._first), 'design')} to try"]
        if self._unfinished:
            said.append(f"It has {counted(self._unfinished, 'trial')} that failed or didn't finish")
        if len(self._outside):
            rows = counted(len(self._outside), "row")
            place = "space" if self._problem.drawer else "table"
            first = design_at(self._cells, self._outside[0])
            example = ", ".join(f"{name}={cell}" for name, cell in first.items())
            said.append(f"It has {rows} outside the {place}, such as {example:.100}")
        if self._skipped:
            said.append(f"The budget is too small for {self._skipped:,} more")
        lacking = ", ".join(name for name, heading in layout.outputs if not heading)
        if lacking and layout.unused:
            unused = ", ".join(layout.unused[:8])
            said.append(f"It has no column for {lacking}, and these aren't used: {unused}")
        elif lacking and read:
            said.append(f"It has no column for {lacking}")
        if self._is_reversed:
            said.append("That run sought the opposite of this one, so check --minimize")
        return printable(". ".join(said))


def _as_costs(outputs: Floats, settings: Settings) -> Floats:
    """Return each row's objective and its excess over each limit, with smaller as better."""
    values = outputs.copy()
    if not settings.selection.minimize:
        values[:, 0] = -outputs[:, 0]
    for place, limit in enumerate(goal_of(settings.procedure).tracked, 1):
        values[:, place] = limit.sign * (outputs[:, place] - limit.bound)
    return values


def _worth_retrying(earlier: EarlierResults, limits: int) -> Integers:
    """Return the places of the best results, and of the one with the most observations."""
    places = np.flatnonzero(np.isfinite(earlier.values[:, 0]))
    if not len(places):
        return places
    values = earlier.values[places]
    excesses = np.nan_to_num(values[:, 1 : 1 + limits].T)
    best_first = places[Standing(-values[:, 0], excesses, units=np.ones(limits)).order()]
    # The best means may be lucky ones. An earlier search's winner has the most observations.
    busiest = best_first[earlier.counts[best_first].argmax()]
    return np.r_[best_first[:RETRIED], busiest]
