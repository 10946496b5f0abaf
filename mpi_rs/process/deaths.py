"""Handles a crash or an exit inside a model: the job says where, saves, cleans up and fails."""

import os
import signal
import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NoReturn

from .._native import deaths
from ..errors import MpiRsError, SimulatorError, is_ours, tell
from .interrupts import guard
from .open_files import finish_open_files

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
