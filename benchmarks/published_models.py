"""`guided` on models that others wrote, with each answer checked on fresh replications.

It needs `pip install treat-sim ema_workbench`, and runs under mpiexec too.
"""

import argparse
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import mpi_rs
from mpi_rs.process.launcher import announced_rank

CLOSING_TIME = 1140  # minutes
PRICES = {"triage": 40, "reg": 25, "exam": 70, "trauma": 120, "cubicles_1": 45, "cubicles_2": 60}


def _queueing(patient: Any, stages: tuple[str, ...]) -> float:
    """Return a patient's minutes in queues. One who is still waiting counts up to closing time."""
    now, total = patient.arrival, 0.0
    for stage in stages:
        if patient.total_time >= 0 and getattr(patient, f"wait_{stage}") < 0:
            break  # the patient left without treatment
        wait = getattr(patient, f"wait_{stage}")
        if wait < 0:
            return total + max(0, CLOSING_TIME - now)
        now, total = now + wait + getattr(patient, f"{stage}_duration"), total + wait
    return total


def hospital_day(design: dict[str, int], rng: np.random.Generator) -> dict[str, float]:
    """Simulate a day of the urgent care centre of treat-sim (Monks and Harper)."""
    from treat_sim.model import Scenario, TreatmentCentreModel

    places = {f"n_{name}": count for name, count in design.items()}
    centre = TreatmentCentreModel(Scenario(int(rng.integers(2**31)), **places))
    centre.run(CLOSING_TIME)
    minor = [
        _queueing(one, ("triage", "reg", "exam", "treat")) for one in centre.non_trauma_patients
    ]
    major = [_queueing(one, ("triage", "trauma", "treat")) for one in centre.trauma_patients]
    cost = sum(PRICES[name] * count for name, count in design.items())
    return {"cost": cost, "minor": np.mean(minor or [0]), "trauma": np.mean(major or [0])}


def lake_century(design: dict[str, float], rng: np.random.Generator) -> dict[str, float]:
    """Simulate 100 years of the lake of ema_workbench (Kwakkel), in one uncertain world."""
    from ema_workbench.examples.optimization_lake_model_dps import lake_problem

    world = rng.uniform([0.1, 2, 0.01, 0.001, 0.93], [0.45, 4.5, 0.05, 0.005, 0.99])
    np.random.seed(rng.integers(2**32))  # noqa: NPY002, since the model draws from that generator
    _, utility, _, reliability = lake_problem(*world, nsamples=1, myears=100, **design)
    return {"utility": utility, "tips": float(reliability < 0.95)}


class Study(NamedTuple):
    simulate: Callable[..., dict[str, float]]
    factors: dict[str, Any]
    options: dict[str, Any]
    #: The fresh replications that check an answer.
    fresh: int


_PLACES = zip(PRICES, (1, 1, 2, 1, 1, 1), (4, 4, 8, 7, 5, 4), strict=True)
_CENTRE, _RADIUS = {"from": -2.0, "to": 2.0, "size": 2}, {"from": 0.01, "to": 2.0, "size": 2}
STUDIES = {
    "hospital": Study(
        hospital_day,
        {name: {"from": least, "to": most} for name, least, most in _PLACES},
        {"objective": "cost", "minimize": True, "budget": 2000}
        | {"subject_to": ["minor <= 20", "trauma <= 30"]},
        1000,
    ),
    "lake": Study(
        lake_century,
        {"c": _CENTRE, "r": _RADIUS, "w1": {"from": 0.0, "to": 1.0}},
        {"objective": "utility", "subject_to": "tips <= 0.35", "budget": 20_000},
        5000,
    ),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=list(STUDIES))
    parser.add_argument("--replications", type=int, default=10)
    parser.add_argument("--seed", type=int, default=2026)
    parser.add_argument("--only", choices=["independent", "crn"])
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in given.models:
        simulate, factors, options, fresh = STUDIES[name]
        checked: dict[str, str] = {}
        for crn in (given.only == "crn",) if given.only else (False, True):
            for seed in range(given.seed, given.seed + given.replications):
                space = mpi_rs.space(factors)
                result = mpi_rs.select(simulate, space, seed=seed, crn=crn, quiet=True, **options)
                if announced_rank() != 0:
                    continue
                if (key := str(design := result.top[0].design)) not in checked:
                    days = [simulate(design, np.random.default_rng(n)) for n in range(fresh)]
                    means = {output: np.mean([day[output] for day in days]) for output in days[0]}
                    checked[key] = ", ".join(f"{output} {means[output]:.4g}" for output in means)
                print(f"{name:<10}crn={crn!s:<7}{checked[key]}", flush=True)


if __name__ == "__main__":
    main()
