"""The sampler of one selection: it gets a procedure its observations, and charges the budget."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .._native.estimates import Estimates
from ..core.arrays import Columns, Floats, Integers, Mask, Requests, make_requests
from ..core.observations import Observations
from ..core.streams import Key, Stream
from ..errors import StoppedError
from ..procedures.procedure import Procedure
from ..procedures.ranking import best
from ..results.penalties import ruled_out
from .batches import Batches
from .design_statistics import DesignStatistics
from .pairs import PairedRecord
from .phase_log import PhaseLog
from .raw_session import RawSession
from .source import ObservationSource
from .state import State

_NOTHING, _NO_REQUESTS = Estimates(0), np.empty((0, 3), np.int64)


class OverBudget(StoppedError):
    """A procedure with a guarantee has reached the budget, which for it is only a cap."""


class Session:
    """The `StepSampler` of a run. That protocol says what each member means to a procedure."""

    asynchronous = False

    def __init__(
        self,
        procedure: Procedure,
        key: Key,
        source: ObservationSource,
        statistics: DesignStatistics,
        state: State,
        log: PhaseLog | None = None,
        pairs: PairedRecord | None = None,
        announce: Callable[[str], None] = lambda message: None,
        saved: bool = False,
    ) -> None:
        self.procedure, self.key, self.source = procedure, key, source
        self.statistics, self.state, self.log, self.pairs = statistics, state, log, pairs
        self.announce, self.saved, self.latest = announce, saved, _NOTHING
        self.batches = Batches(source, statistics, state)
        #: The requests of the `sample` call under way.
        self.asking = _NO_REQUESTS
        self._any_dropped, self._planned = False, procedure.budget

    @property
    def k(self) -> int:
        return self.statistics.k

    @property
    def remaining(self) -> int:
        return self.procedure.budget - self.state.spent

    @property
    def budget(self) -> int:
        return self.procedure.budget

    @property
    def issued(self) -> Integers:
        return self.count

    @property
    def count(self) -> Integers:
        return self.statistics.objective.count

    @property
    def mean(self) -> Floats:
        return self.statistics.objective.mean

    @property
    def variance(self) -> Floats:
        return self.statistics.objective.variance()

    @property
    def tie_breakers(self) -> Floats:
        return self.statistics.tie_breakers

    @property
    def dropped(self) -> Mask:
        return self.statistics.dropped

    @property
    def designs(self) -> Columns:
        return self.statistics.problem.designs()

    @property
    def rng(self) -> np.random.Generator:
        return self.key.generator(Stream.PAIRINGS, self.state.round)

    @property
    def memory(self) -> dict[str, Any]:
        return self.state.memory

    @property
    def excesses(self) -> list[tuple[Floats, Floats]]:
        return self.state.excesses

    @property
    def swamped(self) -> Integers:
        return self.state.swamped

    @property
    def raw(self) -> RawSession:
        return RawSession(self)

    def sample(self, indexes: Integers, counts: Any) -> Floats:
        if self._any_dropped and (out := self.mean[indexes] == -np.inf).any():
            means = np.full(len(indexes), -np.inf)
            if not out.all():
                means[~out] = self.sample(indexes[~out], np.broadcast_to(counts, len(out))[~out])
            return means
        self.asking = make_requests(indexes, self.next_numbers(indexes), counts)
        self.latest = _NOTHING  # frees the last batch's arrays before this one's are made
        self.latest, self.asking = self.charged(self.asking, estimated=True), _NO_REQUESTS
        self.statistics.objective.merge(indexes, self.latest)
        self.update_excesses()
        if self.latest.mean.min() == -np.inf:
            self.notice_drops()
        if self._leader_is_due():
            self.trace_leader(indexes[best(self.mean[indexes], self.tie_breakers[indexes], 1)[0]])
        if self.pairs:
            self.pairs.trim(self.statistics.objective)
        return self.latest.mean

    def plan(self, compute: Callable[[], Any]) -> Any:
        return compute()

    def add_designs(self, columns: Columns) -> Integers:
        before, rows = self.k, self.statistics.add_designs(columns, self.source.add_designs)
        if more := self.k - before:
            state = self.state
            state.skipped, state.issued = (
                np.r_[one, np.zeros(more, np.int64)] if len(one) else one
                for one in (state.skipped, state.issued)
            )
            self.update_excesses()
        return rows

    def next_numbers(self, designs: Integers) -> Integers:
        return self.state.numbers(designs, self.count[designs])

    def skip_to(self, designs: Integers, numbers: Integers) -> None:
        if not len(self.state.skipped):
            self.state.skipped = np.zeros(self.k, np.int64)
        idle = self.issued[designs] == self.count[designs]
        self.state.skipped[designs] += idle * np.maximum(numbers - self.next_numbers(designs), 0)

    def name_leader(self, design: int, mean: float) -> None:
        if self.log:
            self.log.trace_leader(self.state.spent, design, mean)

    def begin(self, phase: str) -> bool:
        state = self.state
        if phase not in state.begun:
            state.begun, state.round = [*state.begun, phase], 0
        if phase != state.begun[-1]:
            return False
        self.latest = _NOTHING
        if self.log:
            self.log.enter(phase)
        return True

    def rounds(self, count: int) -> Iterator[int]:
        while self.state.round < count:
            yield self.state.round
            self.state.round += 1

    # The rest is not for procedures.

    def start(self) -> None:
        """Get ready, once any saved state has been restored."""

    def confirm(self, designs: Integers, count: int) -> Estimates:
        """Return the statistics of fresh observations, which aren't charged to the budget."""
        key = Key(self.key.seed, stream=Stream.CONFIRMATION)
        return self.batches.statistics(make_requests(designs, 0, count), key, None)

    def fresh(self, designs: Integers, count: int, first: int = 0) -> list[Observations]:
        """Return `count` fresh observations of each design, and charge them to the budget.

        Under --crn, they share their random numbers.
        """
        key = Key(self.key.seed, stream=Stream.CONFIRMATION, common=self.key.common)
        requests, results = self._observe_afresh(make_requests(designs, first, count), key)
        # A failure counts for a design that was in the running, but not for one that was added.
        tried = np.repeat(self.count[designs] > 0, requests[:, 2])
        failures = [one for one in results.failures if self.count[one.design]]
        own = requests[self.count[designs] > 0]
        self.statistics.record_details(key, own, results.rows(tried, failures), estimated=False)
        self.state.spent += len(results.values)
        ends = np.cumsum(requests[:, 2])
        return [
            results.rows(slice(end - size, end))
            for end, size in zip(ends, requests[:, 2], strict=True)
        ]

    def _observe_afresh(self, requests: Requests, key: Key) -> tuple[Requests, Observations]:
        return requests, self.batches.observations(requests, key)

    def charged(self, requests: Requests, estimated: bool = False) -> Estimates:
        """Run a static batch, charge for it, and return its statistics."""
        self.check_budget(requests)
        fresh = self.batches.statistics(requests, self.key, self.pairs, estimated)
        self.state.spent += int(fresh.count.sum())  # nothing after a drop is charged
        return fresh

    def check_budget(self, requests: Requests) -> None:
        """Stop a procedure that decides its own sample size, if these would pass its cap."""
        if not self.procedure.fixed_budget:
            self._planned = self.state.spent + int(requests[:, 2].sum())
            if self._planned > self.procedure.budget:
                raise OverBudget(
                    f"stopped at the budget of {self.procedure.budget:,}, with no guarantee. The "
                    f"next step alone needs --budget {self._planned}; raise the budget well past "
                    "that, or remove it."
                )

    def spare_room(self) -> int:
        """Return how many more observations may be computed ahead, and perhaps never used."""
        return int(self.procedure.spare_share * self._planned) - self.source.buffered()

    def update_excesses(self) -> None:
        """Compare the outputs with their limits, and find the designs that a penalty has swamped.

        Call this only between batches, or a resumed round would be planned on its own results.
        """
        statistics, limits = self.statistics, self.procedure.tracked
        self.state.excesses = [
            one.excess(statistics.outputs.get(one.output), self.count) for one in limits
        ]
        if (
            statistics.penalties
            and (penalty := statistics.problem.demands.failures.penalty) is not None
        ):
            counts, signed = statistics.penalty_counts(), self.source.sign * penalty
            self.state.swamped = np.flatnonzero(ruled_out(self.mean, self.variance, counts, signed))

    def notice_drops(self) -> None:
        """Take note that a design may have dropped out, and end a run that has none left."""
        self._any_dropped = bool((dropped := self.dropped).any())
        can_add = self.statistics.problem.drawer and self.procedure.searches
        if self._any_dropped and dropped.all() and not can_add:
            raise self.statistics.failures.nothing_works("no design is left")

    def _leader_is_due(self) -> bool:
        due = self.log and self.state.spent >= self.log.next_leader_at
        return bool(due) and not self.procedure.names_leaders

    def trace_leader(self, leader: int) -> None:
        if self.log and self.mean[leader] != -np.inf:
            self.log.trace_leader(self.state.spent, int(leader), self.mean[leader])
