"""The sampler of a run that never waits for a round: --asynchronous and --time-budget.

`sample` puts observations in a queue, from which every free worker is served. It returns as soon as
the queue is empty, and the procedure decides its next round on what has been counted by then.

A result is counted only when all earlier observations of its design have been. Otherwise quick
observations would count sooner than slow ones, which biases the mean if run time depends on the
outcome.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, Protocol, TypeVar

import numpy as np

from .._native.estimates import Estimates
from ..core.arrays import Floats, Integers, Requests, make_requests
from ..core.observations import Observations
from ..core.streams import Key, Stream
from ..engines.engine import Reply
from ..errors import StoppedError
from ..procedures.ranking import best, capped
from .common_noise import CommonNoise
from .scheduler import Scheduler
from .session import Session
from .state import State
from .time_budget import TimeBudget
from .work_queue import WorkQueue

Answer = TypeVar("Answer")

# The benchmark's section `wide` set the constants below.

# At the end, workers go on until the budget has been counted, since waiting for the last straggler
# would take longer. This share of the budget is the most that is started for that, and not used.
MOST_OVERTIME = 0.25
# One straggler holds up the counting of all its design's later results. So a run of few
# observations a worker puts at most this many workers on one design. A long run can afford more.
WORKERS_A_DESIGN, SHORT_RUN = 64, 80
# Results are counted at the end of each round, and within one after so many results or seconds.
COUNT_AFTER, COUNT_EVERY_SECONDS = 1 << 16, 1.0
# Under a time budget, a round that takes this many times as long as planned is cut short.
OVERRUN = 2
MOST_FALLBACK_DESIGNS = 10_000  # since they are sorted each time that a few more are wanted

#: Waits for the next reply to a check of the model, while the workers go on sampling.
Collect = Callable[[], Reply | None]


class Checks(Protocol):
    """The checks of a user's model, which a time budget leaves no room for after the selection."""

    def look_for_effect(self, collect: Collect) -> None: ...

    def audit(self, collect: Collect) -> None: ...


class TimeIsUp(Exception):
    """The time budget ended while a check of the model was waiting for a worker."""


