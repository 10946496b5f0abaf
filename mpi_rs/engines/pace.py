"""Cuts work into pieces that take about a set time, whatever the simulator's speed."""

import time
from collections.abc import Callable, Iterator

from .._native.cursor import RequestCursor
from ..core.arrays import Requests
from ..core.observations import Observations, join
from ..core.work import Task, Work

# Long enough to fill vector lanes, short enough that signals and cancellations are seen soon.
PIECE_SECONDS = 0.05
LARGEST_PIECE = 1 << 17

#: The results, and their seconds inside the simulator.
Computed = tuple[Observations, float]


class Pace:
    """The size of the pieces in which one process computes a task, learnt from their times."""

    def __init__(self) -> None:
        self._sizes: dict[int, int] = {}

    def pieces(self, task: Task, cursor: RequestCursor) -> Iterator[tuple[Requests, int]]:
        """Yield the requests of each piece, and its number of units."""
        while cursor.left:
            units = min(self._sizes.get(task.kind, 1), cursor.left)
            yield cursor.take(units), units

    def evaluate(self, work: Work, task: Task, requests: Requests, units: int) -> Computed:
        """Compute one piece, and learn from its time how large the next may be."""
        started = time.perf_counter()
        results = work.evaluate(task, requests)
        seconds = time.perf_counter() - started
        if units == self._sizes.get(task.kind, 1) or seconds > PIECE_SECONDS:
            fits = min(int(units * PIECE_SECONDS / (seconds + 1e-9)), 8 * units, LARGEST_PIECE)
            self._sizes[task.kind] = fits - fits % 16 if fits > 16 else max(1, fits)
        return results, seconds

    def evaluate_all(
        self, work: Work, task: Task, requests: Requests, units: int, poll: Callable[[], None]
    ) -> Computed:
        """Compute a whole task, and call `poll` before each piece."""
        if 0 < units <= self._sizes.get(task.kind, 1):
            poll()
            return self.evaluate(work, task, requests, units)
        parts = []
        for piece, size in self.pieces(task, RequestCursor(requests, task.whole)):
            poll()
            parts.append(self.evaluate(work, task, piece, size))
        return join([results for results, _ in parts]), sum(seconds for _, seconds in parts)
