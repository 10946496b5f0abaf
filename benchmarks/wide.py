"""Jobs with many workers and few observations for each: what --asynchronous gains, and costs."""

import argparse
import time
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import mpi_rs
from mpi_rs.models.building import built_in

from .parallel import sleepers
from .running import HERE, run, show
from .virtual import Law, predict

A_WORKER, MESSAGE_SECONDS = 75, 25e-6
PROCEDURES = [(name, crn) for name in ("adaptive", "guided") for crn in (False, True)]
GRID = {"x": range(32), "y": range(32)}
#: For each: the problem, its procedure, its budget, and whether it is judged by PCS or by PGS.
CASES = {
    "em-dv": ("em-dv:k=1000", "adaptive", 30_000, "pcs"),
    "small-flowline": ("flowline:s1=20,s2=20", "adaptive", 30 * 3249, "pcs"),
    "flowline": ("flowline", "guided", 12_000, "pgs"),
    "inventory": ("inventory", "guided", 5000, "pgs"),
}


def lognormal(mean: float) -> Law:
    return lambda designs, rng: mean * rng.lognormal(-0.5, 1, len(designs))


@mpi_rs.vectorized
def hill(designs: dict[str, Any], rng: Any) -> Any:
    return rng.normal(-(((designs["x"] - 19) / 12) ** 2) - ((designs["y"] - 11) / 12) ** 2)


def _figure(results: list[dict[str, Any]]) -> str:
    shares = [one["useful_utilization"] for one in results]
    extra = np.mean([one["simulated"] / one["observations"] - 1 for one in results])
    return f"{np.mean(shares):.1%} (least {min(shares):.0%}), {extra:+.1%}"


def wide() -> None:
    """useful utilisation with 1,024 designs, 75 observations a worker and lognormal times"""
    Path("designs.csv").write_text(
        "x,y\n" + "".join(f"{x},{y}\n" for x in GRID["x"] for y in GRID["y"])
    )
    for workers, seconds, seeds, target in ((400, 0.5, 3, 80), (4000, 60, 3, 75)):
        for name, crn in PROCEDURES:
            options: Any = {
                "simulator": hill,
                "designs": "designs.csv",
                "procedure": name,
                "crn": crn,
            }
            options |= {"budget": A_WORKER * workers, "asynchronous": True}
            job = workers, lognormal(seconds), MESSAGE_SECONDS, True
            results = [predict(*job, seed=seed, **options).summary() for seed in range(seeds)]
            what = f"{workers:,} virtual workers: {name}{' --crn' * crn}"
            show(what, _figure(results), f"target {target}%")
    for name, crn in PROCEDURES:
        words = "--simulator", f"{HERE / 'models.py'}:wide_hill", "--designs", "designs.csv"
        words += "--procedure", name, "--budget", A_WORKER * 100, "--asynchronous", *["--crn"] * crn
        show(
            f"100 real workers: {name}{' --crn' * crn}",
            _figure([run(*words, ranks=101, seed=seed) for seed in (1, 2, 3)]),
            "target 80%",
        )


def timed() -> None:
    """--time-budget 60s on 3 ranks, from launch to exit"""
    for cost, seconds in (("1 us", 0), ("10 ms", 0.01), ("5 s", 5)):
        words = sleepers((np.linspace(0.9, 1.1, 50) * seconds).tolist()) if seconds else []
        started = time.perf_counter()
        result = run(*words, "--time-budget", "60s", ranks=3)
        figure = f"{time.perf_counter() - started:.1f} s, {result['observations']:,} observations"
        show(f"observations of {cost}", figure, "target 54 to 62 s")


def timed_and_wide() -> None:
    """--time-budget 40s with 500 designs, and 80 workers that sleep 0.3 s on average"""
    Path("designs.csv").write_text("x,y\n" + "".join(f"{n % 25},{n // 25}\n" for n in range(500)))
    words = "--simulator", f"{HERE / 'models.py'}:gamma_hill", "--designs", "designs.csv"
    for crn in (False, True):
        options = *words, "--procedure", "guided", "--time-budget", "40s", *["--crn"] * crn
        results = [run(*options, ranks=81, seed=seed) for seed in (1, 2, 3)]
        show(f"guided{' --crn' * crn}", _figure(results), "target 85%")


def compare(case: str, crn: bool, seeds: range, workers: int, ways: tuple[bool, ...]) -> str:
    """Score the procedure in each way, asynchronous or not, on the same random numbers."""
    name, procedure, budget, score = CASES[case]
    options: Any = {"problem": name, "procedure": procedure, "budget": budget, "crn": crn}
    known = mpi_rs.select(problem=name, procedure="ea", c=1, truth=True, quiet=True)
    truth = known.alternatives["true_mean"] * (-1 if known.settings["minimize"] else 1)
    allowed = built_in(name).default_delta - 1e-9 if score == "pgs" else 1e-9
    line = f"{procedure + ' --crn' * crn:<15}{name:<21}"
    for asynchronous in ways:
        job = partial(predict, workers, lognormal(60), asynchronous=True)
        select = job if asynchronous else partial(mpi_rs.select, quiet=True)
        runs = ((one := select(seed=seed, **options), one.useful_utilization) for seed in seeds)
        gaps, useful = np.array(
            [(truth.max() - truth[one.top[0].index], share) for one, share in runs]
        ).T
        line += f" {score.upper()} {np.mean(gaps < allowed):.3f}, EOC {gaps.mean():.3g}"
        line += f" at {useful.mean():.0%} useful;" if asynchronous else " with waiting"
    return line


def main() -> None:
    """Compare the quality of selections with and without waiting, at equal counts."""
    parser = argparse.ArgumentParser(description=main.__doc__)
    parser.add_argument(
        "cases", nargs="*", default=[f"{n}{crn}" for n in CASES for crn in ("", "+crn")]
    )
    parser.add_argument("--replications", type=int, default=200)
    parser.add_argument("--seed", type=int, default=2026)
    parser.add_argument("--workers", type=int, default=400)
    parser.add_argument("--only", choices=["asynchronous", "waiting"])
    given = parser.parse_args()
    seeds = range(given.seed, given.seed + given.replications)
    ways = (given.only == "asynchronous",) if given.only else (True, False)
    for case, _, crn in (one.partition("+") for one in given.cases):
        print(compare(case, bool(crn), seeds, given.workers, ways), flush=True)


if __name__ == "__main__":
    main()
