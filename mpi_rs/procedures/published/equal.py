"""Equal allocation: the same number of observations for every design."""

from ...core.arrays import Integers
from ...options.groups import ProcedureOptions
from ..context import Context, Plan, Plans
from ..procedure import Procedure
from ..ranking import levelled


class EqualAllocation(Procedure):
    selects_several = judges_outputs = True
    waits = False

    def prepare(self, options: ProcedureOptions, workers: int) -> None:
        self.require(1 if self.continuing else self.k)

    def plans(self, context: Context) -> Plans:
        if context.once("exploration"):
            view = context.view
            size = self.budget if self.continuing else self.budget - self.budget % self.k
            view = view.where(~view.dropped)
            yield Plan(view.designs, levelled(view.count, size))

    def rank(self, context: Context) -> Integers:
        return self.goal.rank(context.view.estimated(), cautious=False)
