"""The engine that does everything in this process."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import nullcontext

from .._native.cursor import RequestCursor
from ..core.arrays import Requests, size_of
from ..core.work import NO_FUNCTIONS, Functions, Task, Work
from ..errors import SimulatorError
from ..process.interrupts import Timeouts, guard
from .engine import BUSY, IDLE, Engine, LongTask, Reply, Slice, always
from .pace import Pace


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
