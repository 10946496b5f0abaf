"""How often --until-sure selects within delta where the cheapest-looking designs hide a rare loss.

A run that never meets a loss can't allow for it, so those are counted apart.
"""

import argparse
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

import mpi_rs

from .choice_problems import unshared_uniform


class Problem(NamedTuple):
    """Costs, for designs that are numbered from 0."""

    #: Give the usual cost and the rare loss of some designs.
    usual: Callable[[Any, Any], Any]
    loss: Callable[[Any, Any], Any]
    true_means: Any
    delta: float


def fine() -> Problem:
    """A fine of 2,000 whenever demand exceeds the capacity that was bought."""
    capacities = np.arange(30, 110, 4)
    return Problem(
        lambda x, rng: capacities[x] + rng.normal(0, 3),
        lambda x, rng: 2000 * (rng.lognormal(3, 0.5) > capacities[x]),
        capacities + 2000 * ndtr((3 - np.log(capacities)) / 0.5),
        delta=5,
    )


def same_days() -> Problem:
    """One design of twenty is insured. On one day in fifty, all the others lose 50."""
    return Problem(
        lambda x, rng: rng.normal(0.2 * (x == 0), 0.1),
        lambda x, rng: 50 * (rng.random() < 0.02) * (x > 0),
        np.r_[0.2, np.ones(19)],
        delta=0.3,
    )


def own_days() -> Problem:
    """Cheaper designs fail more often, each on days of its own, at a cost that varies."""
    chances = 0.03 / 1.6 ** np.arange(10)
    return Problem(
        lambda x, rng: x + rng.normal(0, 1),
        lambda x, rng: rng.exponential(400) * (unshared_uniform(rng, x) < chances[x]),
        np.arange(10) + 400 * chances,
        delta=1,
    )


def in_a_long_tail() -> Problem:
    """Four designs with lognormal costs. The three cheapest lose 300 on one day in a hundred."""
    return Problem(
        lambda x, rng: (1 + x / 4) * rng.lognormal(-0.5, 1),
        lambda x, rng: 300 * (unshared_uniform(rng, x) < 0.01) * (x < 3),
        1 + np.arange(4) / 4 + 3 * (np.arange(4) < 3),
        delta=0.5,
    )


PROBLEMS = {one.__name__: one for one in (fine, same_days, own_days, in_a_long_tail)}


class Outcome(NamedTuple):
    met_a_loss: bool
    is_within: bool
    observations: int


def run(problem: Problem, seed: int, **options: Any) -> Outcome:
    losses = []

    @mpi_rs.vectorized
    def simulate(designs: dict[str, Any], rng: Any) -> Any:
        loss = problem.loss(designs["x"], rng)
        losses.append(loss.max())
        return problem.usual(designs["x"], rng) + loss

    designs = {"x": range(len(problem.true_means))}
    options |= {"until_sure": True, "delta": problem.delta, "minimize": True, "seed": seed}
    result = mpi_rs.select(simulate, designs, audit=False, quiet=True, **options)
    shortfall = problem.true_means[result.top[0].index] - problem.true_means.min()
    return Outcome(max(losses) > 0, shortfall <= problem.delta, result.observations)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=list(PROBLEMS))
    parser.add_argument("--replications", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=2026)
    parser.add_argument("--crn", action=argparse.BooleanOptionalAction)
    given = parser.parse_args()
    warnings.simplefilter("ignore", mpi_rs.ResultWarning)
    seeds = range(given.seed, given.seed + given.replications)
    for name in given.problems:
        outcomes = [run(PROBLEMS[name](), seed, crn=given.crn) for seed in seeds]
        met_a_loss, is_within, observations = np.array(outcomes).T
        print(
            f"{name:<16}within delta {is_within.mean():.3f}; "
            f"met a loss in {met_a_loss.mean():.3f}, "
            f"and then {is_within[met_a_loss > 0].mean():.3f}; "
            f"{observations.mean():,.0f} observations",
            flush=True,
        )


if __name__ == "__main__":
    main()
