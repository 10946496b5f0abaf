"""Puts together the parts that one selection samples with, and runs a procedure on them."""

from collections.abc import Callable

from ..core.arrays import Integers
from ..core.streams import Key
from ..engines.engine import Engine
from ..errors import SimulatorError, StoppedError
from ..procedures.context import Position
from ..procedures.procedure import Procedure
from ..simulators.problem import Problem
from .asynchronous import Asynchronous, Checks
from .design_statistics import DesignStatistics, Keeper
from .failures import NothingWorks
from .forecast import forecast
from .ledger import Ledger
from .loop import Loop
from .pairs import PairedRecord
from .phase_log import PhaseLog
from .scheduler import Auditor, Scheduler
from .state import State
from .steps import Steps
from .time_budget import TimeBudget
from .waiting import Waiting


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
        self.statistics, self.state = DesignStatistics(problem, key, keep, scheduler.sign), State()
        self.log = PhaseLog(scheduler, self.state, on_phase)
        self.pairs = PairedRecord() if paired and not self.statistics.summaries.objective else None
        self.ledger = ledger = Ledger(
            procedure, key, scheduler, self.statistics, self.state, self.log, self.pairs
        )
        ledger.update_excesses()
        self.policy: Waiting = (
            Asynchronous(ledger, scheduler, time, checks) if asynchronous else Waiting(ledger)
        )
        self._announce, self._saved = announce, saved
        if procedure.needs_truth:
            means, deviations = problem.true_means(key), problem.true_deviations()
            assert means is not None and deviations is not None
            procedure.oracle = scheduler.sign * means, deviations

    def rank(self) -> Steps[Integers]:
        """Run the procedure, put its conclusion in the state, and return its ranking."""
        try:
            context = yield from Loop(self.policy, self._announce).run(self._saved)
        except (SimulatorError, StoppedError) as error:
            if not isinstance(error, NothingWorks):
                self.policy.stop_early()
            raise
        procedure, failures = self.ledger.procedure.chosen(context), self.statistics.failures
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
        stopped_by, sureness = self.policy.stopped_by(), procedure.sureness(context, ranking)
        self.ledger.trace_leader(ranking[0])
        self.log.close()
        self.state.position = Position(context.position.begun)
        conclusion = self.state.conclusion
        conclusion.ranking, conclusion.survivors = ranking, procedure.survivors(context)
        conclusion.procedure, conclusion.k = procedure.name, self.statistics.k
        conclusion.stopped_by, conclusion.sureness = stopped_by, sureness
        conclusion.ruled_out = self.ledger.never_needed(context)
        conclusion.notes = procedure.notes(context)
        conclusion.warnings = procedure.caveats(context, ranking)
        return ranking
