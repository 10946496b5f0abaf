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
        designs, counts = requests[:, 0], requests[:, 2]
        starts = np.cumsum(counts) - counts
        base = np.where(np.isfinite(before.mean[designs]), before.mean[designs], values[starts])
        deviations = np.nan_to_num(values - np.repeat(base, counts))
        earlier = np.cumsum(deviations) - deviations
        earlier -= np.repeat(earlier[starts], counts)
        had = np.repeat(counted[designs], counts) + positions(counts)
        moves = (deviations - earlier / np.maximum(had, 1)) / (had + 1)

        end = max(self.first + len(self.sums), int(had.max()) + 1)
        first = max(self.first, end - WINDOW)
        known = (had >= max(first, 1)) & ~np.isnan(values)
        sums = np.bincount(had[known] - first, moves[known], end - first).astype(float)
        sizes = np.bincount(had[known] - first, None, end - first).astype(float)
        for new, old in ((sums, self.sums), (sizes, self.sizes)):
            kept = old[first - self.first :]
            new[: len(kept)] += kept
        self.first, self.sums, self.sizes = first, sums, sizes

    def still_to_come(self, counts: Integers) -> Floats:
        """Return how far means with these counts are expected to move by the largest of them."""
        path = np.r_[0, np.cumsum(self.sums / np.maximum(self.sizes, 1))]
        reached = path[np.clip(counts - self.first, 0, len(path) - 1)]
        return reached[counts.argmax()] - reached
