"""Judges how far an output is from normal, by all of a run's designs.

A few observations of one design can't show a long tail or a rare event, but the others' may.
"""

from collections.abc import Sequence
from functools import cached_property
from statistics import NormalDist

import numpy as np

from .._native.estimates import Estimates
from ..core.arrays import Floats, Integers
from . import thresholds
from .jumps import MOST_COMPARED, Jump, Jumps
from .sample import Numbers, Sample, raised

BELOW, ABOVE = SIDES = (-1, 1)  # of an estimate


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
        #: For each side: how far each design's value moves if a 0/1 output behind it turns.
        self._prices: dict[float, Floats] = {}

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

    # What is known from outside the observations

    def mark_percentile_of(self, source: "Shape") -> None:
        """A percentile has noise if its output does."""
        self.is_exact = source.is_exact
        self._all_zero_or_one = False

    def mark_exact(self) -> None:
        self.is_exact = True

    def add_price(self, prices: Floats, chances: Floats) -> None:
        """Allow for a 0/1 output that a definition prices.

        For each design, `prices` has the value with a 1 less that with a 0, and `chances` has the
        share of ones so far.
        """
        steps = np.nan_to_num(prices * rarer_side(chances))
        if not steps.any():
            return
        self.is_exact = False
        for side in SIDES:
            self._prices[side] = np.maximum(self._prices.get(side, 0), side * steps)

    # The designs

    def sample(self, row: int) -> Sample:
        moments = (float(column[row]) for column in (self.mean, self.variance, self.skewness))
        return Sample(int(self.count[row]), *moments)

    def samples(self, rows: Integers) -> Sample:
        return Sample(self.count, self.mean, self.variance, self.skewness).at(rows)

    @cached_property
    def _repeated(self) -> Integers:
        return np.flatnonzero(self._usable & (self.count > 1))

    @cached_property
    def _varied(self) -> Integers:
        return self._repeated[self.samples(self._repeated).varies]

    # The kind of output

    @property
    def varies(self) -> bool:
        return bool(len(self._varied))

    @cached_property
    def _all_zero_or_one(self) -> bool:
        count = self.count[self._usable]
        mean = self.mean[self._usable]
        if not len(mean) or mean.min() < 0 or mean.max() > 1:
            return False
        squares = np.nan_to_num(self.variance[self._usable]) * (count - 1)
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
        fewest = min(repeats[means == 0].sum(), repeats[means == 1].sum())
        return bool(fewest >= thresholds.FLAG_REPEATS)

    @property
    def is_binary(self) -> bool:
        """Whether each observation is a 0 or a 1, by chance. Zeros that are priced aren't."""
        is_only_unlucky = self.is_priced and not self.varies
        return self._all_zero_or_one and not (self.is_exact or is_only_unlucky)

    @property
    def is_priced(self) -> bool:
        return bool(self._prices)

    @cached_property
    def is_never_negative(self) -> bool:
        """Whether many values are known, and neither they nor any moments show a negative one."""
        known = self._usable & (self._known > 0)
        rows = self._varied
        if self._known[known].sum() < thresholds.FEWEST_FOR_A_SIGN:
            return False
        if not self._lowest[known].min(initial=np.inf) >= 0:
            return False
        if self.mean[self._usable].min() < 0 or not self.mean[rows].all():
            return False
        if self.is_priced and self._prices[BELOW].any():
            return False
        # Values that aren't negative have at least this skewness, by Cauchy and Schwarz.
        spreads = np.sqrt(self.variance[rows] * (1 - 1 / self.count[rows])) / self.mean[rows]
        return bool(np.all(self.skewness[rows] + 1e-6 * (1 + spreads) >= spreads - 1 / spreads))

    # A long tail

    def skewness_toward(self, side: float, sample: Sample, wary: bool = False) -> Numbers:
        """Return the skewness to allow for on one side of a sample's mean.

        It is 0 unless some is shown. If `wary`, it is all that the observations don't rule out.
        """
        pooled, error = self._pooled_skewness
        shown = raised(pooled, error) if abs(pooled) > thresholds.SIGNIFICANT * error else 0.0
        for other in (sample.own_skewness(), self._skewness_by_sign):
            shown = np.where(abs(other) > abs(shown), other, shown)
        return np.maximum(side * shown, self._possible_skewness(side) if wary else 0.0)

    @cached_property
    def _pooled_skewness(self) -> tuple[float, float]:
        """The designs' average skewness, and its standard error if the output is normal."""
        rows = self._varied[self.count[self._varied] > 2]
        if not len(rows):
            return 0.0, np.inf
        skewness, errors = self.samples(rows).adjusted_skewness()
        weights = self.count[rows] / errors**2  # a larger sample also understates less
        parts = weights * errors / weights.sum()
        error = parts.sum() if self._is_shared else np.sqrt(parts @ parts)
        return float(np.average(skewness, weights=weights)), float(error)

    def _possible_skewness(self, side: float) -> float:
        pooled, error = self._pooled_skewness
        most = max(0, side * pooled + thresholds.SIGNIFICANT * error)
        return raised(most, error)

    @cached_property
    def _skewness_by_sign(self) -> float:
        """A lognormal distribution's skewness, if a normal output would have been negative.

        Waits and costs are often so, and a few observations show that sooner than their tail.
        """
        rows = self._varied[self._known[self._varied] > 0][:MOST_COMPARED]
        if not len(rows) or not (self._lowest[rows].min() >= 0 and self.mean[rows].min() > 0):
            return 0.0
        spreads = np.sqrt(self.variance[rows]) / self.mean[rows]
        normal = NormalDist()
        chances_of_negative = [normal.cdf(-1 / spread) for spread in spreads.tolist()]
        if self._known[rows] @ chances_of_negative < thresholds.MISSING_NEGATIVES:
            return 0.0
        if not self._pooled_skewness[0] > 0:
            return 0.0
        spread = float(np.average(spreads, weights=self.count[rows]))
        lognormal = thresholds.UNDERSTATEMENT * (3 * spread + spread**3)
        return min(lognormal, self._possible_skewness(ABOVE))

    # A rare jump

    @cached_property
    def _jumps(self) -> Jumps:
        return Jumps(self.samples(np.flatnonzero(self._usable)), self._is_shared)

    def jumps_toward(
        self, side: float, samples: Sample, rows: Integers | None, wary: bool = False
    ) -> Jump:
        """Return the jumps that several samples may have missed. `rows` has their designs.

        A sample that isn't one of the run's designs takes the largest price of any.
        """
        if self.is_binary:
            return Jump(np.maximum(side * rarer_side(samples.mean), 0), np.ones(len(samples.mean)))
        sizes, chances = self._jumps.missed_by(samples, side, wary)
        if side == BELOW and sizes.any() and self.is_never_negative:
            sizes = np.where(samples.varies, np.minimum(sizes, samples.mean), sizes)
        if not self.is_priced:
            return Jump(sizes, chances)
        prices = self._prices[side].max() if rows is None else self._prices[side][rows]
        return Jump(np.maximum(sizes, prices), np.where(prices > sizes / 2, 1, chances))

    def jump_toward(
        self, side: float, sample: Sample, row: int | None = None, wary: bool = False
    ) -> Jump:
        """Do the same for one sample."""
        samples = Sample(*np.array(sample[:4], float)[:, None])
        rows = None if row is None else np.array([row])
        sizes, chances = self.jumps_toward(side, samples, rows, wary)
        return Jump(float(sizes[0]), float(chances[0]))


def rarer_side(chances: Floats) -> Floats:
    """Return the jump of a 0/1 output in Wilson's (1927) interval: 1 if it never was 1 so far."""
    return 1 - 2 * chances
