"""The fixed-budget knockout tournament, FBKT, of Hong, Jiang and Zhong (2022).

In each round the survivors meet in pairs, on fresh observations, and the better of each pair goes
on. With seeding, a first stage ranks them, so that the strongest meet the weakest.
"""

import numpy as np

from ...core.arrays import Integers
from ...options.groups import ProcedureOptions
from ..context import Context, Plan, Plans
from ..procedure import Procedure, Situation
from ..ranking import by_mean, halving_sizes, survivors_first
from .halving import Survivors

PHI = 3


class Fbkt(Procedure):
    #: The smallest budget, in observations a design.
    least_each = PHI**2

    def __init__(self, options: ProcedureOptions, situation: Situation) -> None:
        super().__init__(options, situation)
        self.require(self.least_each * self.k)
        self.n_seeding = 0

    def draw(self, survivors: Integers, context: Context) -> Integers:
        """Return the survivors in an order in which first meets last, and so on inward."""
        return survivors[np.argsort(context.rng.random(len(survivors)))]

    def plans(self, context: Context) -> Plans:
        if self.n_seeding and context.once("seeding"):
            yield Plan(context.view.designs, self.n_seeding)
        allowance = self.budget - self.n_seeding * self.k
        for round in context.rounds("tournament", len(halving_sizes(self.k, 1))):
            entrants = self.draw(_winners(context) if round else context.view.designs, context)
            weight = (round + 1) * (PHI - 1) ** round
            yield Plan(entrants, allowance * weight // (PHI ** (round + 2) * len(entrants)))

    def rank(self, context: Context) -> Integers:
        return survivors_first(_winners(context), context.view, self.top)


def _winners(context: Context) -> Integers:
    """Return the winners of the last round's matches. With an odd number, the first has a bye."""
    if (entrants := context.planned) is None:  # a file of release 1.1 has the winners instead
        return context.state(Survivors).survivors
    means, tie_breakers, bye = (
        context.latest,
        context.view.tie_breakers[entrants],
        len(entrants) % 2,
    )
    first = np.arange(bye, bye + len(entrants) // 2)
    second = len(entrants) - 1 + bye - first
    tied = means[first] == means[second]
    wins = np.where(tied, tie_breakers[first] > tie_breakers[second], means[first] > means[second])
    return np.r_[entrants[:bye], entrants[np.where(wins, first, second)]]


class FbktSeeding(Fbkt):
    least_each = PHI**2 + 1

    def __init__(self, options: ProcedureOptions, situation: Situation) -> None:
        super().__init__(options, situation)
        self.n_seeding = max(1, 9 * self.budget // (100 * self.k))

    def draw(self, survivors: Integers, context: Context) -> Integers:
        return by_mean(context.view.of(survivors))
