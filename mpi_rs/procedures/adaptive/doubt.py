"""Sampling by doubt: each round grows the samples of the designs whose place is least sure.

docs/methods.md has the steps, and each goal's measure of doubt.
"""

import numpy as np

from ...core.arrays import Floats, Integers
from ..context import Context, Plan, Plans
from ..goals.best import Best
from ..goals.goal import Goal
from ..ranking import best, capped, levelled
from ..view import View
from .play_off import PlayOff

GROWTH = 0.25  # of a chosen design's sample, in a round
# Where results come late, the last rounds' can't steer any more. So the rounds' optimism falls
# sooner, by up to this share. `python -m benchmarks.wide` measures the result.
EARLIER = 0.3


def sample_by_doubt(context: Context, goal: Goal, entrants: Integers | None) -> Plans:
    """Spend the rest of the budget on the entrants, or on all designs for None."""
    play_off = PlayOff(context.position)
    for round in context.rounds("rounds", goal.rounds):
        view = context.view.of(entrants)
        running = view.where(~view.dropped)
        if goal.is_settled(len(running)) or play_off.contenders is not None:
            return
        known = running.estimated()
        if isinstance(goal, Best) and (plan := play_off.start(context, known, goal.top, round)):
            yield plan
        elif not (size := context.remaining // (goal.rounds - round)):
            continue
        elif len(known) <= goal.top and len(known) < len(running):  # too little has come back
            yield Plan(running.designs, levelled(running.issued, size))
        else:
            # It moves two rounds at a time, since odd and even rounds differ.
            sooner = 2 * int(EARLIER * context.delay_share * round / 2)
            doubt = goal.doubt(known, min(round + sooner, goal.rounds - 2 + round % 2))
            yield grow(known, doubt, size, max(goal.fewest_sampled, context.narrowest))


def grow(view: View, doubt: Floats, size: int, fewest: int) -> Plan:
    """Share `size` observations among the designs most in doubt, and at least `fewest` of them."""
    issued, most_each = view.issued, -(-size // max(2, min(fewest, len(view))))
    growth = max(GROWTH, size / issued.sum())
    enough = size // max(1, min(int(issued.min() * growth), most_each)) + 2
    for wanted in (len(view) // 16 + 1, enough):  # a short list usually does, and sorts faster
        places = best(doubt, view.tie_breakers, wanted)
        counts = np.minimum(np.ceil(issued[places] * growth), most_each).astype(np.int64)
        if counts.sum() >= size:
            break
    counts = capped(counts, size)
    return Plan(view.designs[places[counts > 0]], counts[counts > 0])
