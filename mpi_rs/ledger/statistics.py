"""The designs of a run, and all that its observations have shown: values, gaps and failures."""

import copy
import re
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._native.estimates import Estimates
from ..core.arrays import Columns, Integers, Mask, Requests, expand, rows_of, take_rows
from ..core.streams import Key, Stream, stream_ids
from ..core.work import (
    NON_NUMBERS,
    FailedTries,
    NonNumber,
    Observations,
    Outcome,
    Reason,
    as_name,
    from_name,
    most_outputs,
    non_numbers_over_the_cap,
    outputs_over_the_cap,
    shortest_first,
)
from ..errors import SimulatorError
from ..models.problem import Problem
from .summaries import Summaries

MOST_LISTED = 1000  # tries in the output file, which would else grow with the budget
MOST_GROUPS = 200  # of messages, since a model may word each differently
MOST_CAUSES_SHOWN = 5  # in an error's message
FAILING_DESIGNS = 20  # before any success, which means that the model itself is broken
_NUMBER = re.compile(r"(?<![\w.])-?\d+(\.\d+)?(e[-+]?\d+)?")
_OTHER_MESSAGES = ""  # the pattern of the group that takes those for which there is no room


class NothingWorks(SimulatorError):
    """The error of a run in which nothing has succeeded. Its state isn't worth resuming from."""


class _Try(NamedTuple):
    """One failed try. These sort alike in any order of arrival."""

    design: int
    observation: int
    retry: int
    message: str


@dataclass
class _Group:
    """The tries whose messages differ only in their numbers."""

    count: int
    first: _Try


class FailureLog:
    """The count of failed tries, the first of them, and their messages in groups."""

    def __init__(self) -> None:
        self.tries = 0
        self._listed: list[_Try] = []
        self._groups: dict[str, _Group] = {}  # by the message's pattern
        self._failing: list[int] = []  # the designs that have failed before any success
        self.succeeded = False
        #: Results may be counted out of order, and failures are often quicker than successes.
        self.early_results_are_in: Callable[[], bool] = lambda: True

    def add(self, failure: FailedTries) -> None:
        for retry, message in enumerate(failure.messages):
            failed = _Try(failure.design, failure.number, retry, message)
            self.tries += 1
            self._listed.append(failed)
            self._add_to_group(failed)
        if len(self._listed) > 2 * MOST_LISTED:
            self._listed = sorted(self._listed)[:MOST_LISTED]

    def _add_to_group(self, failed: _Try) -> None:
        pattern = _pattern_of(failed.message)
        if pattern not in self._groups and len(self._groups) >= MOST_GROUPS:
            pattern = _OTHER_MESSAGES
        group = self._groups.setdefault(pattern, _Group(count=0, first=failed))
        group.count += 1
        group.first = min(group.first, failed)

    def watch(self, failures: Sequence[FailedTries], successes: bool) -> None:
        """Stop a run in which every early try fails. Infeasible doesn't count."""
        if successes:
            self.succeeded = True
        if self.succeeded:
            return
        broken = [failure.design for failure in failures if failure.outcome != Outcome.INFEASIBLE]
        self._failing = list(dict.fromkeys(self._failing + broken))
        if len(self._failing) >= FAILING_DESIGNS and self.early_results_are_in():
            self.require_success()

    def require_success(self) -> None:
        if self.tries and not self.succeeded:
            raise self.nothing_works(f"all of the first {self.tries:,} tries failed")

    def nothing_works(self, what: str) -> NothingWorks:
        commonest = self.groups()[:MOST_CAUSES_SHOWN]
        causes = "".join(f"\n  {group['count']:,} x {group['message']}" for group in commonest)
        return NothingWorks(
            f"{what}, which is probably a bug in the model:{causes}\nFor a traceback and a replay "
            "command, run it with --on-failure stop."
        )

    def groups(self) -> list[dict[str, Any]]:
        """Return the groups as a result's `failure_messages` has them, the largest first."""

        def largest_first(pattern: str) -> tuple[int, _Try]:
            group = self._groups[pattern]
            return -group.count, group.first

        described = []
        for pattern in sorted(self._groups, key=largest_first):
            group = self._groups[pattern]
            message = "other messages" if pattern == _OTHER_MESSAGES else group.first.message
            described.append(
                {
                    "count": group.count,
                    "message": message,
                    "design": group.first.design,
                    "observation": group.first.observation,
                }
            )
        return described

    def table(self) -> Columns:
        tries = sorted(self._listed)[:MOST_LISTED]
        return {
            "design": np.array([failed.design for failed in tries], np.int64),
            "observation": np.array([failed.observation for failed in tries], np.int64),
            "retry": np.array([failed.retry for failed in tries], np.int64),
            "message": np.array([failed.message for failed in tries], object),
        }

    def inherit(self, tries: int, table: Columns, groups: list[dict[str, Any]]) -> None:
        """Take over the tally in an earlier run's result. That run had its successes."""
        self.tries = tries
        self.succeeded = True
        self._listed = [_Try(**row) for row in rows_of(table)]
        for group in groups:
            first = _Try(group["design"], group["observation"], retry=0, message=group["message"])
            self._groups[_pattern_of(first.message)] = _Group(group["count"], first)

    def state(self) -> list[Any]:
        """Return the tally in the form that checkpoints hold."""
        listed = [list(failed) for failed in self._listed]
        groups = [
            (pattern, [group.count, list(group.first)]) for pattern, group in self._groups.items()
        ]
        return [self.tries, listed, groups, self._failing, self.succeeded]

    def restore(self, state: list[Any]) -> None:
        self.tries, listed, groups, self._failing, self.succeeded = state
        self._listed = [_Try(*failed) for failed in listed]
        self._groups = {pattern: _Group(count, _Try(*first)) for pattern, (count, first) in groups}


