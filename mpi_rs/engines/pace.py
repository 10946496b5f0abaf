"""Cuts work into pieces that take about a set time, whatever the simulator's speed."""

import time
from collections.abc import Callable, Iterator

import numpy as np

from .._native.filling import Filler
from ..core.arrays import Floats, Requests
from ..core.observations import Notes, join_notes
from ..core.work import Task, Work

# Long enough to fill vector lanes, short enough that signals and cancellations are seen soon.
PIECE_SECONDS = 0.05
LARGEST_PIECE = 1 << 17

#: The values, their seconds inside the simulator, and their notes.
Computed = tuple[Floats, float, Notes | None]


class Pace:
    def __init__(self) -> None:
        self._sizes: dict[int, int] = {}

    def pieces(self, task: Task, filler: Filler) -> Iterator[tuple[Requests, int]]:
        """Yield the requests of each piece, and its number of units."""
        while filler.left:
            units = min(self._sizes.get(task.kind, 1), filler.left)
            yield filler.take(units), units

    def evaluate(self, work: Work, task: Task, requests: Requests, units: int) -> Computed:
        """Compute one piece, and learn from its time how large the next may be."""
        started = time.perf_counter()
        values = work.evaluate(task, requests)
        seconds = time.perf_counter() - started
        if units == self._sizes.get(task.kind, 1) or seconds > PIECE_SECONDS:
            fits = min(int(units * PIECE_SECONDS / (seconds + 1e-9)), 8 * units, LARGEST_PIECE)
            self._sizes[task.kind] = fits - fits % 16 if fits > 16 else max(1, fits)
        return values, seconds, work.take_notes()

    def evaluate_all(
        self, work: Work, task: Task, requests: Requests, units: int, poll: Callable[[], None]
    ) -> Computed:
        """Compute a whole task, and call `poll` before each piece."""
        if 0 < units <= self._sizes.get(task.kind, 1):
            poll()
            return self.evaluate(work, task, requests, units)
        parts = []
        for piece, size in self.pieces(task, Filler(requests, task.whole)):
            poll()
            parts.append(self.evaluate(work, task, piece, size))
        return (
            np.concatenate([np.empty(0), *(values for values, _, _ in parts)]),
            sum(seconds for _, seconds, _ in parts),
            join_notes([(len(values), notes) for values, _, notes in parts]),
        )
