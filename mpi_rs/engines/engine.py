"""The interface of an engine.

A new one needs `load`, `submit` and `collect`. Only the dispatcher calls the last two.
"""

import math
import os
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from .._native.cursor import RequestCursor
from ..core.arrays import Columns, Integers, Requests
from ..core.work import Observations, Task, Work
from ..errors import SimulatorError
from ..process.interrupts import Timeouts, guard
from ..results.warnings import Caveat

# A message takes a noticeable share of the time of an observation that is quicker than this.
QUICK_SECONDS = 5e-3

#: Keeps the workers busy until its first argument says to stop, or until the time in its second.
KeepBusy = Callable[[Callable[[], bool], float], None]


@dataclass(slots=True)
class Reply:
    """The answer to a task, or the next part of a static batch."""

    worker: int
    task: Task
    #: For a task, the very array that was submitted.
    requests: Requests
    #: None if the model failed, or if a spare task was taken back from its worker.
    results: Observations | None
    seconds: float
    #: Why the model failed. It is None for a task that was taken back, and may be sent again.
    error: SimulatorError | None = None
    is_slice: bool = False
    #: For a slice from several workers: how many of the values, in order, each one computed.
    shares: Integers | None = None


class LongTask(NamedTuple):
    """A task that has been running for long: the designs that it may be at, and its seconds."""

    designs: list[int]
    seconds: float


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
        held = self.tasks[worker] + tasks
        self.tasks[worker] = held
        self.states[worker] = UNAVAILABLE if held > 1 or worker in self.lost else held

    def set_lost(self, worker: int, lost: bool) -> None:
        if lost:
            self.lost.add(worker)
        else:
            self.lost.discard(worker)
        self.add(worker, 0)


class Engine(ABC):
    """A set of workers that compute tasks, and the account of their time."""

    #: Whether each worker says by itself when an observation seems to be stuck.
    has_watchdogs = False
    #: Whether it has `scatter`. If not, a static batch comes in pieces too, through `submit`.
    can_scatter = False

    def __init__(self, workers: int) -> None:
        self.workers = workers
        #: The processes of the job: the workers and the selecting one, or 1 if that does it all.
        self.ranks = workers + 1
        self.work = Work()
        self.hosts = [os.uname().nodename] * workers
        self.kernels = [""] * workers
        self.signatures = [""] * workers
        #: Each worker's seconds inside the simulator, and the observations that it has finished.
        self.busy = [0.0] * workers
        self.finished = [0] * workers
        #: The same over all workers, which every message would otherwise add up.
        self.total_busy = 0.0
        self.total_finished = 0
        #: The least time that an observation has taken, on average over one share of a slice.
        self.least_seconds = math.inf
        self.loads = WorkerLoads(workers)
        #: The tasks that have been submitted, and neither collected nor recalled.
        self.unanswered = 0
        #: Set once a slice has had to wait long for one worker.
        self.uneven = False
        #: Called often while waiting. It may raise to stop the run.
        self.tick: Callable[[], None] = guard.check
        #: In a job that `workers=` has started: the folder through which it talks to its caller.
        self.callers_folder: Path | None = None
        #: Told now and then of all long tasks. If it returns True, the spare ones are abandoned.
        self.on_long_tasks: Callable[[list[LongTask]], bool] | None = None

    @abstractmethod
    def load(self, work: Work, timeouts: Timeouts) -> None:
        """Make every worker ready for this work."""

    def add_designs(self, columns: Columns, stream_ids: Integers) -> None:
        """Add designs to the loaded work, wherever it runs, before any later task."""
        self.work.add_designs(columns, stream_ids)

    @abstractmethod
    def submit(self, worker: int, task: Task, requests: Requests, units: int) -> None:
        """Give one worker (from 0) a task, and return at once. It may hold another already.

        Count the task in `unanswered` and `loads`.
        """

    def scatter(self, task: Task, cursor: RequestCursor) -> bool:
        """Send the next slice of a static batch to all workers. Return False if there is no room.

        `collect` returns the slices' results in order, as replies with `is_slice`.
        """
        raise NotImplementedError

    @abstractmethod
    def collect(self, until: float = math.inf) -> Reply | None:
        """Wait for a reply, and call `tick` meanwhile.

        Take its task off `unanswered` and `loads`, and `book` its results. Return None if the time
        `until` comes first, or if a worker may have become free.
        """

    def free_worker(self, queueing: bool = False) -> int | None:
        """Return a worker that holds no task or, if `queueing`, one that has none queued."""
        worker = self.loads.states.find(IDLE)
        if worker < 0 and queueing:
            worker = self.loads.states.find(BUSY)
        if worker >= 0:
            return worker
        # While all are lost, tasks are still taken, one at a time.
        if not self.unanswered and len(self.loads.lost) == self.workers:
            return 0
        return None

    def compute_beside(self, compute: Callable[[], Any], keep_busy: KeepBusy) -> Any:
        """Return what `compute` does. Meanwhile, if workers could use it, call `keep_busy`."""
        return compute()

    def warnings(self) -> list[Caveat]:
        """Return what the result should say of the job's workers."""
        return []

    def recall(self) -> None:
        """Give up the observations and the spare tasks under way, without waiting for them.

        An engine that can't do that leaves them to end, and returns their replies as usual.
        """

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

    def messages_matter(self) -> bool:
        """Say whether a message takes a noticeable share of an observation's time."""
        return self.ranks > 1 and 0 < self.seconds_per_observation() < QUICK_SECONDS
