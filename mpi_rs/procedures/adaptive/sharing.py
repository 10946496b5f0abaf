"""Rounds by doubt on shared streams, and when to give those up. See docs/methods.md.

Shared streams compare designs precisely, but on few days. So one design, the scout, goes far ahead
early, to meet a rare loss while there is budget left to see whom else it strikes.
"""

import numpy as np

from ...core.arrays import Floats
from ..context import Context, Plan, View
from ..goals.goal import Goal
from ..ranking import best, grow
from . import tuning
from .luck import Fit, Luck


def round_by_doubt(
    context: Context, goal: Goal, view: View, round: int, size: int, is_last: bool
) -> Plan:
    """Plan a round of about `size` observations, for a view of designs that have means."""
    fewest = max(goal.fewest_sampled, context.narrowest)
    view = view.tamed()
    luck = context.luck
    reason = ""
    if luck:
        fits = luck.fits(context.view)
        if _gains_nothing(luck, fits):  # so the ladder, which costs some freedom, is left
            reason = "no-gain" if context.may_stop_sharing else ""
        elif _cannot_catch_up(context, luck, view):
            reason = "rare-loss"
        else:
            corrected = luck.aligned(view, [fit and fit.for_sampling() for fit in fits])
            doubt = _doubt(context, goal, corrected, round)
            return climb(context, view, doubt, size, fewest, is_last)
    plan = grow(view, _doubt(context, goal, view, round), size, fewest)
    return plan._replace(follows_luck=not luck, stops_sharing=reason)


def _doubt(context: Context, goal: Goal, view: View, round: int) -> Floats:
    """Return the goal's doubt. In every fourth round, designs whose ratio has no value lead."""
    doubt = goal.doubt(view, round)
    if view.lacks_value is not None:
        is_owed = (view.issued < context.budget / len(context.view)) & (round % 4 == 0)
        doubt[view.lacks_value] = np.where(is_owed, np.inf, -np.inf)[view.lacks_value]
    return doubt


def aligned(context: Context, view: View) -> View:
    """Return a view of designs that have means, corrected for any luck that they share."""
    view = view.tamed()
    luck = context.luck
    if not luck:
        return view
    return luck.aligned(view, [fit and fit.for_ranking() for fit in luck.fits(context.view)])


def _gains_nothing(luck: Luck, fits: list[Fit | None]) -> bool:
    if luck.followed is None or np.count_nonzero(luck.takers > 1) < tuning.JUDGED_STOPS:
        return False
    varied = [fit for fit in fits if fit]
    if not varied or luck.followed.steps.sum() < tuning.JUDGED_STEPS:
        return False
    return all(fit.unshared >= tuning.MOST_UNSHARED for fit in varied)


def _cannot_catch_up(context: Context, luck: Luck, view: View) -> bool:
    """Say whether a rare loss has come so late that its victims would be found sooner apart.

    On the shared stream, each design that it may have spared needs all the days up to that one. On
    its own it needs as many on average, but the designs are then not all unlucky together.
    """
    struck_at = luck.rare_loss_at()
    if struck_at is None:
        return False
    has_met_it = view.count >= struck_at
    if not has_met_it.any():
        return False
    may_be_spared = ~has_met_it & (view.mean > view.mean[has_met_it].max())
    cost = (struck_at - view.issued[may_be_spared]).clip(0).sum()
    return bool(context.remaining / 3 < cost < 4 * context.remaining)


def climb(context: Context, view: View, doubt: Floats, size: int, fewest: int, last: bool) -> Plan:
    """Take the designs most in doubt one step up the ladder, with about `size` observations."""
    luck = context.luck
    assert luck
    issued = view.issued
    sharing = max(2, min(fewest, len(view)))
    most_each = -(-size // sharing)
    front_runner = best(np.where(issued == issued.max(), view.mean, -np.inf), view.tie_breakers, 1)
    per_design = context.budget / len(view)
    if issued.max() < min(tuning.SCOUT_SHARE * context.budget, tuning.SCOUT_COUNTS * per_design):
        doubt = doubt.copy()
        doubt[front_runner] = np.inf

    for wanted in (len(view) // 16 + sharing, size + sharing):  # a short list usually does
        places = best(doubt, view.tie_breakers, wanted)
        counts = luck.next_counts(issued[places], most_each) - issued[places]
        if counts.sum() >= size:
            break
    totals = np.cumsum(counts)
    is_taken = (totals - counts < size) & (totals <= context.remaining)
    places = places[is_taken]
    counts = counts[is_taken]

    # Only the design that is furthest ahead can stop anywhere, so it takes what is left over.
    left_over = context.remaining - counts.sum()
    if left_over and (last or not len(places)):
        ahead = np.argmax(issued[places] + counts) if len(places) else None
        if ahead is not None and issued[places[ahead]] + counts[ahead] > issued.max():
            counts[ahead] += left_over
        else:
            counts = counts[places != front_runner]
            counts = np.r_[counts, context.remaining - counts.sum()]
            places = np.r_[places[places != front_runner], front_runner]
    return Plan(view.designs[places], counts, follows_luck=True)
