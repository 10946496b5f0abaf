"""Median gaps of pycma, R-SPLINE and Optuna's TPE on the spaces. It runs in the peers' own venv.

Each gets the whole budget, and a design over a total is projected back for it. Under common random
numbers, the designs that a peer compares get the same ones. A peer may give several answers, and
the docs show its best median.
"""

import argparse
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import cma
import numpy as np
import optuna
from pymoso.chnbase import Oracle
from pymoso.chnutils import solve
from pymoso.solvers.rspline import RSPLINE

from .race import best_and_raced
from .space_problems import PROBLEMS, Problem

TRIALS = 200
LATTICE = 100  # R-SPLINE needs whole numbers, so a real range is cut into this many steps
#: A peer's answers on the scale from 0 to 1, by the way that each was reached.
Answers = dict[str, Any]


class OutOfBudget(Exception):
    """R-SPLINE has run far past its budget within one iteration."""


class Trial:
    """A problem on a scale from 0 to 1, with the random numbers of one replication."""

    def __init__(self, problem: Problem, seed: int, crn: bool) -> None:
        self.problem, self.seed, self.crn = problem, seed, crn
        self.rng = np.random.default_rng(seed)
        ranges = [
            {"from": 0, "to": len(one) - 1} if isinstance(one, list) else one
            for one in problem.columns.values()
        ]
        self.low, self.high = (np.array([one[end] for one in ranges]) for end in ("from", "to"))
        self.steps = np.array(
            [one.get("step", isinstance(one["to"], int)) for one in ranges], float
        )
        self.logs = np.array(["log" in one for one in ranges])
        self.levels = np.where(
            self.steps, (self.high - self.low) / (self.steps + 1e-300), 0
        ).round()

    def designs(self, units: Any) -> Any:
        x, total = self.low + np.clip(units, 0, 1) * (self.high - self.low), self.problem.total
        low, high = self.low[self.logs], self.high[self.logs]
        x[:, self.logs] = low * (high / low) ** np.clip(units, 0, 1)[:, self.logs]
        if total:  # shift all factors alike, and round so that the total stays
            below, above = np.full((2, len(x), 1), self.high.max() * 1.0)
            below *= -self.problem.exactly
            for _ in range(30):
                over = (
                    np.clip(x - (middle := (below + above) / 2), 0, self.high).sum(axis=1) > total
                )
                below, above = np.where(over[:, None], [middle, above], [below, middle])
            return np.diff(
                np.clip(x - above, 0, self.high).cumsum(axis=1).round(), prepend=0, axis=1
            )
        return np.where(
            self.steps, (x / np.where(self.steps, self.steps, 1)).round() * self.steps, x
        )

    def observe(self, units: Any, each: int, stream: int) -> Any:
        """Return a row of observations for each design."""

        def uniforms(width: int) -> Any:
            if not self.crn:
                return self.rng.random((len(units) * each, width))
            common = np.random.default_rng([self.seed, stream]).random((each, width))
            return np.tile(common, (len(units), 1))

        x = self.designs(np.array(units, float)).repeat(each, axis=0)
        return self.problem.simulate(x, uniforms).reshape(-1, each)


