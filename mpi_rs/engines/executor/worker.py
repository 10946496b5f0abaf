"""What runs in an executor's threads or processes.

An executor doesn't say which of its workers will get a task. So each process keeps the work of the
runs that it has met, and answers `Lacking` to an order for one that it doesn't know well enough.
"""

import os
import pickle
import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

import cloudpickle

from ...core.arrays import Columns, Integers, Requests
from ...core.work import Functions, Observations, Task, Work
from ...errors import SimulatorError, StoppedError
from ...models.seeding.turns import Sharing, this_thread, turns
from ...models.user_code.shipping import unship
from ...process.interrupts import Timeouts, guard
from ..local import Pace

#: Nobody tells another process that a run has ended, so it keeps the work of the last few.
MOST_RUNS_KEPT = 4

#: Designs that a run has added to its table, and the ids of their streams.
Addition = tuple[Columns, Integers]


class Order(NamedTuple):
    run: str
    #: From 0. It stands for one of the tasks that may be under way, and for no particular process.
    worker: int
    task: Task
    requests: Requests
    units: int
    #: The run's additions from this one on follow. The receiver must have the earlier ones.
    first_addition: int
    additions: list[Addition]
    #: The pickled work, functions, time-outs and state of modules, if they have been asked for.
    parcel: bytes | None


class Answer(NamedTuple):
    results: Observations | None
    error: SimulatorError | None
    seconds: float
    kernel: str
    host: str
    #: Whether the model draws from generators that it shares with other threads.
    shares_generators: bool


class Lacking(NamedTuple):
    """The answer of a process that has only so many of the run's additions, or None of the run."""

    additions: int | None


@dataclass
class _Copy:
    """A started copy of the work, which one task at a time uses."""

    work: Work
    pace: Pace = field(default_factory=Pace)
    additions: int = 0


class KeptRun:
    """One run's work in this process, with a copy for each task that is under way here."""

    def __init__(self, work: Work, functions: Functions, timeouts: Timeouts) -> None:
        # The copies share the arrays of the table, which may be long.
        self._arrays: list[pickle.PickleBuffer] = []
        self._pickled = cloudpickle.dumps(work, protocol=5, buffer_callback=self._arrays.append)
        self._functions = functions
        self._timeouts = timeouts
        self._sharing = Sharing()
        self._idle: list[_Copy] = []
        self._has_ended = False
        self.additions: list[Addition] = []

    def first_work(self) -> Work:
        """Return a copy of the work as it was before any additions."""
        return pickle.loads(self._pickled, buffers=self._arrays)

    def answer(self, order: Order) -> Answer:
        with self._running_here(order.worker):
            copy = self._take_copy()
            results = error = None
            seconds = 0.0
            try:
                for addition in self.additions[copy.additions :]:
                    copy.work.add_designs(*addition)
                    copy.additions += 1
                results, seconds = copy.pace.evaluate_all(
                    copy.work, order.task, order.requests, order.units, self._poll
                )
            except SimulatorError as failure:
                error = failure
            finally:
                self._idle.append(copy)
        host = os.uname().nodename
        return Answer(results, error, seconds, copy.work.kernel, host, self._sharing.is_a_habit)

    @contextmanager
    def _running_here(self, worker: int) -> Iterator[None]:
        """Only a process's main thread can take signals, and so be stopped by a time-out."""
        with ExitStack() as stack:
            if threading.current_thread() is not threading.main_thread():
                stack.enter_context(guard.unwatched_thread())
                this_thread.sharing = self._sharing
                stack.callback(setattr, this_thread, "sharing", None)
            elif not guard.catching:  # else the executor has run the task in its caller
                stack.enter_context(_catching_signals_for_a_task())
                stack.enter_context(guard.watching(worker + 1, self._timeouts))
            yield

    def _take_copy(self) -> _Copy:
        with _runs_lock:
            if self._idle:
                return self._idle.pop()
        with turns.together(), _starting_lock:
            work = self.first_work()
            work.start(self._functions, self._poll)
        return _Copy(work)

    def _poll(self) -> None:
        guard.check()
        if self._has_ended:
            raise StoppedError("the run has ended.")

    def end(self) -> None:
        self._has_ended = True
        for copy in self._idle:
            copy.work.close()


@contextmanager
def _catching_signals_for_a_task() -> Iterator[None]:
    """A pool ends its processes by SIGTERM and waits for them, so that signal is passed on."""
    reason = None
    try:
        with guard.catching_signals():
            try:
                yield
            finally:
                reason = guard.reason
    finally:
        if reason == "SIGTERM":
            signal.raise_signal(signal.SIGTERM)


_runs: dict[str, KeptRun] = {}
_runs_lock = threading.Lock()
_starting_lock = threading.Lock()


def keep(name: str, run: KeptRun) -> None:
    """Let threads of this process, and processes that are forked from it, do without a parcel."""
    with _runs_lock:
        _runs[name] = run


def forget(name: str) -> None:
    with _runs_lock:
        _runs.pop(name).end()


def carry_out(order: Order) -> Answer | Lacking:
    """Compute an order. This is the function that an executor is given."""
    with _runs_lock:
        if order.run not in _runs and order.parcel is not None:
            _unpack(order.run, order.parcel)
        run = _runs.get(order.run)
        if run is None:
            return Lacking(None)
        if len(run.additions) < order.first_addition:
            return Lacking(len(run.additions))
        run.additions += order.additions[len(run.additions) - order.first_addition :]
    return run.answer(order)


def _unpack(name: str, parcel: bytes) -> None:
    work, functions, timeouts, module_state = unship(parcel)
    module_state.apply()
    _runs[name] = KeptRun(work, functions, timeouts)
    if len(_runs) > MOST_RUNS_KEPT:
        _runs.pop(next(iter(_runs))).end()
