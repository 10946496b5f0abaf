"""Predicts the whole of a flow-line selection on many workers.

Rank 0 runs its real code, scatter and gather included, and its real time passes on a virtual clock.
The clock stands still while this process computes the workers' observations.
"""

import math
import time
from collections import deque
from collections.abc import Callable
from itertools import product
from types import SimpleNamespace
from typing import Any

import numpy as np
from mpi4py import MPI

from mpi_rs.core.arrays import Requests
from mpi_rs.core.work import Task
from mpi_rs.engines.engine import Reply
from mpi_rs.engines.mpi.balance import Balance
from mpi_rs.engines.mpi.engine import MpiEngine
from mpi_rs.engines.mpi.messages import GATHER_HEADER, PLAIN, read_order
from mpi_rs.engines.mpi.worker import sums_of
from mpi_rs.options.settings import read_settings
from mpi_rs.results.run import Run
from mpi_rs.running.job import select_best

from .running import show
from .virtual import VirtualEngine

#: Rank 0's time in `Pool` and MPI: for an order, for a task and its answer, and for each byte. An
#: answer's bytes are copied twice. Two ranks on one Zen 3 node took about this long.
ORDER_SECONDS, MESSAGE_SECONDS, BYTE_SECONDS = 2e-6, 15e-6, 1e-10
SHARE_SECONDS = 1e-6  # assumed for each worker's part in a collective
HEADLINE, MILLION = "flowline", "flowline:s1=128,s2=128"
#: The problem, an observation's seconds, and of how many runs the fastest counts.
CASES = [(HEADLINE, 1e-6, 5), (HEADLINE, 3e-5, 2), (HEADLINE, 1e-3, 1), (MILLION, 1e-6, 1)]


class Cluster(VirtualEngine):
    """It stands in for the communicator and the pool, under the MPI engine's own static phases."""

    scatter: Any = MpiEngine.scatter
    _start_slice = MpiEngine._start_slice
    _gather = MpiEngine._gather
    _next_of_batch = MpiEngine._next_of_batch

    def __init__(self, workers: int, seconds: float) -> None:
        super().__init__(workers, self._times, MESSAGE_SECONDS, True, 0)
        self._seconds = seconds  # of each observation
        self._comm = self._pool = self
        self._balance, self._serial = Balance(workers), 0
        self._slices: deque[Any] = deque()
        self._arrivals: deque[float] = deque()
        self._tasks: list[Task] = []
        self.liveness = SimpleNamespace(lost=set(), seconds=0.0, steps=0)

    def _times(self, designs: Any, rng: Any) -> Any:
        return np.full(1, self._seconds * len(designs))

    def order(self, worker: int, header: bytes) -> None:
        self.now()
        self._tasks.append(read_order(header)[1])
        self._since, self._clock = time.perf_counter(), self._clock + ORDER_SECONDS

    def collect(self, until: float = math.inf) -> Reply | None:
        if self._gathered or self._slices:
            return self._next_of_batch()
        if (reply := super().collect(until)) and reply.results:
            self._clock += 2 * BYTE_SECONDS * reply.results.values.nbytes
        return reply

    def _collective(self, data: Any) -> float:
        return SHARE_SECONDS * self.workers + BYTE_SECONDS * data.nbytes

    def Iscatterv(self, sent: list[Any], received: Any) -> MPI.Request:
        self.now()
        self._shares: list[Requests] = np.split(sent[0], np.cumsum(sent[1][1:-1]) // 3)
        self._since, self._clock = time.perf_counter(), self._clock + self._collective(sent[0])
        return MPI.Request()

    def Igatherv(self, sent: Any, received: list[Any]) -> MPI.Request:
        start, places = self.now(), np.split(received[0], np.cumsum(received[1][1:-1]))
        for worker, (task, share) in enumerate(zip(self._tasks, self._shares, strict=True)):
            seconds, place = self._seconds * share[:, 2].sum(), places[worker]
            place[:GATHER_HEADER] = seconds, PLAIN
            if len(share):
                results = self.work.evaluate(task, share)
                place[GATHER_HEADER:] = sums_of(share, results) if task.summed else results.values
            self._free_at[worker] = max(start, self._free_at[worker]) + seconds
        self._tasks.clear()
        self._arrivals.append(max(self._free_at))
        self._since, self._clock = time.perf_counter(), start + self._collective(received[0])
        return MPI.Request()

    def _wait_for(self, condition: Callable[[], bool]) -> None:
        self._clock = max(self.now(), self._arrivals.popleft())
        assert condition()


def predict(problem: str, workers: int, seconds: float = 1e-6, **options: Any) -> tuple[Run, float]:
    """Return the run, and the seconds of rank 0 before and after its selection."""
    engine = Cluster(workers, seconds)
    run = select_best(read_settings({"problem": problem, "quiet": True} | options, "run"), engine)
    return run, engine.now() - run.wall_seconds


def main_job() -> None:
    """a prediction of the whole job at c = 100 on many workers"""
    for procedure, crn in (("efg++", False), ("adaptive", True)):
        options = {"procedure": procedure, "crn": crn, "output": "job.h5", "overwrite": True}
        options["checkpoint_every"] = 1e9  # they follow the real clock, which is far ahead
        for (problem, seconds, repeats), workers in product(CASES, (40, 400, 4000)):
            runs = [predict(problem, workers, seconds, seed=1, **options) for _ in range(repeats)]
            run, outside = min(runs, key=lambda one: one[0].wall_seconds)
            phases = ", ".join(f"{one.name} {one.wall_seconds:.3f} s" for one in run.phases)
            show(
                f"{procedure}, k = {run.k:,}, {1e6 * seconds:g} us, {workers:,} workers",
                f"{run.wall_seconds:.3f} s, {run.useful_utilization:.1%} useful",
                f"{phases}; {outside:.2f} s before and after",
            )
