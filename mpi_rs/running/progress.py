"""Progress on standard error: a bar on a terminal, and whole lines in a log."""

import math
import shutil
import sys
import time
from typing import NamedTuple

from ..errors import tell
from ..process.launcher import stderr_reaches_terminal

BAR_WIDTH = 24
BAR_SECONDS = 0.1  # between redrawings
# A log gets a line whenever the run has grown by a tenth, but within these bounds.
SHORTEST_LOG_SECONDS = 2.0
LONGEST_LOG_SECONDS = 60.0
FEWEST_FOR_A_PACE = 5  # units done, below which no time is estimated
MOST_READINGS = 1000  # after which every second one is forgotten


class _Reading(NamedTuple):
    time: float
    done: int


class Progress:
    def __init__(self, quiet: bool, unit: str, end: float = math.inf) -> None:
        """`end` is the time by which a time budget ends the run."""
        self._quiet = quiet
        self._unit = unit
        self._end = end
        self._bar = not quiet and stderr_reaches_terminal()
        self._started = self._shown = time.monotonic()
        self._history: list[_Reading] = []
        self._drawn = False

    def due(self) -> bool:
        now = time.monotonic()
        if self._bar:
            gap = BAR_SECONDS
        else:
            gap = min(max(SHORTEST_LOG_SECONDS, (now - self._started) / 10), LONGEST_LOG_SECONDS)
        return not self._quiet and now > self._shown + gap

    def start_from(self, done: int) -> None:
        self._history = [_Reading(time.monotonic(), done)]

    def seconds_left(self, done: int, total: int) -> float | None:
        """Estimate the time left from the latter half of the run, since start-up says little."""
        now = time.monotonic()
        if not self._history:
            return None
        self._history.append(_Reading(now, done))
        if len(self._history) > MOST_READINGS:
            self._history = self._history[::2]
        started = self._history[0].time
        halfway = max(reading for reading in self._history if reading.time <= (started + now) / 2)
        done_since = done - halfway.done
        if now < started + 1 or done_since < FEWEST_FOR_A_PACE:
            return None
        at_this_pace = (total - done) * (now - halfway.time) / done_since
        until_the_end = max(0, self._end - now)
        return min(at_this_pace, until_the_end)

    def show(self, label: str, done: int, total: int | None) -> None:
        if self._quiet:
            return
        self._shown = time.monotonic()
        text = f"{done:,} {self._unit}"
        bar = ""
        if total:
            share = min(done / total, 1)
            text = f"{share:4.0%} {done:,} of {total:,} {self._unit}"
            left = self.seconds_left(done, total) if done < total else None
            if left is not None:
                text += f", about {clock(left)} left"
            filled = "#" * round(BAR_WIDTH * share)
            bar = f"[{filled:<{BAR_WIDTH}}] "
        if self._bar:
            line = f"{label:<11} {bar}{text}"
            columns = shutil.get_terminal_size(fallback=(100, 24)).columns
            self._write(line[: columns - 1])  # a line that wraps can't be redrawn
        else:
            tell(f"{label}: {text.strip()}")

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
    if seconds < 100 * 60:
        return f"{seconds / 60:.0f} min"
    hours = seconds / 3600
    if hours < 10:
        return f"{hours:.1f} h"
    return f"{hours:,.0f} h"
