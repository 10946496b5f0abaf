"""Median gaps of `guided` on spaces, without and with --crn, and its own computing time."""

import argparse
import resource
import runpy
import time
import tomllib
import warnings
from pathlib import Path
from typing import Any

import numpy as np

import mpi_rs
from mpi_rs.core.streams import Key
from mpi_rs.core.work import NO_FUNCTIONS
from mpi_rs.models.building import built_in

from .space_problems import PROBLEMS, Problem, cost_of_many_factors

EXAMPLE = Path(__file__).parents[1] / "examples/simopt_network"


def vectorized(problem: Problem) -> Any:
    @mpi_rs.vectorized
    def simulate(designs: dict[str, Any], rng: Any) -> Any:
        return problem.simulate(problem.matrix(designs), lambda n: rng.random((len(rng), n)))

    return simulate


def solve(problem: Problem, **options: Any) -> mpi_rs.Result:
    simulate = vectorized(problem)
    space = mpi_rs.space(problem.factors, problem.constraint)
    options = {"procedure": "guided", "budget": problem.budget} | options
    return mpi_rs.select(simulate, space, minimize=True, quiet=True, **options)


def gaps(name: str, seeds: range) -> str:
    problem, medians = PROBLEMS[name](), []
    for crn in (False, True):
        designs = (solve(problem, seed=seed, crn=crn).top[0].design for seed in seeds)
        medians.append(f"{np.median([problem.gap(problem.matrix(one)) for one in designs]):.3g}")
    return ", ".join(medians)


def flowline(seeds: range) -> str:
    """Return the PGS on the flow line, written as a space with its two totals."""
    seeds = range(
        seeds.start, seeds.start + len(seeds) * 20 // 3
    )  # a share needs more than a median
    line = built_in("flowline")
    line.start(NO_FUNCTIONS, lambda: None)
    table, truth = line.designs(), line.solve(np.arange(line.k))
    row_of = {row: place for place, row in enumerate(zip(*table.values(), strict=True))}
    factors = {name: {"from": 1, "to": 29} for name in table}
    space, shares = mpi_rs.space(factors, ["x1 + x2 + x3 == 30", "b2 + b3 == 30"]), []

    @mpi_rs.vectorized
    def simulate(designs: dict[str, Any], rng: Any) -> Any:
        rows = [row_of[one] for one in zip(*designs.values(), strict=True)]
        requests = np.c_[
            rows, (rng.seeds >> np.uint64(24)).astype(np.int64), np.ones(len(rows), int)
        ]
        return line.observe(Key(0, common=True), requests).values

    for crn in (False, True):
        runs = (
            mpi_rs.select(simulate, space, budget=12_000, seed=s, crn=crn, quiet=True)
            for s in seeds
        )
        found = truth[[row_of[tuple(one.top[0].design.values())] for one in runs]]
        shares.append(f"{np.mean(found > truth.max() - 0.01):.3f}")
    return f"PGS {', '.join(shares)}"


def network(seeds: range) -> str:
    """Return the median score of SimOpt's SAN-1 on fresh replications, on both kinds of scale."""
    simulate = runpy.run_path(str(EXAMPLE / "model.py"))["simulate"]
    factor = tomllib.loads((EXAMPLE / "run.toml").read_text())["space"]["mean"]
    arcs = simulate.__globals__["SAN"]().factors["arcs"]
    times, medians = np.random.default_rng(seeds[0]).exponential(size=(len(arcs), 2_000_000)), []

    def score(means: list[float]) -> float:
        reached: dict[int, Any] = {}
        for (start, end), mean, own in sorted(
            zip(arcs, means, times, strict=True), key=lambda a: a[0]
        ):
            reached[end] = np.maximum(reached.get(end, 0), reached.get(start, 0) + mean * own)
        return reached[max(reached)].mean() + sum(1 / mean for mean in means)

    for log in (True, False):
        space, options = mpi_rs.space({"mean": factor | {"log": log}}), {"crn": True, "quiet": True}
        runs = (
            mpi_rs.select(simulate, space, budget=10_000, minimize=True, seed=s, **options)
            for s in seeds[:10]
        )
        medians.append(f"{np.median([score([*one.top[0].design.values()]) for one in runs]):.3f}")
    return f"{medians[0]} with log, {medians[1]} without"


def computing(seeds: range) -> str:
    """Return the time and the peak memory of runs with 50 factors. Run it alone, or first."""
    said = []
    for budget in (20_000, 200_000, 2_000_000):
        started = time.process_time()
        solve(cost_of_many_factors(), seed=seeds[0], budget=budget)
        seconds, usage = time.process_time() - started, resource.getrusage(resource.RUSAGE_SELF)
        said.append(f"B = {budget:,}: {seconds:.1f} s, {usage.ru_maxrss / 1e3:.0f} MB")
    return "; ".join(said)


def main() -> None:
    others = {one.__name__: one for one in (computing, flowline, network)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=[*others, *PROBLEMS])
    parser.add_argument("--replications", type=int, default=30)
    parser.add_argument("--seed", type=int, default=2026)
    given = parser.parse_args()
    warnings.simplefilter("ignore", mpi_rs.ResultWarning)
    seeds = range(given.seed, given.seed + given.replications)
    for name in given.problems:
        figure = others[name](seeds) if name in others else gaps(name, seeds)
        print(f"{name:<18}{'guided':<14}{figure}", flush=True)


if __name__ == "__main__":
    main()
