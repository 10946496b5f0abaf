"""The procedure of a run that has a time budget and names none: `adaptive` or `guided`."""

from dataclasses import replace

from ..options.groups import ProcedureOptions
from .adaptive.adaptive import Adaptive, lacking
from .context import Context, Plans, Status
from .guided import Guided
from .procedure import Procedure, Proposal, Situation

# With fewer observations a design than these, neighbours must help. A small table needs fewer,
# since there is little for a surface to learn from.
MANY_DESIGNS = 200
ENOUGH_OF_MANY = 10
ENOUGH_OF_FEW = 2


def suited_to(budget: int, k: int) -> str:
    """Name the procedure that suits a budget."""
    enough = ENOUGH_OF_MANY if k >= MANY_DESIGNS else ENOUGH_OF_FEW
    return "adaptive" if budget >= enough * k else "guided"


class ChosenByPace(Procedure):
    """It chooses once the first observations have shown how many there will be."""

    accepts = Guided.accepts

    def __init__(self, options: ProcedureOptions, situation: Situation) -> None:
        super().__init__(options, situation)
        self._choices = {
            "guided": Guided(replace(options, procedure="guided"), situation),
            "adaptive": Adaptive(replace(options, procedure="adaptive"), situation),
        }
        self.parameters = self._choices["guided"].parameters
        # It is no part of the state, which is lost when a run starts again with a larger budget.
        self._announced = ""

    def plans(self, context: Context) -> Plans:
        status = context.state(Status)
        if not status.procedure:
            all_can_start = lacking(context.view).sum() <= context.remaining
            status.procedure = suited_to(context.budget, self.k) if all_can_start else "guided"
        if status.procedure != self._announced:
            self._announced = status.procedure
            rough_budget = float(f"{context.budget:.2g}")
            context.announce(
                f"using {status.procedure}, since there is time for roughly {rough_budget:,.0f} "
                f"observations of the {self.k:,} designs"
            )
        yield from self._choices[status.procedure].plans(context)

    def propose(self, context: Context) -> Proposal:
        return self._choices[context.state(Status).procedure].propose(context)
