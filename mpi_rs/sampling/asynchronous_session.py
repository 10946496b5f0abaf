"""The sampler of a run that never waits for a round: --asynchronous and --time-budget.

`sample` puts observations in a queue, from which every free worker is served. It returns as soon as
the queue is empty, and the procedure decides its next round on what has been counted by then.

A result is counted only when all earlier observations of its design have been. Otherwise quick
observations would count sooner than slow ones, and bias the mean if run time depends on the outcome.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import numpy as np

from .._native.cursor import RequestCursor
from .._native.estimates import Estimates
from ..core.arrays import Floats, Integers, Requests, make_requests
from ..core.observations import Observations
from ..core.work import Kind, Task
from ..engines.engine import Reply
from ..errors import StoppedError
from ..procedures.ranking import best
from .batch_order import in_turns
from .common_noise import CommonNoise
from .scheduler import Scheduler
from .session import Session
from .time_budget import TimeBudget

Answer = TypeVar("Answer")

# The benchmark's section `wide` set the constants below.

# At the end, workers go on until the budget has been counted, since waiting for the last straggler
# would take longer. This share of the budget is the most that is started for that, and not used.
MOST_OVERTIME = 0.25
# One straggler holds up the counting of all its design's later results. So a run of few observations
# a worker puts at most this many workers on one design. A long run can afford more.
WORKERS_A_DESIGN, SHORT_RUN = 16, 80
# Results are counted at the end of each round, and within one after so many results or seconds.
COUNT_AFTER, COUNT_EVERY_SECONDS = 1 << 16, 1.0
# Under a time budget, a round that takes this many times as long as planned is cut short.
OVERRUN = 2


class TimeIsUp(Exception):
    """The time budget ended while a check of the model was waiting for a worker."""


class AsynchronousSession(Session):
    """The `AsynchronousSampler` of a run. That protocol says what each member means to a procedure."""

    asynchronous = True

    def __init__(
        self,
        *parts: Any,
        time: TimeBudget | None,
        during_last_round: Callable[[Callable[[], Reply]], None],
    ) -> None:
        super().__init__(*parts)
        assert isinstance(self.source, Scheduler)
        self._scheduler, self._engine = self.source, self.source.engine
        self.time, self._during_last_round = time, during_last_round
        # As spare tasks they can be recalled at the end. One that fails is sent again as needed.
        self._spare, self._needed = (
            Task(Kind.OBSERVE, self.key, spare=one) for one in (True, False)
        )
        self._buffer, self._queue = self.source.buffer(self.key), RequestCursor(_NO_REQUESTS)
        self._noises: dict[str | None, CommonNoise] = {}
        #: The observations that have been issued and not yet counted.
        self._outstanding = 0
        self._arrived_when_counted, self._counted_at = 0, -math.inf
        #: The designs that get idle workers when the queue is empty, and how many more they may.
        self._fallback, self._fallback_room = _NO_REQUESTS, 0
        self._planning_seconds = 0.0

    @property
    def issued(self) -> Integers:
        return self.state.issued

    @property
    def remaining(self) -> int:
        left = self.procedure.budget - self.state.spent - self._outstanding
        return max(
            0, min(left, self.time.observations_left() - self._queue.left) if self.time else left
        )

    @property
    def budget(self) -> int:
        return self.state.spent + self._outstanding + self.remaining

    @property
    def narrowest(self) -> int:
        workers = self._engine.workers
        return int(workers / WORKERS_A_DESIGN * min(1, SHORT_RUN * workers / max(1, self.budget)))

    def start(self) -> None:
        """Order again what an earlier job left unanswered, and learn the pace if time is limited."""
        state = self.state
        state.issued = np.maximum(self.count, state.issued if len(state.issued) else 0)
        owed = np.flatnonzero(state.issued > self.count)
        missing, state.issued = state.issued[owed] - self.count[owed], self.count.copy()
        self._issue(owed, missing)
        if not self.time:
            return
        self.begin(state.begun[-1] if state.begun else "pilot")
        # A new run tries the designs in a random order, and any other goes on with its favourites.
        order = np.lexsort((self.tie_breakers, -self.issued))
        order = (
            order[: max(2, self._engine.workers)]
            if state.begun != ["pilot"] or self.procedure.continuing
            else order
        )
        made = 0
        while not (self.time.pace_is_known or self._time_is_up()):
            size = min(
                max(1, self._engine.workers // 4, made // 4),
                self.procedure.budget - state.spent - self._outstanding,
            )
            if size <= 0 or not len(order := order[~self.dropped[order]]):
                break
            self._issue(*_in_rotation(order, made, size))
            self._serve(self._wants_more)
            self._count()
            made += size

    def sample(self, indexes: Integers, counts: Any) -> Floats:
        counts = np.broadcast_to(counts, len(indexes)).astype(np.int64)
        room = max(0, self.procedure.budget - self.state.spent - self._outstanding)
        counts = np.diff(np.minimum(np.cumsum(counts), room), prepend=0)
        requests, cut_at = self._issue(indexes, counts), math.inf
        self._fallback, self._fallback_room = requests, int(requests[:, 2].sum())
        if self.time and (pace := self.time.pace()):
            cut_at = self._engine.now() + OVERRUN * (self._queue.left + self._engine.workers) / pace
        self._serve(self._wants_more, cut_at)
        if self._engine.now() >= cut_at:
            self._withdraw()
        self._count()
        return self.mean[indexes]

    def plan(self, compute: Callable[[], Answer]) -> Answer:
        def serve(finished: Callable[[], bool], until: float) -> None:
            self._serve(finished, until, falling_back=True, counting=False)

        started = self._engine.now()
        self._fallback_room = min(self._fallback_room, self.remaining // 4)
        answer = self._engine.compute_beside(compute, serve)
        self._planning_seconds = self._engine.now() - started
        return answer

    def finish(self, contenders: Integers) -> None:
        budget, workers = self.procedure.budget, self._engine.workers
        self._fallback = make_requests(contenders, 0, 1)
        self._fallback_room = budget - self.state.spent - self._outstanding
        self._fallback_room += int(MOST_OVERTIME * budget) * (workers > 1)
        if self.time:
            self._count()
            self._during_last_round(self._collect_for_check)
        while self.state.spent < budget and not self._time_is_up():
            # Counting costs a pass over the designs, so it waits until that might end the run.
            enough = self._buffer.objective.arrived + max((budget - self.state.spent) // 2, 1)
            self._serve(partial(self._has_arrived, enough), falling_back=True, counting=False)
            self._count()
            if not (self._engine.unanswered or self._queue.left or self._fall_back()):
                break
        self._count()
        if not self.count.any():
            raise StoppedError("--time-budget ended before any observation had. Give it more time.")

    def aligned(self, designs: Integers) -> tuple[Floats, list[tuple[Floats, Floats]]]:
        def shift(name: str | None) -> Any:
            noise = self._noises.get(name)
            return noise.still_to_come(self.count[designs]) if noise and len(designs) else 0

        pairs = zip(self.procedure.limits, self.excesses, strict=True)
        excesses = [
            (means[designs] + one.sign * shift(one.output), spread[designs])
            for one, (means, spread) in pairs
        ]
        return self.mean[designs] + shift(None), excesses

    def _collect_for_check(self) -> Reply:
        """Keep the workers sampling until a reply comes that is meant for a check of the model."""
        while not self._time_is_up():
            self._hand_out(falling_back=True)
            reply = self._engine.collect(self.time.end if self.time else math.inf)
            if reply and not self._take(reply):
                return reply
        raise TimeIsUp

    def _has_arrived(self, results: int) -> bool:
        return self._buffer.objective.arrived >= results

    def _time_is_up(self) -> bool:
        return bool(self.time and self._engine.now() >= self.time.end)

    def _wants_more(self) -> bool:
        """Say whether the next round must be planned now, for it to be ready in time."""
        engine = self._engine
        if self._planning_seconds and engine.workers > 1:
            needed = (
                self._planning_seconds
                * engine.workers
                / (engine.seconds_per_observation() or math.inf)
            )
            if needed >= 1:
                return self._queue.left <= min(needed, self._fallback_room / 2)
        return not self._queue.left and self._scheduler.free_worker() is not None

    def _issue(self, designs: Integers, counts: Integers) -> Requests:
        wanted = (counts > 0) & (self.mean[designs] != -np.inf)
        designs, counts = designs[wanted], counts[wanted]
        requests = make_requests(designs, self.state.offset + self.issued[designs], counts)
        if len(requests):
            self.issued[designs] += counts
            self._outstanding += int(counts.sum())
            turns = in_turns(requests, self._scheduler.turn_size())
            self._queue = RequestCursor(np.r_[self._queue.take(self._queue.left), turns])
        return requests

    def _withdraw(self) -> None:
        """Empty the queue, as if what it holds had never been asked for."""
        self._outstanding -= self._queue.left
        rest = self._queue.take(self._queue.left)
        np.subtract.at(self.issued, rest[:, 0], rest[:, 2])

    def _fall_back(self) -> bool:
        """Queue a little more for the designs that were last asked for. Say whether there was any."""
        designs = self._fallback[self.mean[self._fallback[:, 0]] != -np.inf, 0]
        size = min(
            self._fallback_room, max(1, self._engine.workers // 8) * self._scheduler.piece_size()
        )
        if size <= 0 or not len(designs):
            return False
        # Those with the fewest results held up by a straggler come first. Ties keep counts level.
        designs = designs[
            np.lexsort((self.issued[designs], self.issued[designs] - self.count[designs]))
        ]
        self._issue(*_in_rotation(designs, 0, size))
        self._fallback_room -= size
        return True

    def _hand_out(self, falling_back: bool) -> None:
        self._scheduler.hand_out(self._spare, self._queue)
        while (
            falling_back
            and not self._queue.left
            and self._scheduler.free_worker() is not None
            and self._fall_back()
        ):
            self._scheduler.hand_out(self._spare, self._queue)

    def _serve(
        self,
        done: Callable[[], bool],
        until: float = math.inf,
        falling_back: bool = False,
        counting: bool = True,
    ) -> None:
        """Keep the workers busy until `done`, or until the time, or until there is nothing to do."""
        engine, column = self._engine, self._buffer.objective
        while (now := engine.now()) < (end := min(until, self.time.end) if self.time else until):
            self._hand_out(falling_back)
            if done() or not engine.unanswered:
                return
            if (reply := engine.collect(end)) and not self._take(reply):
                self._scheduler.receive(reply)
            many = column.arrived > self._arrived_when_counted + COUNT_AFTER
            if counting and (many or now > self._counted_at + self._counting_gap()):
                self._count()

    def _counting_gap(self) -> float:
        return max(COUNT_EVERY_SECONDS, self._engine.seconds_per_observation())

    def _take(self, reply: Reply) -> bool:
        """Take in a reply, and say whether it was to one of this session's tasks."""
        if reply.task is not self._spare and reply.task is not self._needed:
            return False
        if reply.results:
            self._scheduler.receive(reply)
        elif not self._time_is_up():
            worker = self._engine.free_worker()
            units = int(reply.requests[:, 2].sum())
            self._engine.submit(
                reply.worker if worker is None else worker, self._needed, reply.requests, units
            )
        return True

    def _count(self) -> None:
        """Add to the statistics every result whose predecessors have all been added."""
        state, statistics, column = self.state, self.statistics, self._buffer.objective
        designs = np.flatnonzero(self.issued > self.count)
        before = self.count[designs]
        requests = make_requests(designs, state.offset + before, self.issued[designs] - before)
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
            state.spent += int((self.count[designs] - before).sum())
            if results.dropped is not None:
                self._forget_dropped()
            self._outstanding = int((self.issued[designs] - self.count[designs]).sum())
            self.update_excesses()
            if self.log and state.spent >= self.log.next_leader_at:
                busiest = best(self.count.astype(float), self.tie_breakers, 8)
                self.trace_leader(busiest[np.nan_to_num(self.mean[busiest], nan=-np.inf).argmax()])
        self._arrived_when_counted, self._counted_at = column.arrived, self._engine.now()

    def _record_common_noise(self, requests: Requests, results: Observations) -> None:
        columns: dict[str | None, Floats] = {None: results.values}
        columns |= {
            one.output: results.outputs[one.output]
            for one in self.procedure.limits
            if one.output in results.outputs
        }
        for name, values in columns.items():
            before = self.statistics.outputs.get(name) if name else self.statistics.objective
            noise = self._noises.setdefault(name, CommonNoise())
            noise.record(before or Estimates(self.k), self.count, requests, values)
        if self.pairs:
            self.pairs.add(requests, results.values, requests[:, 2])
            self.pairs.trim(self.statistics.objective)

    def _forget_dropped(self) -> None:
        """Take the designs that have dropped out off the queue. What they were owed is free again."""
        dropped, rest = self.dropped, self._queue.take(self._queue.left)
        self._queue = RequestCursor(rest[~dropped[rest[:, 0]]])
        self._fallback_room += int((self.issued - self.count)[dropped].sum())
        self.issued[dropped] = self.count[dropped]
        self.notice_drops()


_NO_REQUESTS = np.empty((0, 3), np.int64)


def _in_rotation(designs: Integers, start: int, size: int) -> tuple[Integers, Integers]:
    """Deal `size` observations to the designs in turn, from the one at `start` and round again."""
    places = np.arange(min(size, len(designs)))
    return designs[(start + places) % len(designs)], (size - places + len(designs) - 1) // len(
        designs
    )
