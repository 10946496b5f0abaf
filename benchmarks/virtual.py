"""The real scheduler on workers that exist only on a virtual clock: a model of any job size."""

import heapq
import math
import time
from collections import deque
from collections.abc import Callable
from itertools import count
from typing import Any

import numpy as np

from mpi_rs._native.cursor import RequestCursor
from mpi_rs.core.arrays import Floats, Integers, Requests, expand, size_of
from mpi_rs.core.streams import Key
from mpi_rs.core.work import Functions, Kind, Observations, Task, Work
from mpi_rs.engines.engine import Engine, KeepBusy, Reply
from mpi_rs.errors import SimulatorError
from mpi_rs.models.problem import Problem
from mpi_rs.options.settings import read_settings
from mpi_rs.process.interrupts import Timeouts
from mpi_rs.results.run import Run
from mpi_rs.running.job import select_best

#: The seconds of observations, from their designs and a generator.
Law = Callable[[Integers, np.random.Generator], Floats]
BLOCK = 16


class VirtualEngine(Engine):
    """With `thinking`, rank 0's real time outside the simulator passes on the clock too."""

    has_watchdogs = True
    can_scatter = True

    def __init__(
        self, workers: int, law: Law, message_seconds: float, thinking: bool, seed: int
    ) -> None:
        super().__init__(workers)
        self._law, self._message, self._thinking = law, message_seconds, thinking
        self._rng, self._serials = np.random.default_rng(seed), count()
        self._clock, self._since = 0.0, time.perf_counter()
        self._free_at = [0.0] * workers
        self._coming: list[tuple[float, int, Reply]] = []
        self._gathered: deque[Reply] = deque()

    def now(self) -> float:
        if self._thinking:
            self._clock -= self._since - (since := time.perf_counter())
            self._since = since
        return self._clock

    def load(self, work: Work, timeouts: Timeouts) -> None:
        work.start(Functions(), lambda: None)
        self.work, self.signatures = work, [work.signature] * self.workers
        self._in_blocks = (
            isinstance(work, Problem)
            and (work.trusted or work.kernel == "vectorized")
            and not work.demands.outputs
        )
        self._blocks: dict[tuple[Key, int, int], Floats] = {}

    def scatter(self, task: Task, cursor: RequestCursor) -> bool:
        if self._gathered:
            return False
        self.tick()
        requests = cursor.take(16 * self.workers)
        seconds = np.array_split(self._law(expand(requests)[0], self._rng), self.workers)
        for worker, share in enumerate(seconds):
            self.book(worker, float(share.sum()), len(share))
        totals = [float(share.sum()) for share in seconds]
        self._clock += max(totals)
        results = self.work.evaluate(task, requests)
        shares = np.array([len(share) for share in seconds])
        self._gathered.append(Reply(0, task, requests, results, sum(totals), None, True, shares))
        return True

    def submit(self, worker: int, task: Task, requests: Requests, units: int) -> None:
        start = max(self.now(), self._free_at[worker])
        values = failure = None
        seconds = sum(
            self._law(requests[:, 0] if units == 1 else expand(requests)[0], self._rng).tolist()
        )
        try:
            values = self._evaluate(task, requests, units)
        except SimulatorError as error:
            failure = error
        self._since, self._clock = time.perf_counter(), self._clock + self._message
        self._free_at[worker] = start + seconds + self._message
        self._hold(worker, 1)
        reply = Reply(worker, task, requests, values, seconds, failure)
        heapq.heappush(self._coming, (self._free_at[worker], next(self._serials), reply))

    def _evaluate(self, task: Task, requests: Requests, units: int) -> Observations:
        """Compute observations in blocks where a call costs more than an observation."""
        if units > 1 or task.kind != Kind.OBSERVE or not self._in_blocks:
            return self.work.evaluate(task, requests)
        design, (block, place) = requests.item(0), divmod(requests.item(1), BLOCK)
        if (values := self._blocks.get(which := (task.key, design, block))) is None:
            values = self.work.evaluate(task, np.array([[design, block * BLOCK, BLOCK]])).values
            self._blocks[which] = values
        return Observations(values[place : place + 1].copy())

    def collect(self, until: float = math.inf) -> Reply | None:
        if self._gathered:
            return self._gathered.popleft()
        self.tick()
        self._clock = max(self.now(), min(until, self._coming[0][0]))
        if self._clock < self._coming[0][0]:
            return None
        reply = heapq.heappop(self._coming)[2]
        self._hold(reply.worker, -1)
        self.book(reply.worker, reply.seconds, size_of(reply.requests))
        return reply

    def compute_beside(self, compute: Callable[[], Any], keep_busy: KeepBusy) -> Any:
        """The computation's real time passes on the clock while the workers are served."""
        self.now()
        started, answer = time.perf_counter(), compute()
        self._since = time.perf_counter()
        end = self._clock + (self._since - started) * self._thinking
        keep_busy(lambda: False, end)
        self._clock = max(self._clock, end)
        return answer

    def _hold(self, worker: int, tasks: int) -> None:
        self.loads.add(worker, tasks)
        self.unanswered += tasks

    def recall(self) -> None:
        for *_, reply in self._coming:
            if reply.task.recallable:
                self._hold(reply.worker, -1)
                self._free_at[reply.worker] = self._clock
        self._coming = sorted(entry for entry in self._coming if not entry[2].task.recallable)


def predict(
    workers: int, law: Law, message_seconds: float = 0, thinking: bool = False, **options: Any
) -> Run:
    engine = VirtualEngine(workers, law, message_seconds, thinking, options["seed"])
    return select_best(read_settings({"quiet": True} | options, "run"), engine)
