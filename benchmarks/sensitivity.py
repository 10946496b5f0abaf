"""Halves and doubles each constant of `procedures/guided/tuning.py`, on a problem that uses it.

A line has the loss with the constant halved and doubled. The loss is the share of selections that
aren't good, or where observations are scarce the geometric mean of the regrets. On the problems of
`patches.py`, it is the mean of their own loss.
"""

import argparse
import warnings
from collections.abc import Callable
from typing import Any
from unittest import mock

import numpy as np

import mpi_rs
from mpi_rs.procedures.guided import tuning

from . import branches, fronts, landscapes, limit_problems, limits, patches, scarce, scarce_problems
from .front_problems import problem_b


def few(seeds: range) -> float:
    problems = scarce_problems.branin(), scarce_problems.levy(), scarce_problems.tilted_bowl()
    regrets = [scarce.regrets(problem, seeds[::2], crn=False) for problem in problems]
    return float(np.exp(np.log(np.maximum(regrets, 1e-3)).mean()))


def hundreds(seeds: range) -> float:
    regrets = scarce.regrets(scarce_problems.levy(), seeds, budget=300, crn=False)
    return float(np.exp(np.log(np.maximum(regrets, 1e-3)).mean()))


def limit(seeds: range) -> float:
    return 1 - limits.shares(limit_problems.dose(), seeds, crn=False)[0]


def table(seeds: range) -> float:
    options = landscapes.two_hills() | {"replications": len(seeds), "seed": seeds[0]}
    return 1 - (mpi_rs.study(**options, procedure="guided", quiet=True).cells[0].pgs or 0)


def blend(seeds: range) -> float:
    gaps = [branches.gap("set_up_costs", seed, size=24, crn=False) for seed in seeds[::8]]
    return float(np.median(gaps))


def front(seeds: range) -> float:
    lattice = problem_b()
    errors = [lattice.distances(fronts.guided(lattice, seed, False))[0] for seed in seeds[::2]]
    return float(np.median(errors))


def mean_of(loss: patches.Loss) -> Callable[[range], float]:
    def mean(seeds: range) -> float:
        return float(np.mean([loss(seed) for seed in seeds[::2]]))

    mean.__name__ = loss.__name__
    return mean


