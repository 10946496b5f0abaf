"""Judges how far an output is from normal, by all of a run's designs. See docs/claims.md.

A few observations of one design can't show a long tail or a rare event, but the others' may.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from .._native.estimates import Estimates
from ..core.arrays import Columns, Floats, Integers, quantile

ROUNDING = 1e-13  # of a mean; a smaller deviation is no noise
#: Skewness counts from so many standard errors: that of all designs together, and a sample's own.
#: For a sample of few observations, which it widens most, the second holds for both.
SUGGESTED, SIGNIFICANT, FEW = 1.65, 2.3, 5
#: A sample's is usually too low. So it counts so many times, and more for each unit of its error.
UNDERSTATEMENT, MORE_IF_UNSURE = 1.5, 2.5
#: The negative values that a normal output would have had, from which their absence counts.
MISSING_NEGATIVES = 1.5
#: So many values without a negative one show an output never to be negative.
FEWEST_FOR_A_SIGN = 30
#: The chance of finding a jump among normal observations.
FALSE_JUMPS = 0.01
#: A value also stands out from so many of the usual deviations, among at least so many designs.
FAR, FEWEST_TO_STAND_OUT = 12, 5
#: The skewness that suggests several jumps, and the share of a jump within which levels are alike.
VERY_SKEWED, NEAR = 2.5, 0.01
#: A verdict assumes at most this skewness where none is shown. An exponential output has 2.
MOST_ASSUMED = 4.0
#: A design's other observations may be this many times as noisy, for its jump to warn another.
ALIKE = 2.0
#: A design may have jumps this many times as often as the run's average.
RISKIER = 3.0
#: Repeats at both 0 and 1 that show a flag to be free of noise.
FLAG_REPEATS = 30
NEAREST, MOST_COMPARED = 5, 2000  # designs that lend their noise, and those they are sought among


class Sample(NamedTuple):
    """The statistics of some observations of one output."""

    count: int  # type: ignore[assignment]
    mean: float
    variance: float
    skewness: float
    #: The lowest of them, if they were at hand.
    lowest: float = np.nan

    @classmethod
    def of(cls, values: Floats) -> "Sample":
        """Summarise single observations, of which any may be missing."""
        known = values[~np.isnan(values)]
        estimates = Estimates(1)
        estimates.add_to(0, known)
        return cls(
            count=len(known),
            mean=float(known.mean()) if len(known) else np.nan,
            variance=estimates.variance_of(0),
            skewness=float(estimates.skewness()[0]),
            lowest=float(known.min()) if len(known) else np.nan,
        )

    @property
    def varies(self) -> bool:
        return bool(self.variance**0.5 > ROUNDING * abs(self.mean))


class Jump(NamedTuple):
    """A rare departure from the usual values, which a sample may lack by chance."""

    size: float = 0.0
    #: The most often that it is taken to happen.
    chance: float = 1.0


class Outliers(NamedTuple):
    """For each design that has jumps: their size, and the level and noise of its other values."""

    sizes: Floats
    levels: Floats
    others: Floats


class Shape:
    """The statistics of one output for each design, and what they show together."""

    def __init__(self, count: Integers, mean: Floats, variance: Floats, skewness: Floats) -> None:
        self.count = count
        self.mean = mean
        self.variance = variance
        self.skewness = skewness
        self._usable = (count > 0) & np.isfinite(mean)
        #: Whether designs share their luck, so that many tell little more than one.
        self._is_shared = False
        #: For each row: how many single values are known, and the lowest of those.
        self._known = np.zeros(len(count))
        self._lowest = np.zeros(len(count))

    @classmethod
    def of(cls, estimates: Estimates, sign: float = 1) -> "Shape":
        means = sign * estimates.mean + 0.0  # which is never -0.0
        shape = cls(estimates.count, means, estimates.variance(), sign * estimates.skewness())
        # The sums are taken about a design's first value, unless they were made from its mean.
        shape._known = (estimates.total != 0).astype(float)
        shape._lowest = sign * estimates.origin
        return shape

    def judged(self, is_shared: bool, left_out: Sequence[int], more: Sequence[Sample]) -> "Shape":
        """Return a copy in which further samples count too, and the designs `left_out` don't."""
        if more:
            other = Shape(
                np.r_[self.count, [row.count for row in more]],
                np.r_[self.mean, [row.mean for row in more]],
                np.r_[self.variance, [row.variance for row in more]],
                np.r_[self.skewness, [row.skewness for row in more]],
            )
        else:
            other = Shape(self.count, self.mean, self.variance, self.skewness)
        other._usable[list(left_out)] = False
        other._is_shared = is_shared
        other._known = np.r_[self._known, [row.count for row in more]]
        other._lowest = np.r_[self._lowest, [row.lowest for row in more]]
        return other

    def as_percentile_of(self, source: "Shape") -> "Shape":
        """Return itself as a percentile's, which has noise if its output does."""
        self.is_exact = source.is_exact
        self._all_zero_or_one = False
        return self

    def sample(self, row: int) -> Sample:
        moments = (float(column[row]) for column in (self.mean, self.variance, self.skewness))
        return Sample(int(self.count[row]), *moments)

    @cached_property
    def _repeated(self) -> Integers:
        return np.flatnonzero(self._usable & (self.count > 1))

    @cached_property
    def _varied(self) -> Integers:
        rows = self._repeated
        return rows[np.sqrt(self.variance[rows]) > ROUNDING * np.abs(self.mean[rows])]

    @property
    def varies(self) -> bool:
        return bool(len(self._varied))

    @cached_property
    def _all_zero_or_one(self) -> bool:
        count = self.count[self._usable]
        mean = self.mean[self._usable]
        squares = np.nan_to_num(self.variance[self._usable]) * (count - 1)
        if not len(mean) or mean.min() < 0 or mean.max() > 1:
            return False
        return np.allclose(squares, count * mean * (1 - mean), rtol=1e-9, atol=1e-12)

    @cached_property
    def is_exact(self) -> bool:
        """Whether the output has no noise. Zeros alone don't show that: an event may be rare."""
        if self.varies:
            return False
        means = self.mean[self._repeated]
        if not self._all_zero_or_one:
            return bool(means.any())
        repeats = self.count[self._repeated] - 1
        return bool(min(repeats[means == 0].sum(), repeats[means == 1].sum()) >= FLAG_REPEATS)

    @property
    def is_binary(self) -> bool:
        """Whether each observation is a 0 or a 1, by chance."""
        return self._all_zero_or_one and not self.is_exact

    @cached_property
    def _pooled_skewness(self) -> tuple[float, float]:
        """Return the designs' average skewness, and its standard error if the output is normal."""
        rows = self._varied[self.count[self._varied] > 2]
        if not len(rows):
            return 0.0, np.inf
        skewness, errors = _adjusted(self.skewness[rows], self.count[rows])
        weights = self.count[rows] / errors**2  # a larger sample also understates less
        parts = weights * errors / weights.sum()
        error = parts.sum() if self._is_shared else np.sqrt(parts @ parts)
        return float(np.average(skewness, weights=weights)), float(error)

    def skewness_for(self, sample: Sample) -> float:
        """Return the skewness to allow for in a sample's mean, which is 0 unless some is shown."""
        pooled, error = self._pooled_skewness
        shown = _allowed(pooled, error, SUGGESTED if sample.count > FEW else SIGNIFICANT)
        return max(shown, own_skewness(sample), self._skewness_by_sign, key=abs)

    @cached_property
    def _skewness_by_sign(self) -> float:
        """Return a lognormal distribution's skewness, if a normal output would have been negative.

        Waits and costs are often so, and a few observations show that sooner than their tail.
        """
        rows = self._varied[self._known[self._varied] > 0][:MOST_COMPARED]
        if not len(rows) or not (self._lowest[rows].min() >= 0 and self.mean[rows].min() > 0):
            return 0.0
        spreads = np.sqrt(self.variance[rows]) / self.mean[rows]
        normal = NormalDist()
        chances_of_negative = [normal.cdf(-1 / spread) for spread in spreads.tolist()]
        if self._known[rows] @ chances_of_negative < MISSING_NEGATIVES:
            return 0.0
        if not self._pooled_skewness[0] > 0:
            return 0.0
        spread = float(np.average(spreads, weights=self.count[rows]))
        lognormal = UNDERSTATEMENT * (3 * spread + spread**3)
        return min(lognormal, self.possible_skewness(1))

    @cached_property
    def is_never_negative(self) -> bool:
        """Whether many values are known, and neither they nor any moments show a negative one."""
        known = self._usable & (self._known > 0)
        rows = self._varied
        if self._known[known].sum() < FEWEST_FOR_A_SIGN or not self._lowest[known].min() >= 0:
            return False
        if self.mean[self._usable].min() < 0 or not self.mean[rows].all():
            return False
        # Values that aren't negative have at least this skewness, by Cauchy and Schwarz.
        spreads = np.sqrt(self.variance[rows] * (1 - 1 / self.count[rows])) / self.mean[rows]
        return bool(np.all(self.skewness[rows] + 1e-6 * (1 + spreads) >= spreads - 1 / spreads))

    def possible_skewness(self, side: float) -> float:
        """Return the most skewness toward one side that the observations don't rule out."""
        pooled, error = self._pooled_skewness
        return min(_raised(max(0, side * pooled + SIGNIFICANT * error), error), MOST_ASSUMED)

    @cached_property
    def _outliers(self) -> Outliers:
        """Find the designs whose variance comes from a few far values.

        The third moment gives the one value that would explain it. That must pass Grubbs's (1950)
        test, or in a small sample lie far beyond the noise of most designs. A design that is very
        skewed without such a value is taken to have several.
        """
        rows = self._varied
        count = self.count[rows].astype(float)
        deviation = np.sqrt(self.variance[rows])
        skewness = self.skewness[rows]
        cubes = skewness * count**1.5 / ((count - 1) * np.maximum(count - 2, 1))
        sizes = np.where(count > 2, np.cbrt(cubes), 2**0.5)
        # The share of the variance that the one far value leaves unexplained.
        rest = (1 - sizes**2 * (count - 1) / count).clip(0, 1)
        has_one = (rest < 0.15) & (count * rest ** (count / 2 - 1) * len(rows) < FALSE_JUMPS)
        sizes *= deviation * np.sqrt(count - 1)
        if len(self._repeated) >= FEWEST_TO_STAND_OUT:
            usual = quantile(self.variance[self._repeated], 0.75) ** 0.5
            has_one |= (rest < 0.05) & (np.abs(sizes) > FAR * usual)
        # Two values of one design are taken for a jump either way.
        pairs = np.flatnonzero(has_one & (count == 2))
        found = np.r_[np.flatnonzero(has_one | (np.abs(skewness) > VERY_SKEWED)), pairs]
        sizes_if_several = deviation * np.copysign(np.hypot(skewness, 2), skewness)
        sizes = np.where(has_one, sizes, sizes_if_several)[found]
        sizes[len(found) - len(pairs) :] *= -1
        # For values that are either at a level or a jump away, this gives the level.
        spreads = (deviation**2 * (count - 1) / count)[found] / sizes**2
        levels = self.mean[rows[found]] - sizes * (1 - np.sqrt((1 - 4 * spreads).clip(0))) / 2
        others = np.where(has_one & (count > 2), np.sqrt(rest) * deviation, np.inf)
        return Outliers(sizes, levels, others[found])

    def jump_for(self, sample: Sample, side: float) -> Jump:
        """Return the jump upward (1) or downward (-1) that a sample may have missed."""
        sizes, levels, others = self._outliers
        if sample.varies and not len(sizes):
            return Jump()
        # Another design warns this one if, but for its jumps, it has a like noise or a like level.
        deviation = max(sample.variance**0.5, self._least_deviation)
        sizes = side * sizes
        unlike = np.minimum(others, np.abs(levels - sample.mean)) - NEAR * sizes
        sizes = sizes[(sizes > FAR / 2 * sample.variance**0.5) & (unlike <= ALIKE * deviation)]
        if not sample.varies:
            return Jump(float(np.median(sizes))) if len(sizes) else self._borrowed(sample, side)
        if not len(sizes):
            return Jump()
        size = float(np.median(sizes))
        rows = self._varied
        # A design whose variance comes from jumps of this size has as large a third moment.
        typical = side * self.skewness[rows] * np.sqrt(self.variance[rows])
        rows = rows[(typical > size / 4) & (typical < 2 * size)]
        jumps = max(len(sizes), self.variance[rows] @ (self.count[rows] - 1) / size**2)
        counts = self.count[self._usable]
        independent_observations = counts.max() if self._is_shared else counts.sum()
        return Jump(size, RISKIER * jumps / independent_observations)

    @cached_property
    def _least_deviation(self) -> float:
        """The deviation of the quieter designs. A few observations may show less by chance."""
        return quantile(self.variance[self._repeated], 0.3) ** 0.5 if self.varies else 0

    @cached_property
    def _lenders(self) -> Integers:
        rows = self._varied if self.varies else np.flatnonzero(self._usable)
        return rows[np.argsort(-self.count[rows], kind="stable")[:MOST_COMPARED]]

    def _borrowed(self, sample: Sample, side: float) -> Jump:
        """Return a jump for a sample that never varied, from the designs of the nearest means."""
        rows = self._lenders
        gaps = self.mean[rows] - sample.mean
        if not self.varies:
            sizes = np.sort(side * gaps[side * gaps > 0])[:NEAREST]
            return Jump(float(np.median(sizes))) if len(sizes) else Jump()
        nearest = np.argsort(np.abs(gaps), kind="stable")[:NEAREST]
        rows = rows[nearest[side * gaps[nearest] >= 0]]
        if not len(rows):
            return Jump()
        sizes = np.sqrt(self.variance[rows]) * np.maximum(1, np.abs(self.skewness[rows]))
        return Jump(float(np.median(sizes)))


