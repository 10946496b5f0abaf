"""SimOpt's (s, S) inventory model, over 100 days. Needs simoptlib 1.2."""

import random
from typing import Any

import numpy as np
from simopt.models.sscont import SSCont


def simulate(design: dict[str, Any], rng: np.random.Generator, demand: float = 100) -> Any:
    levels = {"s": design["reorder_at"], "S": design["reorder_at"] + design["batch"]}
    model = SSCont(levels | {"demand_mean": demand})
    # SimOpt wants one `random.Random` for each source of randomness.
    model.before_replicate(
        [random.Random(int(seed)) for seed in rng.integers(2**63, size=model.n_rngs)]
    )
    return model.replicate()[0]
