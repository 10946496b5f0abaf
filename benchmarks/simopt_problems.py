"""`guided` beside SimOpt's own solvers, on SimOpt's problems (Eckman, Henderson and Shashaani).

Every answer is scored on the same fresh replications. The solvers have their default settings, with
common random numbers, and start from the problem's usual design. Only DYNAMNEWS-1 was tuned on.
"""

import argparse
import random
import warnings
from typing import Any

import numpy as np
from simopt.directory import problem_directory, solver_directory
from simopt.experiment import ProblemSolver

import mpi_rs

FRESH = 300
SOLVERS = ("ASTRODF", "NELDMD", "STRONG", "RNDSRCH")
#: The range of every factor, which SimOpt often leaves open.
RANGES = {
    "DYNAMNEWS-1": (0.0, 15.0),
    "SSCONT-1": (0.0, 2000.0),
    "PARAMESTI-1": (0.1, 10.0),
    "CNTNEWS-1": (0.0, 2.0),
    "MM1-1": (1.0, 10.0),
    "IRONORECONT-1": (0.0, 200.0),
}


def observe(problem: Any, values: tuple[float, ...], rng: np.random.Generator) -> float:
    streams = [random.Random(int(rng.integers(2**63))) for _ in range(problem.model.n_rngs)]
    problem.model.factors.update(problem.vector_to_factor_dict(values))
    problem.model.before_replicate(streams)
    problem.before_replicate(streams)
    return float(problem.replicate(values).objectives[0].value())


def score(problem: Any, values: tuple[float, ...]) -> float:
    return float(
        np.mean([observe(problem, values, np.random.default_rng(n)) for n in range(FRESH)])
    )


def guided(name: str, seed: int, crn: bool) -> tuple[float, ...]:
    problem, (low, high) = problem_directory[name](), RANGES[name]
    result = mpi_rs.select(
        lambda design, rng: observe(problem, tuple(design.values()), rng),
        mpi_rs.space({"x": {"from": low, "to": high, "size": problem.dim}}),
        budget=problem.factors["budget"],
        minimize=problem.minmax[0] < 0,
        seed=seed,
        crn=crn,
        quiet=True,
    )
    return tuple(result.top[0].design.values())


def of_solver(name: str, solver: str, count: int) -> list[tuple[float, ...]]:
    pair = {"solver": solver_directory[solver](), "problem": problem_directory[name]()}
    experiment = ProblemSolver(**pair, create_pickle=False)
    experiment.run(count, n_jobs=1)
    return [answers[-1] for answers in experiment.all_recommended_xs]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=list(RANGES))
    parser.add_argument("--solvers", nargs="*", default=SOLVERS)
    parser.add_argument("--replications", type=int, default=10)
    parser.add_argument("--seed", type=int, default=2026)
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    seeds = range(given.seed, given.seed + given.replications)
    for name in given.problems:
        problem = problem_directory[name]()
        answers = {
            "guided" + " --crn" * crn: [guided(name, seed, crn) for seed in seeds]
            for crn in (False, True)
        }
        answers |= {solver: of_solver(name, solver, len(seeds)) for solver in given.solvers}
        medians = (
            f"{method} {np.median([score(problem, values) for values in found]):.4g}"
            for method, found in answers.items()
        )
        print(
            f"{name:<15}{'max' if problem.minmax[0] > 0 else 'min'}:",
            *medians,
            sep="  ",
            flush=True,
        )


if __name__ == "__main__":
    main()
