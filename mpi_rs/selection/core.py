"""Puts together the parts that one selection samples with, and runs a procedure on them.

The one loop of every run: ask the procedure for a plan, commit it, and carry it out.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..core.arrays import Integers
from ..core.streams import Key
from ..engines.engine import Engine
from ..errors import SimulatorError, StoppedError
from ..ledger.failures import NothingWorks
from ..ledger.ledger import Ledger
from ..ledger.pairs import PairedRecord
from ..ledger.phase_log import PhaseLog
from ..ledger.state import CommittedPlan, State
from ..ledger.statistics import DesignStatistics, Keeper
from ..models.problem import Problem
from ..procedures.adaptive.known_outputs import without_dearer
from ..procedures.context import Context, Plan, Position
from ..procedures.procedure import DirectProcedure, Procedure
from .batches import Steps
from .raw_sampling import RawSampling
from .waiting import Waiting


class Loop:
    """It runs a procedure from its saved position. The `policy` decides how long a plan waits."""

    def __init__(
        self, policy: Waiting, announce: Callable[[str], None] = lambda message: None
    ) -> None:
        self._policy, self._ledger, self._announce = policy, policy.ledger, announce
        self._procedure, self._state = policy.ledger.procedure, policy.ledger.state

    def run(self, saved: bool = False) -> Steps[Context]:
        """Sample to the end, and return the last context. `saved` says if there are checkpoints."""
        policy, procedure, state = self._policy, self._procedure, self._state
        policy.start()
        plans = procedure.plans(context := self._new_context())
        if state.plan:
            context.on_phase(state.position.begun[-1])
            yield from self._carry_out(state.plan, context)
        while True:
            if policy.has_more_room():  # the procedure starts again, with all that is known
                state.position, state.plan = Position(["pilot"]), None
                plans = procedure.plans(context := self._new_context())
            self._update(context)
            if plan := policy.ask(partial(next, plans, None)):
                yield from self._carry_out(self._commit(plan, context), context)
            elif policy.finish():
                break
        state.plan = None
        if isinstance(procedure, DirectProcedure):
            context.begin(procedure.direct_phase)
            procedure.sample_directly(context, RawSampling(policy, saved))
        self._update(context)
        return context

    def _new_context(self) -> Context:
        ledger, group = self._ledger, self._procedure.group
        return Context(
            self._state.position,
            ledger.key,
            ledger.statistics.problem.designs,
            lambda designs: -(-ledger.next_numbers(designs) // group),
            self._announce,
            self._policy.enter,
            ledger.view(),
            ledger.skewness,
            ledger.pairs.shortfalls if ledger.pairs else None,
            truth=ledger.truth,
        )

    def _update(self, context: Context) -> None:
        policy, group = self._policy, self._procedure.group
        context.view, context.remaining = self._ledger.view(), policy.remaining // group
        context.budget, context.delay_share = policy.budget // group, policy.delay_share
        context.narrowest, context.known = policy.narrowest, self._ledger.known()
        if seeding := self._ledger.statistics.seeding:
            context.seeding = seeding.mean

    def _commit(self, plan: Plan, context: Context) -> CommittedPlan:
        """Add the plan's new designs, give out its observation numbers, and put it in the state."""
        ledger, blocks, counts = self._ledger, plan.blocks, np.asarray(plan.counts, np.int64)
        if isinstance(plan.designs, dict):
            rows = ledger.add_designs(plan.designs)
            designs, counts, first = _merged(rows, np.broadcast_to(counts, len(rows)))
            blocks = None if blocks is None else blocks[first]
        else:
            designs, counts = plan.designs, np.broadcast_to(counts, len(plan.designs))
        if context.known and self._procedure.traits.searches:
            self._update(context)
            counts = without_dearer(context, self._procedure.goal, designs, counts)
        if self._procedure.group > 1:
            counts = counts * self._procedure.group
        if len(designs) and blocks is not None and ledger.key.common:
            ledger.give_new_numbers(designs, blocks, counts)
        if len(designs) and plan.leading is not None:
            ledger.trace_leader(designs[0], plan.leading)
        self._state.plan = CommittedPlan(designs, counts, plan.seeding)
        return self._state.plan

    def _carry_out(self, plan: CommittedPlan, context: Context) -> Steps[None]:
        context.planned = plan.designs
        if not plan.done:
            context.latest = yield from self._policy.carry_out(plan)


def _merged(rows: Integers, counts: Integers) -> tuple[Integers, Integers, Integers]:
    """Return the distinct rows in their order, the total count of each, and its first place."""
    first = np.sort(np.unique(rows, return_index=True)[1])
    return rows[first], np.bincount(rows, counts).astype(np.int64)[rows[first]], first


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
        auditor: Any = None,
        keep: Keeper | None = None,
        paired: bool = False,
        saved: bool = False,
        time: Any = None,
        checks: Any = None,
    ) -> None:
        """`paired` keeps observations for paired comparisons, and `saved` means checkpoints."""
        from ..scheduling.asynchronous import Asynchronous
        from ..scheduling.look_ahead import forecast
        from ..scheduling.scheduler import Scheduler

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

    def rank(self) -> Steps[Integers]:
        """Run the procedure, put its conclusion in the state, and return its ranking."""
        try:
            context = yield from Loop(self.policy, self._announce).run(self._saved)
        except (SimulatorError, StoppedError) as error:
            if not isinstance(error, NothingWorks):
                self.policy.stop_early()
            raise
        procedure, failures = self.ledger.procedure, self.statistics.failures
        self.scheduler.finish()
        proposal = procedure.propose(context)
        ranking = proposal.ranking
        failures.require_success()
        if not len(ranking) and not failures.tries:
            raise StoppedError(
                "no design that could be selected has had an observation. Give it more time, or a "
                "larger budget."
            )
        if not len(ranking):
            raise failures.nothing_works("every design that was tried has dropped out")
        stopped_by, sureness = self.policy.stopped_by(), None
        if proposal.sure_level is not None:
            sureness = {"level": proposal.sure_level, "designs": ranking[: procedure.top]}
        self.ledger.trace_leader(ranking[0])
        self.log.close()
        self.state.position = Position(context.position.begun)
        conclusion = self.state.conclusion
        conclusion.ranking, conclusion.survivors = ranking, proposal.survivors
        conclusion.procedure, conclusion.k = proposal.procedure, self.statistics.k
        conclusion.stopped_by, conclusion.sureness = stopped_by, sureness
        conclusion.ruled_out = self.ledger.never_needed(context)
        conclusion.notes = proposal.notes
        conclusion.warnings = proposal.warnings
        return ranking
