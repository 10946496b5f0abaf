"""The theory of Li, Fan and Hong for the greedy procedures.

Every probability here is a limit as k grows with the budget B = c k. It assumes normal
observations with standard deviations of at most `sigma`, and a best mean that leads by `gap` or
more. It is exact for the slippage configuration with a common variance, and else a lower bound.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from .core.arrays import Floats
from .options.settings import read_value
from .options.values import not_negative, positive, probability, whole

__all__ = [
    "Plan",
    "cheapest_plan",
    "crossing_time",
    "efg_pcs",
    "efg_pgs",
    "efg_plus_pcs",
    "greedy_budget_bound",
    "greedy_pcs",
    "greedy_pgs",
    "staying_probability",
]

# From this height on, a walk's overshoot of zero no longer depends on where it started.
_HEIGHT = 14.0


@cache
def _quadrature() -> tuple[Floats, Floats]:
    nodes, weights = np.polynomial.legendre.leggauss(64)
    return (nodes + 1) * _HEIGHT / 2, weights * _HEIGHT / 2


def _density(z: Floats) -> Floats:
    return np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi)


def _tail(z: Floats | float) -> Floats:
    """Return Pr{Z > z} for a standard normal Z."""
    return special.ndtr(-z)


def _root(function: Callable[[float], float], x: float) -> float:
    """Return where a function changes its sign between 0 and x."""
    return optimize.brentq(function, 0, x, xtol=1e-13 * x)


def _at_crossing(x: float, n0: int, in_one_step: Floats) -> float:
    """Return E[f(W); W was above 0 at step n0], for a walk W of drift -x as it falls below 0.

    `in_one_step` is E[f(W); W < 0] one step from each node. This is Nyström's method.
    """
    nodes, weights = _quadrature()
    kernel = weights * _density(nodes - nodes[:, None] + x)
    kernel[:, -1] += _tail(_HEIGHT - nodes + x)
    from_node = np.linalg.solve(np.eye(len(nodes)) - kernel, in_one_step)
    start = weights * _density((nodes + n0 * x) / math.sqrt(n0)) / math.sqrt(n0)
    start[-1] += _tail((_HEIGHT + n0 * x) / math.sqrt(n0))
    return float(start @ from_node)


def _positive_part(shift: Floats) -> Floats:
    """Return E[max(Z - shift, 0)] for a standard normal Z."""
    return _density(shift) - shift * _tail(shift)


def crossing_time(x: float, n0: int = 1) -> float:
    """Return C(x; n0): the expected first n >= n0 with the average of n standard normals below x.

    >>> round(crossing_time(0.1), 4), round(crossing_time(0.1, 80), 2)
    (7.4952, 90.22)
    """
    x, n0 = read_value("x", x, positive), read_value("n0", n0, whole(1))
    height = math.sqrt(n0) * float(_positive_part(np.array(x * math.sqrt(n0))))
    overshoot = _at_crossing(x, n0, _positive_part(_quadrature()[0] - x))
    return n0 + (height + overshoot) / x  # Wald's identity


def staying_probability(x: float, n0: int = 1) -> float:
    """Return the chance that the average of n standard normals is above -x for every n >= n0."""
    x, n0 = read_value("x", x, positive), read_value("n0", n0, whole(1))
    if x > 9:
        return 1.0
    # Reversing the drift turns the chance of ruin into an expectation at a certain crossing.
    nodes = _quadrature()[0]
    ruin = _at_crossing(x, n0, np.exp(2 * x * nodes) * _tail(nodes + x))
    return max(0.0, float(_tail(-x * math.sqrt(n0))) - ruin)


def _limit(gap: float, sigma: float, c: float, rivals_n0: int, best_n0: int) -> float:
    """Return the chance that the best stays above the level that its rivals can fall to."""
    x = read_value("gap", gap, positive) / read_value("sigma", sigma, positive)
    if c <= rivals_n0 or c <= crossing_time(x, rivals_n0):
        return 0.0

    def surplus(level: float) -> float:
        # In reciprocals, since no budget brings the rivals down to a level of 0.
        rate = 1 / crossing_time(level, rivals_n0) if level > 0 else 0
        return rate - 1 / c

    margin = x - _root(surplus, x)
    return staying_probability(margin, best_n0) if margin > 0 else 0.0


def greedy_pcs(gap: float, sigma: float, c: float = math.inf) -> float:
    """Return greedy's limiting PCS or, without `c`, the cap that no budget lifts it past.

    Here and below, 0 means that the budget is too small for the theorem to promise anything.

    >>> round(greedy_pcs(0.1, 1, 100), 4), round(greedy_pcs(0.1, 1), 4)
    (0.1245, 0.1334)
    """
    return _limit(gap, sigma, c if c == math.inf else read_value("c", c, positive), 1, 1)


def efg_pcs(gap: float, sigma: float, n0: int, ng: float) -> float:
    """Return EFG's limiting PCS with n0 exploration and ng greedy observations a design."""
    n0 = read_value("n0", n0, whole(1))
    return _limit(gap, sigma, n0 + read_value("ng", ng, not_negative), n0, n0)


