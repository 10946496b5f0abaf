"""How near --trade-off comes to true fronts."""

import argparse
from typing import Any

import numpy as np

import mpi_rs
from mpi_rs.core import pareto

from .front_problems import BUDGET, LATTICES, Lattice, report


def guided(lattice: Lattice, seed: int, crn: bool) -> list[int]:
    @mpi_rs.vectorized
    def simulate(designs: dict[str, Any], rng: Any) -> Any:
        return dict(
            zip(
                "fg",
                lattice.simulate(designs["a"] * lattice.size + designs["b"], rng).T,
                strict=True,
            )
        )

    grid = mpi_rs.grid(dict.fromkeys("ab", range(lattice.size)))
    options: Any = {
        "procedure": "guided",
        "budget": BUDGET,
        "seed": seed,
        "crn": crn,
        "quiet": True,
    }
    return [
        one.index
        for one in mpi_rs.select(simulate, grid, trade_off="f:min,g:min", **options).front or ()
    ]


def scattered(seed: int, **options: Any) -> float:
    """Return the error on 2,000 designs with random, opposed means, and standard normal noise."""
    rng = np.random.default_rng(seed)
    first = rng.normal(0, 0.5, 2000)
    truth = np.c_[first, rng.normal(-0.6 * first, 0.4)]

    @mpi_rs.vectorized
    def simulate(designs: dict[str, Any], rng: Any) -> Any:
        return dict(
            zip("ab", (truth[designs["id"]] + rng.standard_normal((len(rng), 2))).T, strict=True)
        )

    result = mpi_rs.select(
        simulate, {"id": range(2000)}, trade_off="a:max,b:max", seed=seed, quiet=True, **options
    )
    return pareto.error(
        -truth[pareto.non_dominated(-truth)], -truth[[one.index for one in result.front or ()]]
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=["scattered", *LATTICES])
    parser.add_argument(
        "--replications", type=int, default=20, help="five times as many for scattered"
    )
    parser.add_argument("--seed", type=int, default=2026)
    given = parser.parse_args()
    for name in given.problems:
        if name in LATTICES:
            report(name, "guided", guided, range(given.seed, given.seed + given.replications))
            continue
        for procedure, each in (("adaptive", 50), ("ea", 50), ("ea", 1000)):
            seeds = range(given.seed, given.seed + 5 * given.replications)
            errors = [scattered(seed, procedure=procedure, c=each) for seed in seeds]
            print(
                f"{name:<12}{procedure:<10}c = {each:<6}mean error {np.mean(errors):.3f}",
                flush=True,
            )


if __name__ == "__main__":
    main()
