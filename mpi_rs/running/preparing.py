"""Builds from the settings what a run or a study works with: its problem and its procedure."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, TypeVar

from ..errors import InputError
from ..models.building import build_problem, minimizes_by_default
from ..models.problem import Demands, Problem
from ..options.groups import ProcedureOptions
from ..options.outputs import HIGHEST_SHARE, LOWEST_SHARE, group_size, read_limits, summaries_named
from ..options.settings import Settings, as_flag
from ..procedures import TUNING_OPTIONS, build_procedure, situation_of
from ..procedures.procedure import UNLIMITED, DirectProcedure, Hints, Procedure
from ..results.run import Run
from ..results.study import Study
from ..scheduling.scheduler import Scheduler
from ..selection.batches import Waiting
from ..selection.raw_sampling import Supplier
from ..storage.output import OutputFile
from .supervisor import Supervisor

if TYPE_CHECKING:
    from ..scheduling.asynchronous import Checks
    from ..scheduling.time_budget import TimeBudget
    from ..selection.baseline import Baseline
    from .earlier.continuation import ContinuedRun
    from .earlier.resuming import ResumedRun
    from .start_from import StartFrom

Outcome = TypeVar("Outcome")
# A search of a space starts with this many designs, on which the model is checked.
CHECKED_DESIGNS = 4
# Any other procedure gets a random sample of the space, with this many observations for each
# design. Under a time budget, the sample's size is that for the count of observations after it.
OBSERVATIONS_A_DRAWN_DESIGN = 50
TIMED_BUDGET = 50_000
# With fewer observations a worker than this, or than there are workers, rounds leave most idle.
# The benchmark's section `scaling` shows it.
FEW_A_WORKER = 100
MANY_WORKERS = 8


@dataclass
class Setup:
    """What one selection works with."""

    problem: Problem
    options: ProcedureOptions
    procedure: Procedure
    baseline: "Baseline | None"
    start: "StartFrom | None"
    continued: "ContinuedRun | None"
    resumed: "ResumedRun | None"

    def identity(self) -> dict[str, Any]:
        """Return the parts of the run's identity that only now are known."""
        procedure = self.procedure
        identity = {
            "procedure": procedure.name,
            "budget": procedure.split.whole if procedure.traits.fixed_budget else None,
            "baseline": self.baseline.design if self.baseline else None,
        }
        if self.continued:
            identity["continue_from"] = self.continued.digest()
        if self.start and self.resumed:
            identity["start_from"] = self.resumed.digest_of_start(self.start.digest)
        elif self.start:
            identity["start_from"] = self.start.digest
        return identity | procedure.parameters

    def advice(self, workers: int) -> Iterator[str]:
        """Yield what the user should be told before the sampling starts."""
        if self.continued and self.continued.only_tries:
            return
        procedure = self.procedure
        drawer = self.problem.drawer
        each = procedure.budget / workers
        waits = procedure.traits.waits and not self.options.asynchronous
        if waits and workers >= MANY_WORKERS and each < max(FEW_A_WORKER, workers):
            option = "--asynchronous"
            if not procedure.accepts.any_counts:
                option = "--procedure adaptive --asynchronous"
            yield (
                f"each of the {workers:,} workers has only {each:,.0f} observations, so they will "
                f"mostly wait for {procedure.name}'s rounds to end. {option} keeps them busy."
            )
        if drawer and procedure.name != "guided":
            yield (
                f"{procedure.name} needs a table, so it gets {self.problem.k:,} designs of the "
                "space, picked at random. Without --procedure, all of it is searched."
            )
        if self.start:
            yield self.start.announcement()
        if self.baseline and drawer and not drawer.contains(self.baseline.columns)[0]:
            yield "the baseline lies outside the space, so it can't be selected"
        elif self.baseline and self.baseline.row is None:
            yield "the baseline isn't among the designs, so it only gets the comparison"
        has_tolerance = any(limit.given_tolerance for limit in procedure.goal.limits)
        if has_tolerance and not self.options.until_sure:
            yield "a limit's +/- has no effect without --until-sure"
        for name in TUNING_OPTIONS:
            if getattr(self.options, name) is not None and name not in procedure.accepts.tuning:
                yield f"{as_flag(name)} has no effect on {procedure.name}"


