"""The engine whose workers are those of a `concurrent.futures.Executor`. It needs no MPI."""

import math
import queue
import secrets
from collections import deque
from concurrent.futures import CancelledError, Executor, Future
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Columns, Integers, Requests, size_of
from ...core.work import Functions, Task, Work
from ...errors import InputError, MpiRsError, tell
from ...models.user_code.module_state import ModuleState
from ...models.user_code.shipping import ship
from ...process.interrupts import Timeouts
from ...results.warnings import Caveat
from ..engine import Engine, LongTask, Reply
from .worker import Addition, Answer, KeptRun, Lacking, Order, carry_out, forget, keep

TICK_SECONDS = 0.02
LONG_SECONDS = 0.5  # after which a task is reported as long
LOADING_SECONDS = 15.0  # the same in other processes, any of which may have to import the model

SHARED_GENERATORS = Caveat(
    code="shared-generators",
    message=(
        "The model draws from generators that all threads share, such as random or numpy.random, "
        "so its calls take turns. Other threads, such as Dask's own, may draw from them too. The "
        "observations are then still random, but the seed may not give them again. Draw from rng "
        "alone, or use a ProcessPoolExecutor."
    ),
)


@dataclass(eq=False)
class _Job:
    """A task on its way through the executor."""

    worker: int
    task: Task
    requests: Requests
    units: int
    #: It is false once the task has been recalled.
    is_wanted: bool = True
    future: "Future[Answer | Lacking] | None" = None
    started: float = 0.0


class ExecutorEngine(Engine):
    """It keeps at most `workers` tasks under way, and never shuts the executor down."""

    def __init__(self, executor: Executor, workers: int, functions: Functions) -> None:
        super().__init__(workers)
        self._executor = executor
        self._functions = functions
        self._run = secrets.token_hex(8)
        self._kept: KeptRun | None = None
        self._additions: list[Addition] = []
        #: What another process needs to take part. It is pickled only once one asks for it.
        self._parcel: bytes | None = None
        self._waiting: deque[_Job] = deque()
        self._running: set[_Job] = set()
        #: The executor's own threads put jobs here as they end.
        self._ended: queue.SimpleQueue[_Job] = queue.SimpleQueue()
        self._replies: deque[Reply] = deque()
        self._next_tick = 0.0
        self._shares_generators = False

    def load(self, work: Work, timeouts: Timeouts) -> None:
        try:
            self._kept = KeptRun(work, self._functions, timeouts)
        except Exception as error:
            raise InputError(
                f"the designs can't be copied for the workers: {error}. Use numbers and text as "
                "values."
            ) from error
        keep(self._run, self._kept)
        self.work = work
        self._timeouts = timeouts
        self.signatures = [work.signature] * self.workers

    def close(self) -> None:
        """Give up all tasks. Those that have begun end by themselves."""
        for job in self._running:
            if job.future:
                job.future.cancel()
        if self._kept:
            forget(self._run)

    def add_designs(self, columns: Columns, stream_ids: Integers) -> None:
        super().add_designs(columns, stream_ids)
        self._additions.append((columns, stream_ids))

    def free_worker(self, queueing: bool = False) -> int | None:
        """A queued task would start no sooner here, so none is."""
        return super().free_worker()

    def submit(self, worker: int, task: Task, requests: Requests, units: int) -> None:
        self.unanswered += 1
        self.loads.add(worker, 1)
        self._waiting.append(_Job(worker, task, requests, units))
        self._start_waiting_jobs()

    def collect(self, until: float = math.inf) -> Reply | None:
        if not self._replies:
            self._take_an_answer(until)
        if not self._replies:
            return None
        reply = self._replies.popleft()
        self.unanswered -= 1
        if reply.results:
            self.book(reply.worker, reply.seconds, size_of(reply.requests))
        return reply

    def recall(self) -> None:
        needed = [reply for reply in self._replies if not reply.task.recallable]
        self.unanswered -= len(self._replies) - len(needed)
        self._replies.clear()
        self._replies.extend(needed)
        for job in (*self._waiting, *self._running):
            if job.is_wanted and job.task.recallable:
                job.is_wanted = False
                self.unanswered -= 1
                if job.future:
                    job.future.cancel()

    def warnings(self) -> list[Caveat]:
        return [SHARED_GENERATORS] if self._shares_generators else []

    def _start_waiting_jobs(self) -> None:
        while self._waiting and len(self._running) < self.workers:
            job = self._waiting.popleft()
            if job.is_wanted:
                self._running.add(job)
                self._send(job, Lacking(len(self._additions)))
            else:
                self.loads.add(job.worker, -1)

    def _send(self, job: _Job, lacking: Lacking) -> None:
        """Submit a job, with what the process that last had it was lacking."""
        first = lacking.additions or 0
        parcel = self._packed() if lacking.additions is None else None
        order = Order(
            self._run,
            job.worker,
            job.task,
            job.requests,
            job.units,
            first,
            self._additions[first:],
            parcel,
        )
        job.started = self.now()
        try:
            job.future = self._executor.submit(carry_out, order)
        except Exception as error:
            raise _broken(error) from error
        job.future.add_done_callback(lambda future: self._ended.put(job))

    def _packed(self) -> bytes:
        if self._parcel is None:
            assert self._kept
            state = ModuleState([self._functions.simulator])
            functions = Functions(self._functions.simulator)  # a procedure stays here
            self._parcel = ship((self._kept.first_work(), functions, self._timeouts, state))
        return self._parcel

    def _take_an_answer(self, until: float) -> None:
        """Wait until a job has ended, or until the time."""
        while True:
            self._tick_if_due()
            try:
                job = self._ended.get(timeout=max(0, min(TICK_SECONDS, until - self.now())))
            except queue.Empty:
                if self.now() >= until:
                    return
            else:
                return self._finish(job)

    def _tick_if_due(self) -> None:
        if (now := self.now()) < self._next_tick:
            return
        self._next_tick = now + TICK_SECONDS
        if self.on_long_tasks:  # which can't be abandoned, whatever it answers
            least = LOADING_SECONDS if self._parcel else LONG_SECONDS
            long_jobs = [job for job in self._running if now - job.started > least]
            self.on_long_tasks([_as_long_task(job, now) for job in long_jobs])
        self.tick()

    def _finish(self, job: _Job) -> None:
        answer = self._answer_to(job) if job.is_wanted else None
        if isinstance(answer, Lacking):
            self._send(job, answer)
            return
        self._running.remove(job)
        self.loads.add(job.worker, -1)
        if answer:
            self._replies.append(self._reply(job, answer))
        self._start_waiting_jobs()

    def _answer_to(self, job: _Job) -> Answer | Lacking:
        assert job.future
        try:
            return job.future.result()
        except MpiRsError:
            raise
        except (Exception, CancelledError) as error:
            raise _broken(error) from error

    def _reply(self, job: _Job, answer: Answer) -> Reply:
        if answer.shares_generators and not self._shares_generators:
            self._shares_generators = True
            tell(SHARED_GENERATORS["message"])
        self.kernels[job.worker] = answer.kernel
        self.hosts[job.worker] = answer.host
        return Reply(
            job.worker, job.task, job.requests, answer.results, answer.seconds, answer.error
        )


def _as_long_task(job: _Job, now: float) -> LongTask:
    return LongTask(np.unique(job.requests[:, 0]).tolist(), now - job.started)


def _broken(error: BaseException) -> MpiRsError:
    return MpiRsError(
        f"the executor couldn't compute a task ({type(error).__name__}: {error}). If it was shut "
        "down or has lost a process, make a new one. If the model can crash, add isolate=True."
    )
