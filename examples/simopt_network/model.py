"""SimOpt's stochastic activity network, SAN-1, in its full space. Needs simoptlib 1.2."""

import random
from typing import Any

import numpy as np
from simopt.models.san import SAN


def simulate(design: dict[str, Any], rng: np.random.Generator) -> float:
    """Return the project's length, plus the cost of making its 13 tasks as quick as they are."""
    means = tuple(design.values())
    model = SAN({"arc_means": means})
    model.before_replicate([random.Random(int(rng.integers(2**63)))])
    responses, _ = model.replicate()
    return responses["longest_path_length"] + sum(1 / mean for mean in means)
