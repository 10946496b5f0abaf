"""The engine that does everything in this process."""

from collections import deque
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._native.filling import Filler
from ..arrays import Floats, Requests
from ..interrupts import Limits
from ..work import Task, Work
from .base import Engine
from .pace import Pace


class LocalEngine(Engine):
    def __init__(self, simulator: Any = None, work: Work | None = None) -> None:
        """`work` is for work that has been started already."""
        super().__init__(workers=1)
        self._simulator = simulator
        self._work, self._pace = work or Work(), Pace()
        self._submitted: deque[tuple[Task, Requests]] = deque()

    def load(self, work: Work, limits: Limits) -> None:
        work.start(self._simulator, lambda: self.tick())
        self._work, self._pace = work, Pace()
        self.kernels = [work.kernel]

    def run(self, task: Task, filler: Filler) -> Iterator[tuple[Requests, Floats]]:
        self.tick()
        for requests, values, seconds in self._pace.evaluate(self._work, task, filler):
            self.busy[0] += seconds
            self.finished[0] += requests[:, 2].sum()
            yield requests, values
            if filler.left:
                self.tick()

    def submit(self, worker: int, task: Task, requests: Requests, units: int) -> None:
        self._submitted.append((task, requests))

    def collect(self) -> tuple[int, Requests, Floats]:
        task, requests = self._submitted.popleft()
        pieces = [values for _, values in self.run(task, Filler(requests, task.whole))]
        return 0, requests, pieces[0] if len(pieces) == 1 else np.concatenate(pieces)
