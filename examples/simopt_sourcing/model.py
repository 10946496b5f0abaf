"""SimOpt's dual-sourcing problem, with whole order-up-to levels. Needs simoptlib 1.2."""

import random
from typing import Any

import numpy as np
from simopt.models.dualsourcing import DualSourcing


def simulate(design: dict[str, Any], rng: np.random.Generator) -> float:
    model = DualSourcing({**design, "n_days": 100})
    # SimOpt wants one `random.Random` for each source of randomness.
    model.before_replicate(
        [random.Random(int(seed)) for seed in rng.integers(2**63, size=model.n_rngs)]
    )
    costs, _ = model.replicate()
    return sum(costs.values())
