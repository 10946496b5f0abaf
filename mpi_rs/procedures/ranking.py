"""Puts designs in order. Ties are broken at random, never by position."""

import numpy as np

from ..core.arrays import Floats, Integers, first_occurrences
from .sampler import AsynchronousSampler, StepSampler


def best(scores: Floats, tie_breakers: Floats, count: int) -> Integers:
    """Return the positions of the `count` highest scores, best first."""
    if 2 * count < len(scores):
        contenders = np.flatnonzero(scores >= np.partition(scores, -count)[-count])
        return contenders[best_first(scores[contenders], tie_breakers[contenders])[:count]]
    return best_first(scores, tie_breakers)[:count]


def best_first(scores: Floats, tie_breakers: Floats) -> Integers:
    order = np.argsort(-scores)
    # Sorting on two keys is much slower, so only the tied places get it.
    ordered = scores[order]
    same = ordered[1:] == ordered[:-1]
    if same.any():
        places = np.flatnonzero(np.r_[same, False] | np.r_[False, same])
        tied = order[places]
        order[places] = tied[np.lexsort((-tie_breakers[tied], -scores[tied]))]
    return order


def by_mean(designs: Integers, sampler: StepSampler) -> Integers:
    return designs[best_first(sampler.mean[designs], sampler.tie_breakers[designs])]


def levelled(count: Integers, size: int) -> Integers:
    """Return new observations, `size` in all, that raise the lowest counts to one level."""
    if not len(count):
        return count
    ordered = np.sort(count)
    level = int(((size + np.cumsum(ordered)) // np.arange(1, len(count) + 1)).min())
    more = np.maximum(level - count, 0)
    more[np.flatnonzero(count <= level)[: size - more.sum()]] += 1
    return more


def finish_widely(sampler: AsynchronousSampler, finalists: Integers, others: Integers) -> None:
    """End an asynchronous run on the finalists, and on the most sampled others if they are too few.

    With thousands of workers on a few designs, stragglers would soon hold up all of their results.
    """
    others = others[~sampler.dropped[others]]
    busiest = others[np.argsort(-sampler.issued[others], kind="stable")[: sampler.narrowest]]
    wanted = max(len(finalists), sampler.narrowest)
    sampler.finish(first_occurrences(np.r_[finalists, busiest])[:wanted])


def capped(counts: Integers, most: int) -> Integers:
    """Return the counts, with the last ones cut so that they add up to no more than `most`."""
    return np.diff(np.minimum(np.cumsum(counts, dtype=np.int64), most), prepend=0)
