"""Progress on standard error: a bar on a terminal, and whole lines in a log."""

import math
import shutil
import sys
import time

from ..errors import tell
from ..process.launcher import stderr_reaches_terminal

BAR_WIDTH = 24
FEWEST_FOR_A_PACE = 5


class Progress:
    def __init__(self, quiet: bool, unit: str, end: float = math.inf) -> None:
        """`end` is the time by which a time budget ends the run."""
        self._quiet, self._unit, self._end = quiet, unit, end
        self._bar = not quiet and stderr_reaches_terminal()
        self._started = self._shown = time.monotonic()
        self._history: list[tuple[float, int]] = []
        self._drawn = False

    def due(self) -> bool:
        now = time.monotonic()
        gap = 0.1 if self._bar else min(max(2.0, (now - self._started) / 10), 60.0)
        return not self._quiet and now > self._shown + gap

    def start_from(self, done: int) -> None:
        self._history = [(time.monotonic(), done)]

    def seconds_left(self, done: int, total: int) -> float | None:
        """Estimate the time left from the latter half of the run, since start-up says little."""
        now = time.monotonic()
        if not self._history:
            return None
        self._history.append((now, done))
        if len(self._history) > 1000:
            self._history = self._history[::2]
        started = self._history[0][0]
        then, before = max(one for one in self._history if one[0] <= (started + now) / 2)
        if now < started + 1 or done - before < FEWEST_FOR_A_PACE:
            return None
        return min((total - done) * (now - then) / (done - before), max(0, self._end - now))

    def show(self, label: str, done: int, total: int | None) -> None:
        if self._quiet:
            return
        self._shown = time.monotonic()
        text, share = f"{done:,} {self._unit}", 0.0
        if total:
            share = min(done / total, 1)
            text = f"{share:4.0%} {done:,} of {total:,} {self._unit}"
            if done < total and (left := self.seconds_left(done, total)) is not None:
                text += f", about {clock(left)} left"
        if not self._bar:
            tell(f"{label}: {text.strip()}")
            return
        bar = f"[{'#' * round(BAR_WIDTH * share):<{BAR_WIDTH}}] " if total else ""
        line = f"{label:<11} {bar}{text}"[: shutil.get_terminal_size((100, 24)).columns - 1]
        self._write(line)

    def say(self, message: str) -> None:
        self.clear()
        tell(message)

    def clear(self) -> None:
        if self._drawn:
            self._write("")

    def _write(self, line: str) -> None:
        sys.stderr.write(f"\r{line}\x1b[K")
        sys.stderr.flush()
        self._drawn = bool(line)


def clock(seconds: float) -> str:
    if seconds < 1:
        return f"{max(seconds, 0.1):.1f} s"
    if seconds < 100:
        return f"{seconds:.0f} s"
    return (
        f"{seconds / 60:.0f} min"
        if seconds < 6000
        else f"{seconds / 3600:,.{int(seconds < 36_000)}f} h"
    )
