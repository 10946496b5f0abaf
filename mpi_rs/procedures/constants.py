"""The constants of the procedures with a guarantee."""

import math
from functools import cache

import numpy as np

from ..arrays import Floats
from ..distributions import bisect, normal_tail

_NEGLIGIBLE = 60  # the grid ends where the density is e^-60 of its peak


def _chi_squared(freedom: int, points: int) -> tuple[Floats, Floats]:
    """Values and their probabilities, on an even grid of logarithms."""

    def fall(t: float) -> float:
        return freedom / 2 * (math.exp(t) - 1 - t) - _NEGLIGIBLE

    low, high = -bisect(lambda t: fall(-t), 0, 200), bisect(fall, 0, 10)
    t = np.linspace(low, high, max(points, int(8 * (high - low))))
    weights = np.exp(-freedom / 2 * (np.exp(t) - 1 - t))
    return freedom * np.exp(t), weights / weights.sum()


@cache
def rinott_h(k: int, confidence: float, first_stage: int) -> float:
    freedom = first_stage - 1
    x, weights = _chi_squared(freedom, 160)
    scale = 1 / np.sqrt(freedom * (1 / x + 1 / x[:, None]))

    def surplus(log_h: float) -> float:
        # Through the tails, which keep their digits when k is large.
        lost = normal_tail(math.exp(log_h) * scale) @ weights
        return 1 - confidence + float(np.expm1((k - 1) * np.log1p(-lost)) @ weights)

    return math.exp(bisect(surplus, -10, 20, 36))


@cache
def screening_eta(k: int, alpha: float, first_stage: int) -> float:
    """GSP's η."""
    x, weights = _chi_squared(first_stage - 1, 4000)
    smaller_of_two = 2 * weights * (1 - np.cumsum(weights) + weights / 2)
    allowed = -math.expm1(math.log1p(-alpha) / (k - 1))

    def surplus(log_eta: float) -> float:
        return allowed - 2 * float(normal_tail(math.exp(log_eta) * np.sqrt(x)) @ smaller_of_two)

    return math.exp(bisect(surplus, -15, 20, 40))


def kn_h_squared(k: Floats, alpha: float, first_stage: int) -> Floats:
    return (first_stage - 1) * ((2 * alpha / (k - 1)) ** (-2 / (first_stage - 1)) - 1)
