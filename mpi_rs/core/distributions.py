"""The normal and t distributions.

SciPy isn't used here, because workers need these in studies and don't load it, and because its
results differ from the recorded ones in their last bits.
"""

import math
from collections.abc import Callable
from functools import cache
from statistics import NormalDist

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Floats, Integers

_erfc = np.vectorize(math.erfc, otypes=[float])


def normal_tail(x: ArrayLike) -> Floats:
    """Return Pr{Z > x}, accurate far into the tail."""
    return _erfc(np.asarray(x) / math.sqrt(2)) / 2


def bisect(increasing: Callable[[float], float], low: float, high: float, steps: int = 60) -> float:
    """Return where an increasing function crosses zero."""
    for _ in range(steps):
        middle = (low + high) / 2
        low, high = (middle, high) if increasing(middle) < 0 else (low, middle)
    return (low + high) / 2


@cache
def t_multiplier(freedom: int, level: float = 0.95) -> float:
    """Return the t with Pr{|T| < t} = level."""
    if freedom > 200:  # Cornish-Fisher
        z = NormalDist().inv_cdf((1 + level) / 2)
        return z + (z**3 + z) / (4 * freedom) + (5 * z**5 + 16 * z**3 + 3 * z) / (96 * freedom**2)

    def inside(angle: float) -> float:
        """Return the finite series of Abramowitz and Stegun, 26.7.3 and 26.7.4."""
        odd, total = freedom % 2, 0.0
        term = math.cos(angle) ** odd
        for power in range(odd, freedom - 1, 2):
            total += term
            term *= math.cos(angle) ** 2 * (power + 1) / (power + 2)
        total *= math.sin(angle)
        return (angle + total) * 2 / math.pi if odd else total

    return math.sqrt(freedom) * math.tan(bisect(lambda a: inside(a) - level, 0, math.pi / 2))


def mean_interval(mean: float, variance: float, count: int) -> tuple[float, float] | None:
    """Return a 95% t interval."""
    if count < 2:
        return None
    half = t_multiplier(count - 1) * math.sqrt(variance / count)
    return mean - half, mean + half


def welch_interval(difference: float, variances: Floats, counts: Integers) -> tuple[float, float]:
    """Return Welch's 95% interval for the difference between two means."""
    errors, half = variances / counts, 0.0
    if total := errors.sum():
        freedom = 1 / ((errors / total) ** 2 / (counts - 1)).sum()
        half = t_multiplier(max(1, int(freedom))) * math.sqrt(total)
    return difference - half, difference + half


def proportion_interval(hits: float, count: int) -> tuple[float, float]:
    """Return Wilson's 95% interval for a proportion."""
    z2 = NormalDist().inv_cdf(0.975) ** 2
    centre = (hits + z2 / 2) / (count + z2)
    half = math.sqrt(z2 * (hits * (count - hits) / count + z2 / 4)) / (count + z2)
    return (0.0 if hits == 0 else centre - half), (1.0 if hits == count else centre + half)
