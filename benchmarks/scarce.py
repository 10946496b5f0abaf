"""Median regrets of `guided` on 50 to 150 observations: alone, with workers, and with a start."""

import argparse
import time
import warnings
from typing import Any

import numpy as np

import mpi_rs

from .scarce_problems import PROBLEMS
from .space_problems import Problem
from .spaces import solve, vectorized
from .virtual import predict

WORKERS = 8
STARTED = ("branin", "hartmann6", "levy", "tilted_bowl")


def regret(problem: Problem, result: Any) -> float:
    return float(problem.mean(problem.matrix(result.top[0].design))[0] - problem.optimum)


def regrets(problem: Problem, seeds: range, **options: Any) -> list[float]:
    return [regret(problem, solve(problem, seed=seed, **options)) for seed in seeds]


def alone(name: str, seeds: range) -> str:
    problem, started = PROBLEMS[name](), time.process_time()
    medians = [np.median(regrets(problem, seeds, crn=crn)) for crn in (False, True)]
    each = 1e3 * (time.process_time() - started) / (2 * len(seeds) * problem.budget)
    return "{:.3g}, with --crn {:.3g}; {:.1f} ms an observation".format(*medians, each)


def asynchronous(name: str, seeds: range) -> str:
    """A run that waits has the same answer on any workers, so only this kind can lose by them."""
    problem = PROBLEMS[name]()
    options = {"simulator": vectorized(problem), "designs": mpi_rs.space(problem.factors)}
    options |= {"budget": problem.budget, "minimize": True, "asynchronous": True}

    def minutes(designs: Any, rng: np.random.Generator) -> Any:
        return 600 * rng.lognormal(0, 0.3, len(designs))

    runs = [predict(WORKERS, minutes, seed=seed, **options) for seed in seeds]
    useful = np.mean([run.useful_utilization for run in runs])
    return f"{np.median([regret(problem, run) for run in runs]):.3g}; {useful:.0%} useful"


def started(name: str, seeds: range) -> str:
    """Compare a start from a search's 100 results, right or shuffled, with no start."""
    problem, found = PROBLEMS[name](), []
    for seed in seeds:
        earlier = solve(problem, seed=seed + 10**6, budget=100)
        table = {name: earlier.alternatives[name] for name in ("mean", "count")} | earlier.designs
        wrong = table | {"mean": np.random.default_rng(seed).permutation(table["mean"])}
        ways = [(30, table), (130, None), (300, wrong), (300, None)]
        runs = (solve(problem, seed=seed, budget=size, start_from=file) for size, file in ways)
        found.append([regret(problem, run) for run in runs])
    said = "100 + 30: {:.3g}, 130: {:.3g}; shuffled + 300: {:.3g}, 300: {:.3g}"
    return said.format(*np.median(found, axis=0))


def main() -> None:
    parts = {part.__name__: part for part in (alone, asynchronous, started)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--problems", nargs="*")
    parser.add_argument("--replications", type=int, default=40)
    parser.add_argument("--seed", type=int, default=2026)
    given = parser.parse_args()
    warnings.simplefilter("ignore", mpi_rs.ResultWarning)
    seeds = range(given.seed, given.seed + given.replications)
    for part in given.parts:
        for name in given.problems or (STARTED if part == "started" else PROBLEMS):
            print(f"{name:<18}{part:<14}{parts[part](name, seeds)}", flush=True)


if __name__ == "__main__":
    main()
