"""How often `guided` finds the cheapest design within limits, on `limit_problems`."""

import argparse
import warnings
from typing import Any

import numpy as np

import mpi_rs

from .limit_problems import PROBLEMS, Limited


def solve(problem: Limited, **options: Any) -> mpi_rs.Result:
    @mpi_rs.vectorized
    def simulate(designs: dict[str, Any], rng: Any) -> Any:
        return problem.observe(problem.means(np.array([*designs.values()], float).T), rng)

    limits = [f"{name} <= {most}" for name, most in problem.limits.items()]
    goal = {"objective": "cost", "subject_to": limits}
    options = {"procedure": "guided", "budget": problem.budget} | goal | options
    return mpi_rs.select(
        simulate, mpi_rs.space(problem.factors), minimize=True, quiet=True, **options
    )


def shares(problem: Limited, seeds: range, **options: Any) -> Any:
    """Return the shares of selections that are good, nearly within the limits, and strictly so."""
    designs = (solve(problem, seed=seed, **options).top[0].design for seed in seeds)
    return np.mean([problem.judge(np.array([[*one.values()]], float)) for one in designs], axis=0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=list(PROBLEMS))
    parser.add_argument("--replications", type=int, default=40)
    parser.add_argument("--seed", type=int, default=2026)
    given = parser.parse_args()
    warnings.simplefilter("ignore", mpi_rs.ResultWarning)
    seeds = range(given.seed, given.seed + given.replications)
    for name in given.problems:
        for crn in (False, True):
            found = shares(PROBLEMS[name](), seeds, crn=crn)
            said = "good {:.3f}, within 5% of the limits {:.3f}, within them {:.3f}".format(*found)
            print(f"{name:<14}crn={crn!s:<7}{said}", flush=True)


if __name__ == "__main__":
    main()
