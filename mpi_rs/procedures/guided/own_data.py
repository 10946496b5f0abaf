"""What designs' own observations show, with no model. That outranks any search's opinion."""

import numpy as np
from numpy.typing import ArrayLike

from ...core.arrays import Integers, first_occurrences
from ...options.outputs import Limit
from ..context import View
from ..goals.goal import CAUTION
from ..goals.standing import MARGIN, Standing
from ..goals.within_limits import CLEARLY
from .scales import as_chance

EXPECTED_EVENTS = 3  # at the limit, for a sample without any to rule it out at the 95% level


def allowed_chances(view: View, limits: tuple[Limit, ...]) -> list[float]:
    """Return the chance of the bad outcome that each limit on a 0/1 output allows."""
    found = []
    for limit, (excesses, variances) in zip(limits, view.excesses, strict=False):
        known = np.isfinite(excesses)
        if not known.any():
            continue
        zero = -limit.sign * limit.bound
        scale = as_chance(view.count[known], excesses[known], variances[known], zero)
        if scale:
            found.append(-scale.low)
    return found


def telling(view: View, limits: tuple[Limit, ...], besides: Integers) -> View:
    """Leave out the designs that have too few observations to show a 0/1 output within a limit."""
    rarest = min((chance for chance in allowed_chances(view, limits) if chance > 0), default=np.inf)
    return view.where((view.count >= EXPECTED_EVENTS / rarest) | np.isin(view.designs, besides))


def seeming_feasible(view: View, besides: ArrayLike = ()) -> View:
    """Return the designs whose means meet the limits, and some others.

    Designs that are far over a limit are often far noisier, and would inflate everyone's errors.
    """
    means = view.all_means()
    wanted = (means[1:] <= 0).all(axis=0) | np.isin(view.designs, besides)
    return view.where(wanted & np.isfinite(means).all(axis=0) & ~view.failed)


def shown_best(view: View, top: int) -> Integers:
    """Return the best designs of those that clearly meet the limits, and of those that seem to."""
    view = seeming_feasible(view)
    if not len(view):
        return view.designs
    standing = Standing.of(view)
    found = [standing.ranking(top, view.tie_breakers, at, CAUTION) for at in (CLEARLY, MARGIN)]
    return view.designs[first_occurrences(np.concatenate(found))]


def overruled(ranking: Integers, view: View) -> Integers:
    """Put first a design that is feasible and beats the winner, beyond any luck among many."""
    view = seeming_feasible(view, ranking)
    winner = np.isin(view.designs, ranking[:1])
    if not winner.any() or view.count.max() < 2:
        return ranking
    standing = Standing.of(view)
    luck = 1 + np.sqrt(2 * np.log(len(view) + 1))
    if view.excesses:  # a design whose rare event hasn't happened yet only seems to be steadier
        as_winner = standing.errors[:, winner] * np.sqrt(view.count[winner] / view.count)
        standing.errors = np.maximum(standing.errors, as_winner)
    lead = view.mean - view.mean[winner] - luck * np.hypot(standing.error, standing.error[winner])
    lead[~standing.tiers(luck)[0]] = 0
    if lead.max() <= 0:
        return ranking
    return first_occurrences(np.r_[view.designs[lead.argmax()], ranking])[: len(ranking)]
