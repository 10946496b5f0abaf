"""The goal of the best designs among those that meet the limits of --subject-to.

A design's score is its distance from being the answer, in standard errors: its shortfall from the
best feasible design and its excesses over the limits, squared and added, as in SCORE (Pasupathy,
Hunter, Pujowidianto, Lee and Chen, 2014). The designs with the lowest scores are the most in doubt.
"""

import numpy as np

from ...core.arrays import Floats, Integers
from ..context import View
from ..ranking import RUNNERS_UP
from .goal import CAUTION, Goal
from .standard_errors import in_errors
from .standing import MARGIN, Standing

CLEARLY = 2.0  # standard errors inside the limits, for a design that is kept as a safe choice


class WithinLimits(Goal):
    """The `top` designs whose outputs' means are inside all the limits."""

    def _scores(self, standing: Standing, view: View) -> tuple[Floats, Integers]:
        """Return each design's score, and the leaders, whose scores are infinite."""
        leaders = standing.ranking(self.top, view.tie_breakers, 0, CAUTION)
        over = standing.over
        scores = (np.maximum(over, 0) ** 2).sum(axis=0)
        last = leaders[-1]
        if over[:, last].max() <= 0:  # while too few seem feasible, the objective can wait
            both = np.hypot(standing.error, standing.error[last])
            scores += np.maximum(in_errors(view.mean[last] - view.mean, both), 0) ** 2
        scores[leaders] = np.inf
        return scores, leaders

    def doubt(self, view: View, round: int) -> Floats:
        standing = Standing.of(view, view.issued)
        scores, leaders = self._scores(standing, view)
        # A leader is in doubt for its own feasibility, and for as long as its error is what keeps
        # the nearest rival in the running.
        nearest = np.argmin(scores)
        last = leaders[-1]
        worst = standing.over.max(axis=0)
        contested = view.mean[last] > view.mean[nearest] or worst[nearest] <= 0
        contested &= standing.error[last] > standing.error[nearest] / 2
        contest = scores[nearest] if contested else np.inf
        # Half, since a yes takes about twice the evidence that rules a rival out.
        scores[leaders] = (worst[leaders] / 2) ** 2
        scores[last] = min(scores[last], contest)
        # The least sampled get a little more, so that none starves.
        return -np.sqrt(scores) - 0.1 * np.log(view.issued)

    def rank(self, view: View, cautious: bool = True) -> Integers:
        if cautious:
            return self._ranking(view, MARGIN, CAUTION)
        return self._ranking(view, margin=0, caution=0)

    def _ranking(self, view: View, margin: float, caution: float) -> Integers:
        wanted = self.top + RUNNERS_UP
        return view.designs[Standing.of(view).ranking(wanted, view.tie_breakers, margin, caution)]


def feasible_first(ranking: Integers, view: View) -> Integers:
    """Move the designs whose means are over a limit to the back. If all are, the nearest leads.

    The view's designs must be in order, and have means.
    """
    ranking = ranking[np.isin(ranking, view.designs)]
    if not len(ranking) or not view.excesses:
        return ranking
    standing = Standing.of(view)
    worst = standing.over.max(axis=0)
    over = worst[np.searchsorted(view.designs, ranking)] > 0
    if not over.all():
        return ranking[np.argsort(over, kind="stable")]
    others = standing.ranking(len(ranking), view.tie_breakers, CLEARLY, CAUTION)
    return view.designs[others] if worst[others[0]] <= -CLEARLY or worst.min() > 0 else ranking
