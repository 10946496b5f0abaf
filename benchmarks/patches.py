"""Switches each special case of `guided` off in turn, on a problem where it should pay.

A line has the mean loss with the special case and without it, on the same seeds; the standard error
of their difference; and the runs that it made better and worse. Each problem is a function that
takes a seed and returns the loss of one run.
"""

import argparse
import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import cache
from typing import Any, NamedTuple
from unittest import mock

import numpy as np

import mpi_rs
from mpi_rs.models.building import built_in
from mpi_rs.procedures.guided import best_search, evidence, guided, output_model, tuning
from mpi_rs.procedures.guided.predictions import Predictions
from mpi_rs.procedures.guided.scales import ShiftedLog
from mpi_rs.procedures.guided.spaces.local_model import LocalModel

from . import (
    front_problems,
    fronts,
    landscapes,
    limit_problems,
    limits,
    scarce,
    scarce_problems,
    space_problems,
    spaces,
)
from .limit_problems import Limited
from .space_problems import Problem

Loss = Callable[[int], float]
#: Spaces are searched with common random numbers. Tables aren't, unless a problem's name says so.
IN_A_SPACE: dict[str, Any] = {"procedure": "guided", "crn": True}

# Tables and spaces. The loss is the distance of the winner's true mean from the best.


def inventory(seed: int) -> float:
    costs = built_in("inventory").true_output("cost")
    result = mpi_rs.select(
        problem="inventory", procedure="guided", budget=5000, seed=seed, quiet=True
    )
    return float(costs[result.top[0].index] - costs.min())


def _on_two_hills(seed: int, **options: Any) -> float:
    landscape = landscapes.two_hills()
    designs = landscape["designs"]
    options |= {"procedure": "guided", "factors": "a,b", "seed": seed, "quiet": True}
    result = mpi_rs.select(landscape["simulator"], designs, **options)
    return float(designs["truth"].max() - designs["truth"][result.top[0].index])


def two_hills(seed: int) -> float:
    return _on_two_hills(seed, budget=3000)


def two_hills_until_sure(seed: int) -> float:
    return _on_two_hills(seed, until_sure=True, delta=0.15)


def _regret(problem: Problem, seed: int, **options: Any) -> float:
    return scarce.regret(problem, spaces.solve(problem, seed=seed, **IN_A_SPACE, **options))


def _on_cube(
    size: int, budget: int, mean: Callable[[Any], Any], optimum: float, deviation: float
) -> Problem:
    factors = {"x": {"from": 0.0, "to": 1.0, "size": size}}
    simulate = space_problems.noisy(mean, deviation, lambda x: x)
    return Problem(factors, budget, mean, optimum, simulate)


def _goldstein_price(x: Any) -> Any:
    """A standard test function, whose values run from 3 to a million."""
    a, b = (4 * x - 2).T
    first = 19 - 14 * a + 3 * a**2 - 14 * b + 6 * a * b + 3 * b**2
    second = 18 - 32 * a + 12 * a**2 + 48 * b - 36 * a * b + 27 * b**2
    return (1 + (a + b + 1) ** 2 * first) * (30 + (2 * a - 3 * b) ** 2 * second)


def goldstein_price(seed: int) -> float:
    return _regret(_on_cube(2, 60, _goldstein_price, 3, 1), seed)


def branin_started(seed: int) -> float:
    """A budget of 30, after another search's 100 results."""
    problem = scarce_problems.branin()
    earlier = spaces.solve(problem, seed=seed + 10**6, budget=100, **IN_A_SPACE)
    results = {name: earlier.alternatives[name] for name in ("mean", "count")} | earlier.designs
    return _regret(problem, seed, budget=30, start_from=results)


def second_hill(seed: int) -> float:
    return _regret(space_problems.second_hill(), seed)


def wards(seed: int) -> float:
    return _regret(space_problems.wards(), seed)


def sawtooth(seed: int) -> float:
    """Steps in each of eight factors, without noise."""

    def mean(x: Any) -> Any:
        return (10 * x.sum(axis=1) - 20) ** 2 / 10 + (10 * x % 1).sum(axis=1)

    return _regret(_on_cube(8, 1000, mean, 0, 0), seed)


