"""How large the next slice of a static phase is, and each worker's share of it."""

from collections import deque
from typing import Any

import numpy as np

from ...core.arrays import Floats, Integers
from ...core.work import Task

# A slice is the unit of progress and of checkpoints, so it is short; but not so short that
# messages matter. Slices shrink toward the end of a phase so that workers finish together. The
# benchmark's sections `ranks`, `million` and `balance` measure these constants.
SLICE_SECONDS = 0.25
SHORTEST_SECONDS, SHORTEST_SECONDS_A_WORKER = 0.008, 3e-5
# The arrays of a slice of the usual size stay in rank 0's cache, and their memory is used again.
USUAL_VALUES_IN_ALL, MOST_VALUES_IN_ALL = 1 << 21, 1 << 23
STRAGGLER_SECONDS = 0.05  # beyond twice the others' time
MEMORY = 0.8  # weight that past slices keep in a worker's measured speed


class Balance:
    """The workers' measured speeds, by which the slices of a static batch are shared out."""

    def __init__(self, workers: int) -> None:
        self._workers = workers
        self._units: dict[int, Any] = {}
        self._seconds: dict[int, Floats] = {}
        self._largest: dict[int, float] = {}
        self._owed = np.zeros(workers)
        # The speeds that the last slice assumed, and the times expected of the slices under way.
        self._speeds, self._expected = np.ones(workers), deque[Floats]()
        self._stragglers = 0
        self._shortest = max(SHORTEST_SECONDS, SHORTEST_SECONDS_A_WORKER * workers)

    @property
    def uneven(self) -> bool:
        return self._stragglers > 1  # one may be a compiler or a busy node

    def record(self, task: Task, units: Integers, seconds: Floats) -> None:
        """Learn from the oldest slice under way, which has arrived."""
        kind = task.kind
        self._make_up_for_delays(units, seconds)
        if (longest := seconds.max()) > STRAGGLER_SECONDS:
            others = (seconds.sum() - longest) / max(1, self._workers - 1)
            self._stragglers += bool(longest > 2 * others + STRAGGLER_SECONDS)
        self._units[kind] = MEMORY * self._units.get(kind, 0.0) + units
        self._seconds[kind] = MEMORY * self._seconds.get(kind, 0.0) + seconds + 1e-9
        self._largest[kind] = max(self._largest.get(kind, 0), 16 * float(units.sum()))

    def depth(self, task: Task, most: int) -> int:
        """Return how many slices to keep under way. Tiny ones go alone, to learn the speed."""
        if (kind := task.kind) not in self._units:
            return 1
        seconds = self._largest[kind] * self._seconds[kind].mean() / self._units[kind].sum()
        return most if seconds >= self._shortest / 4 else 1

    def next_slice(self, task: Task, left: int, most_values: int, lost: set[int]) -> Integers:
        """Return the units for each worker that isn't lost, in proportion to its speed."""
        speeds = np.ones(self._workers)
        if 0 < len(lost) < self._workers:
            speeds[list(lost)] = self._owed[list(lost)] = 0
        total = float(speeds.sum())
        if task.kind in self._units:
            units, seconds = self._units[task.kind], self._seconds[task.kind]
            # A few observations say little about a node, so lean toward the average.
            speeds *= (units + 4) / (seconds + 4 * seconds.sum() / units.sum())
            rate = float(speeds.sum())
            wanted = min(rate * SLICE_SECONDS, left / 3, USUAL_VALUES_IN_ALL)
            wanted = max(wanted, rate * self._shortest)
            total = max(total, min(wanted, self._largest[task.kind]))
        shares, self._speeds = speeds / speeds.sum(), np.where(speeds > 0, speeds, 1.0)
        fits = min((most_values // task.width - 2) / shares.max(), MOST_VALUES_IN_ALL / task.width)
        size = int(min(total if 3 * total < 2 * left else left, fits))  # which leaves no scrap

        # Fractions carry over to later slices, which matters when a slice is an observation each.
        due = self._owed + size * shares
        if (clipped := np.maximum(due, 0)).sum() == 0:  # what was owed to lost workers has lapsed
            due = clipped = size * shares
        ends = np.rint(np.cumsum(clipped) * (size / clipped.sum())).astype(np.int64)
        result = np.diff(ends, prepend=0)
        self._owed = due - result
        return result

    def note_start(self, planned: Integers, given: Integers) -> None:
        """Take note of a slice whose shares may be longer or shorter than `next_slice` said."""
        self._owed += (shortfalls := planned - given) - shortfalls.mean()
        self._expected.append(given / self._speeds)

    def _make_up_for_delays(self, units: Integers, seconds: Floats) -> None:
        """Give less in later slices to the workers that took longer than expected over this one."""
        expected = self._expected.popleft()
        if self._expected:  # or else all are idle now
            delays = seconds - expected * (seconds.sum() / expected.sum())
            behind = np.clip(delays * units.sum() / (seconds.sum() + 1e-9), -units, units)
            self._owed -= behind - behind.mean()
