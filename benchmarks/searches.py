"""Runs both of `guided`'s searches of a space where each is chosen, to show why there are two."""

import argparse
import warnings
from unittest import mock

import numpy as np

import mpi_rs
from mpi_rs.procedures.guided.guided_in_space import GuidedInSpace

from . import limit_problems, limits, space_problems, spaces


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=10)
    parser.add_argument("--seed", type=int, default=2026)
    given = parser.parse_args()
    warnings.simplefilter("ignore", mpi_rs.ResultWarning)
    seeds = range(given.seed, given.seed + given.replications)
    for search, by_cloud in (("cloud", True), ("Gaussian processes", False)):
        with mock.patch.object(GuidedInSpace, "_by_cloud", return_value=by_cloud):
            for make in (space_problems.rotated_valley, space_problems.idle_factors):
                problem = make()
                designs = (spaces.solve(problem, seed=seed).top[0].design for seed in seeds)
                gap = np.median([problem.gap(problem.matrix(design)) for design in designs])
                print(f"{make.__name__:<16}{search:<20}median gap {gap:.2g}%", flush=True)
            good = limits.shares(limit_problems.clinic(), seeds)[0]
            print(f"{'clinic':<16}{search:<20}good {good:.2f}", flush=True)


if __name__ == "__main__":
    main()
