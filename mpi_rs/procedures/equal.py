"""Equal allocation: the same number of observations for every design."""

import numpy as np

from ..arrays import Integers
from ..settings import Settings
from .base import Procedure
from .sampler import Sampler


class EqualAllocation(Procedure):
    selects_several = True

    def prepare(self, settings: Settings, workers: int) -> None:
        self.require(self.k)

    def run(self, sampler: Sampler) -> Integers:
        if sampler.begin("exploration"):
            sampler.sample(np.arange(self.k), self.budget // self.k)
        return self.best_by(sampler.estimates.mean, sampler)
