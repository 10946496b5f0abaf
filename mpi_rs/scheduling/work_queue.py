"""The observations that an asynchronous run has asked for, which workers get as they come free."""

import numpy as np

from .._native.cursor import RequestCursor
from ..core.arrays import Integers, Mask, Requests, first_occurrences, make_requests, size_of
from ..core.streams import Key
from ..core.work import Kind, Task
from ..engines.engine import Reply
from ..ledger.failures import FAILING_DESIGNS
from ..ledger.state import State
from ..ledger.statistics import DesignStatistics
from ..procedures.ranking import levelled
from ..selection.batches import in_turns
from .scheduler import Scheduler


class WorkQueue:
    """A queue that keeps `state.issued` up to date, and puts results in the scheduler's buffer."""

    def __init__(
        self, scheduler: Scheduler, statistics: DesignStatistics, state: State, key: Key
    ) -> None:
        self._scheduler, self._engine = scheduler, scheduler.engine
        self._statistics, self._state = statistics, state
        # As spare tasks they can be recalled, if they hang or when the run ends.
        self._task = Task(Kind.OBSERVE, key, spare=True)
        self._cursor = RequestCursor(np.empty((0, 3), np.int64))
        #: The tasks that were taken back from their workers. They go out before any other.
        self._returned: list[Requests] = []
        #: The observations that have been issued and not yet counted.
        self.outstanding = 0
        #: The designs that idle workers may sample when the queue is empty, and how many times.
        self.fallback: Integers = np.empty(0, np.int64)
        self.fallback_room, self._first_designs = 0, np.empty(0, np.int64)

    def __len__(self) -> int:
        return self._cursor.left

    @property
    def has_work(self) -> bool:
        """Whether anything waits for a worker."""
        return bool(self._cursor.left or self._returned)

    def issue(self, designs: Integers, counts: Integers) -> None:
        """Queue more observations of distinct designs, except of those that have dropped out."""
        wanted = (counts > 0) & self.is_running(designs)
        designs, counts, issued = designs[wanted], counts[wanted], self._state.issued
        if len(designs):
            requests = make_requests(designs, self._state.numbers(designs, issued[designs]), counts)
            issued[designs] += counts
            self.outstanding += int(counts.sum())
            turns = in_turns(requests, self._scheduler.turn_size())
            self._cursor = RequestCursor(np.r_[self._take_all(), turns])
            if len(first := self._first_designs) < FAILING_DESIGNS:
                self._first_designs = first_occurrences(np.r_[first, turns[:, 0]])[:FAILING_DESIGNS]

    def is_running(self, designs: Integers) -> Mask:
        running = self._statistics.objective.mean[designs] != -np.inf
        return running & ~np.isin(designs, self._state.set_aside)

    def first_results_are_in(self) -> bool:
        """Say whether each of the first designs to be sampled has had a result counted."""
        return bool(self._statistics.objective.count[self._first_designs].all())

    def withdraw(self) -> None:
        """Empty the queue, as if what it holds had never been asked for."""
        self.outstanding -= len(self)
        rest = self._take_all()
        np.subtract.at(self._state.issued, rest[:, 0], rest[:, 2])

    def forget_dropped(self) -> None:
        """Take off the designs that are out of the running. Those that dropped out owe nothing."""
        dropped, rest, issued = self._statistics.dropped, self._take_all(), self._state.issued
        self._cursor = RequestCursor(rest[self.is_running(rest[:, 0])])
        owed = (issued - self._statistics.objective.count)[dropped]
        issued[dropped] -= owed
        self.outstanding -= int(owed.sum())
        self.fallback_room += int(owed.sum())

    def fall_back(self) -> bool:
        """Queue a little more for the fallback designs, and say whether there was room for any."""
        objective, issued = self._statistics.objective, self._state.issued
        designs = self.fallback[self.is_running(self.fallback)]
        size = min(
            self.fallback_room, max(1, self._engine.workers // 8) * self._scheduler.piece_size()
        )
        if size <= 0 or not len(designs):
            return False
        # Those with the fewest results held up by a straggler come first, then the least sampled.
        designs = designs[np.argsort(issued[designs], kind="stable")]
        self.issue(designs, levelled(issued[designs] - objective.count[designs], size))
        self.fallback_room -= size
        return True

    def collect(self, until: float, end: float) -> Reply | None:
        """Wait for one reply, and take it in. Return it if it isn't to one of the queue's tasks.

        The wait lasts `until` that time, and no longer than the run's `end`.
        """
        engine = self._engine
        # In this process, to stop waiting is to abandon the observation.
        reply = engine.collect(min(until, end) if engine.ranks > 1 else end)
        if not reply or reply.task is not self._task:
            return reply
        if reply.error:  # all that is in the queue is needed, so this is no mere failed guess
            raise reply.error
        if reply.results:
            self._scheduler.receive(reply)
        else:
            if np.isin(reply.requests[:, 0], self._state.set_aside).any():
                self.forget_dropped()
            self._returned.append(reply.requests)
        return None

    def hand_out(self, falling_back: bool = False) -> None:
        """Give work to every free worker, as far as there is any."""
        while self._returned and (worker := self._scheduler.free_worker()) is not None:
            requests = self._returned.pop(0)
            requests = requests[self.is_running(requests[:, 0])]
            if len(requests):
                self._engine.submit(worker, self._task, requests, size_of(requests))
        self._scheduler.hand_out(self._task, self._cursor)
        while falling_back and self.has_run_dry() and self.fall_back():
            self._scheduler.hand_out(self._task, self._cursor)

    def has_run_dry(self) -> bool:
        """Say whether a worker is free, and there is nothing to give it."""
        return not self._cursor.left and self._scheduler.free_worker() is not None

    def _take_all(self) -> Requests:
        return self._cursor.take(self._cursor.left)
