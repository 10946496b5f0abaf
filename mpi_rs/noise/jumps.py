"""Finds the rare jumps that some designs have shown, and that others may have missed by chance."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..core.arrays import Floats, Mask, quantile
from . import thresholds
from .sample import Numbers, Sample

#: Samples are compared with the most sampled designs that have jumps: with as many as make this
#: many comparisons, within those bounds.
COMPARISONS = 1_000_000
FEWEST_COMPARED = 16
MOST_COMPARED = 2000


class Jump(NamedTuple):
    """A rare departure from the usual values, for one sample or in arrays for several."""

    size: Numbers = 0.0
    #: The most often that it is taken to happen.
    chance: Numbers = 1.0


class Outliers(NamedTuple):
    """For each design that has jumps: their size, and the level and noise of its other values."""

    sizes: Floats
    levels: Floats
    others: Floats


class Jumps:
    """The jumps of one output. `designs` has the samples of all that may be learnt from."""

    def __init__(self, designs: Sample, is_shared: bool) -> None:
        self._designs = designs
        self._repeated = designs.at(np.flatnonzero(designs.count > 1))
        self._varied = self._repeated.at(np.flatnonzero(self._repeated.varies))
        # Designs that share their luck meet the same days.
        self._days = designs.count.max(initial=1) if is_shared else designs.count.sum()

    def missed_by(self, samples: Sample, side: float, wary: bool) -> Jump:
        """Return the jumps upward (1) or downward (-1) that several samples may have missed.

        If `wary`, any trace of one counts, however seldom the run has seen it.
        """
        sizes = np.zeros(len(samples.count))
        chances = np.ones(len(sizes))
        toward = np.flatnonzero(side * self._outliers.sizes > 0)
        toward = toward[: max(FEWEST_COMPARED, COMPARISONS // max(1, len(sizes)))]
        if len(toward):
            outliers = Outliers(*(column[toward] for column in self._outliers))
            step = COMPARISONS // len(toward)
            for start in range(0, len(sizes), step):
                part = slice(start, start + step)
                sizes[part] = self._of_like_designs(samples.at(part), outliers, side, wary)
        if not wary:
            for place in np.flatnonzero((sizes > 0) & samples.varies):
                chances[place] = thresholds.RISKIER * self._rate_of(side * sizes[place])
        unwarned = np.flatnonzero((sizes == 0) & ~samples.varies & np.isfinite(samples.mean))
        if len(unwarned):
            sizes[unwarned] = self._borrowed(samples.mean[unwarned], side)
        return Jump(sizes, chances)

    @cached_property
    def _outliers(self) -> Outliers:
        """Find the designs whose variance comes from a few far values, the most sampled first.

        The third moment gives the one value that would explain it. That must pass Grubbs's (1950)
        test, or in a small sample lie far beyond the noise of most designs. A design that is very
        skewed without such a value is taken to have several.
        """
        varied = self._varied
        count = varied.count.astype(float)
        deviation = np.sqrt(varied.variance)
        skewness = varied.skewness
        cubes = skewness * count**1.5 / ((count - 1) * np.maximum(count - 2, 1))
        sizes = np.where(count > 2, np.cbrt(cubes), 2**0.5)
        # The share of the variance that the one far value leaves unexplained.
        rest = (1 - sizes**2 * (count - 1) / count).clip(0, 1)
        chance_if_normal = count * rest ** (count / 2 - 1) * len(count)
        has_one = rest < thresholds.MOST_LEFT_BY_A_JUMP
        has_one &= chance_if_normal < thresholds.FALSE_JUMPS
        sizes *= deviation * np.sqrt(count - 1)
        if len(count):
            usual = quantile(self._repeated.variance, 0.75) ** 0.5
            is_far = np.abs(sizes) > thresholds.FAR * usual
            has_one |= is_far & (rest < thresholds.MOST_LEFT_IF_FAR)

        # Two values of one design are taken for a jump either way.
        pairs = np.flatnonzero(has_one & (count == 2))
        has_several = np.abs(skewness) > thresholds.VERY_SKEWED
        found = np.r_[np.flatnonzero(has_one | has_several), pairs]
        sizes_if_several = deviation * np.copysign(np.hypot(skewness, 2), skewness)
        sizes = np.where(has_one, sizes, sizes_if_several)[found]
        sizes[len(found) - len(pairs) :] *= -1

        # For values that are either at a level or a jump away, this gives the level.
        spreads = (deviation**2 * (count - 1) / count)[found] / sizes**2
        levels = varied.mean[found] - sizes * (1 - np.sqrt((1 - 4 * spreads).clip(0))) / 2
        others = np.where(has_one & (count > 2), np.sqrt(rest) * deviation, np.inf)[found]
        order = np.argsort(-count[found], kind="stable")[:MOST_COMPARED]
        return Outliers(sizes[order], levels[order], others[order])

    def _of_like_designs(
        self, samples: Sample, outliers: Outliers, side: float, wary: bool
    ) -> Floats:
        """Return for each sample the usual jump of the designs that warn it, or 0 if none does.

        A design warns it if, but for its jumps, that has a like noise or a like level. The arrays
        have a row for each sample, and a column for each such design.
        """
        sizes = side * outliers.sizes
        deviations = np.sqrt(samples.variance)[:, None]
        distances = side * (outliers.levels - samples.mean[:, None])
        if not wary:  # else so does any design that only its jumps have brought to this mean
            distances = np.abs(distances)
        unlike = np.minimum(outliers.others, distances) - thresholds.NEAR * sizes
        warns = unlike <= thresholds.ALIKE * np.maximum(deviations, self._least_deviation)
        warns &= sizes > thresholds.LEAST_JUMP * deviations
        if wary:
            warns &= sizes >= thresholds.SLIGHT * (sizes * warns).max(axis=1, keepdims=True)
        return _medians(sizes, warns)

    @cached_property
    def _least_deviation(self) -> float:
        """The deviation of the quieter designs. A few observations may show less by chance."""
        return quantile(self._repeated.variance, 0.3) ** 0.5

    def _rate_of(self, size: float) -> float:
        """Return how often the run has seen jumps of about this signed size."""
        varied = self._varied
        # A design whose variance comes from jumps of this size has as large a third moment.
        relative_sizes = varied.skewness * np.sqrt(varied.variance) / size
        has_such = (relative_sizes > 1 / 4) & (relative_sizes < 2)
        jumps = varied.variance[has_such] @ (varied.count[has_such] - 1) / size**2
        return max(1, jumps) / self._days

    @cached_property
    def _lenders(self) -> Sample:
        """The designs that vary, or all if none does, in the order of their means."""
        designs = self._varied if len(self._varied.count) else self._designs
        return designs.at(np.argsort(designs.mean, kind="stable"))

    def _borrowed(self, means: Floats, side: float) -> Floats:
        """Return jumps for samples that never varied, each from the nearest design on that side."""
        lenders = self._lenders
        if side > 0:
            nearest = np.searchsorted(lenders.mean, means, "right")
        else:
            nearest = np.searchsorted(lenders.mean, means, "left") - 1
        has_lender = (nearest >= 0) & (nearest < len(lenders.mean))
        lent = lenders.at(nearest[has_lender])
        sizes = np.zeros(len(means))
        if len(self._varied.count):
            sizes[has_lender] = np.sqrt(lent.variance) * np.maximum(1, np.abs(lent.skewness))
        else:  # the other designs' values are then all that it may take
            sizes[has_lender] = np.abs(lent.mean - means[has_lender])
        return sizes


def _medians(values: Floats, counted: Mask) -> Floats:
    """Return the median of each row's counted values, or 0 where it has none."""
    ordered = np.sort(np.where(counted, values, np.inf), axis=1)
    counts = counted.sum(axis=1)
    rows = np.arange(len(counts))
    middle = (ordered[rows, (counts - 1) // 2] + ordered[rows, counts // 2]) / 2
    return np.where(counts > 0, middle, 0.0)
