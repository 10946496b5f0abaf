"""Whether a search keeps a good baseline that its budget is too small to beat: SimOpt's hotel."""

import argparse
import random
import warnings
from typing import Any

import numpy as np

import mpi_rs

LIMITS = {"limit": {"from": 1, "to": 100, "size": 56}}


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
    for seed in seeds:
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
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=10)
    parser.add_argument("--seed", type=int, default=2026)
    given = parser.parse_args()
    warnings.simplefilter("ignore", mpi_rs.ResultWarning)
    hotel(range(given.seed, given.seed + given.replications))


if __name__ == "__main__":
    main()
