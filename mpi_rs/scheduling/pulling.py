"""Serves the procedures that pull their observations, above all the paper's greedy phases."""

import time
from collections.abc import Callable

import numpy as np

from .._native.cursor import RequestCursor
from .._native.greedy import GreedyLoop
from ..core.arrays import Requests
from ..core.streams import Key
from ..core.work import Kind, Observations, Task
from ..engines.dispatcher import Demand, Piece
from ..engines.engine import Reply
from ..procedures.raw_sampler import Request
from .scheduler import Scheduler

DIRECT_STEPS = 1 << 18  # that a compiled loop takes between looks at the clock


class WorkerSupplier:
    """The `Supplier` of a real run. That protocol describes its methods."""

    def __init__(self, scheduler: Scheduler) -> None:
        self._scheduler = scheduler
        self._engine = scheduler.engine
        self._ledger = scheduler.ledger
        self._serve = scheduler.dispatcher.serve
        self.workers = scheduler.engine.workers
        self.complete = scheduler.complete
        self.cheap_seconds = scheduler.cheap_seconds

    def fill(self, key: Key, needed: Requests, likely: Requests | None, ahead: bool) -> None:
        if likely is not None:
            self._serve(_Round(self._scheduler, key, likely, ahead))
        column = self._ledger.buffers.of(key).objective
        awaited = RequestCursor(needed)
        while column.ready(awaited) < awaited.left:
            self._serve(_Needed(self._scheduler, key, awaited), self._scheduler.look_ahead)

    def stream(
        self,
        key: Key,
        next_request: Callable[[int], Request | None],
        use: Callable[[Request, Observations], None],
    ) -> None:
        self._serve(_Stream(self._scheduler, key, next_request, use))

    def run_directly(self, key: Key, loop: GreedyLoop, limit: int) -> int | None:
        if self._engine.ranks > 1:
            return None
        simulator = self._ledger.problem.compiled_simulator(key)
        if not simulator:
            return None
        self._engine.tick()
        started = time.perf_counter()
        taken = loop.run_on(simulator, self._ledger.sign, limit, DIRECT_STEPS)
        seconds = time.perf_counter() - started
        self._ledger.buffers.book(taken, seconds)
        self._engine.book(0, seconds, taken)
        return taken


class _Round(Demand):
    """A round of the greedy loop's own guesses. If `ahead`, only earlier rounds are waited for."""

    may_queue = True

    def __init__(self, scheduler: Scheduler, key: Key, likely: Requests, ahead: bool) -> None:
        self._scheduler = scheduler
        self._task = Task(Kind.OBSERVE, key, spare=True)
        self._column = scheduler.ledger.buffers.of(key).objective
        self._guesses = RequestCursor(likely)
        self._size = scheduler.sizes.of_round(self._guesses.left)
        self._ahead = ahead
        self._not_awaited = 0

    def next_piece(self, worker: int) -> Piece | None:
        if not self._guesses.left:
            return None
        if self._ahead:
            self._not_awaited += 1
        requests = self._column.order(self._guesses, self._size, True)
        return self._scheduler.piece_of(self._task, requests)

    def settle(self) -> bool:
        return not self._guesses.left and self._scheduler.engine.unanswered <= self._not_awaited


class _Needed(Demand):
    """The greedy loop's next step. It gives way if a guess that it counted on comes back empty."""

    may_queue = True

    def __init__(self, scheduler: Scheduler, key: Key, awaited: RequestCursor) -> None:
        self._scheduler = scheduler
        self._task = Task(Kind.OBSERVE, key)
        self._column = scheduler.ledger.buffers.of(key).objective
        self._awaited = awaited
        self._unordered = awaited.copy()
        self._share = scheduler.sizes.share(awaited.left)
        self._empty_replies = scheduler.empty_replies

    def next_piece(self, worker: int) -> Piece | None:
        if not self._unordered.left:
            return None
        size = min(self._share, self._scheduler.sizes.next(self._unordered.left))
        return self._scheduler.piece_of(self._task, self._column.order(self._unordered, size, True))

    def settle(self) -> bool:
        is_ready = self._column.ready(self._awaited) == self._awaited.left
        return is_ready or self._scheduler.empty_replies > self._empty_replies


class _Stream(Demand):
    """The requests of `async-efg++`, each of which is made when a worker comes free.

    The buffer would add a fifth to the cost of a message. So only the requests that overlap what
    was computed ahead pass through it.
    """

    may_queue = True

    def __init__(
        self,
        scheduler: Scheduler,
        key: Key,
        next_request: Callable[[int], Request | None],
        use: Callable[[Request, Observations], None],
    ) -> None:
        self._scheduler = scheduler
        self._task = Task(Kind.OBSERVE, key)
        self._buffer = scheduler.ledger.buffers.of(key)
        self._column = self._buffer.objective
        self._next_request = next_request
        self._use = use
        self._in_flight = scheduler.ledger.state.in_flight
        self._size_in_flight = sum(count for _, _, count in self._in_flight)
        #: The requests that the last job never got back.
        self._lost = list(self._in_flight)
        self._overlapping: dict[Request, Requests] = {}
        self._is_exhausted = False

    def next_piece(self, worker: int) -> Piece | None:
        while True:
            if self._overlapping and (piece := self._rest_of_overlapping()):
                return piece
            if self._lost:
                request = self._lost.pop()
            else:
                new = self._next_request(self._size_in_flight)
                self._is_exhausted = new is None
                if new is None:
                    return None
                request = new
                self._in_flight[request] = None
                self._size_in_flight += request[2]
            rows = np.array(request, np.int64, ndmin=2)
            if not (self._column.size and self._column.states(rows).any()):
                return Piece(self._task, rows, request[2], self._receive)
            self._overlapping[request] = rows

    def _rest_of_overlapping(self) -> Piece | None:
        """Use those that are whole. Return a piece for any part that nobody is computing."""
        column = self._column
        for request, rows in list(self._overlapping.items()):
            if column.ready(RequestCursor(rows)) == request[2]:
                del self._overlapping[request]
                self._land(request, self._buffer.take(rows))
                continue
            missing = column.order(RequestCursor(rows), request[2], True)
            if len(missing):
                return self._scheduler.piece_of(self._task, missing)
        return None

    def _receive(self, reply: Reply) -> None:
        ((design, first, count),) = reply.requests.tolist()
        self._land((design, first, count), self._scheduler.pass_through(reply, count))

    def _land(self, request: Request, results: Observations) -> None:
        del self._in_flight[request]
        self._size_in_flight -= request[2]
        self._is_exhausted = False  # a design that drops out gives back what it hasn't used
        self._use(request, results)

    def settle(self) -> bool:
        return self._is_exhausted and not self._in_flight
