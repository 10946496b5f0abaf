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

PHI = 3  # the paper's φ: the larger it is, the more of the budget goes to late rounds
SEEDING_PERCENT = 9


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
            survivors = _winners(context) if round else context.view.designs
            entrants = self.draw(survivors, context)
            # Round r, from 0, gets (r + 1) (φ - 1)^r / φ^(r + 2) of all. These shares add up to 1.
            numerator = (round + 1) * (PHI - 1) ** round
            denominator = PHI ** (round + 2)
            yield Plan(entrants, allowance * numerator // (denominator * len(entrants)))

    def rank(self, context: Context) -> Integers:
        return survivors_first(_winners(context), context.view, self.top)


def _winners(context: Context) -> Integers:
    """Return the winners of the last round's matches. With an odd number, the first has a bye."""
    entrants = context.planned
    if entrants is None:  # a file of release 1.1 has the winners instead
        return context.state(Survivors).survivors
    means = context.latest
    tie_breakers = context.view.tie_breakers[entrants]
    byes = len(entrants) % 2
    matches = np.arange(len(entrants) // 2)
    first = byes + matches
    second = len(entrants) - 1 - matches
    first_wins = np.where(
        means[first] == means[second],
        tie_breakers[first] > tie_breakers[second],
        means[first] > means[second],
    )
    winners = np.where(first_wins, first, second)
    return np.r_[entrants[:byes], entrants[winners]]


class FbktSeeding(Fbkt):
    least_each = PHI**2 + 1

    def __init__(self, options: ProcedureOptions, situation: Situation) -> None:
        super().__init__(options, situation)
        self.n_seeding = max(1, SEEDING_PERCENT * self.budget // (100 * self.k))

    def draw(self, survivors: Integers, context: Context) -> Integers:
        return by_mean(context.view.of(survivors))
