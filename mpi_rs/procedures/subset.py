"""Lets an algorithm work on some of the designs, as if there were no others."""

from typing import Any

import numpy as np

from ..core.arrays import Floats, Integers
from .sampler import StepSampler


class Subset:
    """A view of a sampler that has only some of its designs."""

    def __init__(self, sampler: StepSampler, designs: Integers) -> None:
        self._sampler, self._designs, self.k = sampler, designs, len(designs)

    def __getattr__(self, name: str) -> Any:
        value = getattr(self._sampler, name)
        if name == "excesses":
            return [(means[self._designs], variances[self._designs]) for means, variances in value]
        by_design = name in ("count", "mean", "variance", "tie_breakers", "dropped")
        return value[self._designs] if by_design else value

    def sample(self, indexes: Integers, counts: Any) -> Floats:
        return self._sampler.sample(self._designs[indexes], counts)


def still_running(sampler: StepSampler) -> tuple[Any, Integers]:
    """Return the sampler without the designs that have dropped out, and the indexes of the rest."""
    rest = np.flatnonzero(~sampler.dropped)
    return sampler if len(rest) == sampler.k else Subset(sampler, rest), rest
