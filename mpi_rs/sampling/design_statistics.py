"""The designs of a run, and all that its observations have shown about each."""

import copy
from collections import Counter
from collections.abc import Callable

import numpy as np

from .._native.estimates import Estimates
from ..core.arrays import Columns, Integers, Mask, Requests, expand, take_rows
from ..core.observations import Observations, Outcome, most_outputs
from ..core.streams import Key, Stream, stream_ids
from ..simulators.problem import Problem
from .failures import FailureLog
from .summaries import Summaries

#: Is given the design and the number of each observation that counts, and the observations.
Keeper = Callable[[Integers, Integers, Observations], None]


class DesignStatistics:
    """The one owner of a run's designs and their statistics, with a row for each design.

    Only observations that the procedure has used are counted, whatever was computed ahead.
    """

    def __init__(
        self, problem: Problem, key: Key, keep: Keeper | None = None, sign: float = 1
    ) -> None:
        self.problem, self._key, self.keep, self._sign = problem, key, keep, sign
        #: The objective, with the sign that makes larger better.
        self.objective = Estimates(problem.k)
        #: The objective's observations in a seeding phase, which only rank the designs.
        self.seeding: Estimates | None = None
        demands = problem.demands
        self.summaries = Summaries(demands.summaries, demands.objective, problem.k)
        self.outputs = {name: Estimates(problem.k) for name in self.summaries.wanted}
        self.tie_breakers = key.generator(Stream.TIE_BREAKS).random(problem.k)
        self.failures = FailureLog()
        #: For each design, how many observations in its estimate are --on-failure's number.
        self.penalties: Counter[int] = Counter()
        #: The designs whose dropping has been recorded. Nothing of theirs counts after it.
        self.dropped_out: set[int] = set()
        #: The number of designs that the run began with.
        self.first_k = problem.k
        # The row of each design of a space, and of each that was added, by the hash of its values.
        known = stream_ids(problem.designs()).tolist() if problem.drawer else ()
        self._rows = {stream_id: row for row, stream_id in enumerate(known)}

    @property
    def k(self) -> int:
        return len(self.tie_breakers)

    @property
    def dropped(self) -> Mask:
        return self.objective.mean == -np.inf

    def add_designs(self, columns: Columns, share: Callable[[Columns, Integers], None]) -> Integers:
        """Return the designs' rows.

        Those not added before get new ones, and are given to `share`.
        """
        ids, before = stream_ids(columns), self.k
        first_row = before - len(self._rows)
        known = self._rows
        rows = np.array(
            [known.setdefault(key, first_row + len(known)) for key in ids.tolist()], int
        )
        distinct, places = np.unique(rows, return_index=True)
        if len(new := places[distinct >= before]):
            share(take_rows(columns, new), ids[new])
            self.tie_breakers = self._key.generator(Stream.TIE_BREAKS).random(before + len(new))
            for estimates in filter(None, (self.objective, self.seeding, *self.outputs.values())):
                estimates.grow(self.k)
            for table in self.summaries.tables.values():
                table.grow(self.k)
        return rows

    def record_details(
        self, key: Key, requests: Requests, used: Observations, estimated: bool = True
    ) -> None:
        """Count the failed tries and the named outputs of observations that have been used.

        The caller adds the objective, whose bits depend on how a procedure groups its sums.
        Observations that only rank or confirm aren't `estimated`.
        """
        gone = self.dropped_out
        if not (used.has_details or self.keep):
            self.failures.watch([], not gone or not gone.issuperset(requests[:, 0].tolist()))
            return
        designs, numbers = expand(requests)
        counted, failures = np.ones(len(designs), bool), []
        if gone:
            counted = ~np.isin(designs, list(gone.intersection(requests[:, 0].tolist())))
        for failure in used.failures:
            if failure.design in gone:
                continue
            self.failures.add(failure)
            failures.append(failure)
            if failure.outcome in (Outcome.DROPPED, Outcome.INFEASIBLE):
                gone.add(failure.design)
                counted &= (designs != failure.design) | (numbers < failure.number)
        replaced = [failure.design for failure in failures if failure.outcome == Outcome.REPLACED]
        self.failures.watch(failures, counted.sum() > len(replaced))
        if self.keep and key.stream == Stream.OBSERVATIONS:
            self.keep(designs[counted], numbers[counted], used.rows(counted))
        if not estimated:
            return
        self.penalties.update(replaced)
        if self.summaries.wanted:
            self.summaries.add(designs[counted], used.rows(counted), self._sign)
        most = most_outputs(self.k) + len(self.summaries.wanted)
        for name, values in used.outputs.items():
            known = counted & ~np.isnan(values)
            if name not in self.outputs and name and known.any() and len(self.outputs) < most:
                self.outputs[name] = Estimates(self.k)
            if name in self.outputs:
                self.outputs[name].add(
                    designs[known], np.ones(known.sum(), np.int64), values[known]
                )

    def summarise(self, designs: Integers, objective: Estimates) -> None:
        """Update these designs' percentiles and ratios, in `objective` too if it is one."""
        for name, table in self.summaries.tables.items():
            moments, output = table.moments(designs), self.outputs[name]
            output.count[designs] = moments.count
            moments.write(output, designs)
            if name == self.summaries.objective:
                moments.write(objective, designs, self._sign)

    def penalty_counts(self) -> Integers:
        counts = np.zeros(self.k, np.int64)
        counts[list(self.penalties)] = list(self.penalties.values())
        return counts

    def scratch_copy(self) -> "DesignStatistics":
        """Return a copy to which guessed values of the objective can be added without effect."""
        other = copy.copy(self)
        other.objective = Estimates.from_arrays(self.objective.arrays())
        other.failures, other.keep, other._rows = FailureLog(), None, dict(self._rows)
        return other
