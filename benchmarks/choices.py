"""The default beside the four choices that a user could make, and beside three peers.

A cell has the mean shortfall of the selection, its standard error, and the share of right answers.
"""

import argparse
import io
import time
import warnings
from collections.abc import Callable
from contextlib import redirect_stderr
from functools import partial
from typing import Any

import numpy as np

import mpi_rs

from .choice_peers import PEERS
from .choice_problems import PROBLEMS, Problem

CHOICES: dict[str, dict[str, Any]] = {
    "default": {},
    "adaptive": {"procedure": "adaptive"},
    "adaptive --crn": {"procedure": "adaptive", "crn": True},
    "guided": {"procedure": "guided"},
    "guided --crn": {"procedure": "guided", "crn": True},
}


def shortfall_of(choice: str, problem: Problem, seed: int) -> float | None:
    """Return None if the choice refuses the problem."""
    options = problem.options | CHOICES[choice] | {"budget": problem.budget, "seed": seed}
    simulate = mpi_rs.vectorized(problem.simulate)
    try:
        with redirect_stderr(io.StringIO()):
            result = mpi_rs.select(simulate, problem.designs, audit=False, quiet=True, **options)
    except mpi_rs.InputError:
        return None
    return problem.shortfall(result)


def cell(shortfall: Callable[[Problem, int], float | None], problem: Problem, seeds: range) -> str:
    started = time.process_time()
    first = shortfall(problem, seeds[0])
    if first is None:
        return "refused"
    shortfalls = np.array([first, *(shortfall(problem, seed) for seed in seeds[1:])], float)
    error = shortfalls.std(ddof=1) / len(seeds) ** 0.5
    right = np.mean(shortfalls < 1e-9)
    seconds = (time.process_time() - started) / len(seeds)
    return f"{shortfalls.mean():.4f} +/- {error:.4f}  right {right:.2f}  {seconds:.2f} s a run"


def main() -> None:
    ways = {name: partial(shortfall_of, name) for name in CHOICES} | PEERS
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=list(PROBLEMS))
    parser.add_argument("--ways", nargs="*", choices=list(ways), default=list(ways))
    parser.add_argument("--replications", type=int, default=100)
    parser.add_argument("--seed", type=int, default=2026)
    given = parser.parse_args()
    warnings.simplefilter("ignore", mpi_rs.ResultWarning)
    seeds = range(given.seed, given.seed + given.replications)
    for name in given.problems:
        problem = PROBLEMS[name]()
        for way in given.ways:
            print(f"{name:<15}{way:<20}{cell(ways[way], problem, seeds)}", flush=True)


if __name__ == "__main__":
    main()
