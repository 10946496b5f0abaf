"""Predicts the whole of a flow-line selection on many workers, whose observations take 1 us.

Rank 0 runs its real code, scatter and gather included, and its real time passes on a virtual clock.
The clock stands still while this process computes the workers' observations.
"""

import argparse
import math
import time
from collections import deque
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np
from mpi4py import MPI

from mpi_rs.core.arrays import Requests
from mpi_rs.core.work import Task
from mpi_rs.engines.balance import Balance
from mpi_rs.engines.engine import Reply
from mpi_rs.engines.messages import GATHER_HEADER, PLAIN, read_order
from mpi_rs.engines.mpi import MpiEngine
from mpi_rs.engines.worker import sums_of
from mpi_rs.options.settings import read_settings
from mpi_rs.results.run import Run
from mpi_rs.running.selection import select_best

from .virtual import VirtualEngine

SECONDS = 1e-6
#: Rank 0's time in `Pool` and MPI: for an order, for a task and its answer, and for each byte. An
#: answer's bytes are copied twice. Two ranks on one Zen 3 node took about this long.
ORDER_SECONDS, MESSAGE_SECONDS, BYTE_SECONDS = 2e-6, 15e-6, 1e-10
SHARE_SECONDS = 1e-6  # assumed for each worker's part in a collective
PROBLEMS = {"headline": "flowline", "million": "flowline:s1=128,s2=128"}


class Cluster(VirtualEngine):
    """It stands in for the communicator and the pool, under the MPI engine's own static phases."""

    run, _start_slice = MpiEngine.run, MpiEngine._start_slice

    def __init__(self, workers: int) -> None:
        super().__init__(workers, self._times, MESSAGE_SECONDS, True, 0)
        self._comm = self._pool = self
        self._balance, self._serial = Balance(workers), 0
        self._slices: deque[Any] = deque()
        self._arrivals: deque[float] = deque()
        self._tasks: list[Task] = []
        self.liveness = SimpleNamespace(lost=set(), seconds=0.0, steps=0)

    def _times(self, designs: Any, rng: Any) -> Any:
        return np.full(1, SECONDS * len(designs))

    def order(self, worker: int, header: bytes) -> None:
        self.now()
        self._tasks.append(read_order(header)[1])
        self._since, self._clock = time.perf_counter(), self._clock + ORDER_SECONDS

    def collect(self, until: float = math.inf) -> Reply | None:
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
            seconds, place = SECONDS * share[:, 2].sum(), places[worker]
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


def predict(problem: str, workers: int, seed: int, **options: Any) -> Run:
    given = {"problem": PROBLEMS[problem], "seed": seed, "quiet": True} | options
    return select_best(read_settings(given, "run"), Cluster(workers))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=list(PROBLEMS))
    parser.add_argument("--workers", nargs="*", type=int, default=[40, 400, 4000])
    parser.add_argument("--procedure", default="efg++")
    parser.add_argument("--crn", action="store_true")
    parser.add_argument("--seed", type=int, default=1)
    given = parser.parse_args()
    for problem in given.problems:
        for workers in given.workers:
            run = predict(problem, workers, given.seed, procedure=given.procedure, crn=given.crn)
            phases = ", ".join(f"{one.name} {one.wall_seconds:.3f} s" for one in run.phases)
            useful = f"{run.useful_utilization:.0%} useful"
            print(f"{problem}, {workers:,} workers: {run.wall_seconds:.3f} s, {useful}; {phases}")


if __name__ == "__main__":
    main()
