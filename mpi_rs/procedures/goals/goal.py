"""What a goal is, and the plain one, `Best`: the designs with the highest means.

A goal judges designs for the procedures that allocate observations. Under `Best`, a design is in
doubt as far as its confidence bound reaches across the line between selected and not selected. This
follows the upper-confidence rule of Auer, Cesa-Bianchi and Fischer (2002), with a bound that
narrows toward the end. The designs with the highest lower bounds are selected.
"""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from ...core.arrays import Floats, Integers
from ...noise import thresholds
from ...noise.sample import shrunk_variances
from ...options.outputs import Limit
from ..context import View
from ..ranking import RUNNERS_UP, best, by_count, by_mean

# Standard errors of benefit of the doubt. More finds a design that started badly, and leaves less
# for the leaders, so it falls late. benchmarks/robustness.py measures the result.
FIRST_OPTIMISM = 2.4
LAST_OPTIMISM = 1.0
CAUTION = 2.0  # standard errors taken off a mean before selecting by it
CAUTION_GROWTH = 0.6  # with the logarithm of the number of designs, until it is that

NOISY = 1.5  # times the usual standard error
FEW_NOISY = 2  # designs, which get it in every round
AFFORDABLE_NOISY = 6  # designs that may get the full benefit of their own noise


class Goal(ABC):
    """The question that a run answers. It keeps nothing from one call to the next."""

    #: In sampling by doubt: the first stage's share of the budget, the rounds, and the fewest
    #: designs that one covers. More rounds follow the data closely, and make workers wait more.
    first_stage_share: ClassVar[float] = 0.05
    rounds: ClassVar[int] = 80
    fewest_sampled: ClassVar[int] = 2

    def __init__(self, top: int, limits: tuple[Limit, ...]) -> None:
        self.top = top
        self.limits = limits
        #: The limits, and after them any other output whose means a view gives as excesses.
        self.tracked = limits

    def is_settled(self, running: int) -> bool:
        """Say whether observations can't change the answer, with so many designs in the running."""
        return not running

    @abstractmethod
    def doubt(self, view: View, round: int) -> Floats:
        """Return how much each design's place is in question, once all that is issued is in."""

    @abstractmethod
    def rank(self, view: View, cautious: bool = True) -> Integers:
        """Return the answer and then runners-up. Unless `cautious`, the means alone decide."""

    def conclude(self, ranking: Integers, view: View) -> Integers:
        """Return a procedure's ranking as it is proposed. `view` has the eligible designs.

        Those that lasted longest take the places of any that have dropped out. If the procedure
        has no ranking, the sample means decide.
        """
        if not len(ranking):
            known = view.estimated()
            if len(known):
                ranking = self.rank(known)
        dropped = view.dropped
        if not dropped.any() and len(ranking) >= self.top:
            return ranking
        ranking = ranking[~np.isin(ranking, view.designs[dropped])]
        rest = by_count(view.where(np.isfinite(view.mean)))
        rest = rest[~np.isin(rest, ranking)]
        return np.r_[ranking, rest][: self.top + RUNNERS_UP]


class Best(Goal):
    """The `top` designs, with no limits."""

    def is_settled(self, running: int) -> bool:
        return running <= self.top

    def doubt(self, view: View, round: int) -> Floats:
        errors = Errors(view)
        usual = errors.usual
        excess = errors.excess
        if view.issued is not view.count:
            narrowing = np.sqrt(view.count / view.issued)
            usual = usual * narrowing
            excess = excess * narrowing
        if not errors.any_noise:  # until some is seen, the least sampled are the most in doubt
            usual = (np.ptp(view.mean) or 1) / view.issued**0.5
        progress = round / (self.rounds - 1)
        optimism = FIRST_OPTIMISM + (LAST_OPTIMISM - FIRST_OPTIMISM) * progress**4
        reach = optimism * usual

        # Rounds take turns: a noisy design may be the best, but many would soak up the budget.
        noisy = max(1, int(np.count_nonzero(excess)))
        if round % 2 and noisy > FEW_NOISY:
            allowance = -1.0
        else:
            allowance = min(optimism, AFFORDABLE_NOISY / noisy)

        leaders = best(errors.lower_bounds(), view.tie_breakers, self.top + 1)
        selected = leaders[:-1]
        line = view.mean[leaders[-2:]].mean()
        scores = view.mean - line + reach + allowance * excess
        scores[selected] = line - view.mean[selected] + reach[selected]
        return scores

    def rank(self, view: View, cautious: bool = True) -> Integers:
        scores = Errors(view).lower_bounds() if cautious else view.mean
        places = best(scores, view.tie_breakers, self.top + RUNNERS_UP)
        selected = by_mean(view.of(places[: self.top]))
        runners_up = view.designs[places[self.top :]]
        return np.r_[selected, runners_up]

    def conclude(self, ranking: Integers, view: View) -> Integers:
        ranking = super().conclude(ranking, view)
        if self.top > 1 or not view.dropped.any() or not len(ranking):
            return ranking
        # A design that has dropped out may have knocked out the best of the others first.
        rest = by_count(view.where(np.isfinite(view.mean) & (view.count > 1)))
        if not len(rest):
            return ranking
        errors = Errors(view.of(np.searchsorted(view.designs, rest)))
        # The luckiest of n normal means is about sqrt(2 ln n) standard errors too high.
        reach = (1 + np.sqrt(2 * np.log(len(rest)))) * errors.own
        lowest = errors.mean - reach
        surest = np.argmax(lowest)
        winner = ranking[0]
        winners_highest = view.mean[view.designs == winner] + reach[rest == winner].sum()
        if errors.any_noise and lowest[surest] > winners_highest:
            ranking = np.r_[rest[surest], ranking[ranking != rest[surest]]]
        return ranking[: 1 + RUNNERS_UP]


class Errors:
    """The standard error of each design's mean: its own, and that with the usual variance.

    Rounds are steered by the usual one, since a few observations say little about a variance: a
    rare event may not have happened yet.
    """

    def __init__(self, view: View) -> None:
        self.mean = view.mean
        count = view.count.astype(float)
        weights = count / count.sum()
        variance = view.variance
        if not np.isfinite(variance).all():
            variance = np.nan_to_num(variance)
        prior = (weights * np.sqrt(variance)).sum() ** 2
        self.any_noise = bool(prior > 0)
        self.own = self.usual = np.zeros(len(count))
        if self.any_noise:
            freedom = count - 1
            # Variances are in units of the prior here.
            squares = variance / prior * freedom
            ratios = shrunk_variances(squares, freedom, 1, thresholds.POOLED_FOR_ONE_OUTPUT)
            geometric_mean = np.exp((weights * np.log(ratios)).sum())
            self.own = np.sqrt(ratios * prior / count)
            self.usual = np.sqrt(geometric_mean * prior / count)
        paired = view.paired_errors[0] if view.paired_errors else None
        if paired is not None:
            self.own = self.usual = paired
        #: How far a noisy design's own error is beyond what passes for usual.
        self.excess = np.maximum(self.own - NOISY * self.usual, 0)

    def lower_bounds(self) -> Floats:
        """The fewer the designs, the less likely it is that one of them leads by luck."""
        caution = np.clip(CAUTION_GROWTH * np.log(len(self.mean) / 2), 0, CAUTION)
        return self.mean - caution * self.own
