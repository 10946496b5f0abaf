"""`adaptive` in a run that never waits: each round is decided on what has been counted so far.

The rules are those of the waiting procedure, with three changes:

- A design's confidence bound is as narrow as it will be once its issued observations are in, so
  that it isn't picked again and again while they are under way.
- A round covers at least `sampler.narrowest` designs, and a short run turns to its leaders sooner.
- There is no play-off, since its fresh observations would have to be waited for.
"""

from typing import Any

import numpy as np

from ...core.arrays import Floats, Integers, first_occurrences
from ..paper.halving import halving_sizes
from ..procedure import RUNNERS_UP, Procedure
from ..ranking import best, by_mean, levelled
from ..sampler import AsynchronousSampler
from ..standard_errors import Errors
from . import constrained, optimism
from .paired_halving import paired_scores

# Under a time budget that can't cover all designs, those that are tried get this many each.
FEWEST_EACH = 4
# In a short run the optimism falls this much sooner, since the last rounds' results come too late
# to steer by. `python -m benchmarks.wide` set it.
EARLIER = 0.3


class Counted:
    """A snapshot of those of some designs that have a mean, with a sampler's arrays."""

    def __init__(self, sampler: AsynchronousSampler, designs: Integers) -> None:
        self.designs = designs = designs[np.isfinite(sampler.mean[designs])]
        self.k, self.dropped = len(designs), np.zeros(len(designs), bool)
        self.count, self.issued = sampler.count[designs], sampler.issued[designs]
        self.variance, self.tie_breakers = sampler.variance[designs], sampler.tie_breakers[designs]
        self.mean, self.excesses = sampler.aligned(designs)


def affordable_designs(sampler: AsynchronousSampler) -> Integers:
    """Return all designs or, if time is too short for that, a random share with those tried."""
    most = max(2, sampler.budget // FEWEST_EACH, int(np.count_nonzero(sampler.issued)))
    if most < sampler.k:
        sampler.announce(
            f"there is time to try only about {most:,} of the designs; guided would use it better"
        )
    return np.sort(best((sampler.issued > 0).astype(float), sampler.tie_breakers, most))


def adapt_without_waiting(
    procedure: Procedure, sampler: AsynchronousSampler, entrants: Integers, halving: bool
) -> Integers:
    """Spend the rest of the budget on the entrants, and rank them."""
    top, spend = procedure.top, _halve if halving else _sample_by_doubt
    sampler.finish(contenders := spend(sampler, entrants, top))
    field: Any = Counted(sampler, contenders if halving else entrants)
    if field.k < top:  # the time ran out before the contenders' results came, or they dropped out
        field = Counted(sampler, np.arange(sampler.k))
    if not field.k:
        return field.designs
    if procedure.limits:
        caution = 0 if halving else constrained.CAUTION
        ranking = field.designs[constrained.ranked_within_limits(field, top, caution=caution)]
        tried: Any = Counted(sampler, np.arange(sampler.k))
        others = tried.designs[constrained.ranked_within_limits(tried, top)]
        ranking = first_occurrences(np.r_[ranking, others])
        return constrained.feasible_first(ranking, sampler)[: top + RUNNERS_UP]
    if halving:
        winners = best(paired_scores(Errors(field), top), field.tie_breakers, top)
        return procedure.survivors_first(field.designs[winners], sampler)
    scores = optimism.cautious(Errors(field))
    ranking = field.designs[best(scores, field.tie_breakers, top + RUNNERS_UP)]
    return np.r_[by_mean(ranking[:top], sampler), ranking[top:]]


def _sample_by_doubt(sampler: AsynchronousSampler, entrants: Integers, top: int) -> Integers:
    """Run the rounds, and return the designs that are most in doubt after them."""
    sampler.begin("rounds")
    for round in sampler.rounds(optimism.ROUNDS):
        if size := sampler.remaining // (optimism.ROUNDS - round):
            field: Any = Counted(sampler, entrants)
            if field.k <= top:  # too little has arrived to choose by
                alive = entrants[~sampler.dropped[entrants]]
                sampler.sample(alive, levelled(sampler.issued[alive], size))
                continue
            stage = min(
                round + 2 * int(EARLIER * sampler.haste * round / 2),
                optimism.ROUNDS - 2 + round % 2,
            )
            most = -(-size // max(2, sampler.narrowest))
            rows, counts = optimism.grow(
                _doubt(field, top, stage), field.issued, field.tie_breakers, size, most
            )
            sampler.sample(field.designs[rows], counts)
    field = Counted(sampler, entrants)
    if field.k <= top:
        return entrants
    wanted = max(top + 2, sampler.narrowest)
    return field.designs[best(_doubt(field, top, optimism.ROUNDS - 1), field.tie_breakers, wanted)]


def _doubt(field: Any, top: int, round: int) -> Floats:
    errors, share_in = Errors(field), np.sqrt(field.count / field.issued)
    errors.usual, errors.excess = errors.usual * share_in, errors.excess * share_in
    field.count = field.issued
    if field.excesses:
        return constrained.doubt_within_limits(field, top)
    return optimism.doubt(field, errors, top, round)


def _halve(sampler: AsynchronousSampler, entrants: Integers, top: int) -> Integers:
    """Run the rounds, and return the finalists."""
    memory = sampler.memory
    if sampler.begin("halving") and "sizes" not in memory:
        fewest = max(
            top + (constrained.SPARE_FINALISTS if sampler.excesses else 1), sampler.narrowest
        )
        sizes = halving_sizes(len(entrants), fewest) + [fewest] * (len(entrants) > fewest)
        memory.update(survivors=entrants, sizes=sizes)
    for round in sampler.rounds(len(sizes := memory["sizes"])):
        survivors, left = (
            memory["survivors"][~sampler.dropped[memory["survivors"]]],
            sampler.remaining,
        )
        before = Counted(sampler, survivors)
        size = max(
            left // (len(sizes) - round), min(left, int((sampler.issued[survivors] == 0).sum()))
        )
        sampler.sample(survivors, levelled(sampler.issued[survivors], size))
        if round + 1 < len(sizes):
            memory["survivors"] = _better_part(sampler, survivors, before, sizes[round + 1], top)
    return memory["survivors"]


def _better_part(
    sampler: AsynchronousSampler, survivors: Integers, before: Counted, staying: int, top: int
) -> Integers:
    """Return about `staying` of the survivors. Those with few results in aren't judged yet."""
    counts = sampler.count[survivors]
    judged = (counts > 0) & (2 * counts >= np.median(counts)) if len(counts) else counts > 0
    field: Any = Counted(sampler, survivors[judged])
    if field.k <= top:
        return survivors
    scores = (
        -_distances_in_pairs(field, before, top)
        if field.excesses
        else paired_scores(Errors(field), top)
    )
    share = max(top + 1, -(-staying * field.k // len(survivors)))
    return np.sort(
        np.r_[field.designs[best(scores, field.tie_breakers, share)], survivors[~judged]]
    )


def _distances_in_pairs(field: Any, before: Any, top: int) -> Floats:
    """Score under limits. How differently the means moved shows the error that they don't share."""
    own = np.full(1 + len(field.excesses), np.nan)
    _, now, then = np.intersect1d(field.designs, before.designs, return_indices=True)
    if len(now) > 1 and (gained := np.median(field.count[now] - before.count[then])) > 0:
        moves = constrained.all_means(field)[:, now] - constrained.all_means(before)[:, then]
        own = moves.std(axis=1) * np.sqrt(np.median(before.count[then]) / gained)
    return constrained.scores_in_pairs(field, own, top)
