"""Decides whether a search should keep shared streams, where the user has left that open.

A search gives most designs one observation, and can't learn from those what they share. Yet it
pays for assuming shared luck where there is none. So a few designs first meet the same few days.
"""

import numpy as np

from ..core.arrays import Integers
from ..options.outputs import Limit
from .adaptive import tuning
from .context import Context, Plan, Plans, no_integers


def try_streams(context: Context, limits: tuple[Limit, ...]) -> Plans:
    """Sample a few designs, and stop the sharing if they show that it doesn't pay."""
    days = min(
        int(tuning.TRIAL_SHARE * context.budget / tuning.TRIAL_DESIGNS), tuning.MOST_TRIAL_DAYS
    )
    if not (context.may_stop_sharing and context.shares_streams):
        return
    for round in context.rounds("streams", 2):
        designs = _neighbours(context)
        if round == 0 and days >= tuning.FEWEST_TRIAL_DAYS:
            yield Plan(designs, np.maximum(days - context.view.issued[designs], 0))
        elif round == 1:
            yield from stop_sharing(_reason_to_stop(context, limits, designs))


def stop_sharing(reason: str) -> Plans:
    if reason:
        yield Plan(no_integers(), 0, stops_sharing=reason)


def reason_by_limits(context: Context, limits: tuple[Limit, ...]) -> str:
    """Shared luck doesn't cancel against a limit, so a surface needs as many days as it can get."""
    if not (context.may_stop_sharing and context.shares_streams):
        return ""
    is_noisy = any(not context.noise(limit.output).shape.is_exact for limit in limits)
    return "limits" if is_noisy else ""


def _neighbours(context: Context) -> Integers:
    """Return some rows in a run, from a random place in the table."""
    view = context.view
    count = min(tuning.TRIAL_DESIGNS, len(view))
    first = int(view.tie_breakers[0] * (len(view) - count + 1))
    return np.arange(first, first + count)


def _reason_to_stop(context: Context, limits: tuple[Limit, ...], designs: Integers) -> str:
    by_limits = reason_by_limits(context, limits)
    view = context.view.of(designs)
    view = view.where(~view.failed & (view.count >= tuning.FEWEST_TRIAL_DAYS))
    if by_limits or not context.shortfalls or len(view) < 2:
        return by_limits
    # The variances of all the differences, as they are and as they would be on separate streams.
    as_they_are = 0.0
    for design in view.designs.tolist():
        differences = context.shortfalls(design, len(context.view))
        as_they_are += np.nansum(differences.variance()[view.designs])
    if_separate = 2 * (len(view) - 1) * view.variance.sum()
    return "no-gain" if as_they_are > tuning.MOST_UNSHARED_IN_A_TRIAL * if_separate else ""
