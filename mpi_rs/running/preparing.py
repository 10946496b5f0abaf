"""Works out from the settings what a run or a study asks of its problem."""

from collections.abc import Callable, Collection
from typing import TYPE_CHECKING, TypeVar

from ..errors import InputError
from ..models.building import build_problem
from ..models.problem import Demands, Problem
from ..options.groups import ProcedureOptions
from ..options.outputs import HIGHEST_SHARE, LOWEST_SHARE, group_size, read_limits, summaries_named
from ..options.settings import Settings
from ..results.run import Run
from ..results.study import Study
from ..storage.output import OutputFile

if TYPE_CHECKING:
    from .earlier.continuation import EarlierRun

Outcome = TypeVar("Outcome")
# A search of a space starts with this many designs, on which the model is checked.
CHECKED_DESIGNS = 4
# Any other procedure gets a random sample of the space, with this many observations for each
# design. Under a time budget, the sample's size is that for the count of observations after it.
OBSERVATIONS_A_DRAWN_DESIGN, TIMED_BUDGET = 50, 50_000


def demands_of(
    settings: Settings,
    output: OutputFile | None,
    alone: bool = True,
    earlier: "Run | Study | EarlierRun | None" = None,
) -> Demands:
    """`earlier` is what the run resumes or continues, whose model must stay the same."""
    needed = dict.fromkeys(one.output for one in read_limits(settings.procedure.subject_to or []))
    needed |= settings.procedure.trade_off or {}
    path, keeping = str(output.whole_path) if output else "", settings.selection.keep_observations
    as_written = earlier is None or earlier.settings.get("cells_as_written", False)
    first = _first_designs(settings.procedure)
    demands = Demands(
        settings.failures, tuple(needed), alone, keeping, path, True, as_written, first
    )
    summaries = summaries_named(settings.procedure.summaries)
    return demands._replace(objective=settings.model.objective, summaries=summaries)


class OwnNames(Exception):
    """The model has outputs of these names, which were taken for percentiles or ratios."""


def minding_own_names(act: Callable[[Collection[str]], Outcome]) -> Outcome:
    """Do something that reads settings. If it finds `OwnNames`, do it again with those."""
    try:
        return act(())
    except OwnNames as found:
        names = found.args
    return act(names)


def problem_for(
    settings: Settings, demands: Demands, earlier: "Run | Study | EarlierRun | None" = None
) -> Problem:
    """Build the problem, and see that its percentiles and ratios are what they seem."""
    problem = build_problem(settings.model, settings.table, demands)
    wanted = {summary.name for summary in demands.summaries}
    unsure = wanted - {*(earlier and earlier.settings.get("summaries") or ())}
    if unsure and (own := unsure.intersection(problem.own_names())):
        raise OwnNames(*own)
    for summary in demands.summaries:
        if summary.share is not None and not LOWEST_SHARE <= summary.share <= HIGHEST_SHARE:
            raise InputError(f"{summary.name} is out of range. Use a percentile from p1 to p99.9.")
        is_penalised = summary.name == demands.objective and demands.failures.penalty is not None
        if summary.share is None and is_penalised:
            raise InputError(
                f"--on-failure gives one number, but {summary.name} needs two. "
                "Use --on-failure drop, or have the model return both."
            )
    return problem


def _first_designs(options: ProcedureOptions) -> int:
    """Return how many of a space's designs a run starts with. Only `guided` makes more."""
    if options.procedure == "guided":
        return min(CHECKED_DESIGNS, 1 + (options.budget or 100) // 8)
    each = max(OBSERVATIONS_A_DRAWN_DESIGN, 10 * group_size(options.summaries))
    return max(2, options.top, (options.budget or TIMED_BUDGET) // each)
