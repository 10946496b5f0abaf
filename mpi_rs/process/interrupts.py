"""Handles signals, the --walltime limit and stuck simulations, with one `guard` for the process."""

import math
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from types import FrameType
from typing import Any

from .._native.watchdog import Watchdog
from ..errors import StoppedError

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
