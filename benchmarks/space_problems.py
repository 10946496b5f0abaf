"""Spaces with known optima, on which `guided` and its peers are judged. All are minimised.

A problem's functions take a matrix with a row a design. A category is its level's number.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

#: Gives so many columns of uniform random numbers, with a row for each observation.
Uniforms = Callable[[int], Any]


@dataclass
class Problem:
    factors: dict[str, Any]
    budget: int
    mean: Callable[[Any], Any]
    optimum: float
    simulate: Callable[[Any, Uniforms], Any]
    #: The most that all factors may add up to, and whether they must reach it.
    total: float | None = None
    exactly: bool = False
    columns: dict[str, Any] = field(init=False)

    def __post_init__(self) -> None:
        self.columns = {}
        for name, one in self.factors.items():
            sized = isinstance(one, dict) and "size" in one
            names = [f"{name}{i + 1}" for i in range(one["size"])] if sized else [name]
            self.columns |= dict.fromkeys(names, one)

    @property
    def constraint(self) -> str | None:
        relation = "==" if self.exactly else "<="
        return self.total and f"sum({', '.join(self.factors)}) {relation} {self.total}" or None

    def matrix(self, designs: dict[str, Any]) -> Any:
        def numbers(name: str, factor: Any) -> Any:
            cells = np.atleast_1d(designs[name])
            return [factor.index(one) for one in cells] if isinstance(factor, list) else cells

        return np.array([numbers(*pair) for pair in self.columns.items()], float).T

    def gap(self, design: Any) -> float:
        """Return a design's distance from the optimum, in percent of it."""
        return float(100 * (self.mean(design)[0] - self.optimum) / abs(self.optimum))


def _normal(uniforms: Any) -> Any:
    from scipy.special import ndtri

    return ndtri(np.clip(uniforms, 1e-12, 1 - 1e-12))


def noisy(mean: Callable[[Any], Any], deviation: float, scales: Any) -> Callable[..., Any]:
    """Return a simulator whose noise is a random wave over the factors, and a little of its own.

    So common random numbers help between near designs, but never remove all noise.
    """

    def simulate(x: Any, uniforms: Uniforms) -> Any:
        drawn, places = uniforms(x.shape[1] + 2), scales(x)
        phase = (places * _normal(drawn[:, 2:])).sum(axis=1) * 4 / np.sqrt(x.shape[1])
        own = (drawn[:, 1] + 1e4 * np.sin(places @ np.arange(1, x.shape[1] + 1) * 1e3)) % 1
        wave = np.sqrt(2) * np.cos(phase + 2 * np.pi * drawn[:, 0])
        return mean(x) + deviation * (0.98 * wave + 0.2 * _normal(own))

    return simulate


def rotation(size: int) -> Any:
    return np.linalg.qr(np.random.default_rng(size).standard_normal((size, size)))[0]


def bus() -> Problem:
    """Nine departures and a last one at 100, for passengers who arrive at a rate of 10."""

    def gaps(x: Any) -> Any:
        return np.diff(np.sort(x, axis=1), prepend=0, append=100, axis=1)

    def simulate(x: Any, uniforms: Uniforms) -> Any:
        times = np.cumsum(-np.log1p(-uniforms(1180)) / 10, axis=1)
        buses, rows = np.c_[np.sort(x, axis=1), np.full(len(x), 100)], np.arange(len(x))[:, None]
        boarded = np.searchsorted((times + 200 * rows).ravel(), buses + 200 * rows) - 1180 * rows
        waits = (np.diff(boarded, prepend=0, axis=1) * buses).sum(axis=1)
        return waits - (times * (times < 100)).sum(axis=1)

    factors = {"x": {"from": 0, "to": 100, "size": 9}}
    return Problem(factors, 10_000, lambda x: 5 * (gaps(x) ** 2).sum(axis=1), 5000, simulate)


def newsvendor() -> Problem:
    """Twenty orders that add up to at most 400."""
    prices, demands = 3 + np.arange(20) % 5, 10 + 2 * np.arange(20)

    def mean(x: Any) -> Any:
        return (x - prices * demands * -np.expm1(-x / demands)).sum(axis=1)

    def simulate(x: Any, uniforms: Uniforms) -> Any:
        return (x - prices * np.minimum(x, -demands * np.log1p(-uniforms(20)))).sum(axis=1)

    factors = {"x": {"from": 0, "to": 100, "size": 20}}
    return Problem(factors, 20_000, mean, _greedy(mean, 20, 400, 0), simulate, 400)


def _greedy(mean: Callable[[Any], Any], size: int, total: int, least: int) -> float:
    """Return the optimum of a sum of convex terms in whole numbers with this total."""
    best = np.full(size, float(least))
    for _ in range(total - size * least):
        best = (steps := best + np.eye(size))[mean(steps).argmin()]
    return float(mean(best[None])[0])


def rotated_valley() -> Problem:
    """Ten real factors, in a rotated bowl that is 30 times as long as it is wide."""
    turn, centre = rotation(10), np.linspace(-2.5, 3, 10)

    def mean(x: Any) -> Any:
        return 100 + ((x - centre) @ turn) ** 2 @ np.geomspace(0.3, 300, 10)

    factors = {"x": {"from": -5.0, "to": 5.0, "size": 10}}
    return Problem(factors, 5000, mean, 100, noisy(mean, 10, lambda x: x / 10))


