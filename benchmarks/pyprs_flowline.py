"""Runs in PyPRS's own environment: the flow line in Numba, on the generator that PyPRS uses."""

import json
import time
from pathlib import Path

import numba
import numpy as np
import ray
from mrg32k3a_numba import MRG32k3a_numba
from PyPRS.Procedures.FBKT import FBKT
from PyPRS.Procedures.procedure import read_alternatives_para


@numba.njit
def throughput(design: np.ndarray, stream: np.ndarray) -> float:
    rng, (_, x1, x2, x3, b2, b3) = MRG32k3a_numba(stream), design
    left1, left2, left3 = 0.0, np.zeros(1051), np.zeros(1051)
    for n in range(1, 1051):
        left1 = max(left1 + rng.expovariate(x1), left2[max(n - b2, 0)])
        left2[n] = max(max(left2[n - 1], left1) + rng.expovariate(x2), left3[max(n - b3, 0)])
        left3[n] = max(left3[n - 1], left2[n]) + rng.expovariate(x3)
    return 50 / (left3[1050] - left3[1000])


def simulate(design: list[int], stream: list[int]) -> float:
    return throughput(np.array(design), np.array(stream))


def main(s1: int, s2: int, budget: int, cores: int) -> None:
    rates = [(x1, x2, s1 - x1 - x2) for x1 in range(1, s1) for x2 in range(1, s1 - x1)]
    designs = [(*rate, b2, s2 - b2) for rate in rates for b2 in range(1, s2)]
    np.savetxt("designs.txt", np.c_[1 : len(designs) + 1, designs], "%d")
    settings = {
        "n0": 0,
        "phi": 3,
        "Number of Processors": cores,
        "Reference Seed": [1, 2, 3],
        "CRNs": False,
    }
    ray.init(num_cpus=cores, include_dashboard=False)
    for size in (9 * len(designs), budget):  # the first pass compiles the model on each worker
        alternatives, started = read_alternatives_para("designs.txt", simulate), time.perf_counter()
        FBKT(alternatives, settings | {"N": size}, 1)
    Path("pyprs.json").write_text(json.dumps({"seconds": time.perf_counter() - started}))
    ray.shutdown()
