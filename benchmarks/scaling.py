"""Predicts utilisation on more workers than this machine has, from rank 0's measured costs."""

import math
from dataclasses import dataclass

from .running import phase, run, show

SPREAD = 0.29  # the standard deviation of a simulation's time over its mean, as with `delay`
GOAL = 0.9


@dataclass
class Costs:
    """Rank 0's seconds. Below, q is workers, t an observation's seconds and z a worker's batch."""

    message: float
    design: float
    observation: float

    def static(self, q: int, t: float, each: int = 45) -> float:
        """Assumes that none of rank 0's work overlaps the workers'."""
        return t / (t + q * (self.observation + self.design / each))

    def stages(self, q: int, t: float, z: int) -> float:
        """A stage waits for its messages and its slowest worker. Computing ahead is left out."""
        slowest = z * t * (1 + SPREAD * math.sqrt(2 * math.log(q) / z))
        return z * t / (slowest + (q + 1) * self.message + q * z * self.observation)

    def asynchronous(self, q: int, t: float, z: int) -> float:
        """Limited by a worker's own message, or by rank 0's rate."""
        return z * t / max(z * t + self.message, q * (self.message + z * self.observation))

    def stage_for(self, q: int, t: float) -> str:
        batches = (z * 10**power for power in range(6) for z in (1, 2, 5))
        return next((f"{q * z:,}" for z in batches if self.asynchronous(q, t, z) >= GOAL), "none")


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
        model = costs.stages if procedure == "efg++" else costs.asynchronous
        figure = f"{phase(result, 'greedy')['utilization']:.1%}"
        show(
            f"{procedure}, {q} workers, z = {z}",
            figure,
            f"predicted {model(q, 1e-3, z):.1%}; {target}",
        )

    print("\n  Prediction, with z = 10. --stage is the least that keeps async-efg++ at 90%.")
    print(
        f"  {'workers':>8}{'observation':>13}{'static':>8}{'efg++':>8}{'async':>8}{'--stage':>10}"
    )
    for q in (40, 400, 4000):
        for label, t in (("1 us", 1e-6), ("1 ms", 1e-3), ("1 s", 1.0)):
            shares = costs.static(q, t), costs.stages(q, t, 10), costs.asynchronous(q, t, 10)
            columns = "".join(f"{share:8.0%}" for share in shares)
            print(f"  {q:8,}{label:>13}{columns}{costs.stage_for(q, t):>10}")