def idle_factors() -> Problem:
    """Forty factors, of which five matter, and not as a quadratic."""

    def mean(x: Any) -> Any:
        off = x[:, 3::8] - [0.2, 0.7, 0.35, 0.85, 0.6]
        bowl = (np.sqrt(0.01 + off**2) - 0.1).sum(axis=1)
        return 10 + 8 * bowl + 20 * (off[:, 0] - off[:, 1] + off[:, 2] ** 2) ** 2

    factors = {"x": {"from": 0.0, "to": 1.0, "size": 40}}
    return Problem(factors, 4000, mean, 10, noisy(mean, 1, lambda x: x))


def second_hill() -> Problem:
    """Three real factors, with a narrow, deep hollow far from a broad one."""

    def mean(x: Any) -> Any:
        broad = 4 * np.exp(-((x - [0.35, 0.3, 0.4]) ** 2).sum(axis=1) / 0.2)
        return 15 - np.maximum(broad, 5 * np.exp(-((x - [0.8, 0.8, 0.2]) ** 2).sum(axis=1) / 0.03))

    factors = {"x": {"from": 0.0, "to": 1.0, "size": 3}}
    return Problem(factors, 5000, mean, 10, noisy(mean, 0.7, lambda x: x))


def every_kind() -> Problem:
    """Whole, real, stepped, logarithmic and categorical factors. The staff follows the rule."""

    def places(x: Any) -> Any:
        return np.c_[x[:, 0] / 60, x[:, 1] / 2.5, x[:, 2] / 5, np.log10(x[:, 3]) / 4, x[:, 4:] / 3]

    def mean(x: Any) -> Any:
        staff, speed, price, rate = x[:, :4].T
        rule, layout = x[:, 4:].T.astype(int)
        numbers = ((staff - 14 - 5 * rule) / 9) ** 2 + 3 * (speed - 0.3 * price - 0.6) ** 2
        numbers += (price - 3.25) ** 2 / 2 + np.log10(rate / 3e-4) ** 2
        return (
            10 + numbers + np.array([0.6, 0.9, 1.5, 0, 0.4])[rule] + np.array([0.5, 0, 0.3])[layout]
        )

    factors = {
        "staff": {"from": 1, "to": 60},
        "speed": {"from": 0.0, "to": 2.5},
        "price": {"from": 0.0, "to": 5.0, "step": 0.25},
        "rate": {"from": 1e-5, "to": 0.1, "log": True},
        "rule": ["fifo", "lifo", "random", "shortest", "due"],
        "layout": ["line", "cell", "shop"],
    }
    return Problem(factors, 3000, mean, 10, noisy(mean, 1, places))


def hundred_factors() -> Problem:
    """A hundred whole factors, each tied to its neighbour."""
    centre = np.round(25 + 18 * np.sin(np.arange(100) * 2.4))

    def mean(x: Any) -> Any:
        off = (x - centre) / 10
        return (
            100 + off**2 @ np.geomspace(0.3, 3, 100) + (np.diff(off, axis=1) ** 2).sum(axis=1) / 2
        )

    factors = {"x": {"from": 0, "to": 50, "size": 100}}
    return Problem(factors, 20_000, mean, 100, noisy(mean, 10, lambda x: x / 50))


def few_observations() -> Problem:
    """Two real factors in a curved valley, on 300 observations."""

    def mean(x: Any) -> Any:
        return 10 + (1 - x[:, 0]) ** 2 + 10 * (x[:, 1] - x[:, 0] ** 2) ** 2

    factors = {"a": {"from": -2.0, "to": 2.0}, "b": {"from": -1.0, "to": 3.0}}
    return Problem(factors, 300, mean, 10, noisy(mean, 0.5, lambda x: x / 4))


def wards() -> Problem:
    """Exactly 350 beds in seven wards, where a patient who finds none costs 10."""
    demands = np.array([12, 20, 31, 38, 47, 60, 85])

    def mean(x: Any) -> Any:
        ratios = (x - demands) / (0.3 * demands)  # of logistic demand
        return (10 * 0.15 * demands * np.logaddexp(0, -2 * ratios)).sum(axis=1)

    def simulate(x: Any, uniforms: Uniforms) -> Any:
        drawn = np.clip(uniforms(7), 1e-12, 1)
        return 10 * np.maximum(demands * (1 + 0.15 * np.log(drawn / (1 - drawn))) - x, 0).sum(
            axis=1
        )

    factors = {"beds": {"from": 0, "to": 150, "size": 7}}
    return Problem(factors, 5000, mean, _greedy(mean, 7, 350, 0), simulate, 350, True)


def ripples() -> Problem:
    """Six real factors in a bowl, with ripples that make many local optima."""
    turn, centre = rotation(6), np.linspace(-2, 2.5, 6)

    def mean(x: Any) -> Any:
        off = (x - centre) @ turn
        return 20 + (off**2 + 1.5 * (1 - np.cos(4 * off))).sum(axis=1)

    factors = {"x": {"from": -5.0, "to": 5.0, "size": 6}}
    return Problem(factors, 8000, mean, 20, noisy(mean, 2, lambda x: x / 10))


def cost_of_many_factors() -> Problem:
    """Fifty real factors with a total, and a simulator that takes next to no time."""

    def mean(x: Any) -> Any:
        return 10 + ((x - np.linspace(0.1, 0.7, 50)) ** 2).sum(axis=1)

    factors = {"x": {"from": 0.0, "to": 1.0, "size": 50}}
    return Problem(factors, 20_000, mean, 10, lambda x, uniforms: mean(x) + uniforms(1)[:, 0], 20)


PROBLEMS = {
    one.__name__: one
    for one in (
        bus,
        newsvendor,
        few_observations,
        second_hill,
        every_kind,
        ripples,
        wards,
        rotated_valley,
        idle_factors,
        hundred_factors,
    )
}
