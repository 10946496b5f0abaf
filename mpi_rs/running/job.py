"""One selection from start to end, on rank 0."""

import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import __version__
from .._native.cursor import RequestCursor
from ..checks import spot_checks
from ..checks.run_checks import RunChecks
from ..checks.spot_checks import SpotCheck
from ..core.arrays import Floats, take_rows
from ..core.streams import Key
from ..core.work import Kind, Task
from ..engines.engine import Engine
from ..errors import InputError, counted
from ..inference.findings import scenarios_of
from ..inference.snapshot import snapshot_of
from ..models.building import minimizes_by_default
from ..models.problem import TOLD, Problem
from ..options.settings import Settings, as_flag
from ..procedures import TUNING_OPTIONS, build_procedure, procedure_class, situation_of
from ..procedures.context import Status
from ..procedures.procedure import COMPARED_SHARE, UNLIMITED, Hints, compared_count
from ..results.run import Run
from ..results.warnings import Caveat, undermined
from ..scheduling.hangs import Hangs
from ..scheduling.time_budget import TimeBudget
from ..selection.answer import advised
from ..selection.batches import Steps, drive
from ..selection.core import SelectionRun
from ..selection.follow_up import FollowUp, FreshObservations
from ..storage import hdf5
from ..storage.output import OutputFile
from ..storage.spool import Spool
from . import checkpoint
from .outcome import build_result
from .preparing import demands_of, problem_for
from .supervisor import Supervisor, supervising

if TYPE_CHECKING:
    from .start_from import StartFrom

# Under a time budget, these seconds and this share of it are left for ending the job, but never
# more than a tenth. Building the result takes some seconds more for each million designs.
ENDING_SECONDS, ENDING_SHARE, ENDING_SECONDS_A_DESIGN = 1.5, 0.002, 2e-6
# With fewer observations a worker than this, or than there are workers, rounds leave most idle.
# The benchmark's section `scaling` shows it.
FEW_A_WORKER, MANY_WORKERS = 100, 8


def with_direction(settings: Settings) -> Settings:
    if settings.selection.minimize is not None:
        return settings
    minimize = minimizes_by_default(settings.model)
    return replace(settings, selection=replace(settings.selection, minimize=minimize))


def solve_all(problem: Problem, engine: Engine, index: int = 0) -> Floats:
    """Have the workers compute every design's true mean. `index` is the problem's in a study."""
    cursor = RequestCursor(np.array([[index, 0, problem.k]]))
    return np.concatenate(
        [part.results.values for part in engine.run(Task(Kind.SOLVE, Key(0)), cursor)]
    )


def select_best(
    settings: Settings, engine: Engine, started: float | None = None, name_output: bool = False
) -> Run:
    """`started` is when --walltime began to count. With `name_output` a file is always written."""
    procedure_class(settings.procedure.procedure)  # before a long table is read
    settings = with_direction(settings)
    with (
        supervising(Run, [settings], engine, started, name_output) as supervisor,
        spooling(settings, supervisor.output),
    ):
        job = SelectionJob(settings, engine, supervisor)
        if complete := job.prepare():
            return complete
        job.begin()
        return supervisor.see_through(lambda: drive(job.steps(), job.sampling.scheduler))


@contextmanager
def spooling(settings: Settings, output: OutputFile | None) -> Iterator[None]:
    if not settings.selection.keep_observations:
        yield
        return
    if not output:
        raise InputError(
            "--keep-observations stores them in the output file. Name one with output=."
        )
    with closing(Spool(output.whole_path.parent)) as output.spool:
        yield


