"""Selecting by a percentile or a ratio: what `adaptive` saves, and the memory that it takes."""

import argparse
import resource
import tempfile
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

import mpi_rs

Z95 = special.ndtri(0.95)


def normal(k: int, rng: Any) -> dict[str, Any]:
    """The lower a design's mean, the more it varies, and the higher its 95th percentile."""
    deviation = rng.uniform(1, 3, k)
    truth = 0.5 * deviation + rng.normal(0, 0.15, k)

    def simulate(designs: Any, rng: Any) -> Any:
        return {"wait": rng.normal(designs["centre"], designs["deviation"])}

    columns = {"centre": truth - Z95 * deviation, "deviation": deviation, "truth": truth}
    return {"simulator": simulate, "designs": columns, "objective": "p95(wait)"}


def lognormal(k: int, rng: Any) -> dict[str, Any]:
    """The same with skewed waits, whose best means are those with the longest tails."""
    spread = rng.uniform(0.3, 1.2, k)
    truth = np.exp(0.5 * spread + rng.normal(0, 0.1, k))

    def simulate(designs: Any, rng: Any) -> Any:
        return {"wait": rng.lognormal(designs["centre"], designs["spread"])}

    columns = {"centre": np.log(truth) - Z95 * spread, "spread": spread, "truth": truth}
    return {"simulator": simulate, "designs": columns, "objective": "p95(wait)"}


def ratio(k: int, rng: Any) -> dict[str, Any]:
    """The designs that serve the fewest have the least waiting in all, but the most a customer."""
    served = rng.uniform(2, 10, k)
    truth = np.exp(rng.normal(0, 0.08, k)) * served**-0.2

    def simulate(designs: Any, rng: Any) -> Any:
        count = np.floor(rng.exponential(designs["served"]) + rng.random())
        return {"waited": count * rng.exponential(designs["each"]), "served": count}

    columns = {"served": served, "each": truth, "truth": truth}
    return {"simulator": simulate, "designs": columns, "objective": "ratio(waited, served)"}


PROBLEMS: dict[str, Callable[..., dict[str, Any]]] = {
    one.__name__: one for one in (normal, lognormal, ratio)
}


def options_of(name: str, k: int, seed: int) -> dict[str, Any]:
    options = PROBLEMS[name](k, np.random.default_rng(seed))
    options |= {"seed": seed, "minimize": True, "audit": False, "quiet": True}
    return options | {"simulator": mpi_rs.vectorized(options["simulator"])}


def loss(options: dict[str, Any], **more: Any) -> float:
    truth = options["designs"]["truth"]
    return truth[mpi_rs.select(**options, **more).top[0].index] - truth.min()


def million(seed: int) -> None:
    for procedure in ("adaptive", "ea"):
        started, options = time.perf_counter(), options_of("lognormal", 10**6, seed)
        with tempfile.TemporaryDirectory() as folder:
            mpi_rs.select(**options, procedure=procedure, c=100, output=f"{folder}/run.h5")
        megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
        print(f"{procedure}: {time.perf_counter() - started:.0f} s, at most {megabytes:,.0f} MB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=[*PROBLEMS, "million"])
    parser.add_argument("--replications", type=int, default=100)
    parser.add_argument("--seed", type=int, default=2026)
    given = parser.parse_args()
    for name in given.problems:
        if name == "million":
            million(given.seed)
            continue
        seeds = range(given.seed, given.seed + given.replications)
        instances = [options_of(name, 1000, seed) for seed in seeds]
        for procedure, c in (("adaptive", 200), ("ea", 1000)):
            losses = np.array([loss(one, procedure=procedure, c=c) for one in instances])
            said = f"PCS {np.mean(losses == 0):.2f}, EOC {losses.mean():.4f}"
            print(f"{name:<10}{procedure:<9}c = {c:<5} {said}", flush=True)


if __name__ == "__main__":
    main()