def greedy_pgs(delta: float, sigma: float, c: float = math.inf) -> float:
    """Return a lower bound on greedy's limiting PGS, for any gap, if good designs stay few."""
    return greedy_pcs(delta, sigma, c)


def efg_pgs(delta: float, sigma: float, n0: int, ng: float) -> float:
    """Return a lower bound on EFG's limiting PGS, for any gap, if good designs stay few."""
    return efg_pcs(delta, sigma, n0, ng)


def efg_plus_pcs(gap: float, sigma: float, n0: int, ng: float, groups: int) -> float:
    """Return a lower bound on EFG+'s limiting PCS. It is weak: it assumes the worst of seeding."""
    groups = read_value("groups", groups, whole(2, 62))
    n0, ng = read_value("n0", n0, whole(groups)), read_value("ng", ng, not_negative)
    in_all = n0 * (2**groups - 1)
    return _limit(gap, sigma, n0 + ng, in_all // groups, in_all // (groups * 2 ** (groups - 1)))


def greedy_budget_bound(gap: float, sigma: float, n0: int, margin: float = 0.0) -> float:
    """Return an upper bound on the ng that brings the rivals `margin` (γ0) below the best."""
    room = read_value("gap - margin", gap - margin, positive)
    kappa = (room / read_value("sigma", sigma, positive)) ** 2 / 2
    return math.exp(-kappa * read_value("n0", n0, whole(1))) / -math.expm1(-kappa)


class Plan(NamedTuple):
    """The observations a design for EFG's exploration (n0) and greedy phase (ng)."""

    n0: int
    ng: float
    #: The paper's γ0.
    margin: float


def cheapest_plan(gap: float, sigma: float, pcs: float) -> Plan:
    """Return the n0 and ng with the least sum that give EFG a limiting PCS of `pcs`."""
    x = read_value("gap", gap, positive) / read_value("sigma", sigma, positive)
    pcs = read_value("pcs", pcs, probability)

    @cache
    def plan(n0: int) -> Plan:
        if staying_probability(x, n0) <= pcs:
            return Plan(n0, math.inf, gap)

        def surplus(margin: float) -> float:
            staying = staying_probability(margin, n0) if margin > 0 else 0
            return staying - pcs

        margin = _root(surplus, x)
        if margin == x:  # the target is within rounding of the cap
            return Plan(n0, math.inf, gap)
        return Plan(n0, crossing_time(x - margin, n0) - n0, margin * sigma)

    def cost(n0: int) -> float:
        return n0 + plan(n0).ng

    low = high = 1
    while cost(high) == math.inf or cost(2 * high) < cost(high):
        low, high = high, 2 * high
    high *= 2
    while high - low > 2:  # the cost falls, then rises
        left, right = low + (high - low) // 3, high - (high - low) // 3
        low, high = (left, high) if cost(left) >= cost(right) else (low, right)
    return plan(min(range(low, high + 1), key=cost))
