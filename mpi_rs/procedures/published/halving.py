"""Sequential halving (Karnin et al., 2013), and its modified form (Zhao et al., 2023).

Each round samples the survivors equally, and keeps the half with the better means in that round.
The first form gives all rounds the same budget, and the second gives early rounds more.
"""

from dataclasses import dataclass, field

from ...core.arrays import Integers
from ...options.groups import ProcedureOptions
from ..context import Context, Plan, Plans, no_integers
from ..procedure import Accepts, Procedure, Situation
from ..ranking import best, halving_sizes, survivors_first


@dataclass
class Survivors:
    """The designs that are still in. Only a file of release 1.1 or earlier has them."""

    survivors: Integers = field(default_factory=no_integers)


class SequentialHalving(Procedure):
    accepts = Accepts(top=True)

    def __init__(self, options: ProcedureOptions, situation: Situation) -> None:
        super().__init__(options, situation)
        self.sizes = halving_sizes(self.k, self.top)
        self.require(self.least_each() * self.k)

    def least_each(self) -> int:
        """Return the smallest budget, in observations a design."""
        return len(self.sizes)

    def each(self, round: int, left: int) -> int:
        """Return each survivor's observations in a round."""
        return self.budget // (len(self.sizes) * self.sizes[round])

    def plans(self, context: Context) -> Plans:
        for round in context.rounds("halving", len(self.sizes)):
            designs = self._winners(context, self.sizes[round]) if round else context.view.designs
            yield Plan(designs, self.each(round, context.remaining))

    def _winners(self, context: Context, count: int) -> Integers:
        designs = context.planned
        if designs is None:  # a file of release 1.1 has the winners instead
            return context.state(Survivors).survivors
        return designs[best(context.latest, context.view.tie_breakers[designs], count)]

    def rank(self, context: Context) -> Integers:
        return survivors_first(self._winners(context, self.top), context.view, self.top)


class ModifiedHalving(SequentialHalving):
    accepts = Accepts()

    def least_each(self) -> int:
        return 81

    def each(self, round: int, left: int) -> int:
        # Round r, from 0, has k / 2^r designs, and gets (r + 1) (8 / 9)^r / 81 of the budget.
        planned = self.budget * 16**round * (round + 1) // (81 * self.k * 9**round)
        # The schedule assumes exact halves, but odd survivors round up. Later rounds need one each.
        kept_for_later = sum(self.sizes[round + 1 :])
        return min(planned, (left - kept_for_later) // self.sizes[round])
