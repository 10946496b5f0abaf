"""The engine that does everything in this process, in pieces between which it can be stopped."""

import math
import time
from collections import deque
from collections.abc import Callable, Iterator

from .._native.cursor import RequestCursor
from ..core.arrays import Requests, size_of
from ..core.work import NO_FUNCTIONS, Functions, Observations, Task, Work, join
from ..errors import SimulatorError
from ..process.interrupts import Timeouts, guard
from .engine import BUSY, IDLE, Engine, LongTask, Reply

# Long enough to fill vector lanes, short enough that signals and cancellations are seen soon.
PIECE_SECONDS = 0.05
LARGEST_PIECE = 1 << 17
VECTOR_LANES = 16  # observations that a compiled simulator may compute side by side

#: The results, and their seconds inside the simulator.
Computed = tuple[Observations, float]


class Pace:
    """The size of the pieces in which one process computes a task, learnt from their times."""

    def __init__(self) -> None:
        self._sizes: dict[int, int] = {}

    def next_size(self, task: Task, cursor: RequestCursor) -> int:
        return min(self._sizes.get(task.kind, 1), cursor.left)

    def pieces(self, task: Task, cursor: RequestCursor) -> Iterator[tuple[Requests, int]]:
        """Yield the requests of each piece, and its number of units."""
        while cursor.left:
            units = self.next_size(task, cursor)
            yield cursor.take(units), units

    def evaluate(self, work: Work, task: Task, requests: Requests, units: int) -> Computed:
        """Compute one piece, and learn from its time how large the next may be."""
        started = time.perf_counter()
        results = work.evaluate(task, requests)
        seconds = time.perf_counter() - started
        if units == self._sizes.get(task.kind, 1) or seconds > PIECE_SECONDS:
            fits = min(int(units * PIECE_SECONDS / (seconds + 1e-9)), 8 * units, LARGEST_PIECE)
            if fits > VECTOR_LANES:
                fits -= fits % VECTOR_LANES
            self._sizes[task.kind] = max(1, fits)
        return results, seconds

    def evaluate_all(
        self, work: Work, task: Task, requests: Requests, units: int, poll: Callable[[], None]
    ) -> Computed:
        """Compute a whole task, and call `poll` before each piece."""
        if 0 < units <= self._sizes.get(task.kind, 1):
            poll()
            return self.evaluate(work, task, requests, units)
        parts = []
        for piece, size in self.pieces(task, RequestCursor(requests, task.whole)):
            poll()
            parts.append(self.evaluate(work, task, piece, size))
        return join([results for results, _ in parts]), sum(seconds for _, seconds in parts)


class LocalEngine(Engine):
    """An engine whose one worker is this process. It computes a task when that is collected."""

    has_watchdogs = True
    can_scatter = True

    def __init__(self, functions: Functions = NO_FUNCTIONS, work: Work | None = None) -> None:
        """`work` is for work that has been started already."""
        super().__init__(workers=1)
        self.ranks = 1
        self.work = work or Work()
        self._functions = functions
        self._pace = Pace()
        self._submitted: deque[tuple[Task, Requests, int]] = deque()
        self._slice: tuple[Task, Requests, int] | None = None

    def load(self, work: Work, timeouts: Timeouts) -> None:
        work.start(self._functions, lambda: self.tick())
        self.work = work
        self._pace = Pace()
        self.kernels = [work.kernel]
        self.signatures = [work.signature]

    def submit(self, worker: int, task: Task, requests: Requests, units: int) -> None:
        self._submitted.append((task, requests, units))
        self._count_tasks()

    def scatter(self, task: Task, cursor: RequestCursor) -> bool:
        if self._slice:
            return False
        units = self._pace.next_size(task, cursor)
        self._slice = task, cursor.take(units), units
        return True

    def collect(self, until: float = math.inf) -> Reply:
        """Compute the slice, or else the oldest task. At the time `until`, it is abandoned."""
        is_slice = self._slice is not None
        task, requests, units = self._slice or self._submitted.popleft()
        self._slice = None
        self._count_tasks()
        reply = Reply(0, task, requests, None, 0.0, is_slice=is_slice)
        try:
            if until < math.inf:
                self._compute_until(until, reply, units)
            else:
                self._compute(reply, units)
        except SimulatorError as error:
            reply.error = error
        return reply

    def _compute(self, reply: Reply, units: int) -> None:
        reply.results, reply.seconds = self._pace.evaluate_all(
            self.work, reply.task, reply.requests, units, self.tick
        )
        self.book(0, reply.seconds, size_of(reply.requests))

    def _compute_until(self, until: float, reply: Reply, units: int) -> None:
        started = self.now()
        was_long = False
        is_abandoned = False

        def is_too_late() -> bool:
            nonlocal was_long, is_abandoned
            was_long = True
            running = LongTask([self.work.row_of(guard.watchdog.design)], self.now() - started)
            is_hung = bool(self.on_long_tasks and self.on_long_tasks([running]))
            is_abandoned = is_hung or self.now() > until
            return is_abandoned

        try:
            with guard.abandoning_if(is_too_late):
                self._compute(reply, units)
        except SimulatorError:
            if is_abandoned:
                return
            raise
        if was_long and self.on_long_tasks:
            self.on_long_tasks([])

    def recall(self) -> None:
        self._submitted = deque(entry for entry in self._submitted if not entry[0].recallable)
        self._count_tasks()

    def _count_tasks(self) -> None:
        self.unanswered = len(self._submitted)
        self.loads.states[0] = BUSY if self._submitted else IDLE
