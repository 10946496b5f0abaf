"""Whatever cuts a process short: signals, --walltime, a stuck simulation, or a crash in a model.

One `guard` watches the whole process. After a crash or an exit inside a model, `last_words` says
where it happened, saves, cleans up and fails.
"""

import math
import os
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from types import FrameType
from typing import Any, NoReturn

from .._native import deaths
from .._native.watchdog import Watchdog
from ..errors import MpiRsError, SimulatorError, StoppedError, is_ours, tell
from .open_files import finish_open_files

SIGNALS = (signal.SIGTERM, signal.SIGINT, signal.SIGUSR1)


class Abandoned(BaseException):
    """An interruption of the user's running code.

    It is no Exception, so that they don't catch it.
    """


@dataclass(frozen=True)
class Timeouts:
    """The seconds after which an observation is reported as stuck, and after which it fails."""

    warn_after: float = 300
    timeout: float = math.inf


def deadline_after(walltime: float | None, started: float | None = None) -> float:
    """Return when a --walltime runs out, on the monotonic clock. It starts now, unless told."""
    if not walltime:
        return math.inf
    return (started or time.monotonic()) + walltime


class _ThreadsOwn(threading.local):
    watchdog: Watchdog | None = None


class Guard:
    """The one keeper of this process's signal handlers, deadline and watchdog thread."""

    def __init__(self) -> None:
        self._watchdog = Watchdog()
        self._this_thread = _ThreadsOwn()
        self.reason: str | None = None
        self.deadline = math.inf
        self.timeouts = Timeouts()
        self.catching = False
        self.place = ""
        #: Whether a user's procedure is running its own code, which may be left at any point.
        self.deciding = False
        self._handlers: dict[signal.Signals, Any] = {}
        self._unwanted: Callable[[], bool] | None = None
        self._masks: dict[int, Any] = {}

    @property
    def watchdog(self) -> Watchdog:
        return self._this_thread.watchdog or self._watchdog

    @contextmanager
    def unwatched_thread(self) -> Iterator[None]:
        """Keep this thread's observations from being taken for those of the main thread."""
        self._this_thread.watchdog = Watchdog()
        try:
            yield
        finally:
            self._this_thread.watchdog = None

    def _handle(self, number: int, frame: FrameType | None) -> None:
        timed_out = self.watchdog.expired and number == signal.SIGUSR1
        if not timed_out and self.reason is None:
            name = signal.Signals(number).name
            self.reason = "the --walltime limit" if self.watchdog.overdue else name
        if self.watchdog.busy or self.deciding:
            self.watchdog.leave()
            self.deciding = False
            raise Abandoned

    def _poked(self, number: int, frame: FrameType | None) -> None:
        if self.watchdog.busy and self._unwanted and self._unwanted():
            self.watchdog.leave()
            raise Abandoned

    @contextmanager
    def abandoning_if(self, unwanted: Callable[[], bool]) -> Iterator[None]:
        """Ask now and then during a long simulation.

        Only the main thread may call MPI, so the watchdog has it ask, by a signal. That can cut a
        native sleep short, so this is only for spare work.
        """
        if self.catching and signal.SIGURG not in self._handlers:
            self._handlers[signal.SIGURG] = signal.signal(signal.SIGURG, self._poked)
            signal.siginterrupt(signal.SIGURG, False)
        self._unwanted = unwanted
        self.watchdog.poking = self.catching
        try:
            yield
        finally:
            self._unwanted = None
            self.watchdog.poking = False

    def check(self) -> None:
        """Raise if the run should stop. Called wherever its state is whole."""
        if self.reason is None and time.monotonic() > self.deadline:
            self.reason = "the --walltime limit"
        if self.reason is not None:
            raise StoppedError(f"stopped by {self.reason}.")

    @contextmanager
    def stopping_other_threads(self) -> Iterator[None]:
        """Have `check` raise in a thread that this one waits for, since the run is ending."""
        before = self.reason
        self.reason = before or "an error"
        try:
            yield
        finally:
            self.reason = before

    @contextmanager
    def catching_signals(self) -> Iterator[None]:
        """Turn signals into a flag, and put the user's handlers back afterwards."""
        if self.catching or threading.current_thread() is not threading.main_thread():
            yield
            return
        self._watchdog = Watchdog()
        self.catching = True
        self._handlers = {number: signal.signal(number, self._handle) for number in SIGNALS}
        try:
            yield
        finally:
            self._stop_catching()

    def _stop_catching(self, keep_others: bool = False) -> None:
        for number, handler in self._handlers.items():
            if not keep_others or signal.getsignal(number) in (self._handle, self._poked):
                signal.signal(number, signal.SIG_DFL if handler is None else handler)
        self.reason = None
        self.catching = False
        self._handlers = {}

    def before_fork(self) -> None:
        """Block signals, so that one sent to a new child waits until it has the user's handlers."""
        if self.catching:
            self._masks[threading.get_ident()] = signal.pthread_sigmask(signal.SIG_BLOCK, SIGNALS)

    def after_fork(self, in_child: bool) -> None:
        if in_child:
            self._stop_catching(keep_others=True)
            self.deadline = math.inf
        if (mask := self._masks.pop(threading.get_ident(), None)) is not None:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)

    @contextmanager
    def importing(self) -> Iterator[None]:
        self.watchdog.importing = True
        try:
            yield
        finally:
            self.watchdog.importing = False

    @contextmanager
    def watching(self, rank: int, timeouts: Timeouts, deadline: float = math.inf) -> Iterator[None]:
        self.timeouts = timeouts
        self.deadline = deadline
        self.place = f"rank {rank} on {os.uname().nodename}"
        stop, stopper = os.pipe()
        seconds_left = deadline - time.monotonic()
        arguments = self.place.encode(), timeouts.warn_after, timeouts.timeout, seconds_left, stop
        thread = threading.Thread(target=self.watchdog.watch, args=arguments, daemon=True)
        self.watchdog.watching = self.catching
        thread.start()
        try:
            yield
        finally:
            self.watchdog.watching = False
            os.write(stopper, b"\0")
            thread.join()
            os.close(stop)
            os.close(stopper)
            self.deadline = math.inf
            if not self.catching:
                self.reason = None


