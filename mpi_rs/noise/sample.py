"""The statistics of some observations, and what they show by themselves."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._native.estimates import Estimates
from ..core.arrays import Columns, Floats, Integers
from . import thresholds

#: One number, or an array with one for each of several samples.
Numbers = Any


class Sample(NamedTuple):
    """The statistics of one output, for one design or in arrays for several."""

    count: Numbers
    mean: Numbers
    variance: Numbers
    skewness: Numbers
    #: The lowest of the observations, if they were at hand.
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

    def at(self, places: Integers | slice) -> "Sample":
        """Return some of several samples."""
        return Sample(*(column[places] for column in self[:4]))

    @property
    def varies(self) -> Numbers:
        return self.variance**0.5 > thresholds.ROUNDING * abs(self.mean)

    @property
    def variance_beyond_rounding(self) -> Numbers:
        return self.variance * self.varies  # a product, so that NaN stays NaN

    def adjusted_skewness(self) -> tuple[Numbers, Numbers]:
        """Return G1 of Joanes and Gill (1998), and its standard error in a normal sample."""
        n = np.maximum(self.count, 3.0)
        error = (6 * n * (n - 1) / ((n - 2) * (n + 1) * (n + 3))) ** 0.5
        return self.skewness * (n * (n - 1)) ** 0.5 / (n - 2), error

    def own_skewness(self) -> Numbers:
        """Return the skewness to allow for by the sample alone."""
        skewness, error = self.adjusted_skewness()
        is_shown = (abs(skewness) > thresholds.SIGNIFICANT * error) & (self.count > 2) & self.varies
        return np.where(is_shown, raised(skewness, error), 0.0)


def raised(skewness: Numbers, error: Numbers) -> Numbers:
    """Make up for how much samples understate a skewness, which has this standard error."""
    return (thresholds.UNDERSTATEMENT + thresholds.MORE_IF_UNSURE * error) * skewness


def shrunk_variances(
    squares: Floats, freedom: Floats | Integers, usual: float | Floats, weight: int
) -> Floats:
    """Return each design's variance, pulled toward the usual one as by `weight` more observations.

    `squares` are the sums of squared deviations, and `freedom` their degrees of freedom.
    """
    return (squares + weight * usual) / (freedom + weight)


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
    varied = deviations[deviations > thresholds.ROUNDING * np.abs(table["mean"][repeated])]
    return float(np.median(varied)) if len(varied) else 0.0
