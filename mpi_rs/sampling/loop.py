"""The one loop of every run: ask the procedure for a plan, commit it, and carry it out."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..core.arrays import Integers
from ..procedures.adaptive.known_outputs import without_dearer
from ..procedures.context import Context, Plan, Position
from .raw_sampling import RawSampling
from .state import CommittedPlan
from .steps import Steps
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
        if procedure.direct_phase:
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
        if context.known and self._procedure.searches:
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
