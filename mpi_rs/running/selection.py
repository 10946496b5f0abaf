"""One selection from start to end, on rank 0."""

import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._native.cursor import RequestCursor
from .._native.estimates import Estimates
from ..core.arrays import Floats
from ..core.streams import Key
from ..core.work import Kind, Task
from ..engines.engine import Engine
from ..errors import InputError
from ..options.constraints import read_limits
from ..options.groups import ProcedureOptions
from ..options.settings import Settings, as_flag
from ..procedures import TUNING_OPTIONS, build_procedure, procedure_class
from ..procedures.procedure import Procedure
from ..results.run import Run
from ..results.study import Study
from ..results.warnings import Caveat
from ..sampling import checkpoint
from ..sampling.selection_run import SelectionRun
from ..sampling.time_budget import TimeBudget
from ..simulators import build_problem, minimizes_by_default
from ..simulators.problem import Demands, Problem
from ..storage import hdf5
from ..storage.output import OutputFile
from ..storage.spool import Spool
from .auditing.agreement import check_agreement
from .auditing.run_checks import RunChecks
from .continuation import EarlierRun
from .statistics.outcome import build_result
from .supervisor import Supervisor, supervising

# Under a time budget, these seconds and this share of it are left for ending the job, but never
# more than a tenth. Building the result takes some seconds more for each million designs.
ENDING_SECONDS, ENDING_SHARE, ENDING_SECONDS_A_DESIGN = 1.5, 0.002, 2e-6
# With fewer observations a worker than this, or than there are workers, rounds leave most idle.
# The benchmark's section `scaling` shows it.
FEW_A_WORKER, MANY_WORKERS = 100, 8
# A search of a space starts with this many designs, on which the model is checked.
CHECKED_DESIGNS = 4
# Any other procedure gets a random sample of the space, with this many observations for each
# design. Under a time budget, the sample's size is that for the count of observations after it.
OBSERVATIONS_A_DRAWN_DESIGN, TIMED_BUDGET = 50, 50_000


def with_direction(settings: Settings) -> Settings:
    if settings.selection.minimize is not None:
        return settings
    minimize = minimizes_by_default(settings.model)
    return replace(settings, selection=replace(settings.selection, minimize=minimize))


def demands_of(
    settings: Settings,
    output: OutputFile | None,
    alone: bool = True,
    earlier: Run | Study | EarlierRun | None = None,
) -> Demands:
    """`earlier` is what the run resumes or continues, whose model must stay the same."""
    needed = dict.fromkeys(one.output for one in read_limits(settings.procedure.subject_to or []))
    path, keeping = str(output.whole_path) if output else "", settings.selection.keep_observations
    as_written = earlier is None or earlier.settings.get("cells_as_written", False)
    first = _first_designs(settings.procedure)
    return Demands(settings.failures, tuple(needed), alone, keeping, path, True, as_written, first)


