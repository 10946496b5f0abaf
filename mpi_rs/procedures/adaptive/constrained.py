"""`adaptive` under --subject-to: effort goes where doubt could change the answer.

A design's score is its distance from being the answer, in standard errors: its shortfall from the
best feasible design and its excesses over the limits, squared and added, as in SCORE (Pasupathy,
Hunter, Pujowidianto, Lee and Chen, 2014). Each round samples the designs with the lowest scores.
"""

from typing import Any

import numpy as np

from ...core.arrays import Floats, Integers, first_occurrences
from ..paper.halving import halving_sizes
from ..procedure import RUNNERS_UP
from ..ranking import best
from ..sampler import StepSampler
from ..standard_errors import shrunk_variances
from ..subset import Subset, still_running
from .optimism import FIRST_STAGE_SHARE, ROUNDS, grow

# More caution and margin select a feasible design more often, and the best feasible one less often.
# `python -m benchmarks.constraints` measures that trade.
PRIOR_OBSERVATIONS = 6  # the weight of the other designs in a design's variance
CAUTION = 2.0  # standard errors taken off a mean before selecting by it
MARGIN = 0.5  # standard errors by which a selection should be inside each limit
CLEARLY = 2.0  # standard errors inside the limits, for a design that is kept as a safe choice
FAR = 1e6  # standard errors, for a difference that is certain
SPARE_FINALISTS = 3  # under --crn, in case the favourite turns out to be over a limit
SHIFTS = np.linspace(-4, 4, 17)  # of the error that designs share, in standard errors


def standard_errors(count: Integers, means: Floats, variances: Floats) -> Floats:
    """Return each mean's standard error.

    A design that hasn't varied yet borrows from the others.
    """
    freedom, variances = np.maximum(count - 1, 0), np.nan_to_num(variances)
    weights, known = np.sqrt(freedom), means[np.isfinite(means)]
    usual = known.var() if len(known) and not freedom.any() else 0
    usual = (weights * variances).sum() / weights.sum() if freedom.any() else usual
    pooled = shrunk_variances(freedom * variances, freedom, usual, PRIOR_OBSERVATIONS)
    return np.sqrt(pooled / np.maximum(count, 1))


def in_errors(amounts: Floats, errors: Floats) -> Floats:
    """Return the amounts in units of their standard errors.

    An output with no noise is far from any other value, and meets a limit that it is exactly on.
    One that is missing, since every observation failed, is far over.
    """
    exact = np.where(amounts <= 0, -FAR, FAR)
    return np.clip(
        np.divide(amounts, errors, out=exact, where=(errors > 0) & ~np.isnan(amounts)), -FAR, FAR
    )


class Standing:
    """Where each design stands against the objective and the limits, in standard errors."""

    def __init__(self, sampler: StepSampler) -> None:
        self.mean, self._tie_breakers, count = sampler.mean, sampler.tie_breakers, sampler.count
        self.error = standard_errors(count, self.mean, sampler.variance)
        outputs = sampler.excesses
        #: By limit and design.
        self.excesses = np.array([excess for excess, _ in outputs])
        self.errors = np.array([standard_errors(count, *one) for one in outputs])
        self.over = in_errors(self.excesses, self.errors)

    def ranking(self, count: int, margin: float = MARGIN, caution: float = CAUTION) -> Integers:
        """Return the best designs: clearly inside the limits, barely inside, then nearest."""
        worst, scores = self.over.max(axis=0), self.mean - caution * self.error
        ranked = np.empty(0, np.int64)
        for tier in (worst <= -margin, (worst <= 0) & (worst > -margin), worst > 0):
            if (members := np.flatnonzero(tier)).size and len(ranked) < count:
                by = scores if worst[members[0]] <= 0 else -self._violation(caution)
                ranked = np.r_[
                    ranked, members[best(by[members], self._tie_breakers[members], count)]
                ]
        return ranked[:count]

    def _violation(self, caution: float) -> Floats:
        """Return each design's total excess, with each output scaled by its spread."""
        amounts = np.maximum(self.excesses + caution * self.errors, 0)
        spreads = np.nan_to_num(self.excesses).std(axis=1, keepdims=True)
        return np.nan_to_num(amounts / np.where(spreads > 0, spreads, 1), nan=FAR).sum(axis=0)

    def scores(self, top: int, caution: float = CAUTION) -> tuple[Floats, Integers]:
        """Return each design's score, and the leaders, whose scores are infinite."""
        leaders = self.ranking(top, 0, caution)
        scores, last = (np.maximum(self.over, 0) ** 2).sum(axis=0), leaders[-1]
        if self.over[:, last].max() <= 0:  # while too few seem feasible, the objective can wait
            both = np.hypot(self.error, self.error[last])
            scores += np.maximum(in_errors(self.mean[last] - self.mean, both), 0) ** 2
        scores[leaders] = np.inf
        return scores, leaders

    def doubt(self, top: int) -> Floats:
        """Return how much each design deserves more observations.

        A leader is in doubt for its own feasibility, and for as long as its error is what keeps the
        nearest rival in the running.
        """
        scores, leaders = self.scores(top)
        nearest, last = np.argmin(scores), leaders[-1]
        contested = self.mean[last] > self.mean[nearest] or self.over[:, nearest].max() <= 0
        contest = (
            scores[nearest] if contested and self.error[last] > self.error[nearest] / 2 else np.inf
        )
        # Half, since a yes takes about twice the evidence that rules a rival out.
        scores[leaders] = (self.over[:, leaders].max(axis=0) / 2) ** 2
        scores[last] = min(scores[last], contest)
        return -np.sqrt(scores)


