"""Finds the designs whose ratio can't be judged as others are: it has no value, or is wild."""

import math

import numpy as np

from ..core.arrays import Mask
from ..procedures.ranking import best
from .statistics import DesignStatistics, NothingWorks
from .summaries import Ratios

#: A design whose ratio has no value is set aside after so many observations, or once its
#: denominator is so many standard errors below zero.
TRIES_FOR_A_VALUE = 100
SURELY_NEGATIVE = 6
#: A ratio is wild if it is so many times as noisy as any of so many leading ones.
WILD_RATIO = 3
LEADING_RATIOS = 10


class NoValue(NothingWorks):
    """The error of a run in which no ratio has a value. Resuming would only end in the same way."""


def wildest_variance(statistics: DesignStatistics) -> float:
    """Return a variance far beyond the leading designs', if the objective is a ratio.

    A denominator near zero makes a ratio and its variance huge. Such a design mustn't make the
    others seem noisy.
    """
    if not isinstance(
        statistics.summaries.tables.get(statistics.summaries.objective or ""), Ratios
    ):
        return math.inf
    variance = statistics.objective.variance()
    varied = np.flatnonzero((variance > 0) & np.isfinite(statistics.objective.mean))
    if not len(varied):
        return math.inf
    leading = min(LEADING_RATIOS, 1 + len(varied) // 3)
    leaders = varied[
        best(statistics.objective.mean[varied], statistics.tie_breakers[varied], leading)
    ]
    return WILD_RATIO**2 * float(variance[leaders].max())


def without_a_value(statistics: DesignStatistics) -> tuple[Mask, Mask]:
    """Mark the designs with a ratio that has no value, and those unlikely ever to get one."""
    lacks_value = np.zeros(statistics.k, bool)
    is_hopeless = np.zeros(statistics.k, bool)
    for summary in statistics.summaries.wanted.values():
        ratio = statistics.outputs[summary.name]
        denominator = statistics.outputs.get(summary.sources[-1])
        if summary.share or denominator is None:
            continue
        lacking = np.isnan(ratio.mean) & (ratio.count > 0)
        if lacking.any():
            error = np.sqrt(denominator.variance() / np.maximum(denominator.count, 1))
            is_negative = denominator.mean + SURELY_NEGATIVE * error < 0
            lacks_value |= lacking
            is_hopeless |= lacking & (is_negative | (ratio.count >= TRIES_FOR_A_VALUE))
    return lacks_value, is_hopeless