def set_up(settings: Settings, workers: int, supervisor: Supervisor[Run]) -> Setup:
    """What only some runs need is imported by those alone, which shortens the others' start."""
    options = settings.procedure
    continued = resumed = baseline = start = None
    if options.continue_from:
        from .earlier.continuation import ContinuedRun

        continued = ContinuedRun(options.continue_from)
    if supervisor.previous and supervisor.output:
        from .earlier.resuming import ResumedRun

        resumed = ResumedRun(supervisor.previous, supervisor.checkpoint, supervisor.output)
        options = resumed.as_it_began(options)

    earlier = supervisor.previous or (continued.stored if continued else None)
    demands = demands_of(settings, supervisor.output, True, earlier)
    problem = problem_for(settings, demands, earlier)
    if continued:
        continued.fit_to(problem, settings)
    elif resumed:
        resumed.keep_first_designs(problem)

    if options.baseline is not None:
        from ..selection.baseline import find_baseline

        is_searched = bool(problem.drawer) and options.procedure == "guided"
        baseline = find_baseline(options.baseline, problem, is_searched)
    if continued and settings.model.scenarios and not options.has_budget:
        continued.only_try_scenarios(settings, baseline.design if baseline else None)
        options = replace(options, budget=UNLIMITED >> 10)  # none of which is spent
    if options.start_from is not None:
        from .start_from import StartFrom

        if resumed:
            resumed.keep_designs_of_start(problem)
        start = StartFrom(settings, problem, may_add=not supervisor.checkpoint)

    hints = Hints()
    if baseline:
        hints = replace(hints, baseline_rows=baseline.nearest)
    if continued:
        hints = replace(hints, earlier_winners=continued.winners())
    if continued and not supervisor.checkpoint:
        hints = replace(hints, earlier_counts=continued.counts(problem.k))
    if start:
        hints = start.added_to(hints)
    procedure = build_procedure(options, situation_of(problem, options, workers, hints))
    return Setup(problem, options, procedure, baseline, start, continued, resumed)


def policy_and_supplier(
    scheduler: Scheduler,
    asynchronous: bool,
    time: "TimeBudget | None" = None,
    checks: "Checks | None" = None,
) -> tuple[Waiting, Supplier | None]:
    """Return what a `SelectionCore` needs to run on the scheduler's engine."""
    procedure = scheduler.ledger.procedure
    if asynchronous:
        from ..scheduling.asynchronous import Asynchronous

        return Asynchronous(scheduler, time, checks), None
    policy = Waiting(scheduler.ledger)
    if scheduler.workers > 1 and procedure.looks_ahead:
        from ..scheduling.look_ahead import LookAhead

        scheduler.look_ahead = LookAhead(scheduler, policy)
    if not isinstance(procedure, DirectProcedure):
        return policy, None
    from ..scheduling.pulling import WorkerSupplier

    return policy, WorkerSupplier(scheduler)


def with_direction(settings: Settings) -> Settings:
    if settings.selection.minimize is not None:
        return settings
    minimize = minimizes_by_default(settings.model)
    return replace(settings, selection=replace(settings.selection, minimize=minimize))


def demands_of(
    settings: Settings,
    output: OutputFile | None,
    alone: bool = True,
    earlier: Run | Study | None = None,
) -> Demands:
    """`earlier` is what the run resumes or continues, whose model must stay the same."""
    needed = dict.fromkeys(one.output for one in read_limits(settings.procedure.subject_to or []))
    needed |= settings.procedure.trade_off or {}
    path = str(output.whole_path) if output else ""
    keeping = settings.selection.keep_observations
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
    settings: Settings, demands: Demands, earlier: Run | Study | None = None
) -> Problem:
    """Build the problem, and see that its percentiles and ratios are what they seem."""
    problem = build_problem(settings.model, settings.table, demands)
    wanted = {summary.name for summary in demands.summaries}
    known_as_summaries = earlier.settings.get("summaries") if earlier else None
    unsure = wanted.difference(known_as_summaries or ())
    own = unsure.intersection(problem.own_names()) if unsure else None
    if own:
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
