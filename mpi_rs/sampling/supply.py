"""The one way from a procedure's requests to an engine."""

import math
from collections.abc import Callable, Iterator
from time import perf_counter

from .._native.estimates import Source
from .._native.filling import Filler
from .._native.stock import Stock
from ..core.arrays import Floats, Requests, size_of
from ..core.observations import Notes
from ..core.streams import Key, Stream
from ..core.work import Kind, Task
from ..engines.engine import Engine
from ..engines.local import LocalEngine
from ..procedures.raw_sampler import Request
from ..simulators.problem import Problem
from .dispatch import Dispatcher, Forecast
from .pipeline import pipeline

# Quicker observations go by scatter and gather, unless their times prove uneven.
SLOW_SECONDS = 2.5e-4
TRIALS_A_WORKER = 16  # before a user's model counts as cheap


class Supply:
    """It gives the objective's values with the procedure's sign."""

    def __init__(self, problem: Problem, engine: Engine, key: Key, minimize: bool) -> None:
        self.problem, self.engine = problem, engine
        #: The one place where minimising becomes maximising.
        self.sign = -1.0 if minimize else 1.0
        self.dispatcher = Dispatcher(engine, problem.k, self.sign)
        self.forecast: Forecast | None = None
        #: The asynchronous procedure's requests that haven't come back.
        self.in_flight: dict[Request, None] = {}
        self.journal = self.dispatcher.journal
        self._single = Task(Kind.OBSERVE, key._replace(common=False))
        self.direct, self._direct_since = False, 0.0

    @property
    def simulated(self) -> int:
        return self.dispatcher.simulated

    @property
    def stock(self) -> Stock:
        return self.dispatcher.stock(self._single.key)

    def cheap_seconds(self) -> float | None:
        engine, seconds = self.engine, self.engine.seconds_per_observation()
        if not self.problem.even_cost and (
            engine.uneven or engine.total_finished < TRIALS_A_WORKER * engine.workers
        ):
            return None
        return max(seconds, 2e-6) if seconds < SLOW_SECONDS else None

    def run(
        self, task: Task, requests: Requests, done: int
    ) -> Iterator[tuple[Requests, Floats, Notes | None]]:
        """A static batch after its first `done` units, in order, piece by piece."""
        filler = Filler(requests, task.whole)
        filler.take(done)

        def scattering() -> bool:
            alone = self.engine.workers == 1 and not self.dispatcher.stock(task.key).size
            return task.whole or alone or self.cheap_seconds() is not None

        while filler.left:
            if scattering():
                yield from self._scattered(task, filler, scattering)
            else:
                yield from self._dispatched(task, filler, scattering)

    def _scattered(
        self, task: Task, filler: Filler, go_on: Callable[[], bool]
    ) -> Iterator[tuple[Requests, Floats, Notes | None]]:
        """It passes the stock by: cheap observations are quicker made again than picked out."""
        before = self.engine.total_busy
        for piece, values, by, notes in self.engine.run(task, filler, go_on):
            count, busy = size_of(piece), self.engine.total_busy
            self.dispatcher.simulated += count
            self.dispatcher.note_given(count, busy - before)
            before = busy
            if self.dispatcher.witnesses and task.key.stream == Stream.OBSERVATIONS:
                self.dispatcher.witnesses.notice(task.key.common, piece, values, by, notes)
            if self.sign < 0:
                values[:: task.width] *= -1
            yield piece, values, notes

    def _dispatched(
        self, task: Task, filler: Filler, cheap: Callable[[], bool]
    ) -> Iterator[tuple[Requests, Floats, Notes | None]]:
        dispatcher, stock, unordered = (
            self.dispatcher,
            self.dispatcher.stock(task.key),
            filler.copy(),
        )
        while filler.left:
            if ready := stock.ready(filler):
                piece = filler.take(ready)
                unordered.take(max(0, unordered.left - filler.left))
                yield piece, stock.peek(piece, True), dispatcher.journal.release(task.key, piece)
                continue
            until = math.inf
            if unordered.left == filler.left and cheap():
                return
            if not cheap():
                dispatcher.hand_out(task, unordered)
                if not unordered.left and self.forecast:
                    until = dispatcher.look_ahead(self.forecast)
            if not stock.ready(filler) and dispatcher.collect(until):
                unordered = filler.copy()

    def fill(self, needed: Requests, likely: Requests | None = None) -> None:
        dispatcher, stock, engine = self.dispatcher, self.stock, self.engine
        if likely is not None:
            guesses, spare = Filler(likely), self._single._replace(spare=True)
            share = -(-guesses.left // engine.workers)
            dispatcher.hand_out(spare, guesses, share)
            while guesses.left or engine.unanswered:
                dispatcher.collect()
                dispatcher.hand_out(spare, guesses, share)
        awaited, unordered = Filler(needed), Filler(needed)
        share = -(-awaited.left // engine.workers)
        while stock.ready(awaited) < awaited.left:
            until = math.inf
            dispatcher.hand_out(self._single, unordered, share)
            if not unordered.left and self.forecast and self.cheap_seconds() is None:
                until = dispatcher.look_ahead(self.forecast)
            if dispatcher.collect(until):
                unordered = Filler(needed)

    def pipeline(
        self, next_request: Callable[[int], Request | None]
    ) -> Iterator[tuple[Request, Floats]]:
        return pipeline(self.dispatcher, self._single, self.in_flight, next_request)

    def source(self) -> tuple[Source, float] | None:
        local = isinstance(self.engine, LocalEngine) and not self.journal.keep
        source = self.problem.source(self._single.key) if local else None
        self.direct, self._direct_since = source is not None, perf_counter()
        return None if source is None else (source, self.sign)

    def used(self, observations: int) -> None:
        """Book what a compiled loop has drawn straight from the source."""
        seconds = perf_counter() - self._direct_since
        self.dispatcher.simulated += observations
        self.dispatcher.note_given(observations, seconds)
        self.engine.book(0, seconds, observations)
        self.engine.tick()
        self._direct_since = perf_counter()

    def finish(self) -> None:
        self.forecast = None
        self.dispatcher.finish()