def _first_designs(options: ProcedureOptions) -> int:
    """Return how many of a space's designs a run starts with. Only `guided` makes more."""
    if options.procedure == "guided":
        return min(CHECKED_DESIGNS, 1 + (options.budget or 100) // 8)
    return max(2, options.top, (options.budget or TIMED_BUDGET) // OBSERVATIONS_A_DRAWN_DESIGN)


def prepare_procedure(problem: Problem, options: ProcedureOptions, workers: int) -> Procedure:
    procedure = build_procedure(problem.k, options, workers, problem.drawer)
    procedure.read_table(problem.designs, problem.withheld)
    if procedure.needs_truth and problem.true_deviations() is None:
        raise InputError(
            f"{procedure.name} needs true means and variances, which only the built-in normal "
            "problems have. Use ocba, which estimates them."
        )
    return procedure


def solve_all(problem: Problem, engine: Engine, index: int = 0) -> Floats:
    """Have the workers compute every design's true mean. `index` is the problem's in a study."""
    cursor = RequestCursor(np.array([[index, 0, problem.k]]))
    return np.concatenate(
        [one.results.values for one in engine.run(Task(Kind.SOLVE, Key(0)), cursor)]
    )


def select_best(
    settings: Settings, engine: Engine, started: float | None = None, name_output: bool = False
) -> Run:
    """`started` is when --walltime began to count. With `name_output` a file is always written."""
    procedure_class(settings.procedure.procedure)  # before a long table is read
    settings = with_direction(settings)
    with (
        supervising(Run, [settings], engine, started, name_output) as supervisor,
        _spooling(settings, supervisor.output),
    ):
        return _Selection(settings, engine, supervisor).run()


@contextmanager
def _spooling(settings: Settings, output: OutputFile | None) -> Iterator[None]:
    if not settings.selection.keep_observations:
        yield
        return
    if not output:
        raise InputError(
            "--keep-observations stores them in the output file. Name one with output=."
        )
    with closing(Spool(output.whole_path.parent)) as output.spool:
        yield


class _Selection:
    def __init__(self, settings: Settings, engine: Engine, supervisor: Supervisor[Run]) -> None:
        continued = settings.procedure.continue_from
        self.earlier = EarlierRun(continued) if continued else None
        demands = demands_of(settings, supervisor.output, True, supervisor.previous or self.earlier)
        self.problem = problem = build_problem(settings.model, settings.table, demands)
        if self.earlier:
            self.earlier.fit_to(problem)
        self.options, self.tuning = settings.selection, settings.procedure
        tuning, previous = self.tuning, supervisor.previous
        if previous and tuning.batch and tuning.batch == previous.settings["batch"]:
            # The stage decides the results, so it stays as it was on a new rank count.
            tuning = replace(tuning, batch=None, stage=previous.settings["identity"].get("stage"))
        self.procedure = prepare_procedure(problem, tuning, engine.workers)
        self.engine, self.supervisor = engine, supervisor
        self.key = Key(supervisor.seed, common=tuning.crn)
        self.truth = problem.true_means(self.key)
        if self.options.truth and self.truth is None and not problem.solvable:
            raise InputError("--truth needs a built-in problem; your model has none. Remove it.")
        self.confirmation: Estimates | None = None
        self.checks = RunChecks(
            problem, engine, self.key, settings.model.audit, lambda: self.sampling
        )
        self.warnings: list[Caveat] = []

    def run(self) -> Run:
        options, procedure, supervisor = self.options, self.procedure, self.supervisor
        self.engine.load(self.problem, supervisor.timeouts)
        budget = (
            procedure.budget
            if procedure.fixed_budget and procedure.budget < procedure.UNLIMITED
            else None
        )
        identity = {"procedure": procedure.name, "budget": budget}
        identity |= {"continue_from": self.earlier.digest()} if self.earlier else {}
        supervisor.identify(identity | procedure.parameters, self.problem, [procedure])
        if supervisor.previous and supervisor.previous.status == "complete":
            supervisor.check_context(lambda: None)
            return supervisor.previous

        check_agreement(self.problem, self.engine, self.key)
        spool = supervisor.output and supervisor.output.spool
        self.sampling: SelectionRun = SelectionRun(
            self.problem,
            procedure,
            self.engine,
            self.key,
            options.minimize,
            on_phase=lambda name: supervisor.progress.show(*self._position()),
            announce=supervisor.progress.say,
            auditor=self.checks.auditor,
            keep=partial(spool.add, -1 if options.minimize else 1) if spool else None,
            paired=self.key.common,
            saved=bool(supervisor.path),
            time=self._time_budget(),
            checks=self.checks,
        )
        self.session = session = self.sampling.session
        if supervisor.checkpoint:
            checkpoint.restore(self.sampling, supervisor.checkpoint, supervisor.same_policy)
        if self.earlier:
            self.warnings = self.earlier.check(supervisor.record, session, self.engine)
            if not supervisor.checkpoint:
                self.earlier.restore(session)
                procedure.start_from(session)
        if spool and supervisor.output:
            blocks = self.earlier.kept_observations() if self.earlier else iter(())
            if supervisor.checkpoint:
                blocks = hdf5.observation_blocks(supervisor.output.whole_path)
            for block in blocks:
                spool.extend(block)
        supervisor.check_context(self.checks.still_the_same)
        if supervisor.checkpoint:
            supervisor.progress.say(f"resuming after {session.state.progress:,} observations")
        return supervisor.see_through(self._work, self._snapshot, self._position)

    def _time_budget(self) -> TimeBudget | None:
        if not (seconds := self.tuning.time_budget):
            return None
        ending = (
            min(seconds / 10, ENDING_SECONDS + ENDING_SHARE * seconds)
            + ENDING_SECONDS_A_DESIGN * self.problem.k
        )
        left = self.supervisor.started + seconds - ending - time.monotonic()
        checked, confirming = (
            bool(self.checks.auditor),
            (self.options.confirm or 0) * self.procedure.top,
        )
        return TimeBudget(
            self.engine, left, lambda: self.supervisor.saving_seconds, checked, confirming
        )

    def _warn(self) -> None:
        workers, procedure = self.engine.workers, self.procedure
        each = procedure.budget / workers
        if procedure.waits and workers >= MANY_WORKERS and each < max(FEW_A_WORKER, workers):
            option = (
                "--asynchronous"
                if procedure.need_not_wait
                else "--procedure adaptive --asynchronous"
            )
            self.session.announce(
                f"each of the {workers:,} workers has only {each:,.0f} observations, so they will "
                f"mostly wait for {procedure.name}'s rounds to end. {option} keeps them busy."
            )
        if self.problem.drawer and procedure.name != "guided":
            self.session.announce(
                f"{procedure.name} needs a table, so it gets {self.problem.k:,} designs of the "
                "space, picked at random. --procedure guided searches all of it."
            )
        for name in TUNING_OPTIONS:
            if getattr(self.tuning, name) is not None and name not in self.procedure.reads:
                self.session.announce(f"{as_flag(name)} has no effect on {self.procedure.name}")
        for warning in self.procedure.warnings:
            self.session.announce(warning)

    def _work(self) -> None:
        session, options, procedure = self.session, self.options, self.procedure
        self._warn()
        if "ranking" not in session.memory:
            ranking = self.sampling.rank()
            survivors, notes = procedure.survivors(session), procedure.notes(session)
            kept = {"procedure": session.memory.get("procedure", procedure.name), "notes": notes}
            kept["warnings"] = procedure.caveats(session, ranking)
            session.state.memory = kept | {"ranking": ranking, "survivors": survivors}
        self.sampling.scheduler.finish()
        if options.truth and self.truth is None:
            self.truth = solve_all(self.problem, self.engine)
        if options.confirm:
            self.confirmation = session.confirm(
                session.memory["ranking"][: procedure.top], options.confirm
            )
        self.checks.audit()
        self.checks.look_for_effect()

    def _position(self) -> tuple[str, int, int | None]:
        total = self.session.budget if self.procedure.fixed_budget else None
        sampling = self.sampling
        # What has arrived out of order is progress too, or one straggler would freeze the count.
        done = sampling.state.progress + sum(
            one.objective.arrived for one in sampling.scheduler.buffers.values()
        )
        return sampling.log.current or "finishing", min(done, total or done), total

    def _snapshot(self, status: str) -> tuple[Run, Any]:
        result = build_result(
            self.sampling.snapshot(),
            self.procedure,
            self.engine,
            truth=self.truth,
            confirmation=self.confirmation,
            warnings=self.warnings + self.checks.warnings + self.engine.warnings(),
            status=status,
            continued_from=self.earlier and self.earlier.description(),
            output=self.supervisor.path,
            settings=self.supervisor.record,
            provenance=self.supervisor.provenance,
        )
        return result, checkpoint.save(self.sampling)
