"""Standard errors that stay sensible on a few observations of a skewed or rare output."""

import numpy as np

from ...core.arrays import Floats, Integers
from ..view import View

# Trusting a design's own variance more finds a noisy best design, but wastes the budget on noisy
# poor ones. benchmarks/robustness.py measures that trade.
PRIOR_OBSERVATIONS = 2  # the weight of the other designs in a design's variance
NOISY = 1.5  # times the usual standard error
AFFORDABLE_NOISY = 6  # designs that may get the full benefit of their own noise
POOLED_OBSERVATIONS = 6  # the others' weight where a decision rests on several outputs
FAR = 1e6  # standard errors, for a difference that is certain


def shrunk_variances(
    squares: Floats, freedom: Floats | Integers, usual: float | Floats, weight: int
) -> Floats:
    """Return each design's variance, pulled toward the usual one as by `weight` more observations.

    `squares` are the sums of squared deviations, and `freedom` their degrees of freedom.
    """
    return (squares + weight * usual) / (freedom + weight)


def standard_errors(count: Integers, means: Floats, variances: Floats) -> Floats:
    """Return each mean's standard error.

    A design that hasn't varied yet borrows from the others.
    """
    freedom, variances = np.maximum(count - 1, 0), np.nan_to_num(variances)
    weights, known = np.sqrt(freedom), means[np.isfinite(means)]
    usual = known.var() if len(known) and not freedom.any() else 0
    usual = (weights * variances).sum() / weights.sum() if freedom.any() else usual
    pooled = shrunk_variances(freedom * variances, freedom, usual, POOLED_OBSERVATIONS)
    return np.sqrt(pooled / np.maximum(count, 1))


def in_errors(amounts: Floats, errors: Floats) -> Floats:
    """Return the amounts in units of their standard errors.

    An output with no noise is far from any other value, and meets a limit that it is exactly on.
    One that is missing, since every observation failed, is far over.
    """
    exact = np.where(amounts <= 0, -FAR, FAR)
    return np.clip(
        np.divide(amounts, errors, out=exact, where=(errors > 0) & ~np.isnan(amounts)), -FAR, FAR
    )


class Errors:
    """The standard error of each design's mean: its own, and that with the usual variance.

    Rounds are steered by the usual one, since a few observations say little about a variance: a
    rare event may not have happened yet.
    """

    def __init__(self, view: View) -> None:
        self.mean, count = view.mean, view.count.astype(float)
        variance, weights = view.variance, count / count.sum()
        if not np.isfinite(variance).all():
            variance = np.nan_to_num(variance)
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
