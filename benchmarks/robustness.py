"""PCS of adaptive beside sh on outputs that are far from normal. Runs under mpiexec too."""

import argparse
from collections.abc import Callable
from typing import Any

import numpy as np

import mpi_rs
from mpi_rs.process.launcher import announced_rank

# An output from a table's columns and a uniform draw. Each has the mean in the column "mean".
FAMILIES: dict[str, Callable[[dict[str, Any], Any], Any]] = {
    "right-skewed": lambda d, u: d["mean"] + np.log(u) ** 2 / 4 - 0.5,
    "left-skewed": lambda d, u: d["mean"] - np.log(u) ** 2 / 4 + 0.5,
    "heavy-tailed": lambda d, u: d["mean"] + (u - 0.5) / np.sqrt(2 * u * (1 - u)),  # Student's t2
    "rare-success": lambda d, u: u < d["mean"],
    "rare-failure": lambda d, u: (u > -d["mean"]) - 1.0,
    **dict.fromkeys(
        ("mixed-noise", "noisy-best", "quiet-best"),
        lambda d, u: d["mean"] + d["sigma"] * np.log(u / (1 - u)) / 1.81,  # logistic
    ),
}


def designs(family: str, k: int) -> dict[str, Any]:
    rank = np.arange(k) / k
    mean, sigma = np.r_[0.2, -rank[1:]], np.ones(k)
    if family == "rare-success":
        mean = np.r_[0.04, 0.02 * (1 - rank[1:])]
    elif family == "rare-failure":
        mean = -np.r_[0.005, 0.02 + 0.04 * rank[1:]]
    elif family == "mixed-noise":
        sigma[1:] = 10 ** np.random.default_rng(0).uniform(-1, 1, k - 1)
    elif family.endswith("best"):
        sigma = np.geomspace(5, 0.1, k)[:: 1 if family == "noisy-best" else -1]
    return {"mean": mean, "sigma": sigma, "id": np.arange(k, dtype=np.uint64)}


def model(family: str) -> Callable[..., Any]:
    @mpi_rs.vectorized
    def simulate(table: dict[str, Any], rng: Any) -> Any:
        # Scrambling the seed with the design leaves common random numbers nothing to gain.
        bits = rng.seeds + table["id"] * np.uint64(0x9E3779B97F4A7C15)
        for _ in range(2):
            bits = (bits ^ bits >> np.uint64(32)) * np.uint64(0xD6E8FEB86659FD93)
        return FAMILIES[family](table, ((bits >> np.uint64(12)) + 0.5) / 2**52)

    return simulate


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-k", type=int, nargs="+", default=[5, 100, 10_000])
    parser.add_argument("--replications", type=int, default=500)
    parser.add_argument("--seed", type=int, default=2026)
    parser.add_argument("--ways", nargs="+", default=["sh", "adaptive", "adaptive --crn"])
    given = parser.parse_args()
    shared = {"replications": given.replications, "seed": given.seed, "c": 50, "quiet": True}
    for k in given.k:
        for family in FAMILIES:
            problem = {
                "simulator": model(family),
                "designs": designs(family, k),
                "true_mean": "mean",
            }
            pcs = {
                label: mpi_rs.study(
                    **problem, **shared, procedure=label.split()[0], crn="crn" in label
                )
                .cells[0]
                .pcs
                for label in given.ways
            }
            if announced_rank() == 0:
                print(
                    f"k={k:<6} {family:<13}", *(f"{n} {p:.3f} " for n, p in pcs.items()), flush=True
                )


if __name__ == "__main__":
    main()
