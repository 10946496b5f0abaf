"""Equal allocation: the same number of observations for every design."""

from ...core.arrays import Integers
from ...options.groups import ProcedureOptions
from ..context import Context, Plan, Plans
from ..procedure import Accepts, Procedure, Situation, Traits
from ..ranking import levelled


class EqualAllocation(Procedure):
    accepts = Accepts(top=True, any_goal=True)
    traits = Traits(waits=False)

    def __init__(self, options: ProcedureOptions, situation: Situation) -> None:
        super().__init__(options, situation)
        self.require(1 if self.continuing else self.k)

    def plans(self, context: Context) -> Plans:
        if context.once("exploration"):
            size = self.budget
            if not self.continuing:  # what can't be shared equally is left over
                size -= self.budget % self.k
            view = context.view.where(~context.view.dropped)
            yield Plan(view.designs, levelled(view.count, size))

    def rank(self, context: Context) -> Integers:
        return self.goal.rank(context.view.estimated(), cautious=False)
