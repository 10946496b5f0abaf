"""PGS of R-SPLINE and Optuna's TPE on our simulators and budgets. It runs in their own venv."""

import argparse
from typing import Any

import numpy as np
import optuna
from pymoso.chnbase import Oracle
from pymoso.chnutils import solve
from pymoso.solvers.rspline import RSPLINE

from mpi_rs.core.streams import Key
from mpi_rs.core.work import NO_FUNCTIONS
from mpi_rs.models.building import built_in

from .race import best_and_raced

TRIALS = 200
CASES = {"flowline": 12_000, "inventory": 5000}


class Lattice:
    """A problem by its free integer coordinates, to be minimised."""

    def __init__(self, name: str) -> None:
        self.problem = problem = built_in(name)
        problem.start(NO_FUNCTIONS, lambda: None)
        table = problem.designs()
        axes = (
            [table["s"], table["S"] - table["s"]]
            if name == "inventory"
            else [table[n] for n in ("x1", "x2", "b2")]
        )
        self.points = list(zip(*(axis.tolist() for axis in axes), strict=True))
        self.index, self.sign = (
            {x: i for i, x in enumerate(self.points)},
            1 if problem.minimizes else -1,
        )
        truth = (
            problem.solve(np.arange(problem.k)) if problem.solvable else problem.true_means(Key(0))
        )
        self.good = self.sign * truth < (self.sign * truth).min() + problem.default_delta

    def observe(self, key: Key, x: tuple[int, ...], first: int, count: int) -> Any:
        return (
            self.sign * self.problem.observe(key, np.array([[self.index[x], first, count]])).values
        )


def rspline(lattice: Lattice, key: Key, budget: int) -> dict[str, int]:
    """From a random start. It finishes its last iteration, so it spends more than the budget."""

    class Simulation(Oracle):
        num_obj, dim, iteration = 1, len(lattice.points[0]), 0

        def hit(self, x: tuple[int, ...], m: int, *more: Any) -> Any:
            if x not in lattice.index:
                return False, (), ()
            values = lattice.observe(key, x, self.iteration << 32, m)
            return True, (values.mean(),), (values.std() / np.sqrt(max(1, m - 1)),)

        def crn_advance(self) -> None:
            self.iteration += 1

    rng = np.random.default_rng(key[:2])
    start, seed = (
        lattice.points[rng.integers(len(lattice.points))],
        rng.integers(1, 2**31, 6).tolist(),
    )
    solution, _ = solve(Simulation, RSPLINE, start, budget=budget, seed=tuple(seed), crn=key.common)
    return {"own": lattice.index[solution.pop()]}


def tpe(lattice: Lattice, key: Key, budget: int) -> dict[str, int]:
    highest, each = np.max(lattice.points, axis=0).tolist(), budget // TRIALS

    def objective(trial: optuna.Trial) -> float:
        x: list[int] = []
        for axis, high in enumerate(highest):
            # The flow line's second rate is limited by its first, so every trial is a design.
            x.append(
                trial.suggest_int(
                    f"x{axis}", 1, high + 1 - x[0] if len(highest) == 3 and axis == 1 else high
                )
            )
        trial.set_user_attr("index", lattice.index[tuple(x)])
        return lattice.observe(key, tuple(x), 0 if key.common else trial.number * each, each).mean()

    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=key.seed + key.replication))
    study.optimize(objective, TRIALS)
    rows = np.array([trial.user_attrs["index"] for trial in study.trials])

    def observe(racing: Any, count: int, round: int) -> Any:
        # Two trials of one design mustn't get the same numbers, unless all are to share them.
        firsts = (1 + round) * 2**32 + racing * 2**20 * (not key.common)
        return [
            lattice.observe(key, lattice.points[row], first, count).sum()
            for row, first in zip(rows[racing], firsts, strict=True)
        ]

    places = best_and_raced(np.array([trial.value for trial in study.trials]), each, observe)
    return {way: rows[place] for way, place in places.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=50)
    parser.add_argument("--seed", type=int, default=2026)
    parser.add_argument("--peers", nargs="*", default=["rspline", "tpe"])
    given = parser.parse_args()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    for name, budget in CASES.items():
        lattice = Lattice(name)
        for peer in (peer for peer in (rspline, tpe) if peer.__name__ in given.peers):
            for crn in (False, True):
                keys = (Key(given.seed, n, common=crn) for n in range(given.replications))
                runs = [peer(lattice, key, budget) for key in keys]
                shares = ", ".join(
                    f"{way} {lattice.good[[run[way] for run in runs]].mean():.2f}"
                    for way in runs[0]
                )
                print(f"{name:<14} crn={crn!s:<6} {peer.__name__:<8} PGS: {shares}", flush=True)


if __name__ == "__main__":
    main()
