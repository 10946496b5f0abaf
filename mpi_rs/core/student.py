"""Student's t quantile. Every run needs it, and SciPy would add half to a small run's time."""

import math
from functools import cache
from statistics import NormalDist

#: With more degrees of freedom, an expansion about the normal distribution gives it.
MOST_FREEDOM_FOR_SERIES = 200


@cache
def t_quantile(freedom: int, tail: float) -> float:
    """Return the value that Student's t exceeds with the chance `tail`."""
    freedom = max(1, freedom)
    level = 1 - 2 * tail
    if freedom > MOST_FREEDOM_FOR_SERIES:
        # Abramowitz and Stegun, 26.7.5.
        z = NormalDist().inv_cdf((1 + level) / 2)
        return z + (z**3 + z) / (4 * freedom) + (5 * z**5 + 16 * z**3 + 3 * z) / (96 * freedom**2)

    low = 0.0
    high = math.pi / 2
    for _ in range(60):  # halvings, which reach the last bit
        angle = (low + high) / 2
        if _chance_within(angle, freedom) < level:
            low = angle
        else:
            high = angle
    return math.sqrt(freedom) * math.tan((low + high) / 2)


def _chance_within(angle: float, freedom: int) -> float:
    """Return Pr{|T| < √freedom tan(angle)}, by Abramowitz and Stegun, 26.7.3 and 26.7.4."""
    first_power = freedom % 2
    cosine = math.cos(angle)
    term = cosine**first_power
    series = 0.0
    for power in range(first_power, freedom - 1, 2):
        series += term
        term *= cosine**2 * (power + 1) / (power + 2)
    series *= math.sin(angle)
    if freedom % 2 == 0:
        return series
    return (angle + series) * 2 / math.pi
