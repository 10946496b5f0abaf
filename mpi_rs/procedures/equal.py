"""Equal allocation: the same number of observations for every design."""

import numpy as np

from ..core.arrays import Integers
from ..options.groups import ProcedureOptions
from .adaptive.constrained import ranked_within_limits
from .procedure import Procedure
from .sampler import StepSampler


class EqualAllocation(Procedure):
    selects_several = takes_constraints = True
    waits = False

    def prepare(self, options: ProcedureOptions, workers: int) -> None:
        self.require(self.k)

    def run(self, sampler: StepSampler) -> Integers:
        if sampler.begin("exploration"):
            sampler.sample(np.arange(self.k), self.budget // self.k)
        if self.limits:
            return ranked_within_limits(sampler, self.top, margin=0, caution=0)
        return self.best_by(sampler.mean, sampler)