def cliff(seed: int) -> float:
    """A bowl in six factors, with a step of a million near its bottom."""

    def mean(x: Any) -> Any:
        bowl = 10 * ((x - 0.5) ** 2).sum(axis=1)
        return bowl + 1e6 * (x.sum(axis=1) < 2.8)

    return _regret(_on_cube(6, 1000, mean, 0, 0.2), seed)


def curved_valley(seed: int) -> float:
    return _regret(space_problems.few_observations(), seed, budget=1500)


def long_valley(seed: int) -> float:
    """A rotated bowl in 24 factors, which are too many to fit every interaction."""
    turn = space_problems.rotation(24)
    centre = np.linspace(0.2, 0.75, 24)

    def mean(x: Any) -> Any:
        return ((x - centre) @ turn) ** 2 @ np.geomspace(1, 300, 24)

    return _regret(_on_cube(24, 3000, mean, 0, 0.3), seed)


# Limits. The loss is the share by which the winner's cost is over the best, plus that by which it
# is over a limit, and at most 1.


def _excess(problem: Limited, seed: int, **options: Any) -> float:
    design = limits.solve(problem, seed=seed, **IN_A_SPACE, **options).top[0].design
    means = problem.means(np.array([[*design.values()]], float))
    over_the_best = means["cost"][0] / problem.best - 1
    over_a_limit = max(means[name][0] / most - 1 for name, most in problem.limits.items())
    return float(min(1, max(0, over_the_best) + max(0, over_a_limit)))


def _with_noisy_wait(means: dict[str, Any], rng: Any) -> dict[str, Any]:
    return means | {"wait": means["wait"] * rng.lognormal(-0.02, 0.2)}


def speeds(seed: int) -> float:
    return _excess(limit_problems.speeds(), seed)


def scarce_bottleneck(seed: int) -> float:
    return _excess(limit_problems.bottleneck(), seed, budget=100)


def scarce_capacities(seed: int) -> float:
    return _excess(limit_problems.capacities(), seed, budget=100)


def needles(seed: int) -> float:
    """3% of the designs meet the limit whatever their neighbours do."""
    is_needle = np.random.default_rng(5).random((41, 41)) < 0.03

    def means(x: Any) -> dict[str, Any]:
        a, b = x.astype(int).T
        wait = np.where(is_needle[a, b], 15, 60 - 0.7 * (a + b))
        return {"cost": 100.0 + 3 * a + 2 * b, "wait": wait}

    every = means(np.argwhere(np.ones((41, 41))))
    best = every["cost"][every["wait"] <= 20].min()
    factors = {"x": {"from": 0, "to": 40, "size": 2}}
    return _excess(Limited(factors, 2000, means, _with_noisy_wait, {"wait": 20}, best), seed)


# Fronts. The loss is the error of the reported front, as a share of the true front's range.


def _front_error(lattice: front_problems.Lattice, seed: int, crn: bool) -> float:
    return float(lattice.distances(fronts.guided(lattice, seed, crn))[0])


def front_a(seed: int) -> float:
    return _front_error(front_problems.problem_a(), seed, crn=False)


def front_b(seed: int) -> float:
    return _front_error(front_problems.problem_b(), seed, crn=False)


def front_b_crn(seed: int) -> float:
    return _front_error(front_problems.problem_b(), seed, crn=True)


def front_b_crn_hausdorff(seed: int) -> float:
    """Here the loss is the Hausdorff distance, which counts a design far from the front in full."""
    lattice = front_problems.problem_b()
    return float(lattice.distances(fronts.guided(lattice, seed, crn=True))[1])


# What stands in for a special case that is off.


def _not_zoomed(evidence: Any, models: Any, pool: Any, top: int) -> tuple[Any, Any]:
    return models, pool


def _no_designs(*given: Any) -> Any:
    return np.empty(0, np.int64)


