"""One selection from start to end, on rank 0."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._native.estimates import Estimates
from .._native.filling import Filler
from ..core.arrays import Floats, Integers, make_requests
from ..core.streams import Key, Stream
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
from ..results.warnings import Caveat, has
from ..sampling import checkpoint
from ..sampling.forecast import forecast
from ..sampling.pairs import PairedRecord
from ..sampling.session import Session
from ..sampling.supply import Supply
from ..sampling.witnesses import Witness, Witnesses
from ..simulators import build_problem, minimizes_by_default
from ..simulators.problem import Demands, Problem
from ..storage import hdf5
from ..storage.output import OutputFile
from ..storage.spool import Spool
from .auditing import audit, verdict
from .auditing.agreement import check_agreement
from .auditing.effect import EffectCheck
from .continuation import EarlierRun
from .statistics.outcome import build_result
from .supervisor import Supervisor, supervising

AUDIT_AT = 0.6  # of the budget, where observations are slow; else the audit comes last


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
    return Demands(settings.failures, tuple(needed), alone, keeping, path, True, as_written)


def prepare_procedure(problem: Problem, options: ProcedureOptions, workers: int) -> Procedure:
    procedure = build_procedure(problem.k, options, workers)
    procedure.read_table(problem.designs, problem.withheld)
    if procedure.needs_truth and problem.true_deviations() is None:
        raise InputError(
            f"{procedure.name} needs true means and variances, which only the built-in normal "
            "problems have. Use ocba, which estimates them."
        )
    return procedure


def open_session(
    problem: Problem, procedure: Procedure, engine: Engine, key: Key, minimize: bool
) -> Session:
    supply = Supply(problem, engine, key, minimize)
    if procedure.needs_truth:
        means, deviations = problem.true_means(key), problem.true_deviations()
        assert means is not None and deviations is not None
        procedure.oracle = supply.sign * means, deviations
    session = Session(
        supply, key, procedure.budget, not procedure.fixed_budget, procedure.spare_share
    )
    session.limits = procedure.limits
    session.note_excesses()
    if engine.workers > 1:
        supply.forecast = partial(forecast, session, procedure)
    return session


def rank_designs(procedure: Procedure, session: Session) -> Integers:
    """Run the procedure. Designs that dropped out are never selected."""
    ranking = procedure.standing(procedure.run(session), session)
    failures = session.supply.journal.failures
    failures.require_success()
    if not len(ranking):
        raise failures.nothing_works("every design that was tried has dropped out")
    return ranking


def solve_all(problem: Problem, engine: Engine, index: int = 0) -> Floats:
    """Every design's true mean, with the work shared out. `index` is the problem's in a study."""
    filler = Filler(np.array([[index, 0, problem.k]]))
    return np.concatenate([one.values for one in engine.run(Task(Kind.SOLVE, Key(0)), filler)])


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
        self.audited = settings.model.audit and not problem.trusted
        self.warnings: list[Caveat] = []

    def run(self) -> Run:
        options, procedure, supervisor = self.options, self.procedure, self.supervisor
        self.engine.load(self.problem, supervisor.limits)
        budget = procedure.budget if procedure.fixed_budget else None
        identity = {"procedure": procedure.name, "budget": budget, "confirm": options.confirm}
        identity |= {"continue_from": self.earlier.digest()} if self.earlier else {}
        supervisor.identify(identity | procedure.parameters, self.problem, [procedure])
        if supervisor.previous and supervisor.previous.status == "complete":
            supervisor.check_context(lambda: None)
            return supervisor.previous

        check_agreement(self.problem, self.engine, self.key)
        self.designs = self.problem.designs()
        self.session = session = open_session(
            self.problem, procedure, self.engine, self.key, options.minimize
        )
        session.pairs = PairedRecord() if self.key.common else None
        session.saved, session.tell = bool(supervisor.path), supervisor.progress.say
        session.on_phase = lambda: supervisor.progress.show(*self._position())
        session.supply.dispatcher.witnesses = Witnesses() if self.audited else None
        if supervisor.checkpoint:
            checkpoint.restore(session, supervisor.checkpoint, supervisor.same_policy)
        if self.earlier:
            self.warnings = self.earlier.check(supervisor.record, session)
            if not supervisor.checkpoint:
                self.earlier.restore(session)
                procedure.start_from(session)
        self._keep_observations()
        supervisor.check_context(self._still_the_same)
        if supervisor.checkpoint:
            supervisor.progress.say(f"resuming after {session.progress:,} observations")
        return supervisor.see_through(self._work, self._snapshot, self._position)

    def _keep_observations(self) -> None:
        output = self.supervisor.output
        if output and output.spool:
            self.session.supply.journal.keep = output.spool.add
            source = output.whole_path if self.supervisor.checkpoint else self.tuning.continue_from
            for block in hdf5.observation_blocks(source) if source else ():
                output.spool.extend(block)

    def _warn(self) -> None:
        for name in TUNING_OPTIONS:
            if getattr(self.tuning, name) is not None and name not in self.procedure.reads:
                self.session.announce(f"{as_flag(name)} has no effect on {self.procedure.name}")
        for warning in self.procedure.warnings:
            self.session.announce(warning)

    def _work(self) -> None:
        session, options, procedure = self.session, self.options, self.procedure
        self._warn()
        dispatcher = session.supply.dispatcher
        dispatcher.errands = auditor = audit.Audit(
            self.problem, self.engine, self.key, self._witnesses, self._audit_is_due
        )
        if "ranking" not in session.memory:
            ranking = rank_designs(procedure, session)
            session.state.memory = {
                "ranking": ranking,
                "survivors": procedure.survivors(session),
                "notes": procedure.notes(session),
            }
            session.finish(int(ranking[0]))
        session.supply.finish()
        if options.truth and self.truth is None:
            self.truth = solve_all(self.problem, self.engine)
        if options.confirm:
            requests = make_requests(session.memory["ranking"][: procedure.top], 0, options.confirm)
            key = Key(self.key.seed, stream=Stream.CONFIRMATION)
            self.confirmation = session.batches.statistics(requests, key, None)
        if not self.problem.trusted:
            repeats = auditor.finish()
            dispatcher.simulated += len(repeats)
            if repeats and verdict.suspicious(self.problem, repeats, self._noise()):
                repeats = self._repeats(audit.MOST)
            all_equal = len(np.unique(session.mean[np.isfinite(session.mean)])) == 1
            self.warnings += verdict.warnings_of(self.problem, repeats, self._noise(), all_equal)
            if not has(self.warnings, "not-repeatable"):
                self._check_effect()

    def _check_effect(self) -> None:
        session, effect = self.session, EffectCheck(self.problem, self.engine, self.key)
        means = np.where(np.isfinite(session.mean), session.mean, np.inf)
        winner, *runners_up = session.memory["ranking"].tolist()
        # A run that took long may well spend a little more before it is called worthless.
        seconds = session.ledger.total("wall_seconds") / 10 if self.audited else None
        self.warnings += effect.warnings([winner, int(means.argmin()), *runners_up], seconds)
        session.supply.dispatcher.simulated += effect.calls

    def _noise(self) -> float:
        session = self.session
        return verdict.noise(
            session.batches.added_to(session.state.estimates), session.state.seeded
        )

    def _repeats(self, count: int) -> list[audit.Repeat]:
        repeats = audit.compute_again(self.problem, self.engine, self.key, self._witnesses(count))
        self.session.supply.dispatcher.simulated += len(repeats)
        return repeats

    def _witnesses(self, count: int = 0) -> list[Witness]:
        witnesses, count = (
            self.session.supply.dispatcher.witnesses,
            count or audit.allowance(self.session.progress),
        )
        return witnesses.choose(count) if witnesses else []

    def _audit_is_due(self) -> bool:
        return self.session.progress > AUDIT_AT * self.procedure.budget

    def _still_the_same(self) -> bool | None:
        """Whether the model still gives the file's observations. None if that can't be told."""
        repeats = self._repeats(audit.allowance(self.session.progress))
        return not verdict.not_repeatable(self.problem, repeats, self._noise()) if repeats else None

    def _position(self) -> tuple[str, int, int | None]:
        total = self.procedure.budget if self.procedure.fixed_budget else None
        # What has arrived out of order is progress too, or one straggler would freeze the count.
        done = self.session.progress + sum(
            one.arrived for one in self.session.supply.dispatcher.stocks.values()
        )
        return self.session.ledger.current or "finishing", min(done, total or done), total

    def _snapshot(self, status: str) -> tuple[Run, Any]:
        self.session.settle()
        result = build_result(
            self.session,
            self.procedure,
            complete=status == "complete",
            truth=self.truth,
            confirmation=self.confirmation,
            warnings=self.warnings + self.engine.warnings(),
            status=status,
            continued_from=self.earlier and self.earlier.description(),
            designs=self.designs,
            output=self.supervisor.path,
            settings=self.supervisor.record,
            provenance=self.supervisor.provenance,
        )
        return result, checkpoint.save(self.session)