def doubt_within_limits(sampler: StepSampler, top: int) -> Floats:
    """Return each design's doubt, and a little more for the least sampled, so that none starves."""
    return Standing(sampler).doubt(top) - 0.1 * np.log(sampler.count)


def sample_within_limits(sampler: StepSampler, top: int, explore: bool = True) -> Integers:
    """Spend the budget by the scores, and return the selected designs and then runners-up."""
    if explore and sampler.begin("exploration"):
        each = max(2, int(FIRST_STAGE_SHARE * sampler.remaining / sampler.k))
        sampler.sample(np.arange(sampler.k), each)
    sampler.begin("rounds")
    for round in sampler.rounds(ROUNDS):
        running, _ = still_running(sampler)
        if running.k and (size := sampler.remaining // (ROUNDS - round)):
            doubt = doubt_within_limits(running, top)
            running.sample(*grow(doubt, running.count, running.tie_breakers, size))
    return ranked_within_limits(sampler, top)


def halve_within_limits(sampler: StepSampler, top: int) -> Integers:
    """Do the same under --crn, by halving.

    Survivors have equal counts, and share most of their error.
    """
    sampler.begin("halving")
    memory, fewest = sampler.memory, top + SPARE_FINALISTS
    sizes = [*halving_sizes(sampler.k, fewest), fewest]
    memory.setdefault("survivors", np.arange(sampler.k))
    for round in sampler.rounds(len(sizes)):
        survivors, left = memory["survivors"], sampler.remaining
        field: Any = Subset(sampler, survivors) if round else sampler
        fewest_seen = int(field.count.min())
        before = all_means(field) if fewest_seen else None
        if not (each := max(left // (len(sizes) - round) // field.k, left >= field.k)):
            break
        sampler.sample(survivors, each)
        running, rest = still_running(field)
        if not running.k:
            break
        # How differently the designs' means moved shows the error that they don't share.
        own = np.full(1 + len(sampler.excesses), np.nan)
        if before is not None:
            own = (all_means(field) - before)[:, rest].std(axis=1) * np.sqrt(fewest_seen / each)
        scores = scores_in_pairs(running, own, top)
        memory["survivors"] = survivors[
            rest[best(-scores, running.tie_breakers, [*sizes, fewest][round + 1])]
        ]
    finalists = memory["survivors"]
    final: Any = Subset(sampler, finalists)
    ranking = np.r_[
        finalists[ranked_within_limits(final, top, caution=0)], ranked_within_limits(sampler, top)
    ]
    ranking = first_occurrences(ranking)
    return feasible_first(ranking, sampler)[: top + RUNNERS_UP]


def all_means(sampler: StepSampler) -> Floats:
    """Return a row of means for the objective, and one for the excess over each limit."""
    means = np.array([sampler.mean, *(excess for excess, _ in sampler.excesses)])
    return np.where(np.isfinite(means), means, np.nan)


def scores_in_pairs(sampler: StepSampler, own: Floats, top: int) -> Floats:
    """Return each design's lowest score over the errors that all designs may share."""
    standing = Standing(sampler)
    fallback = standing.ranking(top, CLEARLY, caution=0)  # the best of the clearly feasible
    whole = np.r_[[standing.error], standing.errors]
    own = np.clip(np.nan_to_num(own, nan=np.inf)[:, None], 0.02 * whole, whole)
    shared, excesses = np.sqrt(whole**2 - own**2)[1:], standing.excesses
    del whole  # a million designs make each of these large
    standing.error, standing.errors, least = own[0], own[1:], np.full(sampler.k, np.inf)
    for shift in SHIFTS if shared.any() else [0]:
        standing.excesses = excesses + shift * shared
        standing.over = in_errors(standing.excesses, standing.errors)
        scores, leaders = standing.scores(top, caution=0)
        scores[leaders] = 0
        least = np.minimum(least, scores + shift**2)
    least[fallback] = 0
    return least


def ranked_within_limits(
    sampler: StepSampler, top: int, margin: float = MARGIN, caution: float = CAUTION
) -> Integers:
    running, rest = still_running(sampler)
    return rest[Standing(running).ranking(top + RUNNERS_UP, margin, caution)] if running.k else rest


def feasible_first(ranking: Integers, sampler: StepSampler) -> Integers:
    """Move the designs whose means are over a limit to the back. If all are, the nearest leads."""
    tried = np.flatnonzero(np.isfinite(sampler.mean))
    if not len(ranking := ranking[np.isin(ranking, tried)]):
        return ranking
    field: Any = Subset(sampler, tried)
    standing = Standing(field)
    worst = standing.over.max(axis=0)
    over = worst[np.searchsorted(tried, ranking)] > 0
    if not over.all():
        return ranking[np.argsort(over, kind="stable")]
    others = standing.ranking(len(ranking), CLEARLY)
    return tried[others] if worst[others[0]] <= -CLEARLY or worst.min() > 0 else ranking
