"""How honest --baseline is: its error rates among equal designs, and SimOpt's hotel."""

import argparse
import io
import random
import warnings
from contextlib import redirect_stderr
from typing import Any

import numpy as np

import mpi_rs

GRID = mpi_rs.grid({"a": range(6), "b": range(6)})
LIMITS = {"limit": {"from": 1, "to": 100, "size": 56}}


def error_rates(seeds: range) -> None:
    """Among equal designs: how often the verdict is `better`, and the interval covers no gain."""

    @mpi_rs.vectorized
    def simulate(designs: dict[str, Any], rng: Any) -> Any:
        draws = rng.standard_normal((len(rng), 37))  # so that --crn shares only half the variance
        return draws[:, 36] + draws[np.arange(len(rng)), 6 * designs["a"] + designs["b"]]

    for procedure in ("efg++", "adaptive", "guided"):
        for crn in (False, True):
            options: Any = {"procedure": procedure, "crn": crn, "quiet": True, "audit": False}
            runs = (
                mpi_rs.select(simulate, GRID, c=20, baseline=14, seed=one, **options)
                for one in seeds
            )
            with redirect_stderr(io.StringIO()):  # guided says each time that it sees no structure
                found: list[Any] = [one.baseline for one in runs]
            better = np.mean([one.verdict == "better" for one in found])
            covers = np.mean([one.gain_interval[0] <= 0 <= one.gain_interval[1] for one in found])
            print(
                f"{procedure:<10}crn={crn!s:<7}better {better:.1%}, covered {covers:.1%}",
                flush=True,
            )


def hotel_revenue(design: dict[str, Any], rng: np.random.Generator) -> float:
    from simopt.models.hotel import Hotel

    model = Hotel({"booking_limits": tuple(design.values())})
    model.before_replicate([random.Random(int(rng.integers(2**63)))])
    return model.replicate()[0]["revenue"]


def hotel(seeds: range) -> None:
    """The true gain of each run's selection over the default, from 200 more paired replications."""

    def revenues(design: dict[str, Any]) -> Any:
        return np.array([hotel_revenue(design, np.random.default_rng(n)) for n in range(200)])

    usual = revenues(dict.fromkeys(range(56), 100))
    for seed in seeds[:10]:
        options: Any = {
            "budget": 1500,
            "baseline": {"limit": 100},
            "crn": seed % 2 == 1,
            "quiet": True,
        }
        result: Any = mpi_rs.select(hotel_revenue, mpi_rs.space(LIMITS), seed=seed, **options)
        gains = (revenues(result.selected.design) - usual) / usual.mean()
        said = f"{gains.mean():+.2%} +/- {2 * gains.std() / len(gains) ** 0.5:.2%}"
        print(f"hotel     crn={options['crn']!s:<7}{result.baseline.verdict:<9}{said}", flush=True)


def main() -> None:
    parts = {one.__name__: one for one in (error_rates, hotel)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--replications", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=2026)
    given = parser.parse_args()
    warnings.simplefilter("ignore", mpi_rs.ResultWarning)
    for name in given.parts:
        parts[name](range(given.seed, given.seed + given.replications))


if __name__ == "__main__":
    main()
