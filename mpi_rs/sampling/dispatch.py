"""Hands observations to whichever worker is free, and stocks what comes back.

Workers that the request under way can't occupy get what the forecast expects to be asked for next.
"""

import math
from collections import deque
from collections.abc import Callable
from typing import Protocol

import numpy as np

from .._native.filling import Filler
from .._native.stock import FAILED, Stock
from ..core.arrays import Floats, Requests, size_of
from ..core.streams import Key, Stream
from ..core.work import Kind, Task
from ..engines.engine import Engine, Reply
from .journal import Journal
from .witnesses import Witnesses

LARGEST_PIECE = 4096  # observations, and so requests too
LONGEST_PIECE_SECONDS = 0.1
# A piece dwarfs its message, and all workers' messages together leave rank 0 mostly free.
SHORTEST_PIECE_SECONDS, SHORTEST_SECONDS_A_WORKER = 2e-3, 2.5e-4
# With quicker observations, a worker's wait for its next piece matters more than a straggler.
QUEUEING_SECONDS = 5e-3
# So it does if the network's round trip is over this share of an observation. Both were set by the
# benchmark's sections `uneven` and `network`. The first tasks' delays are mostly start-up.
NETWORK_SHARE, TIMED_A_WORKER = 0.03, 3
FORECASTING_SHARE = 0.4  # of rank 0's time, at most
# Less, while guesses of quick observations are left: a late reply costs more than a stale guess.
REFRESHING_SHARE = 0.05
DEEPEST = 4  # pieces a worker that one forecast may hold

#: Given how many observations are wanted, the likeliest first.
Forecast = Callable[[int], list[tuple[Key, Requests]]]


class Errands(Protocol):
    """Other tasks to fit in along the way."""

    def offer(self, worker: int) -> bool: ...

    def receive(self, reply: Reply) -> None: ...


