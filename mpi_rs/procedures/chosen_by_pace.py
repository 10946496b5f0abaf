"""The procedure of a run that has a time budget and names none: `adaptive` or `guided`."""

from collections.abc import Callable, Collection
from dataclasses import replace

from ..core.arrays import Columns, Integers
from ..options.groups import ProcedureOptions
from .adaptive.adaptive import Adaptive, lacking
from .context import Context, Plans, Record
from .guided import Guided
from .procedure import Procedure

# With fewer observations a design than these, neighbours must help. A small table needs fewer,
# since there is little for a surface to learn from.
MANY_DESIGNS, ENOUGH_OF_MANY, ENOUGH_OF_FEW = 200, 10, 2


def suited_to(budget: int, k: int) -> str:
    """Name the procedure that suits a budget."""
    enough = ENOUGH_OF_MANY if k >= MANY_DESIGNS else ENOUGH_OF_FEW
    return "adaptive" if budget >= enough * k else "guided"


class Choice(Record):
    procedure: str = ""


class ChosenByPace(Procedure):
    """It chooses once the first observations have shown how many there will be."""

    selects_several = judges_outputs = continues = need_not_wait = True
    reads = Guided.reads

    def prepare(self, options: ProcedureOptions, workers: int) -> None:
        self._guided = Guided(self.k, replace(options, procedure="guided"), workers)
        self._adaptive = Adaptive(self.k, replace(options, procedure="adaptive"), workers)
        self.parameters, self._announced = self._guided.parameters, ""

    def read_table(self, designs: Callable[[], Columns], withheld: Collection[str]) -> None:
        self._guided.read_table(designs, withheld)

    def chosen(self, context: Context) -> Procedure:
        return self._guided if Choice(context.position).procedure == "guided" else self._adaptive

    def plans(self, context: Context) -> Plans:
        self._guided.baseline_rows, self._guided.earlier_winners = (
            self.baseline_rows,
            self.earlier_winners,
        )
        if not (choice := Choice(context.position)).procedure:
            all_can_start = lacking(context.view).sum() <= context.remaining
            choice.procedure = suited_to(context.budget * all_can_start, self.k)
        if choice.procedure != self._announced:
            self._announced, rough = choice.procedure, float(f"{context.budget:.2g}")
            context.announce(
                f"using {choice.procedure}, since there is time for roughly {rough:,.0f} "
                f"observations of the {self.k:,} designs"
            )
        yield from self.chosen(context).plans(context)

    def rank(self, context: Context) -> Integers:
        return self.chosen(context).rank(context)
