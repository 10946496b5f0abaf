"""Handles a crash or an exit inside a model: the job says where it happened, saves, and fails."""

import os
import signal
import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NoReturn

from .._native import deaths
from ..errors import MpiRsError, SimulatorError, tell
from .children import sweep_children
from .interrupts import guard
from .open_files import finish_open_files


class LastWords:
    """The handler that reports a crash or an exit inside a model, before the process ends."""

    def __init__(self) -> None:
        #: Makes the error for the observation under way, from what the simulator did.
        self.explain: Callable[[str], MpiRsError] | None = None
        self._deliver: Callable[[MpiRsError], None] = lambda error: tell(f"error: {error}")

    @contextmanager
    def delivered_by(self, deliver: Callable[[MpiRsError], None]) -> Iterator[None]:
        before, self._deliver = self._deliver, deliver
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
        from ..models.user_code.loading import is_ours

        self.disarm()
        simulating, guard.deciding = guard.watchdog.busy, False
        guard.watchdog.leave()
        guard.watchdog.importing = False
        what = "ended the process, as exit() or Fortran's STOP does"
        if fault:
            what = f"crashed with {signal.Signals(fault).name} ({signal.strsignal(fault)})"
        stack = traceback.extract_stack(sys._current_frames()[threading.main_thread().ident or 0])
        while stack and is_ours(stack[-1].filename):
            stack.pop()
        entered = max(
            (i + 1 for i, frame in enumerate(stack) if is_ours(frame.filename)), default=0
        )
        lines = "".join(traceback.format_list(stack[entered:])).rstrip()
        what += f", on {guard.place or 'this rank'}:\nTraceback (most recent call last):\n{lines}"
        explain = self.explain if simulating else None
        self._deliver(explain(what) if explain else SimulatorError(f"native code {what}"))
        finish_open_files()  # only now, since memory may be damaged, and the run matters more
        sys.stdout.flush()
        sweep_children()


_exit = os._exit
last_words = LastWords()
