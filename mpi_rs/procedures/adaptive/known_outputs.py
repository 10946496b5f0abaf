"""Spares the designs that an output rules out, if --define gives it without simulating.

Where the objective is such a cost, designs are tried from the cheapest up, until some surely meet
the limits. A dearer one can then never be the answer.
"""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Floats, Integers, Mask
from ..context import Context, Plan, Plans
from ..goals.bounds import FEWEST, noise_at_limits
from ..goals.goal import Goal
from ..ranking import best, capped, grow, levelled

SURE_TAIL = 0.005  # the chance that a design is wrongly taken to meet a limit, for a while
SMALLEST_BATCH, BATCH_GROWTH = 8, 0.5  # designs; and their share of those tried so far
MOST_FOR_A_PROOF = 0.1  # of the budget, for showing early that one design meets the limits


@dataclass
class CheapestFirst:
    doubt_rounds: int = 0


def _lack_of_proof(context: Context, goal: Goal) -> Floats:
    """Return each design's largest margin over its distance inside a limit. Up to 1, it is sure."""
    view = context.view.where(np.isfinite(context.view.mean) & ~context.view.failed)
    lack, own = np.full(len(context.view), np.inf), np.zeros(len(view))
    noises = noise_at_limits(context, view, [x.sign * x.bound for x in goal.limits])
    for (excess, _), noise in zip(view.excesses, noises, strict=False):
        margin = noise._replace(count=np.maximum(noise.count, FEWEST)).margin(1, SURE_TAIL)
        inside = np.divide(margin, -excess, out=np.full(len(view), np.inf), where=excess < 0)
        own = np.maximum(own, np.where((margin == 0) & (excess == 0), 0, inside))
    lack[view.designs] = np.where(view.count < FEWEST, np.maximum(own, 1.01), own)
    return lack


def _cheap_enough(context: Context, goal: Goal, lack: Floats | None = None) -> Mask:
    """Mark the designs that are no dearer than `top` of those that surely meet the limits."""
    assert context.known
    if (objective := context.known.objective) is None:
        return np.ones(len(context.view), bool)
    sure = objective[(_lack_of_proof(context, goal) if lack is None else lack) <= 1]
    return objective >= (np.sort(sure)[-goal.top] if len(sure) >= goal.top else -np.inf)


def worth_simulating(context: Context, goal: Goal) -> Mask:
    assert context.known
    return context.known.within & _cheap_enough(context, goal)


def without_dearer(context: Context, goal: Goal, designs: Integers, counts: Integers) -> Integers:
    """Return a search's counts, with those of needlessly dear designs given to its other ones."""
    kept = counts * _cheap_enough(context, goal)[designs]
    kept[kept > 0] += levelled(0 * kept[kept > 0], int(counts.sum() - kept.sum()))
    return kept


def next_cheapest(context: Context, goal: Goal, each: int) -> Plan | None:
    """Plan `each` observation of the next cheapest designs, or more of one that would spare them.

    Return None once all are tried that are worth it.
    """
    view, known, lack = context.view, context.known, _lack_of_proof(context, goal)
    assert known and known.objective is not None
    worth = known.within & _cheap_enough(context, goal, lack) & ~view.failed
    if not len(waiting := np.flatnonzero(worth & (view.issued == 0))):
        return None
    needed = np.maximum(view.count, FEWEST) * np.clip(lack, 1, 1e6) ** 2
    needed[~worth | (lack <= 1) | (view.issued > view.count)] = np.inf
    needed[known.objective <= known.objective[waiting].min()] = np.inf
    hopeful = best(-needed, view.tie_breakers, goal.top)
    # It must cost less than it may spare, and leave enough for those designs if it fails.
    most = min(MOST_FOR_A_PROOF * context.budget, context.remaining / 2 - each * len(waiting))
    most = min(most, 2 * max(each, FEWEST) * len(waiting)) / goal.top
    if len(hopeful := hopeful[needed[hopeful] <= most]):
        return Plan(hopeful, np.maximum(view.count[hopeful], FEWEST - view.count[hopeful]))
    size = max(SMALLEST_BATCH, context.narrowest, BATCH_GROWTH * np.count_nonzero(view.issued))
    batch = waiting[best(known.objective[waiting], view.tie_breakers[waiting], int(size))]
    return Plan(batch, capped(np.full(len(batch), each), context.remaining))


def cheapest_first(context: Context, goal: Goal, each: int) -> Plans:
    """Spend the budget by doubt, on the designs that are worth it, with `each` as a first stage."""
    record = context.state(CheapestFirst)
    for _ in context.rounds("rounds"):
        if context.remaining <= 0 or record.doubt_rounds >= goal.rounds:
            return
        if plan := next_cheapest(context, goal, each):
            yield plan
            continue
        view = context.view.where(worth_simulating(context, goal) & ~context.view.dropped)
        size = context.remaining // (goal.rounds - record.doubt_rounds)
        record.doubt_rounds += 1
        if size and len(known := view.estimated()):
            doubt = goal.doubt(known, record.doubt_rounds - 1)
            yield grow(known, doubt, size, max(goal.fewest_sampled, context.narrowest))
        elif size:
            yield Plan(view.designs, levelled(view.issued, size))
