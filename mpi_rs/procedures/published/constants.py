"""The constants of the procedures with a guarantee.

They do without SciPy, which takes longer to load than they take to compute.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from ...core.arrays import Floats

_NEGLIGIBLE = 60  # the grid ends where the density is e^-60 of its peak
_erfc = np.vectorize(math.erfc, otypes=[float])


def _normal_tail(x: Floats) -> Floats:
    """Return Pr{Z > x}, accurate far into the tail."""
    return _erfc(x / math.sqrt(2)) / 2


def _root(increasing: Callable[[float], float], low: float, high: float, steps: int = 60) -> float:
    """Return where an increasing function crosses zero, by bisection."""
    for _ in range(steps):
        middle = (low + high) / 2
        if increasing(middle) < 0:
            low = middle
        else:
            high = middle
    return (low + high) / 2


def _chi_squared(freedom: int, points: int) -> tuple[Floats, Floats]:
    """Return chi-squared values that are evenly spaced in logarithm, and their probabilities."""

    def fall(t: float) -> float:
        return freedom / 2 * (math.exp(t) - 1 - t) - _NEGLIGIBLE

    # t is the logarithm of a value over the degrees of freedom.
    low = -_root(lambda t: fall(-t), 0, 200)
    high = _root(fall, 0, 10)
    t = np.linspace(low, high, max(points, int(8 * (high - low))))
    weights = np.exp(-freedom / 2 * (np.exp(t) - 1 - t))
    return freedom * np.exp(t), weights / weights.sum()


@cache
def rinott_h(k: int, confidence: float, first_stage: int) -> float:
    """Return Rinott's constant h, which sets the sample sizes of GSP's last stage."""
    freedom = first_stage - 1
    x, weights = _chi_squared(freedom, 160)
    scale = 1 / np.sqrt(freedom * (1 / x + 1 / x[:, None]))

    def surplus(log_h: float) -> float:
        # Through the tails, which keep their digits when k is large.
        lost = _normal_tail(math.exp(log_h) * scale) @ weights
        lost_to_any = -np.expm1((k - 1) * np.log1p(-lost))
        return 1 - confidence - float(lost_to_any @ weights)

    return math.exp(_root(surplus, -10, 20, 36))


@cache
def screening_eta(k: int, alpha: float, first_stage: int) -> float:
    """Return the constant η, which sets the width of GSP's screening."""
    x, weights = _chi_squared(first_stage - 1, 4000)
    smaller_of_two = 2 * weights * (1 - np.cumsum(weights) + weights / 2)
    allowed = -math.expm1(math.log1p(-alpha) / (k - 1))

    def surplus(log_eta: float) -> float:
        tails = _normal_tail(math.exp(log_eta) * np.sqrt(x))
        return allowed - 2 * float(tails @ smaller_of_two)

    return math.exp(_root(surplus, -15, 20, 40))


def kn_h_squared(k: Floats, alpha: float, first_stage: int) -> Floats:
    """Return Kim and Nelson's h², for matches of k designs."""
    freedom = first_stage - 1
    return freedom * ((2 * alpha / (k - 1)) ** (-2 / freedom) - 1)


PASS_HORIZON = 1e4  # of bi-PASS's time: observations over their variance
_PASS_STEPS = 100
_OVERSHOOT = 0.5826  # Siegmund's correction, from a path seen in steps to one seen throughout


@cache
def pass_constant(alpha: float, first_stage: int) -> float:
    """Return bi-PASS's c, at which a design that equals the standard is dropped by chance alpha.

    Its sum is a Brownian path B(t). In the time s = ln(t + 1), B / sqrt(t + 1) is an
    Ornstein-Uhlenbeck process and the boundary is sqrt(c + s), times the estimated standard
    deviation over the true one. The process's distribution is carried forward on a grid.
    """
    squares, weights = _chi_squared(first_stage - 1, 80)
    likely = weights > 1e-5 * alpha
    ratios = np.sqrt(squares[likely, None] / (first_stage - 1))
    weights = weights[likely]
    step = math.log1p(PASS_HORIZON) / _PASS_STEPS
    spacing = 0.1
    origin = 50  # the place of the level 0
    levels = spacing * np.arange(-origin, 91)
    # The chances of going from each level to each other in a step, which is a normal move.
    expected = math.exp(-step / 2) * levels[:, None]
    variance = -math.expm1(-step)
    move = np.exp(-((levels - expected) ** 2) / (2 * variance))
    move /= move.sum(axis=1, keepdims=True)

    def surplus(log_c: float) -> float:
        alive = np.tile(move[origin], (len(ratios), 1))
        dropped = 0.0
        for s in step * np.arange(1, _PASS_STEPS + 1):
            boundary = ratios * math.sqrt(math.exp(log_c) + s) - _OVERSHOOT * math.sqrt(step)
            share_beyond = np.clip((levels - boundary) / spacing + 0.5, 0, 1)
            crossing = alive * share_beyond
            dropped += float(crossing.sum(axis=1) @ weights)
            alive = (alive - crossing) @ move
        return alpha - dropped

    c = math.exp(_root(surplus, -3, 16, 16))
    # Rounded, so that the last bits of a matrix product can't reach a decision.
    return float(f"{c:.3g}")