def _pattern_of(message: str) -> str:
    return _NUMBER.sub("#", message)


class NonNumberCounts:
    """Each design's count of each non-number. A run without any pays nothing."""

    def __init__(self, k: int) -> None:
        self._k = k
        self._counts: dict[NonNumber, Integers] = {}
        #: The first of the outputs that the run has had no room for, if there are any.
        self.first_over_the_cap: str | None = None

    def grow(self, k: int) -> None:
        more = k - self._k
        self._counts = {one: np.pad(counts, (0, more)) for one, counts in self._counts.items()}
        self._k = k

    def add(
        self,
        designs: Integers,
        counted: Mask,
        marks: dict[NonNumber, Mask],
        needed: Collection[str],
    ) -> None:
        """Take in the marks of some observations, of which only the `counted` ones count."""
        found = {one: designs[mask & counted] for one, mask in marks.items()}
        new = {one for one, rows in found.items() if len(rows) and one not in self._counts}
        if new:
            every = new | self._counts.keys()
            over = set(non_numbers_over_the_cap(every, needed, most_outputs(self._k)))
            self._counts = {one: counts for one, counts in self._counts.items() if one not in over}
            for one in new - over:
                self._counts[one] = np.zeros(self._k, np.int64)
        for one, rows in found.items():
            if one in self._counts:
                np.add.at(self._counts[one], rows, 1)

    def arrays(self) -> Columns:
        arrays = {as_name(one): self._counts[one] for one in sorted(self._counts)}
        if self.first_over_the_cap is not None:
            first = NonNumber(self.first_over_the_cap, Reason.OVER_THE_CAP)
            arrays[as_name(first)] = np.zeros(0, np.int64)
        return arrays

    def restore(self, arrays: Columns, rows: Integers) -> None:
        """`rows` has the new row of each stored one, or -1."""
        for name, stored in arrays.items():
            one = from_name(name)
            if one.reason == Reason.OVER_THE_CAP:
                self.first_over_the_cap = one.output
                continue
            new_rows = rows[: len(stored)]
            places = np.flatnonzero((new_rows >= 0) & (new_rows < self._k))
            self._counts[one] = np.zeros(self._k, np.int64)
            self._counts[one][new_rows[places]] = stored[places]


#: Is given the design and the number of each observation that counts, and the observations.
Keeper = Callable[[Integers, Integers, Observations], None]


