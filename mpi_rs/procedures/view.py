"""What a procedure sees of the designs: their counts and estimates. Larger is always better."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..core.arrays import Floats, Integers, Mask


@dataclass
class View:
    """The state of some designs, with a row for each. It holds until the next plan is carried out.

    The view of a whole run shares the run's arrays, so making one copies nothing.
    """

    #: The designs' rows in the run's table.
    designs: Integers
    #: The observations that have been counted.
    count: Integers
    #: The same, with those that are under way. It is the very same array if none can be.
    issued: Integers
    #: NaN without observations, and -inf once a failure has taken the design out of the running.
    mean: Floats
    compute_variance: Callable[[], Floats]
    #: A random number for each design, to break ties without regard to position.
    tie_breakers: Floats
    #: For each output that the goal tracks: the means and variances of its amount over its bound.
    excesses: list[tuple[Floats, Floats]]
    #: The designs whose means a huge --on-failure penalty has made meaningless, or that hang.
    outliers: Integers
    #: Under common random numbers: given some counts, it returns how far the means of the objective
    #: and of each excess are expected to move until all have the largest count.
    expected_moves: Callable[[Integers], list[Floats]] | None = None

    def __len__(self) -> int:
        return len(self.designs)

    @cached_property
    def variance(self) -> Floats:
        """The variance of each design's observations, or NaN with fewer than two."""
        return self.compute_variance()

    @property
    def dropped(self) -> Mask:
        return self.mean == -np.inf

    @property
    def failed(self) -> Mask:
        """A mask of the designs that have dropped out, or are outliers."""
        return self.dropped | np.isin(self.designs, self.outliers)

    def all_means(self) -> Floats:
        """Return a row of means for the objective, and one for each excess."""
        means = np.array([self.mean, *(excess for excess, _ in self.excesses)])
        return np.where(np.isfinite(means), means, np.nan)

    def of(self, places: Integers | None) -> "View":
        """Return the view of the designs at these places, or of all for None."""
        if places is None:
            return self
        count = self.count[places]
        return View(
            self.designs[places],
            count,
            count if self.issued is self.count else self.issued[places],
            self.mean[places],
            lambda: self.variance[places],
            self.tie_breakers[places],
            [(means[places], variances[places]) for means, variances in self.excesses],
            self.outliers,
            self.expected_moves,
        )

    def where(self, mask: Mask) -> "View":
        return self if mask.all() else self.of(np.flatnonzero(mask))

    def in_groups(self, size: int) -> "View":
        """Return the view in which each group of this many observations counts as one.

        Where a ratio has no value yet, its design is shown as a middling and noisy one.
        """
        count = -(-self.count // size)
        mean, variance = self.mean, self.variance / size
        if (unknown := np.isnan(mean) & (count > 0)).any():
            known = np.isfinite(mean)
            middle = np.nextafter(np.median(mean[known]), -np.inf) if known.any() else 0.0
            mean = np.where(unknown, middle, mean)
            variance[unknown] = np.nan_to_num(variance[known]).max(initial=0) * count[unknown]
        return replace(
            self,
            count=count,
            issued=count if self.issued is self.count else -(-self.issued // size),
            mean=mean,
            compute_variance=lambda: variance,
            excesses=[(means, variances / size) for means, variances in self.excesses],
        )

    def aligned(self) -> "View":
        """Return the view with means that can be compared although their counts differ."""
        if not self.expected_moves or not len(self):
            return self
        move, *moves = self.expected_moves(self.count)
        excesses = [
            (means + shift, variances)
            for (means, variances), shift in zip(self.excesses, moves, strict=True)
        ]
        return replace(self, mean=self.mean + move, excesses=excesses, expected_moves=None)

    def estimated(self) -> "View":
        """Return the aligned view of the designs that have a mean and are still in the running."""
        return self.where(np.isfinite(self.mean)).aligned()
