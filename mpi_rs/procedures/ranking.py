"""Puts designs in order, and shares observations among them. Ties are broken at random."""

import numpy as np
from numpy.typing import NDArray

from ..core.arrays import Floats, Integers
from .context import Plan, View

RUNNERS_UP = 5
MANY_TIES = 1000  # from which it pays to thin them out before sorting
GROWTH = 0.25  # of a chosen design's sample, in a round by doubt


def contenders(scores: NDArray, count: int) -> Integers:
    """Return positions in their order, among which are those of the `count` highest scores."""
    if 4 * count < 3 * len(scores):
        # Looking for the highest first spares a partition, which many equal scores make slow.
        places = np.flatnonzero(scores == scores.max())
        if len(places) < count:
            places = np.flatnonzero(scores >= np.partition(scores, -count)[-count])
        if len(places) >= count:  # which fails if a score is NaN
            return places
    return np.arange(len(scores))


def best(scores: NDArray, tie_breakers: Floats, count: int) -> Integers:
    """Return the positions of the `count` highest scores, best first."""
    places = contenders(scores, count)
    if count and len(places) > 2 * count + MANY_TIES:
        among = scores[places]
        tied = among == among.min()  # none is, if a score is NaN
        wanted = count - int(np.count_nonzero(~tied))
        if wanted > 0:
            luckiest = contenders(tie_breakers[places[tied]], wanted)
            places = np.r_[places[~tied], places[tied][luckiest]]
    return places[best_first(scores[places], tie_breakers[places])[:count]]


def groups_by_rank(scores: Floats, tie_breakers: Floats, sizes: list[int]) -> NDArray[np.uint8]:
    """Return each score's group, if the highest `sizes[0]` form group 0, and so on, without a sort.

    Those that are left over form one more group.
    """
    if np.isnan(scores.max()):
        scores = np.fmax(scores, -np.inf)
    groups = np.zeros(len(scores), np.uint8)
    highest = scores.copy()
    for count in reversed(np.cumsum(sizes).tolist()):
        highest.partition(-count)
        highest = highest[-count:]
        below = scores < highest[0]
        extra = len(scores) - count - np.count_nonzero(below)
        if extra:
            tied = np.flatnonzero(scores == highest[0])
            below[tied[np.argpartition(tie_breakers[tied], extra)[:extra]]] = True
        groups += below
    return groups


def best_first(scores: NDArray, tie_breakers: Floats) -> Integers:
    order = np.argsort(-scores)
    # Sorting on two keys is much slower, so only the tied places get it.
    ordered = scores[order]
    same = ordered[1:] == ordered[:-1]
    if same.any():
        places = np.flatnonzero(np.r_[same, False] | np.r_[False, same])
        tied = order[places]
        order[places] = tied[np.lexsort((-tie_breakers[tied], -scores[tied]))]
    return order


def by_mean(view: View) -> Integers:
    """Return the designs, from the highest mean down."""
    return view.designs[best_first(view.mean, view.tie_breakers)]


def by_count(view: View) -> Integers:
    """Return the designs, from the most sampled down, and by their means where counts are equal."""
    return view.designs[np.lexsort((-view.tie_breakers, -view.mean, -view.count))]


def survivors_first(survivors: Integers, view: View, top: int) -> Integers:
    """Return the survivors, and then as runners-up the designs with the highest counts."""
    wanted = min(top + RUNNERS_UP, int(np.count_nonzero(view.count)))
    least_count = np.partition(view.count, -wanted)[-wanted]
    busiest = by_count(view.where(view.count >= least_count))[:wanted]
    runners_up = busiest[~np.isin(busiest, survivors)]
    return np.concatenate([survivors, runners_up])[:wanted]


def halving_sizes(k: int, top: int) -> list[int]:
    """Return the number of survivors at the start of each round. There is always one round."""
    sizes = [k]
    while sizes[-1] > 2 * top:
        sizes.append(-(-sizes[-1] // 2))
    return sizes


def levelled(count: Integers, size: int) -> Integers:
    """Return new observations, `size` in all, that raise the lowest counts to one level."""
    if not len(count):
        return count
    if not size % len(count) and not np.ptp(count):  # which spares sorting a million
        return np.full(len(count), size // len(count))
    # The level that the lowest 1, 2, 3... designs could reach if they shared all among them.
    levels = (size + np.cumsum(np.sort(count))) // np.arange(1, len(count) + 1)
    level = int(levels.min())
    more = np.maximum(level - count, 0)
    left_over = size - more.sum()
    more[np.flatnonzero(count <= level)[:left_over]] += 1
    return more


def capped(counts: Integers, most: int) -> Integers:
    """Return the counts, with the last ones cut so that they add up to no more than `most`."""
    return np.diff(np.minimum(np.cumsum(counts, dtype=np.int64), most), prepend=0)


def grow(view: View, doubt: Floats, size: int, fewest: int) -> Plan:
    """Share `size` observations among the designs most in doubt, and at least `fewest` of them."""
    issued = view.issued
    sharing = max(2, min(fewest, len(view)))
    most_each = -(-size // sharing)
    growth = max(GROWTH, size / issued.sum())
    least_each = max(1, min(int(issued.min() * growth), most_each))
    enough = size // least_each + 2
    for wanted in (len(view) // 16 + 1, enough):  # a short list usually does, and sorts faster
        places = best(doubt, view.tie_breakers, wanted)
        counts = np.minimum(np.ceil(issued[places] * growth), most_each).astype(np.int64)
        if counts.sum() >= size:
            break
    counts = capped(counts, size)
    return Plan(view.designs[places[counts > 0]], counts[counts > 0])
