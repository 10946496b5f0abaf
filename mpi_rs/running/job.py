"""One selection from start to end, on rank 0: it sets up, restores, samples, checks and reports."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from .._native.cursor import RequestCursor
from ..checks.audit import SpotCheck, spot_checks_as_stored
from ..checks.run_checks import RunChecks
from ..core.arrays import Floats
from ..core.streams import Key
from ..core.work import Kind, Task
from ..engines.dispatcher import Dispatcher, StaticBatch
from ..engines.engine import Engine, Reply
from ..errors import InputError, counted
from ..inference.snapshot import snapshot_of
from ..ledger.ledger import Ledger
from ..models.problem import Problem
from ..options.settings import Settings
from ..procedures import procedure_class
from ..procedures.context import Status
from ..procedures.procedure import UNLIMITED
from ..results.run import Run
from ..results.warnings import Caveat
from ..scheduling.scheduler import Scheduler
from ..selection.batches import Steps, drive
from ..selection.core import SelectionCore
from ..storage import checkpoint
from ..storage.output import OutputFile
from ..storage.spool import Spool
from .outcome import build_result
from .preparing import policy_and_supplier, set_up, with_direction
from .supervisor import Headway, Supervisor, supervising

if TYPE_CHECKING:
    from ..scheduling.hangs import Hangs
    from ..scheduling.time_budget import TimeBudget
    from ..selection.batches import Waiting
    from ..selection.follow_up import FollowUp
    from .earlier.continuation import ContinuedRun
    from .earlier.resuming import ResumedRun
    from .earlier.same_model import Earlier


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
        complete = job.complete_run()
        if complete:
            return complete
        job.begin()
        return supervisor.see_through(job.run_on_engine)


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


def solve_all(problem: Problem, engine: Engine, index: int = 0) -> Floats:
    """Have the workers compute every design's true mean. `index` is the problem's in a study."""
    dispatcher = Dispatcher(engine)
    cursor = RequestCursor(np.array([[index, 0, problem.k]]))
    replies: list[Reply] = []
    dispatcher.serve(StaticBatch(dispatcher, Task(Kind.SOLVE, Key(0)), cursor, replies.append))
    return np.concatenate([reply.results.values for reply in replies if reply.results])


class SelectionJob:
    """A `SelectionCore`, with all that surrounds it in a job.

    Unless there is a `complete_run`, call `begin`. Then call `run_on_engine`; or have the `batches`
    answered in another way, and `check_model`.
    """

    def __init__(self, settings: Settings, engine: Engine, supervisor: Supervisor[Run]) -> None:
        self._settings = settings = supervisor.as_it_began(settings)
        self._engine = engine
        self._supervisor = supervisor
        self._say = supervisor.progress.say
        self._warnings: list[Caveat] = []
        self._setup = set_up(settings, engine.workers, supervisor)
        self._problem = self._setup.problem
        self._procedure = self._setup.procedure
        self._options = self._setup.options
        self._key = Key(supervisor.seed, common=self._options.crn)
        self._truth = self._problem.true_means(self._key)
        if settings.selection.truth and self._truth is None and not self._problem.solvable:
            raise InputError("--truth needs a built-in problem; your model has none. Remove it.")
        engine.load(self._problem, supervisor.timeouts)
        supervisor.identify(self._setup.identity(), self._problem, [self._procedure])

    def complete_run(self) -> Run | None:
        """Return the stored run if it is complete, unless its model has since changed."""
        resumed = self._setup.resumed
        if not resumed or resumed.run.status != "complete":
            return None
        if self._can_compare_models:
            continued = self._setup.continued
            checks = continued.spot_checks if continued and continued.only_tries else None
            self._compare_models(resumed.earlier_if_complete(self._problem, self._engine, checks))
        return resumed.run

    def begin(self) -> None:
        """Put the parts together, restore what the job goes on from, and make a first save."""
        if self._engine.callers_folder or self._settings.model.isolate:
            from ..checks.agreement import check_agreement

            check_agreement(self._problem, self._engine, self._key)
        self._assemble()
        if self._setup.continued:
            self._warnings = self._setup.continued.check_settings(
                self._supervisor.record, self._procedure
            )
        resumed = self._setup.resumed
        if resumed and resumed.has_checkpoint:
            self._restore(resumed)
            if resumed.audit_sample is not None:
                self._checks.sample.restore(resumed.audit_sample)
            self._say(f"resuming after {self._headway().done:,} observations")
        elif self._setup.continued:
            self._restore(self._setup.continued)
        self._supervisor.begin(self.snapshot, self._headway, self._has_results)
        for advice in self._setup.advice(self._engine.workers):
            self._say(advice)

    def _assemble(self) -> None:
        supervisor = self._supervisor
        minimize = self._settings.selection.minimize
        spool = supervisor.output and supervisor.output.spool
        keep = partial(spool.add, -1 if minimize else 1) if spool else None
        self.ledger = Ledger(
            self._problem, self._procedure, self._key, minimize, keep, paired=self._key.common
        )
        self.ledger.log.on_phase = lambda phase: supervisor.progress.show(*self._headway())
        self._scheduler = Scheduler(self._engine, self.ledger)
        self._checks = RunChecks(self._scheduler, self._settings.model.audit)
        time = self._time_budget()
        policy, supplier = policy_and_supplier(
            self._scheduler, self._options.asynchronous, time, self._checks
        )
        self._core = SelectionCore(
            self.ledger,
            policy,
            supplier,
            self._follow_up(policy),
            self._options.delta,
            self._say,
            is_saved=bool(supervisor.path),
        )
        self._hangs: Hangs | None = None
        if self._options.asynchronous or not self._engine.has_watchdogs:
            from ..scheduling import hangs

            self._hangs = hangs.Hangs(self._scheduler, time, self._say)

    def _time_budget(self) -> "TimeBudget | None":
        if not self._options.time_budget:
            return None
        from ..scheduling.time_budget import time_budget_of

        return time_budget_of(
            self._engine,
            self._options,
            self._procedure,
            len(self._settings.model.scenarios or {}),
            self._supervisor.started,
            lambda: self._supervisor.saving_seconds,
            self._checks.is_audited,
        )

    def _follow_up(self, policy: "Waiting") -> "FollowUp | None":
        setup = self._setup
        scenarios = self._settings.model.scenarios or {}
        if not (setup.baseline or self._options.confirm or scenarios):
            return None
        from ..selection.follow_up import FollowUp

        first_number = setup.continued.fresh_offset if setup.continued else 0
        return FollowUp(policy, self._options, setup.baseline, scenarios, first_number)

    def _restore(self, stored: "ResumedRun | ContinuedRun") -> None:
        """Take over a stored run's state and observations, if the model still gives those."""
        supervisor = self._supervisor
        stored.restore(self.ledger, supervisor.record)
        if supervisor.output and supervisor.output.spool:
            for block in stored.kept_observations():
                supervisor.output.spool.extend(block)
        if self._can_compare_models:
            earlier = stored.earlier()
            self._warnings += self._compare_models(earlier)
            self._checks.spot_checks.inherit(earlier.checks)

    @property
    def _can_compare_models(self) -> bool:
        return not self._problem.trusted and self._problem.can_be_called

    def _compare_models(self, earlier: "Earlier") -> list[Caveat]:
        from .earlier.same_model import compare_models

        record = self._supervisor.record
        return compare_models(earlier, record, self._problem, self._engine, self._key, self._say)

    def batches(self) -> Steps[None]:
        continued = self._setup.continued
        if continued and continued.only_tries:
            assert self._core.follow_up
            count = continued.count_in_scenarios(self._options)
            return self._core.follow_up.try_scenarios(continued.winners(), count)
        return self._core.batches()

    def run_on_engine(self) -> None:
        complete = self._scheduler.complete
        if not self._only_tries_scenarios:
            # Under a time budget, a call that hangs could be abandoned only within the sampling.
            if not (self.ledger.state.progress or self._options.time_budget):
                self._checks.look_for_kept_draws()
            with self._watching_for_hangs(may_set_aside=True):
                drive(self._core.select(), complete)
            self._scheduler.stop_guessing()
            if self._options.time_budget:  # they were made during the selection, if there was time
                self._checks.forgo()
            if self._settings.selection.truth and self._truth is None:
                self._truth = solve_all(self._problem, self._engine)
        with self._watching_for_hangs(may_set_aside=False):
            drive(self.batches(), complete)
        self.check_model()

    def _watching_for_hangs(self, may_set_aside: bool) -> AbstractContextManager[None]:
        return self._hangs.watching(may_set_aside) if self._hangs else nullcontext()

    def check_model(self) -> None:
        if not self._only_tries_scenarios:
            self._checks.audit()
            self._checks.look_for_effect()

    @property
    def _only_tries_scenarios(self) -> bool:
        return bool(self._setup.continued and self._setup.continued.only_tries)

    def _has_results(self) -> bool:
        return self.ledger.state.progress > 0 and self.ledger.statistics.failures.succeeded

    def _headway(self) -> Headway:
        ledger = self.ledger
        label = self._how_sure() or ledger.log.current or "finishing"
        # What has arrived out of order is progress too, or one straggler would freeze the count.
        done = ledger.state.progress + ledger.buffers.arrived()
        total = self._core.policy.budget if self._procedure.traits.fixed_budget else 0
        if not 0 < total < UNLIMITED >> 11:
            return Headway(label, done, None)
        return Headway(label, min(done, total), total)

    def _how_sure(self) -> str | None:
        ending = self.ledger.state.position.state(Status)
        if not self._options.until_sure or ending.open_rivals is None:
            return None
        level = f"{100 * ending.sure_level:g}%" if ending.sure_level else "under 50%"
        among = " among the finalists" if self._procedure.traits.searches else ""
        left = f"{counted(ending.open_rivals, 'rival')} left"
        if not ending.open_rivals and ending.sure_level < 1 - self._procedure.parameters["alpha"]:
            left = "only the leader's limits left, which a wider +/- would settle sooner"
        return f"{level} sure{among}, {left}"

    def snapshot(self, status: str) -> tuple[Run, checkpoint.Saved | None]:
        """Return the result so far and, unless it is complete, the state to resume from."""
        continued = self._setup.continued
        if status == "complete" and continued and continued.only_tries:
            result = continued.with_scenarios(self.ledger, self._supervisor.record, self._warnings)
            result.output = self._supervisor.path
            return result, None
        result = self._result(status)
        if status == "complete":
            return result, None
        saved = checkpoint.save(self.ledger)
        saved["witnesses"] = self._checks.sample.state() if self._checks.is_audited else None
        if result.procedure == "async-efg++":
            from .earlier.continuation import with_gaps

            result = with_gaps(result, saved)
        return result, saved

    def _result(self, status: str) -> Run:
        setup = self._setup
        follow_up = self._core.follow_up
        hangs = self._hangs.warnings() if self._hangs else []
        result = build_result(
            snapshot_of(self.ledger),
            self._procedure,
            self._engine,
            truth=self._truth,
            confirmation=follow_up.confirmation if follow_up else None,
            warnings=[*self._warnings, *hangs, *self._checks.warnings, *self._engine.warnings()],
            status=status,
            continued_from=setup.continued.description() if setup.continued else None,
            started_from=setup.start.description() if setup.start else None,
            output=self._supervisor.path,
            settings=self._supervisor.record,
            provenance=self._supervisor.provenance,
        )
        decided_by = {"decided_by": self.ledger.state.conclusion.reason or None}
        checks = spot_checks_as_stored(self._spot_checks(result))
        result.provenance = result.provenance | decided_by | checks
        return result

    def _spot_checks(self, result: Run) -> list[SpotCheck]:
        if not self._checks.is_audited:
            return []
        leaders = [candidate.index for candidate in result.top + result.runners_up]
        leaders += result.trace["leader"][-1:].tolist()
        needed = self._problem.needed_outputs
        return self._checks.spot_checks.choose(leaders, result.all_observations, needed)
