"""The one exception to ask and tell: procedures that pull their observations themselves.

The compiled greedy loop, `kt` and users' functions can't stop and wait to be told. They need a
`Supplier`, which returns only once the observations are there.
"""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from .._native.estimates import Estimates
from .._native.greedy import GreedyLoop
from ..core.arrays import Integers, Requests, size_of
from ..core.streams import Key
from ..core.work import Observations
from ..ledger.pairs import MOST_KEPT
from ..procedures.raw_sampler import Request
from .batches import Batch, Waiting, drive


class Supplier(Protocol):
    """The scheduler in a run, and guesses in a forecast. Results go to the ledger's buffers."""

    workers: int

    def complete(self, batch: Batch) -> None: ...

    def fill(self, key: Key, needed: Requests, likely: Requests | None, ahead: bool) -> None:
        """Do what `RawSampler.fill` does, on this stream."""

    def stream(
        self,
        key: Key,
        next_request: Callable[[int], Request | None],
        use: Callable[[Request, Observations], None],
    ) -> None:
        """Do what `RawSampler.stream` does, on this stream."""

    def run_directly(self, key: Key, loop: GreedyLoop, limit: int) -> int | None:
        """Let the loop call a compiled simulator in this process, and return how often it did.

        Return None if there is none.
        """

    def cheap_seconds(self) -> float | None:
        """Return an observation's time if it is short and even, and else None."""


class RawSampling:
    """A run's `RawSampler`. That protocol says what each member means to a procedure."""

    def __init__(self, policy: Waiting, supplier: Supplier, saved: bool) -> None:
        ledger = policy.ledger
        self._policy = policy
        self._supplier = supplier
        self._ledger = ledger
        self._state = ledger.state
        self._budget = ledger.procedure.budget
        self._statistics = ledger.statistics
        self._own_key = ledger.key._replace(common=False)
        self._buffer = ledger.buffers.of(self._own_key)
        self.saved = saved
        self.workers = supplier.workers
        self.estimates = ledger.statistics.objective
        self.buffer = self._buffer.objective
        self.cheap_seconds = supplier.cheap_seconds
        self.spare_room = policy.spare_room

    @property
    def offset(self) -> int:
        return self._state.offset

    @property
    def remaining(self) -> int:
        return self._budget - self._state.spent

    def sample(self, designs: Integers, counts: Integers) -> Estimates:
        return drive(self._policy.sample(designs, counts), self._supplier.complete)

    def observe(self, requests: Requests) -> Observations:
        ledger = self._ledger
        self._policy.check_budget(requests)
        results = drive(
            self._policy.batches.observations(requests, ledger.key), self._supplier.complete
        )
        if ledger.pairs and size_of(requests) <= MOST_KEPT:
            ledger.pairs.add(requests, results.values, requests[:, 2])
            ledger.pairs.trim(self.estimates, self._statistics.tie_breakers)
        return results

    def fill(self, needed: Requests, likely: Requests | None = None, ahead: bool = False) -> None:
        self._supplier.fill(self._own_key, needed, likely, ahead)

    def stream(
        self,
        next_request: Callable[[int], Request | None],
        use: Callable[[Request, Observations], None],
    ) -> None:
        self._supplier.stream(self._own_key, next_request, use)

    def advance(self, loop: GreedyLoop, limit: int) -> int:
        taken = self._supplier.run_directly(self._own_key, loop, limit)
        if taken is not None:
            self.charge(taken, loop.leader())
            return taken
        # The loop lists the requests that it uses only if more than their values is wanted.
        used: Any = [] if self._buffer.has_details or self._statistics.keep else None
        taken = loop.run(self.buffer, limit, used)
        if taken:
            results = self._buffer.take(np.array(used, np.int64)) if used else None
            self.charge(taken, loop.leader(), used, results)
            if loop.has_dropped and not results:
                self._ledger.notice_drops()
        return taken

    def charge(
        self, count: int, leader: int, requests: Any = None, used: Observations | None = None
    ) -> None:
        ledger = self._ledger
        statistics = self._statistics
        ledger.charge(count)
        if used and (used.has_details or statistics.keep):
            statistics.record_details(ledger.key, np.array(requests, np.int64), used)
            if used.dropped is not None:
                ledger.notice_drops()
        else:
            statistics.failures.succeeded = True
        if ledger.leader_is_due():
            ledger.trace_leader(leader)
