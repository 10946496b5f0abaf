"""Spaces in which the cheapest design within limits is known. Those in `HELD_OUT` weren't tuned on.

A problem's functions take a matrix with a row for each design.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

#: A selection is good if no limit is passed by more than this share, nor the best cost by that.
OVER_A_LIMIT, OVER_THE_BEST = 0.05, 0.03


class Limited(NamedTuple):
    factors: dict[str, Any]
    budget: int
    #: The true means of the output `cost` and of the limited ones.
    means: Callable[[Any], dict[str, Any]]
    #: Turns true means into observations.
    observe: Callable[[dict[str, Any], Any], dict[str, Any]]
    #: The most that each limited output may be, and the lowest cost within that.
    limits: dict[str, float]
    best: float

    def judge(self, design: Any) -> tuple[bool, bool, bool]:
        """Say whether a design is good, is nearly within the limits, and is strictly so."""
        means = self.means(design)
        worst = max(means[name][0] / most for name, most in self.limits.items())
        within = worst <= 1 + OVER_A_LIMIT
        return within and means["cost"][0] <= (1 + OVER_THE_BEST) * self.best, within, worst <= 1


def _skewed(means: dict[str, Any], rng: Any, spread: float = 0.4) -> dict[str, Any]:
    """Give every output but the cost lognormal noise."""
    return {
        name: mean
        * (1 if name == "cost" else np.exp(spread * (rng.standard_normal() - spread / 2)))
        for name, mean in means.items()
    }


def _queue(load: Any, servers: Any) -> Any:
    """Return the wait for services of ten minutes by Erlang's formula, levelled off in overload."""
    carried, blocked = np.minimum(load, 0.97 * servers), np.ones_like(servers)
    for count in range(1, int(servers.max()) + 1):
        blocked = np.where(
            count <= servers, carried * blocked / (count + carried * blocked), blocked
        )
    delayed = servers * blocked / (servers - carried * (1 - blocked))
    return np.minimum(10 * delayed / (servers - carried), 120) + 300 * (1 - servers / load).clip(0)


def bottleneck() -> Limited:
    """Six stations, of which the busiest alone sets the wait. The space is small enough to list."""

    def means(x: Any) -> dict[str, Any]:
        load = ([2, 2, 5, 4, 3, 2] / x).max(axis=1)
        wait = 10 * load**2 + 400 * (1 - 1 / load).clip(0)
        return {"cost": x @ [40, 25, 70, 120, 45, 60], "wait": wait}

    factors = {f"x{i}": {"from": 1, "to": most} for i, most in enumerate([4, 4, 8, 7, 5, 4])}
    return Limited(factors, 2000, means, _skewed, {"wait": 20}, 1215)


def clinic() -> Limited:
    """Seven queues in a row, whose waits add up."""

    def means(x: Any) -> dict[str, Any]:
        waits = _queue(np.array([2.4, 1.3, 5.2, 3.1, 6.5, 0.8, 4.4]), x)
        return {"cost": x @ [40, 25, 70, 120, 45, 60, 30], "wait": waits.sum(axis=1)}

    return Limited(
        {"x": {"from": 1, "to": 12, "size": 7}}, 2000, means, _skewed, {"wait": 20}, 1865
    )


def dose() -> Limited:
    """Five real doses with a noisy cost, against a failure that happens or doesn't."""

    def means(x: Any) -> dict[str, Any]:
        fails = special.expit(3 - np.log1p(4 * x) @ [1.5, 0.6, 2.0, 0.2, 1.4])
        return {"cost": 10 + x @ [6, 3, 8, 2, 5], "fails": fails}

    def observe(means: dict[str, Any], rng: Any) -> dict[str, Any]:
        fails = 1.0 * (rng.random() < means["fails"])
        return {"cost": means["cost"] + rng.standard_normal(), "fails": fails}

    factors = {"x": {"from": 0.0, "to": 1.0, "size": 5}}
    return Limited(factors, 10_000, means, observe, {"fails": 0.1}, 18.59)


def two_paths() -> Limited:
    """Six queues on two paths that share one, each with a limit on its very skewed wait."""

    def means(x: Any) -> dict[str, Any]:
        waits = _queue(np.array([3.3, 1.7, 4.6, 2.2, 5.8, 1.1]), x)
        paths = {"minor": waits[:, :3].sum(axis=1), "major": waits[:, [0, 3, 4, 5]].sum(axis=1)}
        return {"cost": x @ [50, 30, 80, 110, 45, 65]} | paths

    factors, limits = {"x": {"from": 1, "to": 11, "size": 6}}, {"minor": 15, "major": 8}
    return Limited(factors, 3000, means, lambda means, rng: _skewed(means, rng, 0.7), limits, 1795)


def spare_parts() -> Limited:
    """Five stocks of spare parts, for a voyage that fails if any runs out."""

    def means(x: Any) -> dict[str, Any]:
        lasting = special.pdtr(x, [2.0, 5.5, 1.2, 8.0, 3.5]).prod(axis=1)
        return {"cost": 200 + x @ [30, 12, 55, 8, 20], "fails": 1 - lasting}

    def observe(means: dict[str, Any], rng: Any) -> dict[str, Any]:
        return means | {"fails": 1.0 * (rng.random() < means["fails"])}

    return Limited(
        {"x": {"from": 0, "to": 19, "size": 5}}, 8000, means, observe, {"fails": 0.2}, 829
    )


def speeds() -> Limited:
    """Four real service rates. The model returns a million for an overload."""
    arrivals = np.array([1.0, 2.0, 1.5, 0.6])

    def means(x: Any) -> dict[str, Any]:
        stable, spare = (x > arrivals).all(axis=1), np.maximum(x - arrivals, 1e-3)
        found = {"cost": x**1.5 @ [4, 2, 3, 6], "time": (1 / spare).sum(axis=1)}
        return {name: np.where(stable, mean, 1e6) for name, mean in found.items()}

    def observe(means: dict[str, Any], rng: Any) -> dict[str, Any]:
        noisy = _skewed(means, rng, 0.3)["time"]
        return means | {"time": np.where(means["cost"] < 1e6, noisy, 1e6)}

    return Limited(
        {"x": {"from": 0.5, "to": 6.0, "size": 4}}, 2000, means, observe, {"time": 4}, 45.146
    )


def capacities() -> Limited:
    """Three capacities for correlated demands. Nearly all of the space is sure to run short."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)

    def means(x: Any) -> dict[str, Any]:
        enough = special.ndtr((x[..., None] - 100 - 30 * nodes) / 30).prod(axis=1)
        return {"cost": x.sum(axis=1), "short": 1 - enough @ weights / weights.sum()}

    def observe(means: dict[str, Any], rng: Any) -> dict[str, Any]:
        return means | {"short": 1.0 * (rng.random() < means["short"])}

    factors = {"x": {"from": 1.0, "to": 400.0, "size": 3}}
    return Limited(factors, 6000, means, observe, {"short": 0.05}, 562.5)


TUNED_ON, HELD_OUT = (bottleneck, clinic, dose, capacities), (two_paths, spare_parts, speeds)
PROBLEMS = {problem.__name__: problem for problem in (*TUNED_ON, *HELD_OUT)}
