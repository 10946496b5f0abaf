"""The goal of the designs with the highest means.

A design is in doubt as far as its confidence bound reaches across the line between selected and
not selected. This follows the upper-confidence rule of Auer, Cesa-Bianchi and Fischer (2002), with
a bound that narrows toward the end. The designs with the highest lower bounds are selected.
"""

import numpy as np

from ...core.arrays import Floats, Integers
from ..ranking import RUNNERS_UP, best, by_count, by_mean, survivors_first
from ..view import View
from .goal import Goal
from .standard_errors import AFFORDABLE_NOISY, Errors

# Standard errors of benefit of the doubt. More finds a design that started badly, and leaves less
# for the leaders, so it falls late. benchmarks/robustness.py measures the result.
FIRST_OPTIMISM, LAST_OPTIMISM = 2.4, 1.0
CAUTION = 2.0  # standard errors taken off a mean before selecting by it


def lower_bounds(errors: Errors) -> Floats:
    return errors.mean - CAUTION * errors.own


class Best(Goal):
    """The `top` designs, with no limits."""

    def is_settled(self, running: int) -> bool:
        return running <= self.top

    def doubt(self, view: View, round: int) -> Floats:
        errors, progress = Errors(view), round / (self.rounds - 1)
        usual, excess = errors.usual, errors.excess
        if view.issued is not view.count:
            narrowing = np.sqrt(view.count / view.issued)
            usual, excess = usual * narrowing, excess * narrowing
        if not errors.seen:  # until some noise has been, the least sampled are the most in doubt
            usual = (np.ptp(view.mean) or 1) / view.issued**0.5
        optimism = FIRST_OPTIMISM + (LAST_OPTIMISM - FIRST_OPTIMISM) * progress**4
        leaders = best(lower_bounds(errors), view.tie_breakers, self.top + 1)
        line, selected, reach = view.mean[leaders[-2:]].mean(), leaders[:-1], optimism * usual
        # Rounds take turns: a noisy design may be the best, but many would soak up the budget.
        noisy = max(1, int(np.count_nonzero(excess)))
        allowance = -1.0 if round % 2 else min(optimism, AFFORDABLE_NOISY / noisy)
        scores = view.mean - line + reach + allowance * excess
        scores[selected] = line - view.mean[selected] + reach[selected]
        return scores

    def keep(self, view: View, count: int, own_errors: Floats | None) -> Integers:
        # Noise counts against a design only if noisy ones could fill the places by luck.
        excess = Errors(view).excess
        crowded = np.count_nonzero(excess) > AFFORDABLE_NOISY * self.top
        return best(view.mean - crowded * excess, view.tie_breakers, count)

    def rank(self, view: View, cautious: bool = True) -> Integers:
        scores = lower_bounds(Errors(view)) if cautious else view.mean
        places = best(scores, view.tie_breakers, self.top + RUNNERS_UP)
        return np.r_[by_mean(view.of(places[: self.top])), view.designs[places[self.top :]]]

    def rank_finalists(self, finalists: View, entrants: View, everyone: View) -> Integers:
        return survivors_first(finalists.designs, everyone, self.top)

    def conclude(self, ranking: Integers, view: View) -> Integers:
        ranking = super().conclude(ranking, view)
        if self.top > 1 or not view.dropped.any() or not len(ranking):
            return ranking
        # A design that has dropped out may have knocked out the best of the others first.
        if not len(rest := by_count(view.where(np.isfinite(view.mean) & (view.count > 1)))):
            return ranking
        errors = Errors(view.of(np.searchsorted(view.designs, rest)))
        reach = (1 + np.sqrt(2 * np.log(len(rest)))) * errors.own
        surest = np.argmax(errors.mean - reach)
        highest = view.mean[view.designs == ranking[0]] + reach[rest == ranking[0]].sum()
        if errors.seen and errors.mean[surest] - reach[surest] > highest:
            ranking = np.r_[rest[surest], ranking[ranking != rest[surest]]]
        return ranking[: 1 + RUNNERS_UP]
