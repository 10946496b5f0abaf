"""Works out from the settings what a run or a study asks of its problem."""

from ..options.constraints import read_limits
from ..options.groups import ProcedureOptions
from ..options.settings import Settings
from ..results.run import Run
from ..results.study import Study
from ..simulators.problem import Demands
from ..storage.output import OutputFile
from .continuation import EarlierRun

# A search of a space starts with this many designs, on which the model is checked.
CHECKED_DESIGNS = 4
# Any other procedure gets a random sample of the space, with this many observations for each
# design. Under a time budget, the sample's size is that for the count of observations after it.
OBSERVATIONS_A_DRAWN_DESIGN, TIMED_BUDGET = 50, 50_000


def demands_of(
    settings: Settings,
    output: OutputFile | None,
    alone: bool = True,
    earlier: Run | Study | EarlierRun | None = None,
) -> Demands:
    """`earlier` is what the run resumes or continues, whose model must stay the same."""
    needed = dict.fromkeys(one.output for one in read_limits(settings.procedure.subject_to or []))
    needed |= settings.procedure.trade_off or {}
    path, keeping = str(output.whole_path) if output else "", settings.selection.keep_observations
    as_written = earlier is None or earlier.settings.get("cells_as_written", False)
    first = _first_designs(settings.procedure)
    return Demands(settings.failures, tuple(needed), alone, keeping, path, True, as_written, first)


def _first_designs(options: ProcedureOptions) -> int:
    """Return how many of a space's designs a run starts with. Only `guided` makes more."""
    if options.procedure == "guided":
        return min(CHECKED_DESIGNS, 1 + (options.budget or 100) // 8)
    return max(2, options.top, (options.budget or TIMED_BUDGET) // OBSERVATIONS_A_DRAWN_DESIGN)
