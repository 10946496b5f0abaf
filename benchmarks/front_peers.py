"""The fronts of R-PERLE (PyMOSO) and NSGA-II (Optuna). It runs in the peers' own venv."""

import argparse
from functools import partial
from typing import Any

import numpy as np
import optuna
from pymoso.chnbase import Oracle
from pymoso.chnutils import solve
from pymoso.solvers.rperle import RPERLE

from .front_problems import BUDGET, LATTICES, Lattice, report


def observe(lattice: Lattice, x: tuple[int, ...], count: int, stream: list[int]) -> Any:
    return lattice.simulate(
        np.full(count, x[0] * lattice.size + x[1]), np.random.default_rng(stream)
    )


def rperle(lattice: Lattice, seed: int, crn: bool) -> list[int]:
    """From a random start. It finishes its last iteration, so it spends more than the budget."""

    class Simulation(Oracle):
        num_obj, dim, iteration = 2, 2, 0

        def hit(self, x: tuple[int, ...], m: int, *more: Any) -> Any:
            if min(x) < 0 or max(x) >= lattice.size:
                return False, (), ()
            values = observe(lattice, x, m, [seed, self.iteration, *(() if crn else x)])
            return True, (*values.mean(axis=0),), (*values.std(axis=0) / np.sqrt(max(1, m - 1)),)

        def crn_advance(self) -> None:
            self.iteration += 1

    rng = np.random.default_rng(seed)
    start, streams = rng.integers(lattice.size, size=2).tolist(), rng.integers(1, 2**31, 6).tolist()
    found, _ = solve(Simulation, RPERLE, tuple(start), budget=BUDGET, seed=tuple(streams), crn=crn)
    return [a * lattice.size + b for a, b in found]


def nsga(lattice: Lattice, seed: int, crn: bool, trials: int) -> list[int]:
    def objective(trial: optuna.Trial) -> tuple[float, float]:
        x = tuple(trial.suggest_int(name, 0, lattice.size - 1) for name in "ab")
        return (
            *observe(lattice, x, BUDGET // trials, [seed, 0 if crn else trial.number]).mean(axis=0),
        )

    sampler = optuna.samplers.NSGAIISampler(population_size=min(50, trials // 10), seed=seed)
    study = optuna.create_study(directions=["minimize"] * 2, sampler=sampler)
    study.optimize(objective, trials)
    return [one.params["a"] * lattice.size + one.params["b"] for one in study.best_trials]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=20)
    parser.add_argument("--seed", type=int, default=2026)
    given = parser.parse_args()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    peers = {"R-PERLE": rperle} | {f"NSGA-II {n}": partial(nsga, trials=n) for n in (200, 1000)}
    for name in LATTICES:
        for label, peer in peers.items():
            report(name, label, peer, range(given.seed, given.seed + given.replications))


if __name__ == "__main__":
    main()
