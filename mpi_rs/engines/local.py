"""The engine that does everything in this process.

Cuts work into pieces that take about a set time, whatever the simulator's speed.
"""

import math
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import nullcontext

from .._native.cursor import RequestCursor
from ..core.arrays import Requests, size_of
from ..core.observations import Observations, join
from ..core.work import NO_FUNCTIONS, Functions, Task, Work
from ..errors import SimulatorError
from ..process.interrupts import Timeouts, guard
from .engine import BUSY, IDLE, Engine, LongTask, Reply, Slice, always

# Long enough to fill vector lanes, short enough that signals and cancellations are seen soon.
PIECE_SECONDS = 0.05
LARGEST_PIECE = 1 << 17

#: The results, and their seconds inside the simulator.
Computed = tuple[Observations, float]


class Pace:
    """The size of the pieces in which one process computes a task, learnt from their times."""

    def __init__(self) -> None:
        self._sizes: dict[int, int] = {}

    def pieces(self, task: Task, cursor: RequestCursor) -> Iterator[tuple[Requests, int]]:
        """Yield the requests of each piece, and its number of units."""
        while cursor.left:
            units = min(self._sizes.get(task.kind, 1), cursor.left)
            yield cursor.take(units), units

    def evaluate(self, work: Work, task: Task, requests: Requests, units: int) -> Computed:
        """Compute one piece, and learn from its time how large the next may be."""
        started = time.perf_counter()
        results = work.evaluate(task, requests)
        seconds = time.perf_counter() - started
        if units == self._sizes.get(task.kind, 1) or seconds > PIECE_SECONDS:
            fits = min(int(units * PIECE_SECONDS / (seconds + 1e-9)), 8 * units, LARGEST_PIECE)
            self._sizes[task.kind] = fits - fits % 16 if fits > 16 else max(1, fits)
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
    """An engine whose one worker is this process."""

    def __init__(self, functions: Functions = NO_FUNCTIONS, work: Work | None = None) -> None:
        """`work` is for work that has been started already."""
        super().__init__(workers=1)
        self._functions = functions
        self.work, self._pace = work or Work(), Pace()
        self._submitted: deque[tuple[Task, Requests, int]] = deque()

    def load(self, work: Work, timeouts: Timeouts) -> None:
        work.start(self._functions, lambda: self.tick())
        self.work, self._pace = work, Pace()
        self.kernels, self.signatures = [work.kernel], [work.signature]

    def run(
        self, task: Task, cursor: RequestCursor, go_on: Callable[[], bool] = always
    ) -> Iterator[Slice]:
        self.tick()
        for requests, units in self._pace.pieces(task, cursor):
            results, seconds = self._pace.evaluate(self.work, task, requests, units)
            self.book(0, seconds, size_of(requests))
            yield Slice(requests, results, 0)
            if cursor.left:
                self.tick()

    def submit(self, worker: int, task: Task, requests: Requests, units: int) -> None:
        self._submitted.append((task, requests, units))
        self.loads.states[0] = BUSY
        self.unanswered += 1

    def collect(self, until: float = math.inf) -> Reply:
        """Compute the oldest task. If the time `until` comes first, it is abandoned."""
        task, requests, units = self._submitted.popleft()
        self.loads.states[0] = BUSY if self._submitted else IDLE
        self.unanswered -= 1
        started = self.now()
        was_long = is_abandoned = False

        def is_too_late() -> bool:
            nonlocal was_long, is_abandoned
            was_long = True
            running = LongTask([self.work.row_of(guard.watchdog.design)], self.now() - started)
            is_hung = bool(self.on_long_tasks and self.on_long_tasks([running]))
            is_abandoned = is_hung or self.now() > until
            return is_abandoned

        try:
            with guard.abandoning_if(is_too_late) if until < math.inf else nullcontext():
                results, seconds = self._pace.evaluate_all(
                    self.work, task, requests, units, self.tick
                )
        except SimulatorError as error:
            if is_abandoned:
                return Reply(0, task, requests, None, 0.0)
            if not task.spare:
                raise
            return Reply(0, task, requests, None, 0.0, error)
        if was_long and self.on_long_tasks:
            self.on_long_tasks([])
        self.book(0, seconds, units)
        return Reply(0, task, requests, results, seconds)

    def recall(self) -> None:
        self._submitted = deque(
            submitted for submitted in self._submitted if not submitted[0].recallable
        )
        self.unanswered, self.loads.states[0] = (
            len(self._submitted),
            BUSY if self._submitted else IDLE,
        )
