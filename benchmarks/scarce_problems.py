"""Spaces with known optima for budgets of 50 to 150 observations. All are minimised.

The standard test functions are written from their formulas (Surjanovic and Bingham, Virtual
Library of Simulation Experiments). Those in `HELD_OUT` were kept out of all tuning.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from .space_problems import Problem, noisy, rotation


def _on_cube(
    size: int, budget: int, mean: Callable[[Any], Any], optimum: float, deviation: float
) -> Problem:
    factors = {"x": {"from": 0.0, "to": 1.0, "size": size}}
    return Problem(factors, budget, mean, optimum, noisy(mean, deviation, lambda x: x))


def branin() -> Problem:
    def mean(x: Any) -> Any:
        a, b = 15 * x[:, 0] - 5, 15 * x[:, 1]
        valley = b - 6 + a * (5 - 1.275 * a / np.pi) / np.pi
        return valley**2 + (10 - 1.25 / np.pi) * np.cos(a) + 10

    return _on_cube(2, 50, mean, 0.397887, 2)


def _wells(steepness: Any, places: Any) -> Callable[[Any], Any]:
    def mean(x: Any) -> Any:
        apart = ((x[:, None] - np.array(places) / 10_000) ** 2 * steepness).sum(axis=2)
        return -np.exp(-apart) @ [1, 1.2, 3, 3.2]

    return mean


def hartmann6() -> Problem:
    steepness = [
        [10, 3, 17, 3.5, 1.7, 8],
        [0.05, 10, 17, 0.1, 8, 14],
        [3, 3.5, 1.7, 10, 17, 8],
        [17, 8, 0.05, 10, 0.1, 14],
    ]
    places = [
        [1312, 1696, 5569, 124, 8283, 5886],
        [2329, 4135, 8307, 3736, 1004, 9991],
        [2348, 1451, 3522, 2883, 3047, 6650],
        [4047, 8828, 8732, 5743, 1091, 381],
    ]
    return _on_cube(6, 120, _wells(steepness, places), -3.32237, 0.1)


def levy() -> Problem:
    def mean(x: Any) -> Any:
        off = 5 * x - 2.75
        ripples = np.c_[
            10 * np.sin(np.pi * off[:, :-1] + 1) ** 2, np.sin(2 * np.pi * off[:, -1]) ** 2
        ]
        return np.sin(np.pi * off[:, 0]) ** 2 + (off**2 * (1 + ripples)).sum(axis=1)

    return _on_cube(4, 100, mean, 0, 0.5)


def rosenbrock() -> Problem:
    def mean(x: Any) -> Any:
        x = 4 * x - 2
        return (100 * (x[:, 1:] - x[:, :-1] ** 2) ** 2 + (1 - x[:, :-1]) ** 2).sum(axis=1)

    return _on_cube(3, 100, mean, 0, 1)


def mostly_idle() -> Problem:
    """Twenty factors, of which four matter."""

    def mean(x: Any) -> Any:
        off = x[:, 2::5] - [0.25, 0.8, 0.6, 0.3]
        return 10 * np.log1p(8 * (off**2).sum(axis=1) + 12 * (off[:, 0] + off[:, 1]) ** 2)

    return _on_cube(20, 150, mean, 0, 1)


def ackley() -> Problem:
    def mean(x: Any) -> Any:
        off = 15 * (x - [0.3, 0.65, 0.45, 0.75, 0.2])
        funnel = -20 * np.expm1(-0.2 * np.sqrt((off**2).mean(axis=1)))
        return funnel + np.e - np.exp(np.cos(2 * np.pi * off).mean(axis=1))

    return _on_cube(5, 120, mean, 0, 0.5)


def tilted_bowl() -> Problem:
    """Eight factors, in a rotated bowl that is five times as long as it is wide."""
    turn, centre = rotation(8), np.linspace(0.2, 0.75, 8)
    return _on_cube(8, 120, lambda x: ((x - centre) @ turn) ** 2 @ np.geomspace(4, 100, 8), 0, 1)


def hartmann3() -> Problem:
    steepness = [[3, 10, 30], [0.1, 10, 35]] * 2
    places = [[3689, 1170, 2673], [4699, 4387, 7470], [1091, 8732, 5547], [381, 5743, 8828]]
    return _on_cube(3, 50, _wells(steepness, places), -3.86278, 0.2)


def camel() -> Problem:
    def mean(x: Any) -> Any:
        a, b = 6 * x[:, 0] - 3, 4 * x[:, 1] - 2
        return (4 - 2.1 * a**2 + a**4 / 3) * a**2 + a * b + 4 * (b**2 - 1) * b**2

    return _on_cube(2, 60, mean, -1.031628, 0.2)


def styblinski_tang() -> Problem:
    def mean(x: Any) -> Any:
        x = 10 * x - 5
        return (x**4 - 16 * x**2 + 5 * x).sum(axis=1) / 2

    return _on_cube(5, 120, mean, 5 * -39.166166, 5)


def orders() -> Problem:
    """Twelve orders for exponential demands, whose noise grows with the order."""
    prices, demands = 2.0 + np.arange(12) % 4, np.linspace(0.1, 0.45, 12)

    def mean(x: Any) -> Any:
        return (x + prices * demands * np.expm1(-x / demands)).sum(axis=1)

    def simulate(x: Any, uniforms: Any) -> Any:  # over 20 days
        wanted = -demands * np.log1p(-uniforms(240).reshape(-1, 20, 12))
        return (x - prices * np.minimum(x[:, None], wanted).mean(axis=1)).sum(axis=1)

    best = float(mean((demands * np.log(prices))[None])[0])
    return Problem({"x": {"from": 0.0, "to": 1.0, "size": 12}}, 150, mean, best, simulate)


TUNED_ON = (branin, hartmann6, levy, rosenbrock, mostly_idle, ackley, tilted_bowl)
HELD_OUT = (hartmann3, camel, styblinski_tang, orders)
PROBLEMS = {problem.__name__: problem for problem in (*TUNED_ON, *HELD_OUT)}
