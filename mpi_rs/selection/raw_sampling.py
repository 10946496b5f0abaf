"""Gives observations to the procedures that sample without plans."""

from collections.abc import Callable, Iterator
from time import perf_counter
from typing import Any

import numpy as np

from .._native.estimates import Estimates
from .._native.greedy import GreedyLoop
from ..core.arrays import Integers, Requests, size_of
from ..core.observations import Observations
from ..ledger.pairs import MOST_KEPT
from ..procedures.raw_sampler import Request
from .batches import drive
from .waiting import Waiting

DIRECT_STEPS = 1 << 18  # that a compiled loop takes between looks at the clock


class RawSampling:
    """A run's `RawSampler`. That protocol says what each member means to a procedure."""

    def __init__(self, policy: Waiting, saved: bool) -> None:
        self._policy, self._ledger, self.saved = policy, (ledger := policy.ledger), saved
        self._source, self._state, self._statistics = ledger.source, ledger.state, ledger.statistics
        self._own_key = ledger.key._replace(common=False)
        self.workers, self.estimates = ledger.source.workers, ledger.statistics.objective
        self.cheap_seconds, self.spare_room = ledger.source.cheap_seconds, policy.spare_room
        self._buffer = ledger.source.buffer(self._own_key)
        self.buffer = self._buffer.objective

    @property
    def offset(self) -> int:
        return self._state.offset

    @property
    def remaining(self) -> int:
        return self._policy.remaining

    def sample(self, designs: Integers, counts: Integers) -> Estimates:
        return drive(self._policy.sample(designs, counts), self._source)

    def observe(self, requests: Requests) -> Observations:
        ledger = self._ledger
        self._policy.check_budget(requests)
        results = drive(self._policy.batches.observations(requests, ledger.key), self._source)
        if ledger.pairs and size_of(requests) <= MOST_KEPT:
            ledger.pairs.add(requests, results.values, requests[:, 2])
            ledger.pairs.trim(self.estimates, self._statistics.tie_breakers)
        return results

    def fill(self, needed: Requests, likely: Requests | None = None, ahead: bool = False) -> None:
        self._source.fill(self._own_key, needed, likely, ahead)

    def stream(
        self, next_request: Callable[[int], Request | None]
    ) -> Iterator[tuple[Request, Observations]]:
        return self._source.stream(self._own_key, self._state.in_flight, next_request)

    def advance(self, loop: GreedyLoop, limit: int) -> int:
        if simulator := self._source.compiled_simulator(self._own_key):
            started = perf_counter()
            taken = loop.run_on(simulator, self._source.sign, limit, DIRECT_STEPS)
            seconds = perf_counter() - started
            self.charge(taken, loop.leader())
            self._source.book_direct(taken, seconds)
            return taken
        used: Any = [] if self._buffer.has_details or self._statistics.keep else None
        if taken := loop.run(self.buffer, limit, used):
            results = used and self._buffer.take(np.array(used, np.int64))
            self.charge(taken, loop.leader(), used, results or None)
            if loop.has_dropped and not results:
                self._ledger.notice_drops()
        return taken

    def charge(
        self, count: int, leader: int, requests: Any = None, used: Observations | None = None
    ) -> None:
        ledger, statistics = self._ledger, self._statistics
        ledger.charge(count)
        if used and (used.has_details or statistics.keep):
            statistics.record_details(ledger.key, np.array(requests, np.int64), used)
            if used.dropped is not None:
                ledger.notice_drops()
        else:
            statistics.failures.succeeded = True
        if ledger.leader_is_due():
            ledger.trace_leader(leader)
