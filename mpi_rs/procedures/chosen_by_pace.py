"""The procedure of a run that has a time budget and names none: `adaptive` or `guided`."""

from collections.abc import Callable, Collection
from dataclasses import replace

from ..core.arrays import Columns, Integers
from ..options.groups import ProcedureOptions
from .adaptive.adaptive import Adaptive
from .guided import Guided
from .procedure import Procedure
from .sampler import StepSampler

# With fewer observations a design than these, neighbours must help. A small table needs fewer,
# since there is little for a surface to learn from.
MANY_DESIGNS, ENOUGH_OF_MANY, ENOUGH_OF_FEW = 200, 10, 2


def suited_to(budget: int, k: int) -> str:
    """Name the procedure that suits a budget."""
    enough = ENOUGH_OF_MANY if k >= MANY_DESIGNS else ENOUGH_OF_FEW
    return "adaptive" if budget >= enough * k else "guided"


def choose(sampler: StepSampler, k: int) -> str:
    """Name the procedure that suits the pace, and say so the first time."""
    if "procedure" not in sampler.memory:
        sampler.memory["procedure"] = name = suited_to(sampler.budget, k)
        rough = float(f"{sampler.budget:.2g}")
        sampler.announce(
            f"using {name}, since there is time for roughly {rough:,.0f} "
            f"observations of the {k:,} designs"
        )
    return sampler.memory["procedure"]


class ChosenByPace(Procedure):
    """It chooses once the first observations have shown how many there will be."""

    selects_several = takes_constraints = continues = need_not_wait = True
    reads = Guided.reads

    def prepare(self, options: ProcedureOptions, workers: int) -> None:
        self._options, self._workers = options, workers
        self._guided = Guided(self.k, replace(options, procedure="guided"), workers)
        self._chosen: Procedure = self._guided
        self.parameters = self._guided.parameters

    def read_table(self, designs: Callable[[], Columns], withheld: Collection[str]) -> None:
        self._guided.read_table(designs, withheld)

    def run(self, sampler: StepSampler) -> Integers:
        self._guided.anchors = self.anchors
        if (name := choose(sampler, self.k)) != self._chosen.name:
            self._chosen = Adaptive(self.k, replace(self._options, procedure=name), self._workers)
        return self._chosen.run(sampler)

    def notes(self, sampler: StepSampler) -> list[str]:
        return self._chosen.notes(sampler)