def _start_from(settings: Settings, problem: Problem, supervisor: Supervisor[Run]) -> "StartFrom":
    from .earlier.matching import add_remaining_first_designs
    from .start_from import StartFrom

    previous = supervisor.previous
    if previous and supervisor.checkpoint and problem.drawer:
        count = checkpoint.first_designs(supervisor.checkpoint)
        add_remaining_first_designs(previous, count, problem)
    start = StartFrom(settings, problem, may_add=not supervisor.checkpoint)
    if previous and previous.provenance["mpi_rs"] != __version__:
        # Another release may have read the same table otherwise, which must not strand its run.
        start.digest = previous.settings["identity"].get("start_from", start.digest)
    return start


class SelectionJob:
    """One selection. Whoever runs it calls `prepare` and `begin`, and then takes its `steps`."""

    def __init__(self, settings: Settings, engine: Engine, supervisor: Supervisor[Run]) -> None:
        # What only some runs need is loaded by those alone, which shortens the others' start.
        self.earlier = self.start = None
        if continued := settings.procedure.continue_from:
            from .earlier.continuation import EarlierRun

            self.earlier = EarlierRun(continued)
        before = supervisor.previous or self.earlier
        demands = demands_of(settings, supervisor.output, True, before)
        self.problem = problem = problem_for(settings, demands, before)
        if self.earlier:
            self.earlier.fit_to(problem, settings)
        elif problem.drawer and supervisor.previous and supervisor.checkpoint:
            from ..models.user_problem import UserProblem
            from .earlier.matching import keep_first_designs

            assert isinstance(problem, UserProblem)
            count = checkpoint.first_designs(supervisor.checkpoint)
            keep_first_designs(supervisor.previous, count, problem)
        self.options, self.tuning = settings.selection, settings.procedure
        tuning, previous = self.tuning, supervisor.previous
        if previous and tuning.batch and tuning.batch == previous.settings["batch"]:
            # The stage decides the results, so it stays as it was on a new rank count.
            tuning = replace(tuning, batch=None, stage=previous.settings["identity"].get("stage"))
        self.baseline = None
        if tuning.baseline is not None:
            from .baseline import find_baseline

            searched = bool(problem.drawer) and tuning.procedure == "guided"
            self.baseline = find_baseline(tuning.baseline, problem, searched)
        self.scenarios = settings.model.scenarios or {}
        #: The earlier run's winners, if all that this run does is to try them in its scenarios.
        self.only_tried = None
        if self.earlier and self.scenarios and not tuning.has_budget:
            today = self.baseline and self.baseline.design
            self.only_tried = self.earlier.selection_to_try(settings, today)
            tuning = replace(tuning, budget=UNLIMITED >> 10)  # none of which is spent
        if tuning.start_from is not None:
            self.start = _start_from(settings, problem, supervisor)
        hints = Hints()
        if self.baseline:
            hints = replace(hints, baseline_rows=self.baseline.nearest)
        if self.earlier:
            hints = replace(hints, earlier_winners=self.earlier.winners())
        if self.earlier and not supervisor.checkpoint:
            hints = replace(hints, earlier_counts=self.earlier.counts(problem.k))
        if self.start:
            hints = self.start.added_to(hints)
        situation = situation_of(problem, tuning, engine.workers, hints)
        self.procedure = build_procedure(tuning, situation)
        self.engine, self.supervisor = engine, supervisor
        self.key = Key(supervisor.seed, common=tuning.crn)
        self.truth = problem.true_means(self.key)
        if self.options.truth and self.truth is None and not problem.solvable:
            raise InputError("--truth needs a built-in problem; your model has none. Remove it.")
        self.checks = RunChecks(
            problem, engine, self.key, settings.model.audit, lambda: self.sampling
        )
        self.warnings: list[Caveat] = []

    def prepare(self) -> Run | None:
        """Restore what the job goes on from. Return the stored run if that is complete."""
        options, procedure, supervisor = self.options, self.procedure, self.supervisor
        self.engine.load(self.problem, supervisor.timeouts)
        budget = procedure.split.whole if procedure.traits.fixed_budget else None
        identity = {"procedure": procedure.name, "budget": budget}
        identity["baseline"] = self.baseline and self.baseline.design
        identity |= {"continue_from": self.earlier.digest()} if self.earlier else {}
        identity |= {"start_from": self.start.digest} if self.start else {}
        supervisor.identify(identity | procedure.parameters, self.problem, [procedure])
        if supervisor.previous and supervisor.previous.status == "complete":
            self._check_model_of_complete_run(supervisor.previous)
            return supervisor.previous

        if not self.problem.trusted:
            from ..checks.agreement import check_agreement

            check_agreement(self.problem, self.engine, self.key)
        spool = supervisor.output and supervisor.output.spool
        timed, say = self._time_budget(), supervisor.progress.say
        self.sampling: SelectionRun = SelectionRun(
            self.problem,
            procedure,
            self.engine,
            self.key,
            options.minimize,
            on_phase=lambda name: supervisor.progress.show(*self._position()),
            asynchronous=self.tuning.asynchronous,
            announce=say,
            auditor=self.checks.auditor,
            keep=partial(spool.add, -1 if options.minimize else 1) if spool else None,
            paired=self.key.common,
            saved=bool(supervisor.path),
            time=timed,
            checks=self.checks,
        )
        ledger = self.sampling.ledger
        offset = self.earlier.fresh_offset if self.earlier else 0
        fresh = FreshObservations(self.sampling, timed, offset)
        self.follow_up = FollowUp(fresh, self.tuning, self.baseline, self.scenarios)
        self.hangs = Hangs(self.sampling, timed, say)
        if supervisor.checkpoint:
            checkpoint.restore(
                self.sampling, self.checks.auditor, supervisor.checkpoint, supervisor.same_policy
            )
        if self.earlier:
            self.warnings = self.earlier.check_settings(supervisor.record, ledger)
            if not supervisor.checkpoint:
                self.earlier.restore(ledger)
        if supervisor.checkpoint and supervisor.previous:
            identities = supervisor.previous.settings["identity"], supervisor.record["identity"]
            if identities[0].get("scenarios") != identities[1].get("scenarios"):
                self.follow_up.forget_scenarios()
            stored = supervisor.previous.summaries
            ledger.statistics.summaries.restore(stored, np.arange(ledger.statistics.k))
        if spool and supervisor.output:
            blocks = self.earlier.kept_observations() if self.earlier else iter(())
            if self.earlier and self.only_tried is not None:  # its rows stay
                blocks = self.earlier.stored_observations()
            if supervisor.checkpoint:
                blocks = hdf5.observation_blocks(supervisor.output.whole_path)
            for block in blocks:
                spool.extend(block)
        self._check_model()
        if supervisor.checkpoint:
            supervisor.progress.say(f"resuming after {ledger.state.progress:,} observations")
        return None

    def begin(self) -> None:
        self.supervisor.begin(self.snapshot, self._position, self._has_results)

    @property
    def _has_a_model_to_check(self) -> bool:
        return not self.problem.trusted and self.problem.kernel != TOLD

    def _check_model(self) -> None:
        """Refuse to go on from observations that the model no longer gives."""
        supervisor = self.supervisor
        if not self._has_a_model_to_check:
            return
        if supervisor.previous and supervisor.checkpoint:
            from .earlier.same_model import spot_checks_of

            checks = spot_checks_of(supervisor.previous, supervisor.checkpoint)
            self.warnings += supervisor.check_model(self.problem, self.key, checks)
        elif self.earlier:
            checks = self.earlier.spot_checks
            ledger = self.sampling.ledger
            self.warnings += self.earlier.check_model(supervisor.record, ledger, self.engine)
        else:
            return
        if self.checks.auditor:
            self.checks.auditor.spot_checks.inherit(checks)

    def _check_model_of_complete_run(self, run: Run) -> None:
        """Refuse to give a stored answer as that of a model which has since changed."""
        if not self._has_a_model_to_check:
            return
        from .earlier.same_model import spot_checks_of

        checks = spot_checks_of(run, None)
        if self.earlier and self.only_tried is not None:  # whose file is in the earlier run's rows
            checks = self.earlier.spot_checks
        elif checks and (drawer := self.problem.drawer):  # of which this job has only a few designs
            rows = [check.design for check in checks]
            designs = drawer.space.columns(drawer.space.points(take_rows(run.designs, rows)))
            checks = [x._replace(design=row) for row, x in enumerate(checks, self.problem.k)]
            self.engine.add_designs(designs, run.alternatives["stream"][rows])
        self.supervisor.check_model(self.problem, self.key, checks)

    def _has_results(self) -> bool:
        return self.sampling.state.progress > 0 and self.sampling.statistics.failures.succeeded

    def _time_budget(self) -> TimeBudget | None:
        if not (seconds := self.tuning.time_budget):
            return None
        ending = (
            min(seconds / 10, ENDING_SECONDS + ENDING_SHARE * seconds)
            + ENDING_SECONDS_A_DESIGN * self.problem.k
        )
        left = self.supervisor.started + seconds - ending - time.monotonic()
        confirm, procedure = self.tuning.confirm, self.procedure
        afterwards = (confirm or 0) * procedure.top if procedure.top > 1 or not self.baseline else 0
        afterwards += procedure.split.for_comparison
        tried = len(self.scenarios) * (procedure.top + bool(self.baseline))
        afterwards += tried * compared_count(self.tuning, procedure.split.whole or procedure.budget)
        return TimeBudget(
            self.engine,
            left,
            lambda: self.supervisor.saving_seconds,
            bool(self.checks.auditor),
            afterwards,
            min(0.5, (1 / 3 if confirm else 2.5 * COMPARED_SHARE) + 1.25 * COMPARED_SHARE * tried),
        )

    def _warn(self) -> None:
        workers, procedure, say = self.engine.workers, self.procedure, self.supervisor.progress.say
        each, waits = (
            procedure.budget / workers,
            procedure.traits.waits and not self.tuning.asynchronous,
        )
        if waits and workers >= MANY_WORKERS and each < max(FEW_A_WORKER, workers):
            option = (
                "--asynchronous"
                if procedure.accepts.any_counts
                else "--procedure adaptive --asynchronous"
            )
            say(
                f"each of the {workers:,} workers has only {each:,.0f} observations, so they will "
                f"mostly wait for {procedure.name}'s rounds to end. {option} keeps them busy."
            )
        if self.problem.drawer and procedure.name != "guided":
            say(
                f"{procedure.name} needs a table, so it gets {self.problem.k:,} designs of the "
                "space, picked at random. --procedure guided searches all of it."
            )
        if self.start:
            say(self.start.announcement())
        drawer = self.problem.drawer
        if self.baseline and drawer and not drawer.contains(self.baseline.columns)[0]:
            say("the baseline lies outside the space, so it can't be selected")
        elif self.baseline and self.baseline.row is None:
            say("the baseline isn't among the designs, so it only gets the comparison")
        if any(x.given_tolerance for x in procedure.goal.limits) and not self.tuning.until_sure:
            say("a limit's +/- has no effect without --until-sure")
        for name in TUNING_OPTIONS:
            if getattr(self.tuning, name) is not None and name not in self.procedure.accepts.tuning:
                say(f"{as_flag(name)} has no effect on {self.procedure.name}")

    def steps(self) -> Steps[None]:
        sampling, options, procedure = self.sampling, self.options, self.procedure
        if self.only_tried is not None:
            assert self.earlier
            yield from self.follow_up.only_try(self.only_tried, self.earlier.stored)
            return
        self._warn()
        # Under a time budget, a call that hangs could be abandoned only within the sampling.
        if not (sampling.state.progress or self.tuning.time_budget):
            self.checks.look_for_kept_draws(procedure.budget)
        if (ranking := sampling.state.conclusion.ranking) is None:
            with self.hangs.watching(may_set_aside=True):
                ranking = yield from sampling.rank()
        conclusion, limits = sampling.state.conclusion, procedure.goal.limits
        is_final = (
            conclusion.comparison or conclusion.judged_afresh or conclusion.stopped_by == "sure"
        )
        if not (self.tuning.trade_off or is_final):
            conclusion.ranking = advised(snapshot_of(sampling), ranking, limits, self.tuning.delta)
        sampling.scheduler.finish()
        if self.tuning.time_budget:  # they were made during the selection, if there was time
            self.checks.forgo()
        if options.truth and self.truth is None:
            self.truth = solve_all(self.problem, self.engine)
        with self.hangs.watching(may_set_aside=False):
            yield from self.follow_up.carry_out()
        self.checks.audit()
        self.checks.look_for_effect()

    def _position(self) -> tuple[str, int, int | None]:
        total = self.sampling.policy.budget if self.procedure.traits.fixed_budget else None
        sampling = self.sampling
        # What has arrived out of order is progress too, or one straggler would freeze the count.
        done = sampling.state.progress + sum(
            buffer.objective.arrived for buffer in sampling.scheduler.buffers.values()
        )
        label, ending = sampling.log.current or "finishing", sampling.state.position.state(Status)
        if self.tuning.until_sure and ending.open_rivals is not None:
            level = f"{100 * ending.sure_level:g}%" if ending.sure_level else "under 50%"
            left = f"{counted(ending.open_rivals, 'rival')} left"
            if (
                not ending.open_rivals
                and ending.sure_level < 1 - self.procedure.parameters["alpha"]
            ):
                left = "only the leader's limits left, which a wider +/- would settle sooner"
            label = f"{level} sure{' among the finalists' * self.procedure.traits.searches}, {left}"
        is_capped = total and total < UNLIMITED >> 11
        return label, min(done, total or done), total if is_capped else None

    def snapshot(self, status: str) -> tuple[Run, Any]:
        if status == "complete" and self.only_tried is not None:
            return self._earlier_with_scenarios(), None
        result = build_result(
            snapshot_of(self.sampling),
            self.procedure,
            self.engine,
            truth=self.truth,
            confirmation=self.follow_up.confirmation,
            warnings=[
                *self.warnings,
                *self.hangs.warnings(),
                *self.checks.warnings,
                *self.engine.warnings(),
            ],
            status=status,
            continued_from=self.earlier and self.earlier.description(),
            started_from=self.start and self.start.description(),
            output=self.supervisor.path,
            settings=self.supervisor.record,
            provenance=self.supervisor.provenance,
        )
        result.provenance = result.provenance | spot_checks.as_stored(self._spot_checks(result))
        if status == "complete":
            return result, None
        state = checkpoint.save(self.sampling, self.checks.auditor)
        if result.procedure == "async-efg++":
            from .earlier.continuation import with_gaps

            result = with_gaps(result, state)
        return result, state

    def _spot_checks(self, result: Run) -> list[SpotCheck]:
        if not self.checks.auditor:
            return []
        leaders = [candidate.index for candidate in result.top + result.runners_up]
        leaders += result.trace["leader"][-1:].tolist()
        return self.checks.auditor.spot_checks.choose(
            leaders, result.all_observations, self.problem.needed_outputs
        )

    def _earlier_with_scenarios(self) -> Run:
        assert self.earlier
        run, record = self.earlier.stored, self.supervisor.record
        names = ("identity", "scenarios", "continue_from", "output", "keep_observations")
        return replace(
            run,
            scenarios=scenarios_of(
                self.sampling.state.conclusion.scenarios, undermined(run.warnings)
            ),
            warnings=[*run.warnings, *(x for x in self.warnings if x not in run.warnings)],
            settings=run.settings | {name: record[name] for name in (*names, "verbose", "labels")},
            output=self.supervisor.path,
        )
