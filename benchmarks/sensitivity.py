"""Halves and doubles each constant of `procedures/guided/tuning.py`, on a problem that it affects.

A line has the loss with the constant halved and doubled. The loss is the share of selections that
aren't good, or where observations are scarce the geometric mean of the regrets.
"""

import argparse
import warnings
from collections.abc import Callable
from unittest import mock

import numpy as np

import mpi_rs
from mpi_rs.procedures.guided import tuning

from . import branches, fronts, landscapes, limit_problems, limits, scarce, scarce_problems
from .front_problems import problem_b


def few(seeds: range) -> float:
    problems = scarce_problems.branin(), scarce_problems.levy(), scarce_problems.tilted_bowl()
    regrets = [scarce.regrets(problem, seeds[::2]) for problem in problems]
    return float(np.exp(np.log(np.maximum(regrets, 1e-3)).mean()))


def hundreds(seeds: range) -> float:
    regrets = scarce.regrets(scarce_problems.levy(), seeds, budget=300)
    return float(np.exp(np.log(np.maximum(regrets, 1e-3)).mean()))


def limit(seeds: range) -> float:
    return 1 - limits.shares(limit_problems.dose(), seeds)[0]


def table(seeds: range) -> float:
    options = landscapes.two_hills() | {"replications": len(seeds), "seed": seeds[0]}
    return 1 - (mpi_rs.study(**options, procedure="guided", quiet=True).cells[0].pgs or 0)


def blend(seeds: range) -> float:
    return float(np.median([branches.gap("set_up_costs", seed, size=24) for seed in seeds[::8]]))


def front(seeds: range) -> float:
    lattice = problem_b()
    errors = [lattice.distances(fronts.guided(lattice, seed, False))[0] for seed in seeds[::2]]
    return float(np.median(errors))


AFFECTED: dict[Callable[[range], float], str] = {
    few: "SCARCE_INITIAL_SHARE SCARCE_ROUNDS IMPROVING OPTIMISM SCARCE_STEPS GENERATIONS LENGTH "
    "LENGTH_SPREAD BEND_SPREAD LEAST_SHIFT SLACK",
    hundreds: "SCARCE NO_RACE",
    limit: "MOST_FACTORS RACE_SHARE_AT_A_LIMIT SPACE_ROUNDS SPACE_PICKS MARGIN SPACE_FITTED "
    "LIMIT_SHIFT SURPLUS SPLIT",
    table: "INITIAL_SHARE RACE_SHARE TABLE_ROUNDS FIRST_PICKS LAST_PICKS SCOUTING SCOUTS_SHARE "
    "ZOOMING TOP_DEPTH FITTED STEPS REFIT_EVERY",
    blend: "MOST_FACTORS_IN_BRANCHES",
    front: "FRONT_RACE_SHARE FRONT_SCOUTING FRONT_SCOUTS_SHARE",
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("constants", nargs="*")
    parser.add_argument("--replications", type=int, default=40)
    parser.add_argument("--seed", type=int, default=2026)
    given = parser.parse_args()
    warnings.simplefilter("ignore", mpi_rs.ResultWarning)
    seeds = range(given.seed, given.seed + given.replications)
    for loss, names in AFFECTED.items():
        if wanted := [name for name in names.split() if name in (given.constants or [name])]:
            print(f"{loss.__name__}: {loss(seeds):.3g} as set", flush=True)
        for name in wanted:
            value, found = getattr(tuning, name), []
            for factor in (0.5, 2):
                with mock.patch.object(tuning, name, type(value)(value * factor)):
                    found.append(f"{loss(seeds):<8.3g}")
            print(f"  {name:<24}{value:<8}", *found, flush=True)


if __name__ == "__main__":
    main()
