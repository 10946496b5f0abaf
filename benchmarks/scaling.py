"""Predicts utilisation on more workers than this machine has, from rank 0's measured costs."""

from dataclasses import dataclass
from typing import Any

import mpi_rs

from .running import phase, run, show
from .virtual import Law, predict

#: Times with a mean of 1.
LAWS: dict[str, Law] = {
    "even": lambda designs, rng: rng.uniform(0.5, 1.5, len(designs)),
    "lognormal": lambda designs, rng: rng.lognormal(-0.5, 1, len(designs)),
}


@dataclass
class Costs:
    """Rank 0's seconds."""

    message: float
    design: float
    observation: float

    def dispatched(self, workers: int, seconds: float, law: str, **options: Any) -> float:
        """Slow ones: useful utilisation of the real scheduler, on a virtual clock."""
        return predict(
            workers,
            lambda designs, rng: seconds * LAWS[law](designs, rng),
            self.message,
            thinking=True,
            simulator=hill,
            **{"seed": 1, "c": 30} | options,
        ).useful_utilization


@mpi_rs.vectorized
def hill(designs: dict[str, Any], rng: Any) -> Any:
    return rng.normal(-(((designs["x"] - 0.6) / 0.3) ** 2))


def measure() -> Costs:
    """With one worker whose observations cost almost nothing."""

    def outside_the_simulator(*words: object) -> float:
        result = run(*words, "--procedure", "ea", ranks=2)
        return result["wall_seconds"] * (1 - result["utilization"])

    quick = "flowline:warmup=0,jobs=1"
    words = "--problem", "sc-cv:k=1000", "--procedure", "async-efg++", "--batch", 1, "-c", 300
    greedy = phase(run(*words, ranks=2), "greedy")
    return Costs(
        greedy["wall_seconds"] / greedy["observations"],
        outside_the_simulator("--problem", f"{quick},s1=128,s2=128", "-c", 1) / 1_016_127,
        outside_the_simulator("--problem", quick, "-c", 1000) / 11_774_000,
    )


def scaling() -> None:
    """greedy-phase utilisation with 1 ms sleeps, then a prediction for larger jobs"""
    costs = measure()
    for name, value in vars(costs).items():
        show(f"rank 0's cost for each {name}", f"{1e6 * value:.3f} us")
    for procedure, q, z, target in (
        ("async-efg++", 40, 10, "target 97%"),
        ("efg++", 40, 10, "target 80%"),
        ("async-efg++", 8, 1, "target 85%"),
        ("efg++", 8, 1, "no target"),
    ):
        problem = "flowline:s1=20,s2=20,delay=1" if q == 40 else "flowline:s1=12,s2=12,delay=1"
        words = "--problem", problem, "--greedy-share", 0.5, "--batch", z
        result = run(*words, "--procedure", procedure, ranks=q + 1)
        figure = f"{phase(result, 'greedy')['utilization']:.1%}"
        show(
            f"{procedure}, {q} workers, z = {z}",
            figure,
            f"useful {result['useful_utilization']:.1%}; {target}",
        )

    print()
    procedures = "adaptive", "efg++", "async-efg++"
    print(
        f"  {'workers':>8}{'designs':>9}{'mean':>8}{'times':>11}", *(f"{p:>12}" for p in procedures)
    )
    for q, k, seconds in ((32, 200, 0.05), (400, 200, 60), (400, 1000, 0.05)):
        designs = {"x": [x / k for x in range(k)]}
        for law in LAWS:
            row = (
                costs.dispatched(q, seconds, law, designs=designs, procedure=p) for p in procedures
            )
            print(
                f"  {q:8}{k:9}{seconds:7g}s{law:>11}",
                *(f"{share:12.0%}" for share in row),
                flush=True,
            )