guard = Guard()
os.register_at_fork(
    before=guard.before_fork,
    after_in_parent=lambda: guard.after_fork(in_child=False),
    after_in_child=lambda: guard.after_fork(in_child=True),
)


_exit = os._exit
#: What ends this process's children. It is empty until a child is started.
sweeps: list[Callable[[], None]] = []


def sweep_children() -> None:
    """End the children, and remove the scratch folder, if this process has made any."""
    while sweeps:
        sweeps.pop()()


class LastWords:
    """The handler that reports a crash or an exit inside a model, before the process ends."""

    def __init__(self) -> None:
        #: Makes the error for the observation under way, from what the simulator did.
        self.explain: Callable[[str], MpiRsError] | None = None
        self._deliver: Callable[[MpiRsError], None] = lambda error: tell(f"error: {error}")

    @contextmanager
    def delivered_by(self, deliver: Callable[[MpiRsError], None]) -> Iterator[None]:
        before = self._deliver
        self._deliver = deliver
        deaths.go_first()
        try:
            yield
        finally:
            self._deliver = before

    @contextmanager
    def armed(self) -> Iterator[None]:
        if threading.current_thread() is not threading.main_thread() or os._exit is not _exit:
            yield
            return
        owner = os.getpid()

        def exit_at_once(status: int) -> NoReturn:
            if os.getpid() == owner and os._exit is exit_at_once and guard.watchdog.busy:
                self._speak(0)
                status = 1
            _exit(status)

        os._exit = exit_at_once
        deaths.arm(guard.watchdog, self._speak)
        try:
            yield
        finally:
            self.disarm()

    def disarm(self) -> None:
        deaths.disarm()
        os._exit = _exit

    def _speak(self, fault: int) -> None:
        """Report the death. `fault` is the signal of a crash, or 0 for an exit."""
        self.disarm()
        was_simulating = guard.watchdog.busy
        guard.deciding = False
        guard.watchdog.leave()
        guard.watchdog.importing = False
        what = "ended the process, as exit() or Fortran's STOP does"
        if fault:
            what = f"crashed with {signal.Signals(fault).name} ({signal.strsignal(fault)})"
        what += f", on {guard.place or 'this rank'}:\n{_traceback_of_the_model()}"
        if was_simulating and self.explain:
            self._deliver(self.explain(what))
        else:
            self._deliver(SimulatorError(f"native code {what}"))
        finish_open_files()  # only now, since memory may be damaged, and the run matters more
        sys.stdout.flush()
        sweep_children()


def _traceback_of_the_model() -> str:
    """Return the main thread's calls, from where our code last called the user's."""
    stack = traceback.extract_stack(sys._current_frames()[threading.main_thread().ident or 0])
    while stack and is_ours(stack[-1].filename):
        stack.pop()
    frames: list[traceback.FrameSummary] = []
    while stack and not is_ours(stack[-1].filename):
        frames.insert(0, stack.pop())
    return "Traceback (most recent call last):\n" + "".join(traceback.format_list(frames)).rstrip()


last_words = LastWords()
