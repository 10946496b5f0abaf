"""How large the next slice of a static phase is, and each worker's share of it.

Work is counted in units. A unit is what a task returns one row for: an observation, or a summary.
The benchmark's sections `ranks`, `million` and `balance` measure the constants.
"""

from collections import deque
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Floats, Integers
from ...core.work import Task

SLICE_SECONDS = 0.25  # short, since a slice is the unit of progress and of checkpoints
SHORTEST_SECONDS = 0.008  # in a shorter slice, the messages would matter
SHORTEST_SECONDS_A_WORKER = 3e-5  # likewise, since each worker adds messages
USUAL_VALUES_IN_ALL = 1 << 21  # these stay in rank 0's cache, and their memory is used again
MOST_VALUES_IN_ALL = 1 << 23  # bounds rank 0's memory
MOST_GROWTH = 16  # over the largest slice so far, since a small slice says little about the speed
STRAGGLER_SECONDS = 0.05  # beyond twice the others' time
MEMORY = 0.8  # weight that past slices keep in a worker's measured speed
AVERAGE_UNITS = 4  # added to each worker's own at the average speed, since a few say little
TINY_SECONDS = 1e-9  # keeps a time from being zero


@dataclass
class _History:
    """Each worker's work on one kind of task, in which older slices count for less."""

    units: Floats
    seconds: Floats
    #: The most units that the next slice may have.
    size_limit: float = 0.0

    def add(self, units: Integers, seconds: Floats) -> None:
        self.units = MEMORY * self.units + units
        self.seconds = MEMORY * self.seconds + seconds + TINY_SECONDS
        self.size_limit = max(self.size_limit, MOST_GROWTH * float(units.sum()))

    def speeds(self) -> Floats:
        """Return each worker's units a second, leaning toward the average."""
        average_seconds = AVERAGE_UNITS * self.seconds.sum() / self.units.sum()
        return (self.units + AVERAGE_UNITS) / (self.seconds + average_seconds)


class Balance:
    """The workers' measured speeds, by which the slices of a static batch are shared out."""

    def __init__(self, workers: int) -> None:
        self._workers = workers
        self._shortest_seconds = max(SHORTEST_SECONDS, SHORTEST_SECONDS_A_WORKER * workers)
        self._history_by_kind: dict[int, _History] = {}
        #: The units that each worker is to get in later slices, on top of its share.
        self._owed = np.zeros(workers)
        #: The speeds that the last slice assumed.
        self._speeds = np.ones(workers)
        #: For each slice under way, the time that each worker is expected to take.
        self._expected: deque[Floats] = deque()
        self._stragglers = 0

    @property
    def uneven(self) -> bool:
        return self._stragglers > 1  # one may be a compiler or a busy node

    def record(self, task: Task, units: Integers, seconds: Floats) -> None:
        """Learn from the oldest slice under way, which has arrived."""
        self._make_up_for_delays(units, seconds)
        longest = seconds.max()
        mean_of_others = (seconds.sum() - longest) / max(1, self._workers - 1)
        if longest > 2 * mean_of_others + STRAGGLER_SECONDS:
            self._stragglers += 1
        if task.kind not in self._history_by_kind:
            nothing = np.zeros(self._workers)
            self._history_by_kind[task.kind] = _History(units=nothing, seconds=nothing)
        self._history_by_kind[task.kind].add(units, seconds)

    def depth(self, task: Task, most: int) -> int:
        """Return how many slices to keep under way. Tiny ones go alone, to learn the speed."""
        history = self._history_by_kind.get(task.kind)
        if history is None:
            return 1
        slice_seconds = history.size_limit * history.seconds.mean() / history.units.sum()
        return most if slice_seconds >= self._shortest_seconds / 4 else 1

    def next_slice(self, task: Task, left: int, most_values: int, lost: set[int]) -> Integers:
        """Return the units for each worker that isn't lost, in proportion to its speed.

        `left` is the number of units that remain, and `most_values` bounds one worker's reply.
        """
        history = self._history_by_kind.get(task.kind)
        speeds = np.ones(self._workers) if history is None else history.speeds()
        working = self._workers
        if 0 < len(lost) < self._workers:
            speeds[list(lost)] = 0
            self._owed[list(lost)] = 0
            working -= len(lost)
        self._speeds = np.where(speeds > 0, speeds, 1.0)
        total_speed = float(speeds.sum())
        shares = speeds / total_speed

        size = float(working)  # a unit each, until the speeds are known
        if history is not None:
            size = max(size, min(self._usual_size(total_speed, left), history.size_limit))
        if 3 * size >= 2 * left:  # what it would leave isn't worth a slice
            size = left
        most_for_a_worker = most_values // task.width - 2  # rounding may add to a share
        size = min(size, most_for_a_worker / shares.max(), MOST_VALUES_IN_ALL / task.width)
        return self._in_whole_units(int(size), shares)

    def _usual_size(self, total_speed: float, left: int) -> float:
        """Slices shrink toward the end of a phase, so that the workers finish together."""
        size = min(total_speed * SLICE_SECONDS, left / 3, USUAL_VALUES_IN_ALL)
        return max(size, total_speed * self._shortest_seconds)

    def _in_whole_units(self, size: int, shares: Floats) -> Integers:
        """Share out `size` units.

        Fractions carry over to later slices, which matters when a slice is an observation each.
        """
        due = self._owed + size * shares
        if not (due > 0).any():  # what was owed to lost workers has lapsed
            due = size * shares
        claims = np.maximum(due, 0)
        ends = np.rint(np.cumsum(claims) * (size / claims.sum())).astype(np.int64)
        units = np.diff(ends, prepend=0)
        self._owed = due - units
        return units

    def note_start(self, planned: Integers, given: Integers) -> None:
        """Take note of a slice whose shares may be longer or shorter than `next_slice` said."""
        shortfalls = planned - given
        self._owed += shortfalls - shortfalls.mean()
        self._expected.append(given / self._speeds)

    def _make_up_for_delays(self, units: Integers, seconds: Floats) -> None:
        """Give less in later slices to the workers that took longer than expected over this one."""
        expected = self._expected.popleft()
        if not self._expected:  # all are idle now, so none is behind
            return
        slowdown = seconds.sum() / expected.sum()
        delays = seconds - expected * slowdown
        units_behind = delays * units.sum() / (seconds.sum() + TINY_SECONDS)
        units_behind = np.clip(units_behind, -units, units)
        self._owed -= units_behind - units_behind.mean()
