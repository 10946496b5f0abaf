"""Spares the designs that an output rules out, if --define gives it without simulating.

Where the objective is such a cost, designs are tried from the cheapest up, until some surely meet
the limits. A dearer one can then never be the answer.
"""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Floats, Integers, Mask
from ...noise.shape import ABOVE
from ..context import Context, Plan, Plans
from ..goals.bounds import FEWEST, bounded_limits
from ..goals.goal import Goal
from ..ranking import best, capped, levelled
from .sharing import round_by_doubt

SURE_TAIL = 0.005  # the chance that a design is wrongly taken to meet a limit, for a while
SMALLEST_BATCH = 8  # designs
BATCH_GROWTH = 0.5  # a batch's share of the designs tried so far
MOST_FOR_A_PROOF = 0.1  # of the budget, for showing early that one design meets the limits


@dataclass
class CheapestFirst:
    doubt_rounds: int = 0


def _lack_of_proof(context: Context, goal: Goal) -> Floats:
    """Return each design's largest margin over its distance inside a limit. Up to 1, it is sure."""
    view = context.view.where(np.isfinite(context.view.mean) & ~context.view.failed)
    lack = np.full(len(context.view), np.inf)
    own = np.zeros(len(view))
    for (excess, _), output in zip(
        view.excesses, bounded_limits(context, view, goal.limits), strict=False
    ):
        margin = output.toward(ABOVE, fewest=1).margin(SURE_TAIL)
        inside = np.divide(margin, -excess, out=np.full(len(view), np.inf), where=excess < 0)
        own = np.maximum(own, np.where((margin == 0) & (excess == 0), 0, inside))
    lack[view.designs] = np.where(view.count < FEWEST, np.maximum(own, 1.01), own)
    return lack


def _cheap_enough(context: Context, goal: Goal, lack: Floats | None = None) -> Mask:
    """Mark the designs that are no dearer than `top` of those that surely meet the limits."""
    assert context.known
    objective = context.known.objective
    if objective is None:
        return np.ones(len(context.view), bool)
    if lack is None:
        lack = _lack_of_proof(context, goal)
    sure = np.sort(objective[lack <= 1])
    worst_needed = sure[-goal.top] if len(sure) >= goal.top else -np.inf
    return objective >= worst_needed


def worth_simulating(context: Context, goal: Goal) -> Mask:
    assert context.known
    return context.known.within & _cheap_enough(context, goal)


def without_dearer(context: Context, goal: Goal, designs: Integers, counts: Integers) -> Integers:
    """Return a search's counts, with those of needlessly dear designs given to its other ones."""
    kept = np.where(_cheap_enough(context, goal)[designs], counts, 0)
    gaining = kept > 0
    spared = int(counts.sum() - kept.sum())
    kept[gaining] += levelled(np.zeros_like(kept[gaining]), spared)
    return kept


def next_cheapest(context: Context, goal: Goal, each: int) -> Plan | None:
    """Plan `each` observation of the next cheapest designs, or more of one that would spare them.

    Return None once all are tried that are worth it.
    """
    view = context.view
    known = context.known
    lack = _lack_of_proof(context, goal)
    assert known and known.objective is not None
    worth = known.within & _cheap_enough(context, goal, lack) & ~view.failed
    waiting = np.flatnonzero(worth & (view.issued == 0))
    if not len(waiting):
        return None
    # The count at which each design would surely meet the limits, if its means stay as they are.
    needed = np.maximum(view.count, FEWEST) * np.clip(lack, 1, 1e6) ** 2
    needed[~worth | (lack <= 1) | (view.issued > view.count)] = np.inf
    needed[known.objective <= known.objective[waiting].min()] = np.inf
    hopeful = best(-needed, view.tie_breakers, goal.top)
    # It must cost less than it may spare, and leave enough for those designs if it fails.
    most = min(MOST_FOR_A_PROOF * context.budget, context.remaining / 2 - each * len(waiting))
    most = min(most, 2 * max(each, FEWEST) * len(waiting)) / goal.top
    hopeful = hopeful[needed[hopeful] <= most]
    if len(hopeful):
        return Plan(hopeful, np.maximum(view.count[hopeful], FEWEST - view.count[hopeful]))
    size = max(SMALLEST_BATCH, context.narrowest, BATCH_GROWTH * np.count_nonzero(view.issued))
    batch = waiting[best(known.objective[waiting], view.tie_breakers[waiting], int(size))]
    return Plan(batch, capped(np.full(len(batch), each), context.remaining))


def cheapest_first(context: Context, goal: Goal, each: int) -> Plans:
    """Spend the budget by doubt, on the designs that are worth it, with `each` as a first stage."""
    state = context.state(CheapestFirst)
    for _ in context.rounds("rounds"):
        if context.remaining <= 0 or state.doubt_rounds >= goal.rounds:
            return
        plan = next_cheapest(context, goal, each)
        if plan:
            yield plan
            continue
        view = context.view.where(worth_simulating(context, goal) & ~context.view.dropped)
        size = context.remaining // (goal.rounds - state.doubt_rounds)
        state.doubt_rounds += 1
        if not size:
            continue
        known = view.estimated()
        if len(known):
            round = state.doubt_rounds - 1
            yield round_by_doubt(context, goal, known, round, size, round == goal.rounds - 1)
        else:
            yield Plan(view.designs, levelled(view.issued, size))
