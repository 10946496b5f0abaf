"""The observations that an asynchronous run has asked for, which workers get as they come free."""

import math
from collections.abc import Callable

import numpy as np

from .._native.cursor import RequestCursor
from ..core.arrays import (
    Integers,
    Mask,
    Requests,
    first_occurrences,
    make_requests,
    positions,
    size_of,
)
from ..core.streams import Key
from ..core.work import Kind, Task
from ..engines.dispatcher import Demand, Piece
from ..engines.engine import Reply
from ..ledger.ledger import State
from ..ledger.statistics import FAILING_DESIGNS
from ..procedures.ranking import levelled
from ..selection.batches import interleave
from .scheduler import Scheduler

MOST_TURNS = 1 << 18  # beyond one a design, so that a long round's queue stays small
TURNS_A_PIECE = 8


class WorkQueue(Demand):
    """A queue that keeps `state.issued` up to date, and puts results in the ledger's buffer."""

    may_queue = True

    def __init__(self, scheduler: Scheduler, state: State, key: Key) -> None:
        self._scheduler = scheduler
        self._engine = scheduler.engine
        self._statistics = scheduler.ledger.statistics
        self._column = scheduler.ledger.buffers.of(key).objective
        self._state = state
        # As spare tasks they can be recalled, if they hang or when the run ends.
        self._task = Task(Kind.OBSERVE, key, spare=True)
        self._cursor = RequestCursor(np.empty((0, 3), np.int64))
        #: The tasks that were taken back from their workers. They go out before any other.
        self._returned: list[Requests] = []
        self._first_designs = np.empty(0, np.int64)
        #: The observations that have been issued and not yet counted.
        self.outstanding = 0
        #: The designs that idle workers may sample when the queue is empty, how many times, and
        #: from what time on.
        self.fallback: Integers = np.empty(0, np.int64)
        self.fallback_room = 0
        self.fall_back_at = math.inf
        #: Says whether serving the queue should end, although work is left.
        self.is_enough: Callable[[], bool] = lambda: False

    def __len__(self) -> int:
        return self._cursor.left

    @property
    def has_work(self) -> bool:
        """Whether anything waits for a worker."""
        return bool(self._cursor.left or self._returned)

    def issue(self, designs: Integers, counts: Integers) -> None:
        """Queue more observations of distinct designs, except of those that have dropped out."""
        wanted = (counts > 0) & self.is_running(designs)
        if not wanted.any():
            return
        designs = designs[wanted]
        counts = counts[wanted]
        issued = self._state.issued
        requests = make_requests(designs, self._state.numbers(designs, issued[designs]), counts)
        issued[designs] += counts
        self.outstanding += int(counts.sum())
        turns = in_turns(requests, max(1, self._scheduler.sizes.smallest() // TURNS_A_PIECE))
        self._cursor = RequestCursor(np.r_[self._take_all(), turns])
        if len(self._first_designs) < FAILING_DESIGNS:
            first = first_occurrences(np.r_[self._first_designs, turns[:, 0]])
            self._first_designs = first[:FAILING_DESIGNS]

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
        dropped = self._statistics.dropped
        issued = self._state.issued
        rest = self._take_all()
        self._cursor = RequestCursor(rest[self.is_running(rest[:, 0])])
        owed = (issued - self._statistics.objective.count)[dropped]
        issued[dropped] -= owed
        self.outstanding -= int(owed.sum())
        self.fallback_room += int(owed.sum())

    def fall_back(self) -> bool:
        """Queue a little more for the fallback designs, and say whether there was room for any."""
        objective = self._statistics.objective
        issued = self._state.issued
        designs = self.fallback[self.is_running(self.fallback)]
        pieces = max(1, self._engine.workers // 8)
        size = min(self.fallback_room, pieces * self._scheduler.sizes.smallest())
        if size <= 0 or not len(designs):
            return False
        # Those with the fewest results held up by a straggler come first, then the least sampled.
        designs = designs[np.argsort(issued[designs], kind="stable")]
        self.issue(designs, levelled(issued[designs] - objective.count[designs], size))
        self.fallback_room -= size
        return True

    def next_piece(self, worker: int) -> Piece | None:
        # All that is in the queue is needed, so none of these pieces may fail.
        while self._returned:
            requests = self._returned.pop(0)
            requests = requests[self.is_running(requests[:, 0])]
            if len(requests):
                return Piece(self._task, requests, size_of(requests), self._receive)
        while self._cursor.left or (self._engine.now() >= self.fall_back_at and self.fall_back()):
            size = self._scheduler.sizes.next(self._cursor.left)
            requests = self._column.order(self._cursor, size, True)
            if len(requests):
                return Piece(self._task, requests, size_of(requests), self._receive)
        return None

    def _receive(self, reply: Reply) -> None:
        if reply.results:
            self._scheduler.receive(reply)
            return
        if np.isin(reply.requests[:, 0], self._state.set_aside).any():
            self.forget_dropped()
        self._returned.append(reply.requests)

    def settle(self) -> bool:
        return self.is_enough() or not (self._engine.unanswered or self.has_work)

    def has_run_dry(self) -> bool:
        """Say whether a worker is free, and there is nothing to give it."""
        return not self._cursor.left and self._scheduler.dispatcher.free_worker() is not None

    def _take_all(self) -> Requests:
        return self._cursor.take(self._cursor.left)


def in_turns(requests: Requests, size: int) -> Requests:
    """Cut requests into turns of about `size`, ordered so that all designs advance together."""
    requests = interleave(requests)
    size = max(size, int(requests[:, 2].sum()) // MOST_TURNS)
    turns = -(-requests[:, 2] // size)
    designs, first, counts = np.repeat(requests, turns, axis=0).T
    done = positions(turns) * size
    order = np.argsort(done / counts, kind="stable")
    return make_requests(designs, first + done, np.minimum(counts - done, size))[order]