def _none_penalised(means: Any, variances: Any, limited: bool) -> Any:
    return np.zeros(len(means), bool)


def _straight_scale(low: float, span: float, bend: Any) -> ShiftedLog:
    return ShiftedLog(low, span, 0 * bend)


def _unchanged(first: Any, *others: Any) -> Any:
    return first


def _ties_unbroken(search: Any, ranked: Predictions) -> Predictions:
    return ranked


class Patch(NamedTuple):
    loss: Loss
    runs: int
    #: It is off while the owner's attribute of this name has that replacement.
    owner: Any
    name: str
    replacement: Any

    def switched_off(self) -> AbstractContextManager[Any]:
        return mock.patch.object(self.owner, self.name, self.replacement)


PATCHES = {
    "zooming": Patch(inventory, 40, best_search, "zoomed", _not_zoomed),
    "scouting": Patch(two_hills, 20, tuning, "SCOUTS_SHARE", 0),
    "hilltops": Patch(two_hills_until_sure, 24, best_search, "other_hills", _no_designs),
    "bend": Patch(goldstein_price, 12, output_model, "ShiftedLog", _straight_scale),
    "ties": Patch(branin_started, 20, best_search.BestSearch, "_ties_broken", _ties_unbroken),
    "penalties": Patch(speeds, 10, evidence, "penalised", _none_penalised),
    "ladder": Patch(speeds, 24, tuning, "LADDER", (1.0,)),
    "slack": Patch(scarce_bottleneck, 40, tuning, "SLACK", 0),
    "cap": Patch(speeds, 24, tuning, "SURPLUS", 1e9),
    "shown_best": Patch(needles, 16, guided, "shown_best", _no_designs),
    "overruling": Patch(needles, 40, guided, "overruled", _unchanged),
    "telling": Patch(scarce_capacities, 20, guided, "telling", _unchanged),
    "saving": Patch(scarce_capacities, 20, Predictions, "without_dear_caution", _unchanged),
    "front_scouting": Patch(front_b, 16, tuning, "FRONT_SCOUTS_SHARE", 0),
    "least_gain": Patch(front_b_crn_hausdorff, 8, tuning, "LEAST_GAIN", 0),
    "nearby_noise": Patch(front_a, 4, tuning, "NEARBY", 10**9),
    "steady": Patch(front_b_crn, 4, tuning, "STEADY", 0),
    "clouds": Patch(second_hill, 12, tuning, "MOST_CLOUDS", 1),
    "polling": Patch(sawtooth, 12, tuning, "POLLED_SHARE", 0),
    "winsorising": Patch(cliff, 12, tuning, "EXTREME", 1e12),
    "third_powers": Patch(curved_valley, 20, tuning, "CORRECTED_SHARE", 0),
    "moments": Patch(long_valley, 8, LocalModel, "_interactions_in_residuals", lambda model: 0),
}


@cache
def _loss_with_all(loss: Loss, seed: int) -> float:
    return loss(seed)


def compare(patch: Patch, seeds: range) -> str:
    with_it = np.array([_loss_with_all(patch.loss, seed) for seed in seeds])
    with patch.switched_off():
        without = np.array([patch.loss(seed) for seed in seeds])
    gains = without - with_it
    error = gains.std(ddof=1) / np.sqrt(len(seeds))
    return (
        f"{len(seeds)} runs: with {with_it.mean():.3g}, without {without.mean():.3g}, "
        f"error {error:.2g}; better in {(gains > 0).sum()}, worse in {(gains < 0).sum()}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("patches", nargs="*", default=list(PATCHES))
    parser.add_argument("--replications", type=int, help="instead of each one's own number")
    parser.add_argument("--seed", type=int, default=2026)
    given = parser.parse_args()
    warnings.simplefilter("ignore", mpi_rs.ResultWarning)
    for name in given.patches:
        patch = PATCHES[name]
        seeds = range(given.seed, given.seed + (given.replications or patch.runs))
        print(f"{name:<16}{patch.loss.__name__:<22}{compare(patch, seeds)}", flush=True)


if __name__ == "__main__":
    main()