def pycma(trial: Trial, generations: int, population: int, handles_noise: bool = False) -> Answers:
    """Answer with the mean of CMA-ES's last distribution, as its authors advise under noise.

    Its noise handler observes a few designs again, and raises the count if their order changes.
    """
    size, budget = len(trial.low), trial.problem.budget
    population = max(6, min(population, budget // generations))
    each = max(1, budget // (generations * population))
    options = {"bounds": [0, 1], "popsize": population, "seed": trial.seed, "verbose": -9}
    options["minstd"] = np.where(trial.levels, min(0.2, 2 / size) / np.maximum(trial.levels, 1), 0)
    strategy = cma.CMAEvolutionStrategy(trial.rng.uniform(0.1, 0.9, size), 0.25, options)
    handler, generation, spent = cma.NoiseHandler(size, maxevals=[1, 1, 30]), 0, 0

    def means(units: Any, count: int) -> list[float]:
        nonlocal spent
        spent += len(units) * count
        return trial.observe(units, count, generation).mean(axis=1).tolist()

    while spent + population * (count := each * int(handler.evaluations)) <= budget:
        units = strategy.ask()
        strategy.tell(units, values := means(units, count))
        if handles_noise:
            strategy.sigma *= handler(units, values, lambda x: means([x], each)[0], strategy.ask)
        generation += 1
    return {"mean": strategy.result.xfavorite}


def rspline(trial: Trial) -> Answers:
    """From a random start. It may finish its last iteration with up to twice the budget."""
    levels, spent, best = np.where(trial.levels, trial.levels, LATTICE), [0], {}

    class Simulation(Oracle):
        num_obj, dim, iteration = 1, len(levels), 0

        def hit(self, x: tuple[int, ...], m: int, *more: Any) -> Any:
            if min(x) < 0 or (np.array(x) > levels).any():
                return False, (), ()
            if spent[0] > 2 * trial.problem.budget:
                raise OutOfBudget
            spent[0] += m
            values = trial.observe([x / levels], m, self.iteration)[0]
            best[m] = min(best.get(m, (np.inf,)), (values.mean(), x))
            return True, (values.mean(),), (values.std() / np.sqrt(max(1, m - 1)),)

        def crn_advance(self) -> None:
            self.iteration += 1

    start, seed = trial.rng.integers(levels + 1).tolist(), trial.rng.integers(1, 2**31, 6).tolist()
    options = {"budget": trial.problem.budget, "seed": tuple(seed), "crn": trial.crn}
    try:
        return {"own": solve(Simulation, RSPLINE, tuple(start), **options)[0].pop() / levels}
    except OutOfBudget:
        return {"own": best[max(best)][1] / levels}


def tpe(trial: Trial) -> Answers:
    trials = min(TRIALS, trial.problem.budget // 3)
    each = trial.problem.budget // trials

    def objective(one: optuna.Trial) -> float:
        units = [
            one.suggest_categorical(name, range(len(factor))) / (len(factor) - 1)
            if isinstance(factor, list)
            else one.suggest_float(name, 0, 1)
            for name, factor in trial.problem.columns.items()
        ]
        one.set_user_attr("units", units)
        return trial.observe([units], each, 0).mean()

    sampler = optuna.samplers.TPESampler(seed=trial.seed, multivariate=True)
    study = optuna.create_study(sampler=sampler)
    study.optimize(objective, trials)
    points = np.array([one.user_attrs["units"] for one in study.trials])
    places = best_and_raced(
        np.array([one.value for one in study.trials]),
        each,
        lambda racing, count, round: trial.observe(points[racing], count, 1 + round).sum(axis=1),
    )
    return {way: points[place] for way, place in places.items()}


#: Each peer, and its replications. pycma has four settings, and the docs give the best.
PEERS: dict[str, tuple[Callable[[Trial], Answers], int]] = {
    "pycma 40x50": (partial(pycma, generations=40, population=50), 30),
    "pycma 100x20": (partial(pycma, generations=100, population=20), 30),
    "pycma 300x16": (partial(pycma, generations=300, population=16), 30),
    "pycma noise": (partial(pycma, generations=300, population=16, handles_noise=True), 30),
    "R-SPLINE": (rspline, 10),
    "TPE": (tpe, 10),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=list(PROBLEMS))
    parser.add_argument("--peers", nargs="*", default=list(PEERS))
    parser.add_argument("--seed", type=int, default=2026)
    parser.add_argument("--most-replications", type=int, default=30)
    given = parser.parse_args()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    warnings.simplefilter("ignore")
    for name in given.problems:
        problem = PROBLEMS[name]()
        for label in given.peers:
            peer, count = PEERS[label]
            for crn in (False, True):
                gaps: dict[str, list[float]] = {}
                for seed in range(given.seed, given.seed + min(count, given.most_replications)):
                    for way, units in peer(trial := Trial(problem, seed, crn)).items():
                        gaps.setdefault(way, []).append(problem.gap(trial.designs(units[None])))
                each = ", ".join(f"{way} {np.median(found):.3g}" for way, found in gaps.items())
                print(f"{name:<18}{label:<14}crn={crn!s:<7}{each}", flush=True)


if __name__ == "__main__":
    main()
