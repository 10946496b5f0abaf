"""Puts together the parts that one selection samples with, and runs a procedure on them."""

from collections.abc import Callable
from typing import NamedTuple

from .._native.estimates import Estimates
from ..core.arrays import Integers
from ..core.streams import Key
from ..engines.engine import Engine
from ..procedures.procedure import Procedure
from ..simulators.problem import Problem
from .asynchronous_session import AsynchronousSession, Checks
from .design_statistics import DesignStatistics, Keeper
from .forecast import forecast
from .pairs import PairedRecord
from .phase_log import PhaseLog
from .scheduler import Auditor, Scheduler
from .session import Session
from .state import State
from .time_budget import TimeBudget


class Snapshot(NamedTuple):
    """All that a result is built from. The objective has the sign that makes larger better."""

    statistics: DesignStatistics
    #: The objective's estimates, with the finished part of the batch under way.
    estimates: Estimates
    state: State
    pairs: PairedRecord | None
    log: PhaseLog
    simulated: int
    seed: int
    sign: float

    def seeding_so_far(self) -> Estimates | None:
        """Return the finished part of a seeding phase that is under way."""
        batch = self.state.batch or {}
        only_ranks = "statistics" in batch and batch["designs"] is None and batch["observations"]
        return Estimates.from_arrays(batch["statistics"]) if only_ranks else None


class SelectionRun:
    """The session, scheduler, statistics and log of one selection."""

    def __init__(
        self,
        problem: Problem,
        procedure: Procedure,
        engine: Engine,
        key: Key,
        minimize: bool,
        *,
        on_phase: Callable[[str], None],
        announce: Callable[[str], None] = lambda message: None,
        auditor: Auditor | None = None,
        keep: Keeper | None = None,
        paired: bool = False,
        saved: bool = False,
        time: TimeBudget | None = None,
        checks: Checks | None = None,
    ) -> None:
        """`paired` keeps observations for paired comparisons, and `saved` means checkpoints."""
        ahead = (
            (lambda wanted: forecast(self.session, engine, wanted))
            if engine.workers > 1 and procedure.looks_ahead and not procedure.asynchronous
            else None
        )
        self.scheduler = scheduler = Scheduler(problem, engine, minimize, ahead, auditor)
        self.statistics, self.state = DesignStatistics(problem, key, keep), State()
        self.log = PhaseLog(scheduler, self.state, on_phase)
        self.pairs = PairedRecord() if paired else None
        parts = procedure, key, scheduler, self.statistics, self.state, self.log, self.pairs
        self.session: Session = (
            AsynchronousSession(*parts, announce, saved, time=time, checks=checks)
            if procedure.asynchronous
            else Session(*parts, announce, saved)
        )
        self.session.update_excesses()
        if procedure.needs_truth:
            means, deviations = problem.true_means(key), problem.true_deviations()
            assert means is not None and deviations is not None
            procedure.oracle = scheduler.sign * means, deviations

    def rank(self) -> Integers:
        """Run the procedure, and return its ranking without the designs that dropped out."""
        session = self.session
        procedure = self.session.procedure
        failures = self.statistics.failures
        session.start()
        ranking = procedure.without_dropped(procedure.run(session), session)
        failures.require_success()
        if not len(ranking):
            raise failures.nothing_works("every design that was tried has dropped out")
        self.scheduler.finish()
        session.trace_leader(ranking[0])
        self.log.close()
        return ranking

    def snapshot(self) -> Snapshot:
        self.log.update()
        parts = (
            self.statistics,
            self.session.batches.estimates_so_far(),
            self.state,
            self.pairs,
            self.log,
        )
        return Snapshot(
            *parts, self.scheduler.simulated, self.session.key.seed, self.scheduler.sign
        )
