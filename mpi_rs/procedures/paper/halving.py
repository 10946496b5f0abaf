"""Sequential halving (Karnin et al., 2013), and its modified form (Zhao et al., 2023).

Each round samples the survivors equally, and keeps the half with the better means in that round.
The first form gives all rounds the same budget, and the second gives early rounds more.
"""

import numpy as np

from ...core.arrays import Integers
from ...options.groups import ProcedureOptions
from ..procedure import Procedure
from ..ranking import best
from ..sampler import StepSampler


def halving_sizes(k: int, top: int) -> list[int]:
    """Return the number of survivors at the start of each round. There is always one round."""
    sizes = [k]
    while (half := -(-sizes[-1] // 2)) > top:
        sizes.append(half)
    return sizes


class SequentialHalving(Procedure):
    selects_several = True

    def prepare(self, options: ProcedureOptions, workers: int) -> None:
        self.sizes = halving_sizes(self.k, self.top)
        self.require(len(self.sizes) * self.k)

    def each(self, round: int, left: int) -> int:
        return self.budget // (len(self.sizes) * self.sizes[round])

    def run(self, sampler: StepSampler) -> Integers:
        sampler.begin("halving")
        memory = sampler.memory
        memory.setdefault("survivors", np.arange(self.k))
        for round in sampler.rounds(len(self.sizes)):
            survivors = memory["survivors"]
            means = sampler.sample(survivors, self.each(round, sampler.remaining))
            staying = [*self.sizes, self.top][round + 1]
            memory["survivors"] = survivors[best(means, sampler.tie_breakers[survivors], staying)]
        return self.survivors_first(memory["survivors"], sampler)


class ModifiedHalving(SequentialHalving):
    selects_several = False

    def prepare(self, options: ProcedureOptions, workers: int) -> None:
        self.sizes = halving_sizes(self.k, self.top)
        self.require(81 * self.k)

    def each(self, round: int, left: int) -> int:
        planned = self.budget * 16**round * (round + 1) // (81 * self.k * 9**round)
        # The schedule assumes exact halves, and odd survivors round up.
        return min(planned, (left - sum(self.sizes[round + 1 :])) // self.sizes[round])
