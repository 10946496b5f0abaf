"""Finds the fewest agents that keep a help desk's mean wait under a quarter of an hour, on Dask."""

from collections.abc import Iterator
from statistics import fmean
from typing import Any

import numpy as np
import simpy
from distributed import Client, LocalCluster

import mpi_rs

CALLS = 300
CALLS_AN_HOUR = 3.0
HOURS_A_CALL = 1.0


def simulate(design: dict[str, Any], rng: np.random.Generator) -> dict[str, float]:
    env = simpy.Environment()
    agents = simpy.Resource(env, design["agents"])
    arrival_rng, service_rng = rng.spawn(2)
    waits = []

    def call() -> Iterator[simpy.Event]:
        arrived = env.now
        with agents.request() as turn:
            yield turn
            waits.append(env.now - arrived)
            yield env.timeout(service_rng.exponential(HOURS_A_CALL))

    def arrivals() -> Iterator[simpy.Event]:
        for _ in range(CALLS):
            yield env.timeout(arrival_rng.exponential(1 / CALLS_AN_HOUR))
            env.process(call())

    env.process(arrivals())
    env.run()
    return {"wait": fmean(waits), "staff": design["agents"]}


def main() -> None:
    # For a cluster that is already running, give Client its scheduler's address instead.
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, dashboard_address=None)
    with cluster, Client(cluster) as client:
        result = mpi_rs.select(
            simulate,
            {"agents": range(3, 10)},
            objective="staff",
            minimize=True,
            subject_to="wait <= 0.25",
            budget=400,
            seed=1,
            executor=client.get_executor(),
            workers=2,
        )
    print(result)


if __name__ == "__main__":
    main()