AFFECTED: dict[Callable[[range], float], str] = {
    few: """SCARCE_INITIAL_SHARE SCARCE_ROUNDS IMPROVING OPTIMISM SCARCE_STEPS GENERATIONS LENGTH
        LENGTH_SPREAD BEND_SPREAD LEAST_SHIFT SEEDS SCREENED NARROWEST_MOVE WIDEST_MOVE MOST_DEGREES
        LEVEL_VARIANCE SHAPE_CENTRES SHAPE_SPREADS USUAL_NOISE NOISE_SPREAD FEWEST_REPEATS""",
    hundreds: "SCARCE NO_RACE LARGEST_SCARCE_INITIAL",
    limit: """MOST_FACTORS RACE_SHARE_AT_A_LIMIT SPACE_ROUNDS SPACE_PICKS MARGIN SPACE_FITTED
        SMALLEST_INITIAL INITIAL_A_FACTOR LADDER PLAUSIBLE LOGIT_UNIT""",
    table: """INITIAL_SHARE RACE_SHARE TABLE_ROUNDS FIRST_PICKS LAST_PICKS SCOUTING SCOUTS_SHARE
        PEAKS FITTED STEPS FIRST_STEPS REFIT_EVERY POOL BUSIEST DRAWS STALE_RATIO MOST_RACE_ROUNDS
        SMALLEST_RACE_ROUND SURVEY_FITTED SURVEY_LOG_RATIO SURVEY_STANDARD_ERRORS""",
    blend: "MOST_FACTORS_IN_BRANCHES",
    front: """FRONT_RACE_SHARE FRONT_SCOUTING FRONT_SCOUTS_SHARE FRONT_SCOUT_EACH FRONT_TABLE_ROUNDS
        FRONT_PICKS FRONT_OPTIMISM FRONT_FITTED FRONT_FITTED_FOR_PROMISE FRONT_POOL FRONT_ORDERS
        NEARBY MOST_NEARBY_FREEDOM LEAST_NOISE_SHARE OBSERVATIONS_A_FINALIST MOST_FINALISTS
        LEAST_GAIN SURE_COUNT STEADY""",
    mean_of(patches.inventory): """ZOOMING TOP_DEPTH ZOOM_FEWEST_FITTED ZOOM_SPARE_CANDIDATES
        ZOOM_STEPS PRIOR_OBSERVATIONS MOST_FREEDOM""",
    mean_of(patches.two_hills_until_sure): "HILLS DESIGNS_A_HILL HILL_RADIUS",
    mean_of(patches.speeds): "SURPLUS SPLIT PENALTY_GAP PENALTY_FEWEST_BETTER PENALTY_LEAST_SHARE",
    mean_of(patches.scarce_bottleneck): "SLACK LIMIT_SHIFT",
    mean_of(patches.second_hill): """CLOUD_INITIAL_SHARE OBSERVATIONS_A_CLOUD MOST_CLOUDS PEAK_WIDTH
        THINNING_FROM THINNING_UNTIL""",
    mean_of(patches.wards): """CLOUD_ROUNDS_BY_ROOT_OF_BUDGET CLOUD_MOST_ROUNDS CLOUD_RACE_SHARE
        CLOUD_RACE_ROUNDS MOST_DESIGNS MORE_DESIGNS_A_FACTOR CENTRE_SHARE RADII BLOCK FEWEST_CHANGED
        MOST_CHANGED_SHARE WIDEST_CLOUD REACH REACH_IN_FEW_DIMENSIONS LEAST_WEIGHT MOST_GAIN
        LEVELLING CORRECTED_SHARE FREE_SLOPE REGRESSION_ITERATIONS LAST_STRIDE CLEAR_CURVATURE
        SETTLING EARLY_NARROWING LATE_NARROWING NEAR_OPTIMUM BEST_SEEN SAME_DISTANCE
        POLISHING_ROUNDS POLISHED""",
    mean_of(patches.sawtooth): "NOISELESS POLLED_SHARE SHORTEST_POLL LONGEST_POLL",
    mean_of(patches.cliff): "EXTREME TRUST_FROM TRUST_UNTIL CLOUD_SMALLEST_INITIAL",
    mean_of(patches.long_valley): """MANY_FACTORS MOST_CLOUDS_IN_MANY_FACTORS MOST_INTERACTING
        FEWEST_BATCHES_A_TERM LONGEST_STEP STEP_IN_MANY_DIMENSIONS WIDTH_FOR_DISTANCE MOST_NARROWING
        MOST_WIDENING HEADING_MEMORIES""",
}
#: These act only on sizes or in cases that none of the problems has.
NOT_VARIED = """LARGEST_INITIAL MOST_INITIAL_EACH EXTRA_SHARE FEWEST_TO_JUDGE AMPLE WEAK
    BLIND_OBSERVATIONS SHARING MOST_PENDING MOST_EARLIER MOST_TERMS MOST_CATEGORY_AXES HUGE_TABLE
    FRONT_SPACE_ROUNDS FEWEST_FINALISTS CLOUD_LARGEST_INITIAL_SHARE CLOUD_FEWEST_ROUNDS
    CENTRE_MARGIN CATEGORY_RATE CATEGORY_FLOOR CLOUD_MARGINS CLOUD_WINNER_MARGIN BASELINE_LEAD
    NEAR_THE_END BOUND_STANDARD_ERRORS BOUND_LEAST_SHARE BOUND_WIDTHS FURTHER_BOUND_WIDTHS
    OWN_AFTER_SCREENING OWN_SPREAD_AFTER_SCREENING"""
#: These shares must stay below 1, so it is their odds that are halved and doubled.
BELOW_ONE = ("POLLED_SHARE", "HEADING_MEMORIES", "SETTLING", "MOST_CHANGED_SHARE")


def scaled(name: str, value: Any, factor: float) -> Any:
    if isinstance(value, tuple):
        return tuple(scaled(name, part, factor) for part in value)
    if name in BELOW_ONE:
        odds = factor * value / (1 - value)
        return odds / (1 + odds)
    return type(value)(value * factor)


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
            value = getattr(tuning, name)
            found = []
            for factor in (0.5, 2):
                with mock.patch.object(tuning, name, scaled(name, value, factor)):
                    found.append(f"{loss(seeds):<8.3g}")
            print(f"  {name:<32}", *found, f"from {value}", flush=True)


if __name__ == "__main__":
    main()
