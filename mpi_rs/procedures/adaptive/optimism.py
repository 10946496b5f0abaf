"""`adaptive` without --crn: each round goes to the designs whose place is most in doubt.

1. Every design gets a small first stage.
2. In each round, the designs whose confidence bounds reach furthest across the line between
   selected and not selected have their samples grown by a quarter. This follows the
   upper-confidence rule of Auer, Cesa-Bianchi and Fischer (2002), with a bound that narrows toward
   the end.
3. The designs with the highest lower bounds are selected. If that passes over a noisy design with a
   higher mean, fresh observations of both decide.

benchmarks/robustness.py and the paper's configurations set the constants. More rounds follow the
data more closely, and make workers wait more often. More optimism finds a design that started
badly, and leaves less for the leaders.
"""

import numpy as np

from ...core.arrays import Floats, Integers
from ..ranking import best, by_mean
from ..sampler import StepSampler
from ..standard_errors import AFFORDABLE_NOISY, NOISY, Errors
from ..subset import still_running

FIRST_STAGE_SHARE = 0.05
ROUNDS = 80
GROWTH = 0.25  # of a chosen design's sample, in a round
# Standard errors of benefit of the doubt. It falls late, to spend the end on the leaders.
FIRST_OPTIMISM, LAST_OPTIMISM = 2.4, 1.0
CAUTION = 2.0  # standard errors taken off a mean before selecting by it
PLAY_OFF_ROUND, PLAY_OFF_CAUTION = 70, 0.3


def sample_optimistically(sampler: StepSampler, top: int, explore: bool = True) -> Integers | None:
    """Spend the budget. Return the winners if a play-off has decided, and else None."""
    k, budget = sampler.k, sampler.remaining
    if explore and sampler.begin("exploration"):
        each = max(2, int(FIRST_STAGE_SHARE * budget / k))
        sampler.sample(np.arange(k), each if top < k else budget // k)
    sampler.begin("rounds")
    for round in sampler.rounds(ROUNDS if top < k else 0):
        running, rest = still_running(sampler)
        if running.k <= top:
            break
        errors = Errors(running)
        if round == PLAY_OFF_ROUND and (chosen := play_off(running, errors, top)) is not None:
            return rest[chosen]
        if size := sampler.remaining // (ROUNDS - round):
            scores = doubt(running, errors, top, round)
            running.sample(*grow(scores, running.count, running.tie_breakers, size))
    return None


def cautious(errors: Errors) -> Floats:
    """Return the lower confidence bounds by which designs are selected."""
    return errors.mean - CAUTION * errors.own


def doubt(sampler: StepSampler, errors: Errors, top: int, round: int) -> Floats:
    """Return how far each design's interval reaches across the line between selected and not."""
    optimism = FIRST_OPTIMISM + (LAST_OPTIMISM - FIRST_OPTIMISM) * (round / (ROUNDS - 1)) ** 4
    leaders = best(cautious(errors), sampler.tie_breakers, top + 1)
    line, selected = errors.mean[leaders[-2:]].mean(), leaders[:-1]
    # Until some noise has been seen, the least sampled designs are the most in doubt.
    usual = errors.usual if errors.seen else (np.ptp(errors.mean) or 1) / sampler.count**0.5
    reach = optimism * usual
    # Rounds take turns: a noisy design may be the best, but many would soak up the budget.
    noisy = max(1, int(np.count_nonzero(errors.excess)))
    allowance = -1.0 if round % 2 else min(optimism, AFFORDABLE_NOISY / noisy)
    scores = errors.mean - line + reach + allowance * errors.excess
    scores[selected] = line - errors.mean[selected] + reach[selected]
    return scores


def grow(
    doubt: Floats, count: Integers, tie_breakers: Floats, size: int, cap: int = 0
) -> tuple[Integers, Integers]:
    """Return the designs most in doubt, and new observations for them that add up to `size`.

    None gets more than `cap`, or than half if that isn't given.
    """
    cap = max(cap, -(-size // len(count))) if cap else (size + 1) // 2
    growth = max(GROWTH, size / count.sum())
    enough = size // max(1, min(int(count.min() * growth), cap)) + 2
    for most in (len(count) // 16 + 1, enough):  # a short list usually does, and sorts faster
        designs = best(doubt, tie_breakers, most)
        counts = np.minimum(np.ceil(count[designs] * growth), cap).astype(np.int64)
        if counts.sum() >= size:
            break
    counts = np.diff(np.minimum(np.cumsum(counts), size), prepend=0)
    return designs[counts > 0], counts[counts > 0]


def play_off(sampler: StepSampler, errors: Errors, top: int) -> Integers | None:
    """Return the winners by fresh observations, if caution passes over a design for its noise."""
    tie_breakers, left = sampler.tie_breakers, sampler.remaining
    incumbents = best(cautious(errors), tie_breakers, top)
    challengers = best(errors.mean - CAUTION * errors.usual, tie_breakers, top)
    disputed = np.setdiff1d(incumbents, challengers)
    challengers = np.setdiff1d(challengers, incumbents)
    deviations = errors.own * np.sqrt(sampler.count)
    entrants = np.r_[disputed, challengers]
    if (
        not 0 < len(entrants) <= left
        or deviations[challengers].max() <= NOISY * deviations[disputed].min()
    ):
        return None
    shares = deviations[entrants] / deviations[entrants].sum()
    counts = 1 + ((left - len(entrants)) * shares).astype(np.int64)
    means = sampler.sample(entrants, counts)
    scores = means - PLAY_OFF_CAUTION * deviations[entrants] / np.sqrt(counts)
    winners = entrants[best(scores, tie_breakers[entrants], len(disputed))]
    return by_mean(np.r_[np.setdiff1d(incumbents, disputed), winners], sampler)
