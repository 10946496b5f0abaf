"""A call centre in SimPy. It draws from `random` directly, and returns several outputs."""

import random
from collections.abc import Iterator
from statistics import fmean
from typing import Any

import simpy

CALLS = 60


def simulate(design: dict[str, Any]) -> dict[str, float]:
    env = simpy.Environment()
    agents, waits = simpy.Resource(env, design["agents"]), []

    def call() -> Iterator[simpy.Event]:
        arrived = env.now
        with agents.request() as turn:
            yield turn
            waits.append(env.now - arrived)
            yield env.timeout(random.expovariate(design["speed"]))

    def arrivals() -> Iterator[simpy.Event]:
        for _ in range(CALLS):
            yield env.timeout(random.expovariate(3.0))
            env.process(call())

    env.process(arrivals())
    env.run()
    wages = design["agents"] * (1 + design["speed"] ** 2)
    return {"wait": fmean(waits), "cost": wages + 10 * fmean(waits)}
