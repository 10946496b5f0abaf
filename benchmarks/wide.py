"""Jobs with many workers and few observations for each: what --asynchronous gains, and costs."""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import mpi_rs
from mpi_rs.simulators import built_in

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
    for workers, seconds, seeds, target in ((400, 0.5, 3, 80), (4000, 60, 1, 75)):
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
            _figure([run(*words, ranks=101)]),
            "target 80%",
        )


def _without_waiting(
    case: str, crn: bool, seeds: range, workers: int
) -> Iterator[tuple[bool, float]]:
    """Yield whether each run selected well, and its useful utilisation."""
    name, procedure, budget, score = CASES[case]
    options: Any = {"problem": name, "procedure": procedure, "budget": budget, "crn": crn}
    known = mpi_rs.select(problem=name, procedure="ea", c=1, truth=True, quiet=True)
    sign = -1 if known.settings["minimize"] else 1
    truth = sign * known.alternatives["true_mean"]
    allowed = built_in(name).default_delta - 1e-9 if score == "pgs" else 1e-9
    for seed in seeds:
        result = predict(workers, lognormal(60), seed=seed, asynchronous=True, **options)
        yield truth.max() - truth[result.top[0].index] < allowed, result.useful_utilization


def main() -> None:
    """Compare the quality of selections with and without waiting, at equal counts."""
    parser = argparse.ArgumentParser(description=main.__doc__)
    parser.add_argument(
        "cases", nargs="*", default=[f"{n}{crn}" for n in CASES for crn in ("", "+crn")]
    )
    parser.add_argument("--replications", type=int, default=200)
    parser.add_argument("--seed", type=int, default=2026)
    parser.add_argument("--workers", type=int, default=400)
    parser.add_argument("--no-waiting", action="store_true", help="leave out the waiting procedure")
    given = parser.parse_args()
    for case, _, crn in (one.partition("+") for one in given.cases):
        name, procedure, budget, score = CASES[case]
        seeds = range(given.seed, given.seed + given.replications)
        good, useful = np.mean([*_without_waiting(case, bool(crn), seeds, given.workers)], axis=0)
        line = f"{procedure:<9}{name:<21}{crn:<4}{score.upper()} {good:.3f} at {useful:.0%} useful"
        if not given.no_waiting:
            options: Any = {
                "problem": name,
                "procedure": procedure,
                "budget": budget,
                "crn": bool(crn),
            }
            study = mpi_rs.study(**options, replications=len(seeds), seed=given.seed, quiet=True)
            line += f"; {getattr(study.cells[0], score):.3f} with waiting"
        print(line, flush=True)


if __name__ == "__main__":
    main()