def usual_deviation(*samples: Estimates | None) -> float:
    """Return the usual standard deviation within a design, in the noisiest of these samples.

    It is 0 if only rounding varied, and NaN if no design has two observations.
    """
    deviations = [
        usual_deviation_in({"count": one.count, "mean": one.mean, "variance": one.variance()})
        for one in samples
        if one is not None
    ]
    return max((one for one in deviations if not math.isnan(one)), default=math.nan)


def usual_deviation_in(table: Columns) -> float:
    """Do the same for one of a result's tables of each design's count, mean and variance."""
    repeated = (table["count"] > 1) & np.isfinite(table["mean"])
    if not repeated.any():
        return math.nan
    deviations = np.sqrt(table["variance"][repeated])
    varied = deviations[deviations > ROUNDING * np.abs(table["mean"][repeated])]
    return float(np.median(varied)) if len(varied) else 0.0


def own_skewness(sample: Sample) -> float:
    """Return the skewness to allow for by a sample alone."""
    if sample.count < 3 or not sample.varies:
        return 0.0
    return _allowed(*_adjusted(sample.skewness, sample.count), SIGNIFICANT)


def _allowed(skewness: float, error: float, least: float) -> float:
    """Return the skewness to allow for, which is 0 unless it is over `least` standard errors."""
    return _raised(skewness, error) if abs(skewness) > least * error else 0.0


def _raised(skewness: float, error: float) -> float:
    """Make up for how much samples understate a skewness."""
    return (UNDERSTATEMENT + MORE_IF_UNSURE * error) * skewness


def _adjusted(skewness: Any, count: Any) -> tuple[Any, Any]:
    """Return G1 of Joanes and Gill (1998), and its standard error in a normal sample."""
    n = 1.0 * count
    error = (6 * n * (n - 1) / ((n - 2) * (n + 1) * (n + 3))) ** 0.5
    return skewness * (n * (n - 1)) ** 0.5 / (n - 2), error
