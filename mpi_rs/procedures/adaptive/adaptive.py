"""The procedure `adaptive`. It has no proof; docs/procedures.md has its measurements.

It gives every design a first stage, and then samples by doubt: each round grows the samples of the
designs whose place is least sure. No design is dropped for good. Where designs share their streams,
their means are first corrected for the luck that each has had (`luck.py`).

The goal does the judging. docs/methods.md has the steps, and each goal's measure of doubt.
"""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Integers
from ...options.groups import ProcedureOptions
from ..context import Context, Plan, Plans, View
from ..goals.goal import Goal
from ..procedure import Accepts, Procedure, Situation
from ..ranking import best, levelled
from .known_outputs import cheapest_first
from .sharing import aligned, round_by_doubt

FEWEST_EACH = 4  # observations of the designs that are tried, if the budget can't cover all
# Where results come late, the last rounds' can't steer any more. So the rounds' optimism falls
# sooner, by up to this share. `python -m benchmarks.wide` measures the result.
EARLIER = 0.3


@dataclass
class Entrants:
    """The designs in the running. None stands for all."""

    entrants: Integers | None = None


class Adaptive(Procedure):
    accepts = Accepts(top=True, any_goal=True, any_counts=True)

    def __init__(
        self, options: ProcedureOptions, situation: Situation, any_budget: bool = False
    ) -> None:
        super().__init__(options, situation)
        # Under a time budget, it tries as many designs as there prove to be observations for.
        if any_budget or options.time_budget:
            return
        if not self.continuing:
            self.require(2 * self.k)
        elif not (options.trade_off or options.until_sure or self.uses_known):
            groups = -(-situation.hints.earlier_counts // self.group)
            self.require(int(np.maximum(2 - groups, 0).sum()))

    def plans(self, context: Context) -> Plans:
        if context.known and context.known.objective is not None:
            each = first_stage(self, context.view, context.budget)
            yield from cheapest_first(context, self.goal, each)
            return
        state = context.state(Entrants)
        if set(context.position.begun) <= {"pilot"}:
            state.entrants = _within_known_limits(context, _affordable(context))
        if context.once("exploration"):
            view = context.view.of(state.entrants)
            more = lacking(view, first_stage(self, view, context.budget))
            yield Plan(view.designs[more > 0], more[more > 0], follows_luck=True)
        yield from spend_by_doubt(self.goal, context)

    def rank(self, context: Context) -> Integers:
        return rank_entrants(self.goal, context)


def first_stage(procedure: Procedure, entrants: View, budget: int) -> int:
    """Return the count that every entrant is brought to before the rounds."""
    if procedure.continuing:
        return 2
    if procedure.goal.is_settled(len(entrants)):
        return budget // len(entrants)
    return max(2, int(procedure.goal.first_stage_share * budget / len(entrants)))


def lacking(view: View, count: int = 2) -> Integers:
    """Return the observations that each design lacks of a count. Two give it a variance."""
    missing = np.maximum(count - view.issued, 0)
    missing[view.dropped] = 0
    return missing


def _affordable(context: Context) -> Integers | None:
    """Return the tried designs and a random share of the others, or None if all can be afforded."""
    view = context.view
    tried = int(np.count_nonzero(view.issued))
    most = max(2, context.budget // FEWEST_EACH, tried)
    if most >= len(view) or lacking(view).sum() <= context.remaining:
        return None
    context.announce(
        f"the budget seems to cover only about {most:,} of the designs; guided would use it better"
    )
    return tried_first(view, most)


def tried_first(view: View, count: int) -> Integers:
    """Return the places, in order, of so many designs: the tried ones, and others at random."""
    return np.sort(best(np.sign(view.issued), view.tie_breakers, count))


def _within_known_limits(context: Context, entrants: Integers | None) -> Integers | None:
    """Leave out the entrants that are known to break a limit, unless all are."""
    if not context.known:
        return entrants
    designs = context.view.of(entrants).designs
    within = designs[context.known.within[designs]]
    return within if len(within) else designs


def spend_by_doubt(goal: Goal, context: Context) -> Plans:
    """Spend the rest of the budget on the `Entrants`, in rounds by doubt."""
    entrants = context.state(Entrants).entrants
    for round in context.rounds("rounds", goal.rounds):
        view = context.view.of(entrants)
        running = view.where(~view.dropped)
        if goal.is_settled(len(running)):
            return
        known = running.estimated()
        size = context.remaining // (goal.rounds - round)
        if not size:
            continue
        if len(known) <= goal.top and len(known) < len(running):  # too little has come back
            yield Plan(running.designs, levelled(running.issued, size))
            continue
        # It moves two rounds at a time, since odd and even rounds differ.
        sooner = 2 * int(EARLIER * context.delay_share * round / 2)
        last_alike = goal.rounds - 2 + round % 2
        is_last = round == goal.rounds - 1
        yield round_by_doubt(context, goal, known, min(round + sooner, last_alike), size, is_last)


def rank_entrants(goal: Goal, context: Context) -> Integers:
    """Rank the designs after `spend_by_doubt`."""
    everyone = context.view
    entrants = context.state(Entrants).entrants
    known = everyone.of(entrants).estimated()
    return goal.rank(aligned(context, known)) if len(known) else known.designs