class Dispatcher:
    def __init__(self, engine: Engine, k: int, sign: float) -> None:
        self.engine, self._k, self._sign = engine, k, sign
        self.witnesses: Witnesses | None = None
        self.journal = Journal(k)
        self.simulated = 0
        self._given, self._given_seconds = 0, 0.0  # without passing through a stock
        self.stocks: dict[Key, Stock] = {}
        self.errands: Errands | None = None
        #: How many observations may be computed and never used.
        self.spare_limit = 0
        self._guesses: deque[tuple[Key, Filler]] = deque()
        self._queueing, self._queueing_until = False, -1
        self._news = 1  # replies since the last forecast
        self._forecast_at = self._forecast_seconds = 0.0

    def stock(self, key: Key) -> Stock:
        if key not in self.stocks:
            self.stocks[key] = Stock(self._k)
        return self.stocks[key]

    @property
    def stocked(self) -> int:
        return sum(stock.size for stock in self.stocks.values())

    def free_worker(self) -> int | None:
        """An idle one; or, if messages take long against observations, one with nothing queued."""
        engine = self.engine
        if engine.total_finished > self._queueing_until:  # judging it costs a tenth of a message
            self._queueing_until = engine.total_finished + engine.total_finished // 32
            self._queueing = self._quick() or self._distant()
        return engine.free_worker(self._queueing)

    def _distant(self) -> bool:
        engine = self.engine
        if engine.total_finished < TIMED_A_WORKER * engine.workers:
            return False
        return engine.loads.round_trip > NETWORK_SHARE * engine.seconds_per_observation()

    def _quick(self) -> bool:
        engine = self.engine
        return engine.ranks > 1 and 0 < engine.seconds_per_observation() < QUEUEING_SECONDS

    def piece_size(self, left: int) -> int:
        """Pieces shrink toward the end of a request, and start small while the cost is unknown."""
        engine, workers = self.engine, self.engine.workers
        seconds = engine.seconds_per_observation() or math.inf
        shortest = max(SHORTEST_PIECE_SECONDS, SHORTEST_SECONDS_A_WORKER * workers) / seconds
        size = max(min(left / (3 * workers - 2), LONGEST_PIECE_SECONDS / seconds), shortest)
        return max(1, int(min(size, LARGEST_PIECE, engine.total_finished / workers)))

    def send(self, worker: int, task: Task, filler: Filler, size: int) -> int:
        requests = self.stock(task.key).order(filler, size, not task.spare)
        if units := size_of(requests):
            self.engine.submit(worker, task, requests, units)
        return units

    def hand_out(self, task: Task, filler: Filler, most: int = LARGEST_PIECE) -> None:
        while filler.left and (worker := self.free_worker()) is not None:
            if not (self.errands and self.errands.offer(worker)):
                self.send(worker, task, filler, min(most, self.piece_size(filler.left)))

    def look_ahead(self, forecast: Forecast) -> float:
        """Occupy the free workers. Returns the time to try again, if no reply comes first."""
        engine = self.engine
        while (worker := self.free_worker()) is not None:
            if self.errands and self.errands.offer(worker):
                continue
            size = self.piece_size(0)
            stale = self._news > (max(2, engine.workers // 4) if self._guesses else 0)
            share = REFRESHING_SHARE if self._guesses and self._quick() else FORECASTING_SHARE
            due = self._forecast_at + self._forecast_seconds / share
            if stale and engine.now() >= due:
                self._forecast(forecast, size)
            if not self._guesses:
                return due if self._news else math.inf
            key, filler = self._guesses[0]
            self.send(worker, Task(Kind.OBSERVE, key, spare=True), filler, size)
            if not filler.left:
                self._guesses.popleft()
                self._news += not self._guesses
        return math.inf

    def _forecast(self, forecast: Forecast, size: int) -> None:
        """Quick observations need guesses that last until the next forecast is affordable."""
        engine, least = self.engine, (self.engine.workers + 1) * size
        lasting = 0.0
        if self._quick():
            lasting = self._forecast_seconds / REFRESHING_SHARE * engine.workers
            lasting /= engine.seconds_per_observation()
        self._forecast_at = engine.now()
        guesses = forecast(int(min(max(least, lasting), DEEPEST * least)))
        self._guesses, self._news = deque((key, Filler(one)) for key, one in guesses), 0
        self._forecast_seconds = engine.now() - self._forecast_at

    def collect(self, until: float = math.inf) -> bool:
        """Wait for a reply. True if spare observations have failed, and may need ordering again."""
        reply = self.engine.collect(until)
        return reply is not None and self.receive(reply)

    def receive(self, reply: Reply) -> bool:
        if reply.task.kind == Kind.AUDIT:
            assert self.errands
            self.errands.receive(reply)
            return False
        self._news += 1
        failed = reply.values is None
        values = np.full(size_of(reply.requests), FAILED) if failed else self.accept(reply)
        self.stock(reply.task.key).put(reply.requests, values, reply.seconds / len(values))
        return failed

    def accept(self, reply: Reply) -> Floats:
        assert reply.values is not None
        self.simulated += len(reply.values)
        if reply.notes:
            self.journal.hold(reply.task.key, reply.requests, reply.notes)
        if self.witnesses and reply.task.key.stream == Stream.OBSERVATIONS:
            self.witnesses.notice(
                reply.task.key.common, reply.requests, reply.values, reply.worker, reply.notes
            )
        return reply.values if self._sign > 0 else -reply.values

    def note_given(self, count: int, seconds: float) -> None:
        self._given, self._given_seconds = self._given + count, self._given_seconds + seconds

    def given(self) -> tuple[int, float]:
        """The observations that the procedure has had, and their seconds inside the simulator."""
        stocks = self.stocks.values()
        return (
            self._given + sum(stock.taken for stock in stocks),
            self._given_seconds + sum(stock.taken_seconds for stock in stocks),
        )

    def finish(self) -> None:
        self.engine.recall()
        self._guesses.clear()
