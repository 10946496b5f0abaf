"""Puts together the parts that one selection samples with, and runs a procedure on them."""

from collections.abc import Callable
from typing import NamedTuple

from .._native.estimates import Estimates
from ..core.arrays import Integers
from ..core.streams import Key
from ..engines.engine import Engine
from ..errors import StoppedError
from ..procedures.context import Position
from ..procedures.procedure import Procedure
from ..results.warnings import Caveat
from ..simulators.problem import Problem
from .asynchronous import Asynchronous, Checks
from .design_statistics import DesignStatistics, Keeper
from .forecast import forecast
from .fresh import FreshObservations
from .hangs import Hangs
from .ledger import Ledger
from .loop import Loop
from .pairs import PairedRecord
from .phase_log import PhaseLog
from .scheduler import Auditor, Scheduler
from .state import State
from .time_budget import TimeBudget
from .waiting import Waiting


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
    """The loop, scheduler, statistics and log of one selection."""

    def __init__(
        self,
        problem: Problem,
        procedure: Procedure,
        engine: Engine,
        key: Key,
        minimize: bool,
        *,
        on_phase: Callable[[str], None],
        asynchronous: bool = False,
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
            (lambda wanted: forecast(self.policy, engine, wanted))
            if engine.workers > 1 and procedure.looks_ahead and not asynchronous
            else None
        )
        self.scheduler = scheduler = Scheduler(problem, engine, minimize, ahead, auditor)
        self.statistics, self.state = DesignStatistics(problem, key, keep), State()
        self.log = PhaseLog(scheduler, self.state, on_phase)
        self.pairs = PairedRecord() if paired else None
        self.ledger = ledger = Ledger(
            procedure, key, scheduler, self.statistics, self.state, self.log, self.pairs
        )
        ledger.update_excesses()
        self.policy: Waiting = (
            Asynchronous(ledger, scheduler, time, checks) if asynchronous else Waiting(ledger)
        )
        self.fresh = FreshObservations(ledger, self.policy.batches, scheduler, time)
        self._announce, self._saved = announce, saved
        self._hangs = time and Hangs(problem, engine, time, announce)
        if procedure.needs_truth:
            means, deviations = problem.true_means(key), problem.true_deviations()
            assert means is not None and deviations is not None
            procedure.oracle = scheduler.sign * means, deviations

    def rank(self) -> Integers:
        """Run the procedure, put its conclusion in the state, and return its ranking."""
        engine, failures, hangs = self.scheduler.engine, self.statistics.failures, self._hangs
        engine.on_long_task = hangs.notice if hangs else None
        context = Loop(self.policy, self._announce).run(self._saved)
        warnings: list[Caveat] = hangs.warnings() if hangs else []
        engine.on_long_task, procedure = None, self.ledger.procedure.chosen(context)
        self.scheduler.finish()
        ranking = procedure.goal.conclude(procedure.rank(context), procedure.eligible(context))
        failures.require_success()
        if not len(ranking) and not failures.tries:
            raise StoppedError(
                "no design that could be selected has had an observation. Give it more time, or a "
                "larger budget."
            )
        if not len(ranking):
            raise failures.nothing_works("every design that was tried has dropped out")
        self.ledger.trace_leader(ranking[0])
        self.log.close()
        self.state.position = Position(context.position.begun)
        conclusion = self.state.conclusion
        conclusion.ranking, conclusion.survivors = ranking, procedure.survivors(context)
        conclusion.procedure, conclusion.k = procedure.name, self.statistics.k
        conclusion.notes = procedure.notes(context)
        conclusion.warnings = warnings + procedure.caveats(context, ranking)
        return ranking

    def snapshot(self) -> Snapshot:
        self.log.update()
        parts = (
            self.statistics,
            self.policy.batches.estimates_so_far(),
            self.state,
            self.pairs,
            self.log,
        )
        return Snapshot(*parts, self.scheduler.simulated, self.ledger.key.seed, self.scheduler.sign)
