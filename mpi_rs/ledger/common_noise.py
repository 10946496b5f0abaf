"""Lets designs with unequal counts be compared under common random numbers.

Two sample means share their luck only if they cover the same observation numbers. So for each
number, this records how much it moved the means of the designs that have had it, on average. A
design that lags is then credited with the moves that it has yet to make.
"""

from dataclasses import dataclass, field

import numpy as np

from .._native.estimates import Estimates
from ..core.arrays import Floats, Integers, Requests, positions

WINDOW = 1 << 20  # the latest numbers that are remembered; a design that lags further is out anyway


@dataclass
class CommonNoise:
    """The average moves of one output's sample means, by the count from which they moved."""

    #: The first count that is remembered, and from there on the sums and numbers of the moves.
    first: int = 0
    sums: Floats = field(default_factory=lambda: np.zeros(0))
    sizes: Floats = field(default_factory=lambda: np.zeros(0))

    def record(
        self, before: Estimates, counted: Integers, requests: Requests, values: Floats
    ) -> None:
        """Note observations that are about to be added. `counted` has each design's count."""
        designs, _, counts = requests.T
        had = np.repeat(counted[designs], counts) + positions(counts)  # before each observation
        moves = _moves(before.mean[designs], counts, had, values)
        self._move_window(end=int(had.max()) + 1)

        # A design's first observation moves no mean, since there was none.
        known = (had >= max(self.first, 1)) & ~np.isnan(values)
        places = had[known] - self.first
        self.sums += np.bincount(places, weights=moves[known], minlength=len(self.sums))
        self.sizes += np.bincount(places, minlength=len(self.sizes))

    def _move_window(self, end: int) -> None:
        """Make room for the counts below `end`, and forget those that are then too far back."""
        end = max(end, self.first + len(self.sums))
        first = max(self.first, end - WINDOW)
        forgotten = first - self.first
        self.sums = _padded(self.sums[forgotten:], end - first)
        self.sizes = _padded(self.sizes[forgotten:], end - first)
        self.first = first

    def still_to_come(self, counts: Integers) -> Floats:
        """Return how far means with these counts are expected to move by the largest of them."""
        average_moves = self.sums / np.maximum(self.sizes, 1)
        path = np.r_[0, np.cumsum(average_moves)]
        reached = path[np.clip(counts - self.first, 0, len(path) - 1)]
        return reached[counts.argmax()] - reached


def _moves(means: Floats, counts: Integers, had: Integers, values: Floats) -> Floats:
    """Return how far each value moves its design's mean.

    `means` and `counts` are by request. `had` is each value's number of predecessors in its mean.
    """
    starts = np.cumsum(counts) - counts
    origins = np.where(np.isfinite(means), means, values[starts])
    deviations = np.nan_to_num(values - np.repeat(origins, counts))
    # The sum of the deviations that come before each in its own request.
    earlier = np.cumsum(deviations) - deviations
    earlier -= np.repeat(earlier[starts], counts)
    mean_so_far = earlier / np.maximum(had, 1)  # less the origin, like the deviations
    return (deviations - mean_so_far) / (had + 1)


def _padded(values: Floats, size: int) -> Floats:
    padded = np.zeros(size)
    padded[: len(values)] = values
    return padded
