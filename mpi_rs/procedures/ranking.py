"""Puts designs in order, and shares observations among them. Ties are broken at random."""

import numpy as np
from numpy.typing import NDArray

from ..core.arrays import Floats, Integers
from .view import View

RUNNERS_UP = 5
MANY_TIES = 1000  # from which it pays to thin them out before sorting


def contenders(scores: NDArray, count: int) -> Integers:
    """Return positions in their order, among which are those of the `count` highest scores."""
    if 4 * count < 3 * len(scores):
        # Looking for the highest first spares a partition, which many equal scores make slow.
        if len(places := np.flatnonzero(scores == scores.max())) < count:
            places = np.flatnonzero(scores >= np.partition(scores, -count)[-count])
        if len(places) >= count:  # which fails if a score is NaN
            return places
    return np.arange(len(scores))


def best(scores: NDArray, tie_breakers: Floats, count: int) -> Integers:
    """Return the positions of the `count` highest scores, best first."""
    places = contenders(scores, count)
    if count and len(places) > 2 * count + MANY_TIES:
        tied = (among := scores[places]) == among.min()  # none is, if a score is NaN
        if (wanted := count - int(np.count_nonzero(~tied))) > 0:
            luckiest = contenders(tie_breakers[places[tied]], wanted)
            places = np.r_[places[~tied], places[tied][luckiest]]
    return places[best_first(scores[places], tie_breakers[places])[:count]]


def groups_by_rank(scores: Floats, tie_breakers: Floats, sizes: list[int]) -> NDArray[np.uint8]:
    """Return each score's group, if the highest `sizes[0]` form group 0, and so on, without a sort.

    Those that are left over form one more group.
    """
    scores = np.fmax(scores, -np.inf) if np.isnan(scores.max()) else scores
    groups, highest = np.zeros(len(scores), np.uint8), scores.copy()
    for count in reversed(np.cumsum(sizes).tolist()):
        highest.partition(-count)
        highest = highest[-count:]
        below = scores < highest[0]
        if extra := len(scores) - count - np.count_nonzero(below):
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
    late = by_count(view.where(view.count >= np.partition(view.count, -wanted)[-wanted]))[:wanted]
    return np.concatenate([survivors, late[~np.isin(late, survivors)]])[:wanted]


def halving_sizes(k: int, top: int) -> list[int]:
    """Return the number of survivors at the start of each round. There is always one round."""
    sizes = [k]
    while (half := -(-sizes[-1] // 2)) > top:
        sizes.append(half)
    return sizes


def levelled(count: Integers, size: int) -> Integers:
    """Return new observations, `size` in all, that raise the lowest counts to one level."""
    if not len(count):
        return count
    if not size % len(count) and not np.ptp(count):  # which spares sorting a million
        return np.full(len(count), size // len(count))
    ordered = np.sort(count)
    level = int(((size + np.cumsum(ordered)) // np.arange(1, len(count) + 1)).min())
    more = np.maximum(level - count, 0)
    more[np.flatnonzero(count <= level)[: size - more.sum()]] += 1
    return more


def capped(counts: Integers, most: int) -> Integers:
    """Return the counts, with the last ones cut so that they add up to no more than `most`."""
    return np.diff(np.minimum(np.cumsum(counts, dtype=np.int64), most), prepend=0)
