"""The whole logic of one selection. It knows no engine, process or clock.

    for batch in SelectionCore(ledger).batches():
        ...  # have the batch asked and told, until it is complete

The command line, `select`, studies and `mpi_rs.Selection` all drive this.
"""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ..core.arrays import Integers
from ..errors import SimulatorError, StoppedError
from ..ledger.ledger import CommittedPlan, Ledger
from ..ledger.odd_ratios import NoValue, without_a_value
from ..ledger.statistics import NothingWorks
from ..procedures.adaptive.known_outputs import without_dearer
from ..procedures.context import Context, Plan, Position
from ..procedures.procedure import DirectProcedure
from .answer import decide
from .batches import Steps, Waiting
from .raw_sampling import RawSampling, Supplier

if TYPE_CHECKING:
    from .follow_up import FollowUp


class SelectionCore:
    """It asks the procedure for a plan, commits that to the ledger, and has it carried out.

    It starts from whatever the ledger holds, so a new, a resumed and a continued run are alike.
    """

    def __init__(
        self,
        ledger: Ledger,
        policy: Waiting | None = None,
        supplier: Supplier | None = None,
        follow_up: "FollowUp | None" = None,
        delta: float | None = None,
        announce: Callable[[str], None] = lambda message: None,
        is_saved: bool = False,
    ) -> None:
        """Put its parts together.

        The `policy` decides how long a plan waits: by default, for all of its results. Only the
        procedures that pull their observations need a `supplier`. `delta` is a difference that is
        negligible to the user, and `is_saved` says whether there are checkpoints.
        """
        self.ledger = ledger
        self.policy = policy or Waiting(ledger)
        self.follow_up = follow_up
        self._supplier = supplier
        self._delta = delta
        self._announce = announce
        self._is_saved = is_saved
        self._procedure = ledger.procedure
        self._state = ledger.state

    def batches(self) -> Steps[None]:
        """Yield every batch of the run. The answer is then in `ledger.state.conclusion`."""
        yield from self.select()
        if self.follow_up:
            yield from self.follow_up.carry_out()

    def select(self) -> Steps[None]:
        """Run the procedure to its end, and decide the answer."""
        if self._state.conclusion.ranking is not None:  # a resumed run may be past that
            return
        try:
            context = yield from self.sample()
        except (SimulatorError, StoppedError) as error:
            if not isinstance(error, NothingWorks):
                self.policy.stop_early()
            raise
        decide(self.ledger, self._conclude(context), self._delta)

    def sample(self) -> Steps[Context]:
        """Carry out the procedure's plans, and return its last context."""
        policy = self.policy
        state = self._state
        policy.start()
        context = self._new_context()
        plans = self._procedure.plans(context)
        if state.plan:
            policy.enter(state.position.begun[-1])
            yield from self._carry_out(state.plan, context)
        while True:
            if policy.has_more_room():  # the procedure starts again, with all that is known
                state.position = Position(["pilot"])
                state.plan = None
                context = self._new_context()
                plans = self._procedure.plans(context)
            self._update(context)
            plan = policy.ask(partial(next, plans, None))
            if plan:
                yield from self._carry_out(self._commit(plan, context), context)
            elif policy.finish():
                break
        state.plan = None
        if isinstance(self._procedure, DirectProcedure):
            assert self._supplier, "this procedure pulls its observations, and needs a supplier"
            context.begin(self._procedure.direct_phase)
            raw = RawSampling(policy, self._supplier, self._is_saved)
            self._procedure.sample_directly(context, raw)
        self._update(context)
        context.view = self.ledger.view(is_last=True)
        return context

    def _new_context(self) -> Context:
        ledger = self.ledger
        group = self._procedure.group
        return Context(
            self._state.position,
            ledger.key,
            ledger.problem.designs,
            lambda designs: -(-ledger.next_numbers(designs) // group),
            self._announce,
            self.policy.enter,
            ledger.view(),
            ledger.noise,
            ledger.sign,
            may_stop_sharing=self._procedure.may_stop_sharing,
            truth=ledger.truth,
        )

    def _update(self, context: Context) -> None:
        group = self._procedure.group
        context.view = self.ledger.view()
        context.remaining = self.policy.remaining // group
        context.budget = self.policy.budget // group
        context.delay_share = self.policy.delay_share
        context.narrowest = self.policy.narrowest
        context.known = self.ledger.known()
        context.shares_streams = self.ledger.shares_streams
        context.shortfalls = self.ledger.pairs.shortfalls if self.ledger.pairs else None
        context.luck = self._state.luck
        if self.ledger.statistics.seeding:
            context.seeding = self.ledger.statistics.seeding.mean

    def _commit(self, plan: Plan, context: Context) -> CommittedPlan:
        """Add the plan's new designs, give out its observation numbers, and put it in the state."""
        ledger = self.ledger
        blocks = plan.blocks
        counts = np.asarray(plan.counts, np.int64)
        if isinstance(plan.designs, dict):
            rows = ledger.add_designs(plan.designs)
            designs, counts, first = _merged(rows, np.broadcast_to(counts, len(rows)))
            blocks = None if blocks is None else blocks[first]
        else:
            designs = plan.designs
            counts = np.broadcast_to(counts, len(designs))
        if context.known and self._procedure.traits.searches:
            self._update(context)
            counts = without_dearer(context, self._procedure.goal, designs, counts)
        if plan.stops_sharing:
            ledger.stop_sharing(plan.stops_sharing)
        if plan.follows_luck and len(designs):
            self._expect_luck(designs, counts)
        if self._procedure.group > 1:
            counts = counts * self._procedure.group
        if self._state.stopped_sharing:
            ledger.give_own_numbers(designs)
        elif len(designs) and blocks is not None and ledger.key.common:
            ledger.give_new_numbers(designs, blocks, counts)
        if len(designs) and plan.leading is not None:
            ledger.trace_leader(designs[0], plan.leading)
        self._state.plan = CommittedPlan(designs, counts, plan.seeding)
        return self._state.plan

    def _expect_luck(self, designs: Integers, counts: Integers) -> None:
        """Have the luck of a plan recorded, if all designs count from the same number."""
        state = self._state
        if self.ledger.shares_streams and not state.skipped.any():
            from ..procedures.adaptive.luck import Luck

            state.luck = state.luck or Luck()
            view = self.ledger.view()
            state.luck.expect(view, designs, view.issued[designs] + counts)

    def _carry_out(self, plan: CommittedPlan, context: Context) -> Steps[None]:
        context.planned = plan.designs
        if not plan.done:
            context.latest = yield from self.policy.carry_out(plan)

    def _conclude(self, context: Context) -> Integers:
        """Record what the procedure has to say, and return the ranking that it proposes."""
        ledger = self.ledger
        proposal = self._procedure.propose(context)
        ranking = proposal.ranking
        self._require_a_winner(ranking)
        conclusion = self._state.conclusion
        conclusion.procedure = proposal.procedure
        conclusion.survivors = proposal.survivors
        conclusion.notes = proposal.notes
        conclusion.warnings = proposal.warnings
        conclusion.stopped_by = self.policy.stopped_by()
        conclusion.k = ledger.statistics.k
        conclusion.ruled_out = ledger.never_needed(context)
        if proposal.sure_level is not None:
            selected = ranking[: self._procedure.top]
            conclusion.sureness = {"level": proposal.sure_level, "designs": selected}
        ledger.trace_leader(ranking[0])
        ledger.log.close()
        self._state.position = Position(context.position.begun)
        return ranking

    def _require_a_winner(self, ranking: Integers) -> None:
        failures = self.ledger.statistics.failures
        failures.require_success()
        if len(ranking):
            return
        if without_a_value(self.ledger.statistics)[0].any():
            raise NoValue(
                "no design that was tried has a ratio with a value, which takes a denominator "
                "whose mean is above 0. If it seldom is, add budget with --continue-from. Or else "
                "compare the two outputs in another way, with --define."
            )
        if failures.tries:
            raise failures.nothing_works("every design that was tried has dropped out")
        raise StoppedError(
            "no design that could be selected has had an observation. Give it more time, or a "
            "larger budget."
        )


def _merged(rows: Integers, counts: Integers) -> tuple[Integers, Integers, Integers]:
    """Return the distinct rows in their order, the total count of each, and its first place."""
    first = np.sort(np.unique(rows, return_index=True)[1])
    totals = np.bincount(rows, counts).astype(np.int64)
    return rows[first], totals[rows[first]], first
