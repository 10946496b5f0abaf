"""Median regrets of other optimisers on `scarce_problems`. It runs in the peers' own venv.

Each takes one observation at a time, which favours it over `guided`'s rounds. One that keeps a list
of trials is given two answers, and the docs show the better: its best trial, and the winner of a
race among its best trials with the last part of the budget. With --crn, a peer sees one scenario
throughout, which takes the noise out of its search.
"""

import argparse
import logging
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import cma
import numpy as np
import optuna
from pybads import BADS
from scipy.stats import qmc

from .race import best_and_raced
from .scarce_problems import PROBLEMS
from .space_problems import Problem

#: A peer's answers, by the way that each was reached.
Answers = dict[str, Any]


class Trials:
    """A problem on the unit cube, with the random numbers and the record of one replication."""

    def __init__(self, problem: Problem, seed: int, crn: bool) -> None:
        self.problem, self.seed, self.crn, self.size = problem, seed, crn, len(problem.columns)
        self.rng, self.points, self.values = np.random.default_rng(seed), [], []

    def observe(self, point: Any) -> float:
        rng = np.random.default_rng([self.seed, 1]) if self.crn else self.rng
        self.points.append(point := np.clip(np.ravel(point), 0, 1))
        self.values.append(self.problem.simulate(point[None], lambda n: rng.random((1, n))).item())
        return self.values[-1]

    def answers(self) -> Answers:
        points = np.array(self.points)

        def observe(racing: Any, count: int, round: int) -> Any:
            def uniforms(width: int) -> Any:
                if self.crn:
                    return np.tile(self.rng.random((count, width)), (len(racing), 1))
                return self.rng.random((len(racing) * count, width))

            values = self.problem.simulate(points[racing].repeat(count, axis=0), uniforms)
            return values.reshape(-1, count).sum(axis=1)

        places = best_and_raced(np.array(self.values), 1, observe)
        return {way: points[place] for way, place in places.items()}


def sobol(trials: Trials) -> Answers:
    for point in qmc.Sobol(trials.size, seed=trials.seed).random(trials.problem.budget):
        trials.observe(point)
    return trials.answers()


def with_optuna(sampler: Callable[..., Any], trials: Trials) -> Answers:
    def objective(trial: optuna.Trial) -> float:
        return trials.observe([trial.suggest_float(f"x{i:02}", 0, 1) for i in range(trials.size)])

    study = optuna.create_study(sampler=sampler(seed=trials.seed))
    study.optimize(objective, trials.problem.budget)
    return trials.answers()


def optuna_gp(trials: Trials) -> Answers:
    """It has a third answer, which is the trial with the best mean in its own fitted process."""
    import torch

    torch.set_num_threads(1)
    sampler = optuna.samplers.GPSampler(seed=trials.seed, deterministic_objective=trials.crn)
    answers, points = with_optuna(lambda seed: sampler, trials), np.array(trials.points)
    means = sampler._gprs_cache_list[0].posterior(torch.from_numpy(points))[0].detach().numpy()
    return answers | {"model": points[means.argmax()]}


def pybads(trials: Trials) -> Answers:
    """It starts in the middle. Its final samples only estimate the value, so it gets none."""
    low, high = np.zeros(trials.size), np.ones(trials.size)
    options = {"max_fun_evals": trials.problem.budget, "uncertainty_handling": not trials.crn}
    options |= {"noise_final_samples": 0, "random_seed": trials.seed, "display": "off"}
    found = BADS(trials.observe, high / 2, low, high, low + 0.05, high - 0.05, options=options)
    return {"own": np.clip(found.optimize()["x"], 0, 1)}


def pycma(trials: Trials) -> Answers:
    """It starts in the middle, and is run without and with its noise handling."""
    answers, options = {}, {"bounds": [0, 1], "seed": trials.seed + 1, "verbose": -9}
    options["maxfevals"] = trials.problem.budget
    for name, handler in (("mean", None), ("noise handling", cma.NoiseHandler(trials.size))):
        start = np.full(trials.size, 0.5)
        found = cma.fmin2(trials.observe, start, 0.25, options, noise_handler=handler)[1]
        answers[name] = np.clip(found.result.xfavorite, 0, 1)
        answers |= {} if handler else trials.answers()
    return answers


PEERS: dict[str, Callable[[Trials], Answers]] = {
    "Sobol": sobol,
    "pycma": pycma,
    "TPE": partial(with_optuna, partial(optuna.samplers.TPESampler, multivariate=True)),
    "PyBADS": pybads,
    "Optuna-GP": optuna_gp,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=list(PROBLEMS))
    parser.add_argument("--peers", nargs="*", default=list(PEERS))
    parser.add_argument("--crn", action="store_true")
    parser.add_argument("--replications", type=int, default=10)
    parser.add_argument("--seed", type=int, default=2026)
    given = parser.parse_args()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    for name in given.problems:
        problem, seeds = PROBLEMS[name](), range(given.seed, given.seed + given.replications)
        for peer in given.peers:
            runs = [PEERS[peer](Trials(problem, seed, given.crn)) for seed in seeds]
            regrets = {
                way: np.median(problem.mean(np.array([run[way] for run in runs]))) - problem.optimum
                for way in runs[0]
            }
            each = ", ".join(f"{way} {regret:.3g}" for way, regret in regrets.items())
            print(f"{name:<18}{peer:<11}{min(regrets.values()):<9.3g}({each})", flush=True)


if __name__ == "__main__":
    main()
