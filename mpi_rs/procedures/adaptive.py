"""The recommended procedure. It has no proof; docs/procedures.md has its measurements."""

import numpy as np

from .._native.estimates import Estimates
from ..arrays import Floats, Integers
from ..settings import Settings
from .base import Procedure, best, by_mean
from .halving import halving_sizes
from .sampler import Sampler

FIRST_STAGE_SHARE = 0.05
ROUNDS = 80
GROWTH = 0.25  # of a chosen design's sample, in a round
# Standard errors of benefit of the doubt. It falls late, to spend the end on the leaders.
FIRST_OPTIMISM, LAST_OPTIMISM = 2.4, 1.0
CAUTION = 2.0  # standard errors taken off a mean before selecting by it
PRIOR_OBSERVATIONS = 2  # the weight of the other designs in a design's variance
NOISY = 1.5  # times the usual standard error
AFFORDABLE_NOISY = 6  # designs
PLAY_OFF_ROUND, PLAY_OFF_CAUTION = 70, 0.3


class Errors:
    """Standard errors: each design's own, and what it would be with the usual variance.

    Rounds are steered by the usual one, since a few observations say little about a variance:
    a rare event may not have happened yet.
    """

    def __init__(self, estimates: Estimates, designs: Integers | slice = slice(None)) -> None:
        self.mean, count = estimates.mean[designs], estimates.count[designs].astype(float)
        variance, weights = np.nan_to_num(estimates.variance(designs)), count / count.sum()
        prior = (weights * np.sqrt(variance)).sum() ** 2
        self.own = self.usual = np.zeros(len(count))
        self.seen = bool(prior > 0)
        if self.seen:
            freedom = count - 1 + PRIOR_OBSERVATIONS
            ratio = (variance / prior * (count - 1) + PRIOR_OBSERVATIONS) / freedom
            self.own = np.sqrt(ratio * prior / count)
            self.usual = np.sqrt(np.exp((weights * np.log(ratio)).sum()) * prior / count)
        self.excess = np.maximum(self.own - NOISY * self.usual, 0)
        self.cautious = self.mean - CAUTION * self.own


class Adaptive(Procedure):
    selects_several = True

    def prepare(self, settings: Settings, workers: int) -> None:
        self.require(2 * self.k)
        self.paired = settings.crn

    def run(self, sampler: Sampler) -> Integers:
        return self.halve(sampler) if self.paired else self.sample_optimistically(sampler)

    def halve(self, sampler: Sampler) -> Integers:
        """Survivors always have the same observation numbers, so their common noise cancels."""
        sampler.begin("halving")
        memory, sizes = sampler.memory, halving_sizes(self.k, self.top)
        memory.setdefault("survivors", np.arange(self.k))
        for round in sampler.rounds(len(sizes)):
            survivors, left = memory["survivors"], self.budget - sampler.spent
            if each := max(left // (len(sizes) - round) // len(survivors), left >= len(survivors)):
                sampler.sample(survivors, each)
            errors = Errors(sampler.estimates, survivors)
            # A crowd of noisy designs would fill the better half by luck alone.
            crowded = np.count_nonzero(errors.excess) > AFFORDABLE_NOISY * self.top
            scores = errors.mean - crowded * errors.excess
            staying = [*sizes, self.top][round + 1]
            memory["survivors"] = survivors[best(scores, sampler.lots[survivors], staying)]
        return self.survivors_first(memory["survivors"], sampler)

    def sample_optimistically(self, sampler: Sampler) -> Integers:
        """Nothing is dropped: each round goes to the designs whose place is most in doubt."""
        estimates, lots = sampler.estimates, sampler.lots
        if sampler.begin("exploration"):
            each = max(2, int(FIRST_STAGE_SHARE * self.budget / self.k))
            sampler.sample(np.arange(self.k), each if self.top < self.k else self.budget // self.k)
        sampler.begin("rounds")
        for round in sampler.rounds(ROUNDS if self.top < self.k else 0):
            left, errors = self.budget - sampler.spent, Errors(estimates)
            chosen = self.play_off(sampler, errors, left) if round == PLAY_OFF_ROUND else None
            if chosen is not None:
                return self.survivors_first(chosen, sampler)
            if size := left // (ROUNDS - round):
                doubt = self.doubt(errors, estimates.count, lots, round)
                sampler.sample(*grow(doubt, estimates.count, lots, size))
        ranking = self.best_by(Errors(estimates).cautious, sampler)
        return np.r_[by_mean(ranking[: self.top], sampler), ranking[self.top :]]

    def doubt(self, errors: Errors, count: Integers, lots: Floats, round: int) -> Floats:
        """How far each design's interval reaches across the line between selected and not."""
        optimism = FIRST_OPTIMISM + (LAST_OPTIMISM - FIRST_OPTIMISM) * (round / (ROUNDS - 1)) ** 4
        leaders = best(errors.cautious, lots, self.top + 1)
        line, selected = errors.mean[leaders[-2:]].mean(), leaders[:-1]
        # Until some noise has been seen, the least sampled designs are the most in doubt.
        usual = errors.usual if errors.seen else (np.ptp(errors.mean) or 1) / count**0.5
        reach = optimism * usual
        # Rounds take turns: a noisy design may be the best, but many would soak up the budget.
        noisy = max(1, int(np.count_nonzero(errors.excess)))
        allowance = -1.0 if round % 2 else min(optimism, AFFORDABLE_NOISY / noisy)
        doubt = errors.mean - line + reach + allowance * errors.excess
        doubt[selected] = line - errors.mean[selected] + reach[selected]
        return doubt

    def play_off(self, sampler: Sampler, errors: Errors, left: int) -> Integers | None:
        """Where caution passes over a design only for its noise, fresh observations decide."""
        lots = sampler.lots
        holders = best(errors.cautious, lots, self.top)
        hopefuls = best(errors.mean - CAUTION * errors.usual, lots, self.top)
        disputed, hopefuls = np.setdiff1d(holders, hopefuls), np.setdiff1d(hopefuls, holders)
        deviations = errors.own * np.sqrt(sampler.estimates.count)
        entrants = np.r_[disputed, hopefuls]
        if (
            not 0 < len(entrants) <= left
            or deviations[hopefuls].max() <= NOISY * deviations[disputed].min()
        ):
            return None
        shares = deviations[entrants] / deviations[entrants].sum()
        counts = 1 + ((left - len(entrants)) * shares).astype(np.int64)
        fresh = sampler.sample(entrants, counts)
        scores = fresh.mean - PLAY_OFF_CAUTION * deviations[entrants] / np.sqrt(counts)
        winners = entrants[best(scores, lots[entrants], len(disputed))]
        return by_mean(np.r_[np.setdiff1d(holders, disputed), winners], sampler)


def grow(doubt: Floats, count: Integers, lots: Floats, size: int) -> tuple[Integers, Integers]:
    """Designs in order of doubt and their new observations, which add up to `size`."""
    growth = max(GROWTH, size / count.sum())
    enough = size // max(1, int(count.min() * growth)) + 2
    for most in (len(count) // 16 + 1, enough):  # a short list usually does, and sorts faster
        designs = best(doubt, lots, most)
        counts = np.minimum(np.ceil(count[designs] * growth), (size + 1) // 2).astype(np.int64)
        if counts.sum() >= size:
            break
    counts = np.diff(np.minimum(np.cumsum(counts), size), prepend=0)
    return designs[counts > 0], counts[counts > 0]
