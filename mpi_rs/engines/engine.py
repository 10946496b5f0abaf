"""The interface of an engine."""

import math
import os
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from .._native.cursor import RequestCursor
from ..core.arrays import Columns, Integers, Requests
from ..core.observations import Observations
from ..core.work import Task, Work
from ..errors import SimulatorError
from ..process.interrupts import Timeouts, guard
from ..results.warnings import Caveat

#: Keeps the workers busy until its first argument says to stop, or until the time in its second.
Serve = Callable[[Callable[[], bool], float], None]


def always() -> bool:
    return True


@dataclass(slots=True)
class Reply:
    worker: int
    task: Task
    requests: Requests
    #: None if a spare task failed, or was taken back from its worker.
    results: Observations | None
    seconds: float
    #: Why a spare task failed. It is None for one that was taken back, and may be sent again.
    error: SimulatorError | None = None


class LongTask(NamedTuple):
    """A task that has been running for long: the designs that it may be at, and its seconds."""

    designs: list[int]
    seconds: float


class Slice(NamedTuple):
    requests: Requests
    results: Observations
    #: How many of the values, in order, each worker computed; or the one worker.
    by: Integers | int


#: A worker holds no task; holds one; or has one queued too, or is lost.
IDLE, BUSY, UNAVAILABLE = range(3)


class WorkerLoads:
    """How many tasks each worker holds, and which workers can take another."""

    def __init__(self, workers: int) -> None:
        self.tasks = [0] * workers
        self.lost: set[int] = set()
        #: A byte for each worker, so that thousands can be searched at once.
        self.states = bytearray([IDLE]) * workers
        self._round_trips: dict[int, float] = {}
        self._round_trips_total = 0.0

    def note_round_trip(self, worker: int, seconds: float) -> None:
        """Record how much longer an answer took than its simulating. A worker's least is kept."""
        before = self._round_trips.get(worker)
        if before is None or seconds < before:
            self._round_trips[worker] = seconds
            self._round_trips_total += seconds - (before or 0)

    @property
    def round_trip(self) -> float:
        """The mean of the seconds that a worker waits between a reply and its next task."""
        return self._round_trips_total / (len(self._round_trips) or 1)

    def add(self, worker: int, tasks: int) -> None:
        self.tasks[worker] = held = self.tasks[worker] + tasks
        self.states[worker] = UNAVAILABLE if held > 1 or worker in self.lost else held

    def set_lost(self, worker: int, lost: bool) -> None:
        (self.lost.add if lost else self.lost.discard)(worker)
        self.add(worker, 0)


class Engine(ABC):
    """A set of workers that compute tasks, and the account of their time."""

    #: Whether each worker says by itself when an observation seems to be stuck.
    has_watchdogs = True

    def __init__(self, workers: int) -> None:
        self.workers = workers
        self.ranks, self.work = 1, Work()
        self.hosts = [os.uname().nodename] * workers
        self.kernels, self.signatures = [""] * workers, [""] * workers
        #: Each worker's seconds inside the simulator, and the observations that it has finished.
        self.busy, self.finished = [0.0] * workers, [0] * workers
        #: The same over all workers, which every message would otherwise add up.
        self.total_busy, self.total_finished = 0.0, 0
        #: The least time that an observation has taken, on average over one share of a slice.
        self.least_seconds = math.inf
        self.loads = WorkerLoads(workers)
        #: The tasks that have been submitted, and neither collected nor recalled.
        self.unanswered = 0
        #: Set once a slice has had to wait long for one worker.
        self.uneven = False
        #: Called often while waiting. It may raise to stop the run.
        self.tick: Callable[[], None] = guard.check
        #: If another process waits for this job: takes the result so far, now and then.
        self.pass_on: Callable[[Any], None] | None = None
        #: Told now and then of all long tasks. If it returns True, the spare ones are abandoned.
        self.on_long_tasks: Callable[[list[LongTask]], bool] | None = None

    @abstractmethod
    def load(self, work: Work, timeouts: Timeouts) -> None:
        """Make every worker ready for this work."""

    def add_designs(self, columns: Columns, stream_ids: Integers) -> None:
        """Add designs to the loaded work, wherever it runs, before any later task."""
        self.work.add_designs(columns, stream_ids)

    @abstractmethod
    def run(
        self, task: Task, cursor: RequestCursor, go_on: Callable[[], bool] = always
    ) -> Iterator[Slice]:
        """Run a static batch, and yield its requests and their results in order, in slices.

        Once `go_on` is false, the rest is left in the cursor.
        """

    @abstractmethod
    def submit(self, worker: int, task: Task, requests: Requests, units: int) -> None:
        """Give one worker (from 0) a task, and return at once."""

    @abstractmethod
    def collect(self, until: float = math.inf) -> Reply | None:
        """Wait for the answer to a submitted task, which another worker may have taken over.

        Return None if the time `until` comes first, or if a worker may have become free.
        """

    def free_worker(self, queueing: bool = False) -> int | None:
        """Return a worker that holds no task or, if `queueing`, one that has none queued."""
        states = self.loads.states
        if (worker := states.find(IDLE)) >= 0 or (queueing and (worker := states.find(BUSY)) >= 0):
            return worker
        # While all are lost, tasks are still taken, one at a time.
        return 0 if not self.unanswered and len(self.loads.lost) == self.workers else None

    def compute_beside(self, compute: Callable[[], Any], serve: Serve) -> Any:
        """Return what `compute` does. Meanwhile, if workers could use it, call `serve`."""
        return compute()

    def warnings(self) -> list[Caveat]:
        """Return what the result should say of the job's workers."""
        return []

    def recall(self) -> None:
        """Give up the observations and the spare tasks under way, without waiting for them."""

    def now(self) -> float:
        return time.perf_counter()

    def book(self, worker: int, seconds: float, observations: int) -> None:
        self.busy[worker] += seconds
        self.finished[worker] += observations
        self.total_busy += seconds
        self.total_finished += observations

    def seconds_per_observation(self) -> float:
        """Return an observation's mean time so far, or 0 before the first."""
        return self.total_busy / (self.total_finished or 1)
