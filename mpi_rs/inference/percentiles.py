"""Bounds on a percentile that hold for any distribution, since they are order statistics."""

import bisect
import math

from .._native.order_statistics import OrderStatistics


def bound(order: OrderStatistics, row: int, count: int, side: float, tail: float) -> float:
    """Return the observation that the true percentile lies beyond with at most the chance `tail`.

    The number of observations below a percentile is binomial (Hahn and Meeker, 1991, section 5.2).
    The bound is infinite if even the most extreme observation won't do.
    """
    from scipy.special import bdtr  # which most runs needn't load

    share = order.share if side > 0 else 1 - order.share
    rank = bisect.bisect_left(range(count), 1 - tail, key=lambda n: bdtr(n, count, share))
    value = order.at_rank(row, rank if side > 0 else count - 1 - rank)
    return math.copysign(math.inf, side) if math.isnan(value) else value