class DesignStatistics:
    """The one owner of a run's designs and their statistics, with a row for each design.

    Only observations that the procedure has used are counted, whatever was computed ahead.
    """

    def __init__(
        self, problem: Problem, key: Key, keep: Keeper | None = None, sign: float = 1
    ) -> None:
        self.problem = problem
        self.keep = keep
        self._key = key
        self.sign = sign
        #: The objective, with the sign that makes larger better.
        self.objective = Estimates(problem.k)
        #: The objective's observations in a seeding phase, which only rank the designs.
        self.seeding: Estimates | None = None
        demands = problem.demands
        self.summaries = Summaries(demands.summaries, demands.objective, problem.k)
        self.non_numbers = NonNumberCounts(problem.k)
        self._needed = problem.needed_outputs.union(self.summaries.wanted)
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
        ids = stream_ids(columns)
        before = self.k
        first_row = before - len(self._rows)
        known = self._rows
        rows = np.array(
            [known.setdefault(key, first_row + len(known)) for key in ids.tolist()], int
        )
        distinct, places = np.unique(rows, return_index=True)
        new = places[distinct >= before]
        if len(new):
            share(take_rows(columns, new), ids[new])
            self._grow(before + len(new))
        return rows

    def _grow(self, k: int) -> None:
        self.tie_breakers = self._key.generator(Stream.TIE_BREAKS).random(k)
        for estimates in (self.objective, self.seeding, *self.outputs.values()):
            if estimates:
                estimates.grow(k)
        for table in self.summaries.tables.values():
            table.grow(k)
        self.non_numbers.grow(k)

    def record_details(
        self, key: Key, requests: Requests, used: Observations, estimated: bool = True
    ) -> None:
        """Count the failed tries and the named outputs of observations that have been used.

        The caller adds the objective, whose bits depend on how a procedure groups its sums.
        Observations that only rank or confirm aren't `estimated`.
        """
        if not (used.has_details or self.keep):
            gone = self.dropped_out
            self.failures.watch([], not gone or not gone.issuperset(requests[:, 0].tolist()))
            return
        designs, numbers = expand(requests)
        counted, replaced = self._record_failures(requests, designs, numbers, used.failures)
        if self.keep and key.stream == Stream.OBSERVATIONS:
            kept = used.rows(counted)._replace(needed=self._needed)
            self.keep(designs[counted], numbers[counted], kept)
        if estimated:
            self.penalties.update(replaced)
            self._record_outputs(designs, used, counted)

    def _record_failures(
        self, requests: Requests, designs: Integers, numbers: Integers, tries: Sequence[FailedTries]
    ) -> tuple[Mask, list[int]]:
        """Return a mask of the observations that count, and the design of each penalty."""
        gone = self.dropped_out
        counted = np.ones(len(designs), bool)
        if gone:
            counted = ~np.isin(designs, list(gone.intersection(requests[:, 0].tolist())))
        failures = []
        for failure in tries:
            if failure.design in gone:
                continue
            self.failures.add(failure)
            failures.append(failure)
            if failure.outcome in (Outcome.DROPPED, Outcome.INFEASIBLE):
                gone.add(failure.design)
                counted &= (designs != failure.design) | (numbers < failure.number)
        replaced = [failure.design for failure in failures if failure.outcome == Outcome.REPLACED]
        self.failures.watch(failures, counted.sum() > len(replaced))
        return counted, replaced

    def _record_outputs(self, designs: Integers, used: Observations, counted: Mask) -> None:
        if self.summaries.wanted:
            self.summaries.add(designs[counted], used.rows(counted), self.sign)
        if used.non_numbers:
            self.non_numbers.add(designs, counted, used.non_numbers, self._needed)
        if not used.outputs.keys() <= self.outputs.keys():
            self._add_outputs(used, counted)
        for name, values in used.outputs.items():
            if name in self.outputs:
                known = counted & ~np.isnan(values)
                ones = np.ones(known.sum(), np.int64)
                self.outputs[name].add(designs[known], ones, values[known])

    def _add_outputs(self, used: Observations, counted: Mask) -> None:
        """Begin the statistics of new outputs, and leave out those that are then over the cap."""
        new = [
            name
            for name, values in used.outputs.items()
            if self._may_be_added(name) and not np.isnan(values[counted]).all()
        ]
        if not new:
            return
        # They are listed as they first occur, and not as a buffer's columns happened to arrive.
        new.sort(key=lambda name: np.isnan(used.outputs[name][counted]).argmin())
        over = outputs_over_the_cap([*self.outputs, *new], self._needed, most_outputs(self.k))
        for name in new:
            if name not in over:
                self.outputs[name] = Estimates(self.k)
        for name in over:
            self.outputs.pop(name, None)
        if over:
            self.non_numbers.first_over_the_cap = over[0]

    def _may_be_added(self, name: str) -> bool:
        if not name or name in self.outputs:
            return False
        # A continued run may have more room, but an output that was left out has lost observations.
        first = self.non_numbers.first_over_the_cap
        return first is None or name in self._needed or shortest_first(name) < shortest_first(first)

    def summarise(self, designs: Integers, objective: Estimates) -> None:
        """Update these designs' percentiles and ratios, in `objective` too if it is one."""
        for name, table in self.summaries.tables.items():
            moments = table.moments(designs)
            output = self.outputs[name]
            output.count[designs] = moments.count
            moments.write(output, designs)
            if name == self.summaries.objective:
                moments.write(objective, designs, self.sign)

    def tables(self) -> dict[str, Columns]:
        """Return what it keeps of single observations besides their moments, for the result."""
        tables = self.summaries.arrays()
        counts = self.non_numbers.arrays()
        if counts:
            tables[NON_NUMBERS] = counts
        return tables

    def restore_tables(self, stored: dict[str, Columns], rows: Integers) -> None:
        """`rows` has the new row of each stored one, or -1."""
        self.summaries.restore(stored, rows)
        self.non_numbers.restore(stored.get(NON_NUMBERS, {}), rows)

    def penalty_counts(self) -> Integers:
        counts = np.zeros(self.k, np.int64)
        counts[list(self.penalties)] = list(self.penalties.values())
        return counts

    def scratch_copy(self) -> "DesignStatistics":
        """Return a copy to which guessed values of the objective can be added without effect."""
        other = copy.copy(self)
        other.objective = Estimates.from_arrays(self.objective.arrays())
        other.failures = FailureLog()
        other.keep = None
        other._rows = dict(self._rows)
        return other
