"""The part of a session that gives single observations, to the greedy phases and to `kt`."""

from collections.abc import Callable, Iterator
from time import perf_counter
from typing import TYPE_CHECKING, Any

import numpy as np

from .._native.estimates import Estimates
from .._native.greedy import GreedyLoop
from ..core.arrays import Requests, make_requests, size_of
from ..core.observations import Observations
from ..procedures.raw_sampler import Request
from .pairs import MOST_KEPT

if TYPE_CHECKING:
    from .session import Session

DIRECT_STEPS = 1 << 18  # that a compiled loop takes between looks at the clock


class RawSession:
    """A session's `RawSampler`. That protocol says what each member means to a procedure."""

    def __init__(self, session: "Session") -> None:
        self._session, self._source, self._state = session, session.source, session.state
        self._statistics, self._own_key = session.statistics, session.key._replace(common=False)
        self.workers, self.estimates = session.source.workers, session.statistics.objective
        self.cheap_seconds, self.spare_room = session.source.cheap_seconds, session.spare_room
        self._buffer = session.source.buffer(self._own_key)
        self.buffer = self._buffer.objective

    @property
    def offset(self) -> int:
        return self._state.offset

    def seed(self, count: int) -> None:
        requests = make_requests(np.arange(self._session.k), self.offset, count)
        self._statistics.seeding = self._session.charged(requests)
        self._state.offset += count
        for design in np.flatnonzero(self.seeding.mean == -np.inf).tolist():
            self.estimates.drop(design)
        self._session.notice_drops()

    @property
    def seeding(self) -> Estimates:
        assert self._statistics.seeding, "seed() comes first"
        return self._statistics.seeding

    def observe(self, requests: Requests) -> Observations:
        session = self._session
        session.check_budget(requests)
        results = session.batches.observations(requests, session.key)
        if session.pairs and size_of(requests) <= MOST_KEPT:
            session.pairs.add(requests, results.values, requests[:, 2])
            session.pairs.trim(self.estimates)
        return results

    def fill(self, needed: Requests, likely: Requests | None = None) -> None:
        self._source.fill(self._own_key, needed, likely)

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
                self._session.notice_drops()
        return taken

    def charge(
        self, count: int, leader: int, requests: Any = None, used: Observations | None = None
    ) -> None:
        session, statistics = self._session, self._statistics
        self._state.spent += count
        if used and (used.has_details or statistics.keep):
            statistics.record_details(session.key, np.array(requests, np.int64), used)
            if used.dropped is not None:
                session.notice_drops()
        else:
            statistics.failures.succeeded = True
        if session.log and self._state.spent >= session.log.next_leader_at:
            session.trace_leader(leader)
