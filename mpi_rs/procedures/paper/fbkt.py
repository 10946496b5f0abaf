"""The fixed-budget knockout tournament, FBKT, of Hong, Jiang and Zhong (2022).

In each round the survivors meet in pairs, on fresh observations, and the better of each pair goes
on. With seeding, a first stage ranks them, so that the strongest meet the weakest.
"""

import numpy as np

from ...core.arrays import Integers
from ...options.groups import ProcedureOptions
from ..procedure import Procedure
from ..ranking import by_mean
from ..sampler import StepSampler
from .halving import halving_sizes

PHI = 3


class Fbkt(Procedure):
    n_seeding = 0

    def prepare(self, options: ProcedureOptions, workers: int) -> None:
        self.require(PHI**2 * self.k)

    def draw(self, survivors: Integers, sampler: StepSampler) -> Integers:
        """Return the survivors in an order in which first meets last, and so on inward."""
        return survivors[np.argsort(sampler.rng.random(len(survivors)))]

    def run(self, sampler: StepSampler) -> Integers:
        if self.n_seeding and sampler.begin("seeding"):
            sampler.sample(np.arange(self.k), self.n_seeding)
        sampler.begin("tournament")
        memory, allowance = sampler.memory, self.budget - self.n_seeding * self.k
        memory.setdefault("survivors", np.arange(self.k))
        for round in sampler.rounds(len(halving_sizes(self.k, 1))):
            entrants, r = self.draw(memory["survivors"], sampler), round + 1
            each = allowance * r * (PHI - 1) ** (r - 1) // (PHI ** (r + 1) * len(entrants))
            means, tie_breakers = sampler.sample(entrants, each), sampler.tie_breakers[entrants]

            bye = len(entrants) % 2
            one = np.arange(bye, bye + len(entrants) // 2)
            other = len(entrants) - 1 + bye - one
            tied = means[one] == means[other]
            wins = np.where(
                tied, tie_breakers[one] > tie_breakers[other], means[one] > means[other]
            )
            memory["survivors"] = np.r_[entrants[:bye], entrants[np.where(wins, one, other)]]
        return self.survivors_first(memory["survivors"], sampler)


class FbktSeeding(Fbkt):
    def prepare(self, options: ProcedureOptions, workers: int) -> None:
        self.require((PHI**2 + 1) * self.k)
        self.n_seeding = max(1, 9 * self.budget // (100 * self.k))

    def draw(self, survivors: Integers, sampler: StepSampler) -> Integers:
        return by_mean(survivors, sampler)
