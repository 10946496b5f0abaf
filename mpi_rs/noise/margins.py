"""The distance from an estimate within which its true value lies. docs/claims.md has the equations.

SciPy is imported only where it is needed, since loading it makes a small run take half as long
again.
"""

import bisect
import math
from functools import cache
from typing import NamedTuple

import numpy as np

from .._native.order_statistics import OrderStatistics
from . import thresholds
from .jumps import Jump
from .sample import Numbers, Sample
from .shape import ABOVE, BELOW, Shape

LEVEL = 0.05  # the chance that a claim is false


class Noise(NamedTuple):
    """All that a run knows of one output's noise, in the user's own sign."""

    shape: Shape
    #: For a percentile: each design's observations around it.
    order: OrderStatistics | None = None


def widened_margin(
    count: Numbers, variance: Numbers, skewness: Numbers, jump: Jump, t: Numbers
) -> Numbers:
    """Return Student's margin with the quantile `t`, widened for a skewness or a jump."""
    root_count = np.sqrt(count)
    students = t * np.sqrt(variance) / root_count

    # Equation 1. No sample of n observations has a skewness over √n.
    skewness = np.minimum(skewness, thresholds.UNDERSTATEMENT * root_count)
    exponent = np.minimum(t * skewness / (2 * root_count), thresholds.MOST_GROWTH)
    exponent = np.maximum(exponent, 1e-300)  # at which the margin is Student's
    with_long_tail = students * (np.expm1(exponent) / exponent)

    # Equation 2.
    unseen_jumps = jump.size * np.minimum(t * t / count, jump.chance)
    with_jumps = unseen_jumps / 2 + np.hypot(students, unseen_jumps / 2)
    return np.maximum(with_long_tail, with_jumps)


def binary_margin(sample: Sample, side: float, tail: float) -> float:
    """Return the margin of Clopper and Pearson (1934), which is exact."""
    from scipy.special import betaincinv

    # The lower bound on the share of ones is the upper bound on the share of zeros.
    share = sample.mean if side == ABOVE else 1 - sample.mean
    hits = round(share * sample.count)
    if hits == sample.count:
        return 0.0
    return float(betaincinv(hits + 1, sample.count - hits, 1 - tail)) - share


def percentile_margin(
    order: OrderStatistics, row: int, count: int, estimate: float, side: float, tail: float
) -> float:
    """Return the distance to the observation that a true percentile passes with the chance `tail`.

    This holds for any distribution, since the number of observations below a percentile is
    binomial (Hahn and Meeker, 1991, section 5.2). It is infinite if even the most extreme
    observation won't do.
    """
    share = order.share if side == ABOVE else 1 - order.share
    rank = _binomial_quantile(count, share, 1 - tail)
    if side == BELOW:
        rank = count - 1 - rank
    bound = order.at_rank(row, rank)
    return math.inf if math.isnan(bound) else max(0, side * (bound - estimate))


@cache
def _binomial_quantile(count: int, share: float, level: float) -> int:
    from scipy.special import bdtr as binomial_cdf

    return bisect.bisect_left(range(count), level, key=lambda n: binomial_cdf(n, count, share))
