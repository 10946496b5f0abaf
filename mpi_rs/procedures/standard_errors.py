"""Standard errors that stay sensible on a few observations of a skewed or rare output."""

from typing import Any

import numpy as np

from ..core.arrays import Floats, Integers
from .sampler import Sampler

# Trusting a design's own variance more finds a noisy best design, but wastes the budget on noisy
# poor ones. benchmarks/robustness.py measures that trade.
PRIOR_OBSERVATIONS = 2  # the weight of the other designs in a design's variance
NOISY = 1.5  # times the usual standard error
AFFORDABLE_NOISY = 6  # designs that may get the full benefit of their own noise


def shrunk_variances(squares: Floats, freedom: Any, usual: float, weight: int) -> Floats:
    """Return each design's variance, pulled toward the usual one as by `weight` more observations.

    `squares` are the sums of squared deviations, and `freedom` their degrees of freedom.
    """
    return (squares + weight * usual) / (freedom + weight)


class Errors:
    """The standard error of each design's mean: its own, and as it would be with the usual
    variance.

    Rounds are steered by the usual one, since a few observations say little about a variance: a
    rare event may not have happened yet.
    """

    def __init__(self, sampler: Sampler, designs: Integers | slice = slice(None)) -> None:
        self.mean, count = sampler.mean[designs], sampler.count[designs].astype(float)
        variance, weights = np.nan_to_num(sampler.variance[designs]), count / count.sum()
        prior = (weights * np.sqrt(variance)).sum() ** 2
        self.own = self.usual = np.zeros(len(count))
        self.seen = bool(prior > 0)
        if self.seen:
            ratio = shrunk_variances(
                variance / prior * (count - 1), count - 1, 1, PRIOR_OBSERVATIONS
            )
            self.own = np.sqrt(ratio * prior / count)
            self.usual = np.sqrt(np.exp((weights * np.log(ratio)).sum()) * prior / count)
        self.excess = np.maximum(self.own - NOISY * self.usual, 0)