class AsynchronousSession(Session):
    """A run's `AsynchronousSampler`. That protocol says what each member means to a procedure."""

    asynchronous = True

    def __init__(self, *parts: Any, time: TimeBudget | None, checks: Checks | None) -> None:
        super().__init__(*parts)
        assert isinstance(self.source, Scheduler)
        self._scheduler, self._engine, self._time, self._checks = (
            self.source,
            self.source.engine,
            time,
            checks,
        )
        self._queue = WorkQueue(self.source, self.statistics, self.state, self.key)
        self.statistics.failures.early_results_are_in = self._queue.first_results_are_in
        self._buffer = self.source.buffer(self.key)
        self._noises: dict[str | None, CommonNoise] = {}
        self._arrived_when_counted, self._count_at = 0, -math.inf
        self._planning_seconds = 0.0

    @property
    def issued(self) -> Integers:
        return self.state.issued

    @property
    def remaining(self) -> int:
        in_time = (
            self._time.observations_left() - len(self._queue) if self._time else self._unissued
        )
        return max(0, min(self._unissued, in_time))

    @property
    def budget(self) -> int:
        return self.procedure.budget - self._unissued + self.remaining

    @property
    def narrowest(self) -> int:
        return int(self._engine.workers / WORKERS_A_DESIGN * self.haste)

    @property
    def haste(self) -> float:
        return min(1, SHORT_RUN * (self._engine.workers - 1) / max(1, self.budget))

    def start(self) -> None:
        """Order again what an earlier job left unanswered, and learn the pace if time is short."""
        state, queue, workers = self.state, self._queue, self._engine.workers
        owed = np.maximum(state.issued - self.count, 0) if len(state.issued) else 0 * self.count
        state.issued = self.count.copy()
        queue.issue(np.arange(self.k), owed)
        if not self._time:
            return
        self.begin(state.begun[-1] if state.begun else "pilot")
        # A new run tries the designs in a random order, and any other goes on with its favourites.
        order = np.lexsort((self.tie_breakers, -self.issued))
        if state.begun != ["pilot"] or self.procedure.continuing:
            order = order[: max(2, workers)]
        if self._checks:
            queue.fallback, queue.fallback_room = (
                order[:MOST_FALLBACK_DESIGNS],
                self._unissued // 10,
            )
            self._checks.look_for_effect(self._collect_for_check)
        made = queue.outstanding
        while not (self._time.pace_is_known or self._time_is_up()) and self._unissued > 0:
            queue.deal(order, size := min(max(1, workers // 4, made // 4), self._unissued), made)
            self._serve(self._wants_more)
            self._count()
            made += size
        self._count()

    def sample(self, indexes: Integers, counts: Any) -> Floats:
        queue, cut_at = self._queue, math.inf
        counts = capped(np.broadcast_to(counts, len(indexes)), max(0, self._unissued))
        queue.issue(indexes, counts)
        queue.fallback = indexes[counts > 0][:MOST_FALLBACK_DESIGNS]
        queue.fallback_room = int(counts.sum())
        if self._time and (pace := self._time.pace()):
            cut_at = self._engine.now() + OVERRUN * (len(queue) + self._engine.workers) / pace
        self._serve(self._wants_more, cut_at)
        if self._engine.now() >= cut_at:
            queue.withdraw()
        self._count()
        return self.mean[indexes]

    def plan(self, compute: Callable[[], Answer]) -> Answer:
        started = self._engine.now()
        self._queue.fallback_room = min(self._queue.fallback_room, self.remaining // 4)
        answer = self._engine.compute_beside(compute, partial(self._serve, steering=False))
        self._planning_seconds = self._engine.now() - started
        return answer

    def finish(self, contenders: Integers) -> None:
        budget, queue = self.procedure.budget, self._queue
        overtime = int(MOST_OVERTIME * budget) if self._engine.workers > 1 else 0
        queue.fallback, queue.fallback_room = contenders, self._unissued + overtime
        if self._time and self._checks:
            self._checks.audit(self._collect_for_check)
        self._count()
        while self.state.spent < budget and not self._time_is_up():
            # Counting costs a pass over the designs, so it waits until that might end the run.
            wanted = min(max((budget - self.state.spent) // 2, 1), COUNT_AFTER)
            self._serve(
                partial(self._has_arrived, self._arrived_when_counted + wanted), steering=False
            )
            self._count()
            if not (self._engine.unanswered or len(queue) or queue.fall_back()):
                break
        if not self.count.any():
            raise StoppedError("--time-budget ended before any observation had. Give it more time.")

    def aligned(self, designs: Integers) -> tuple[Floats, list[tuple[Floats, Floats]]]:
        def shift(name: str | None) -> Any:
            noise = self._noises.get(name)
            return noise.still_to_come(self.count[designs]) if noise and len(designs) else 0

        pairs = zip(self.procedure.tracked, self.excesses, strict=True)
        excesses = [
            (means[designs] + one.sign * shift(one.output), spread[designs])
            for one, (means, spread) in pairs
        ]
        return self.mean[designs] + shift(None), excesses

    def confirm(self, designs: Integers, count: int) -> Estimates:
        if not self._time:
            return super().confirm(designs, count)
        key, fresh = Key(self.key.seed, stream=Stream.CONFIRMATION), Estimates(len(designs))
        requests, results = self._observe_afresh(make_requests(designs, 0, count), key)
        self.statistics.record_details(key, requests, results, False)
        fresh.add(np.arange(len(designs)), requests[:, 2], results.values, results.dropped)
        return fresh

    def _observe_afresh(self, requests: Requests, key: Key) -> tuple[Requests, Observations]:
        """Under a time budget, take only as many of them as are in by the deadline."""
        if not self._time:
            return super()._observe_afresh(requests, key)
        engine, buffer = self._engine, self.source.buffer(key)
        state = State(offset=int(requests[0, 1]), issued=0 * self.count)
        queue = WorkQueue(self._scheduler, self.statistics, state, key)
        queue.issue(requests[:, 0], requests[:, 2])
        while (len(queue) or engine.unanswered) and engine.now() < self._time.deadline:
            queue.hand_out(falling_back=False)
            if engine.unanswered and (reply := engine.collect(self._time.deadline)):
                queue.receive(reply, engine.now() >= self._time.deadline)
        engine.recall()
        requests[:, 2] = buffer.objective.ready_of_each(requests)
        return requests, buffer.take(requests)

    @property
    def _unissued(self) -> int:
        """What is left of the budget's count. It is negative while workers are on overtime."""
        return self.procedure.budget - self.state.spent - self._queue.outstanding

    def _has_arrived(self, results: int) -> bool:
        return self._buffer.objective.arrived >= results

    def _time_is_up(self) -> bool:
        return bool(self._time and self._engine.now() >= self._time.end)

    def _wants_more(self) -> bool:
        """Say whether the next round must be planned now, for it to be ready in time."""
        engine, queue = self._engine, self._queue
        if self._planning_seconds and engine.workers > 1:
            pace = engine.workers / (engine.seconds_per_observation() or math.inf)
            if (needed := self._planning_seconds * pace) >= 1:
                return len(queue) <= min(needed, queue.fallback_room / 2)
        return queue.has_run_dry()

    def _serve(
        self, done: Callable[[], bool], until: float = math.inf, steering: bool = True
    ) -> None:
        """Keep the workers busy until `done`, or until the time, or until there is nothing to do.

        Unless the procedure is `steering`, idle workers fall back, and nothing is counted.
        """
        engine, queue = self._engine, self._queue
        while (now := engine.now()) < min(until, end := self._time.end if self._time else math.inf):
            queue.hand_out(falling_back=not steering)
            if done() or not engine.unanswered:
                return
            # In this process, to stop waiting is to abandon the observation.
            reply = engine.collect(min(until, end) if engine.ranks > 1 else end)
            if reply and not queue.receive(reply, not reply.results and self._time_is_up()):
                self._scheduler.receive(reply)
            if steering and (
                now > self._count_at or self._has_arrived(self._arrived_when_counted + COUNT_AFTER)
            ):
                self._count()

    def _collect_for_check(self) -> Reply:
        while self._time and not self._time_is_up():
            self._queue.hand_out(falling_back=True)
            reply = self._engine.collect(self._time.end)
            if reply and not self._queue.receive(reply, self._time_is_up()):
                return reply
        raise TimeIsUp

    def _count(self) -> None:
        """Add to the statistics every result whose predecessors have all been added."""
        state, statistics, column = self.state, self.statistics, self._buffer.objective
        designs = np.flatnonzero(self.issued > self.count)
        before = self.count[designs]
        requests = make_requests(designs, self.next_numbers(designs), self.issued[designs] - before)
        ready = np.minimum(
            np.cumsum(column.ready_of_each(requests)), self.procedure.budget - state.spent
        )
        requests[:, 2] = np.diff(ready, prepend=0)
        if len(requests := requests[requests[:, 2] > 0]):
            results = self._buffer.take(requests)
            if self.key.common:
                self._record_common_noise(requests, results)
            statistics.record_details(self.key, requests, results)
            statistics.objective.add(
                requests[:, 0], requests[:, 2], results.values, results.dropped
            )
            counted = int((self.count[designs] - before).sum())
            state.spent, self._queue.outstanding = (
                state.spent + counted,
                self._queue.outstanding - counted,
            )
            if results.dropped is not None:
                self._queue.forget_dropped()
                self.notice_drops()
            self.update_excesses()
            if self._leader_is_due():
                busiest = best(self.count.astype(float), self.tie_breakers, 8)
                self.trace_leader(busiest[np.nan_to_num(self.mean[busiest], nan=-np.inf).argmax()])
        gap = max(COUNT_EVERY_SECONDS, self._engine.seconds_per_observation())
        self._arrived_when_counted, self._count_at = column.arrived, self._engine.now() + gap

    def _record_common_noise(self, requests: Requests, results: Observations) -> None:
        columns: dict[str | None, Floats] = {None: results.values}
        columns |= {
            one.output: results.outputs[one.output]
            for one in self.procedure.tracked
            if one.output in results.outputs
        }
        for name, values in columns.items():
            before = self.statistics.outputs.get(name) if name else self.statistics.objective
            noise = self._noises.setdefault(name, CommonNoise())
            noise.record(before or Estimates(self.k), self.count, requests, values)
        if self.pairs:
            self.pairs.add(requests, results.values, requests[:, 2])
            self.pairs.trim(self.statistics.objective)
