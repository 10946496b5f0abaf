"""The geometry of fronts. Each row has two or three outputs, and smaller is better in all.

Nothing here compares every row with every other, so a million rows are fine.
"""

from bisect import bisect_left, bisect_right

import numpy as np

from .arrays import Floats, Integers

MOST_REFERENCES = 96  # members that stand for a front of three outputs, where that is good enough
_BLOCK_CELLS = 1 << 18


def non_dominated(values: Floats) -> Integers:
    """Return the rows that no other equals or beats everywhere and beats somewhere, in order."""
    rows = np.arange(len(values))
    if len(values) > 10 * MOST_REFERENCES:  # a few good rows rule out most
        some = values[:: len(values) // (5 * MOST_REFERENCES)]
        rows = rows[lead(values, some[non_dominated(some)][:: values.shape[1] - 1], 32) >= 0]
    rows = rows[np.lexsort(values[rows].T[::-1])]
    ordered = values[rows]
    new = np.r_[True, (ordered[1:] != ordered[:-1]).any(axis=1)][: len(rows)]
    distinct = ordered[new]
    if values.shape[1] == 2:
        kept = distinct[:, 1] < np.minimum.accumulate(np.r_[np.inf, distinct[:, 1]])[:-1]
    else:
        kept = _sweep(distinct[:, 1:].tolist())
    return rows[kept[np.cumsum(new) - 1]]


def _sweep(pairs: list[list[float]]) -> np.ndarray:
    """Mark the pairs that no earlier one equals or beats (Kung, Luccio and Preparata, 1975)."""
    kept = np.zeros(len(pairs), bool)
    # The front of the pairs so far, as a staircase: one list rises, and the other is negated.
    firsts: list[float] = []
    seconds: list[float] = []
    for row, (first, second) in enumerate(pairs):
        if not (place := bisect_right(firsts, first)) or -seconds[place - 1] > second:
            kept[row], start = True, bisect_left(firsts, first)
            end = bisect_right(seconds, -second, start)
            firsts[start:end], seconds[start:end] = [first], [-second]
    return kept


def lead(values: Floats, front: Floats, most: int = MOST_REFERENCES) -> Floats:
    """Return how much each row could worsen in every output before the front would cover it.

    It is negative for a row that is dominated by that margin. A front of three outputs is thinned
    to `most` members first.
    """
    if front.shape[1] == 2:
        front = front[np.argsort(front[:, 0], kind="stable")]
        crossing = np.searchsorted(front[:, 0] - front[:, 1], values[:, 0] - values[:, 1])
        sides = (front[np.clip(crossing - side, 0, len(front) - 1)] - values for side in (0, 1))
        return np.minimum(*(np.maximum(gaps[:, 0], gaps[:, 1]) for gaps in sides))
    front = front if len(front) <= most else front[spread_out(front, most)]
    found, size = np.empty(len(values)), _BLOCK_CELLS // len(front) + 1
    for start in range(0, len(values), size):
        first, second, third = (
            front[:, i, None] - values[start : start + size, i] for i in range(3)
        )
        found[start : start + size] = np.maximum(np.maximum(first, second), third).min(axis=0)
    return found


def scaled(values: Floats) -> Floats:
    """Return each output on a scale from 0 to 1."""
    spans = np.ptp(values, axis=0)
    return (values - values.min(axis=0)) / np.where(spans > 0, spans, 1)


def spread_out(values: Floats, count: int) -> Integers:
    """Return up to `count` rows: the best in each output, and then always the furthest from all."""
    places, chosen = scaled(values), list(dict.fromkeys(values.argmin(axis=0).tolist()))[:count]
    apart = np.min([((places - places[row]) ** 2).sum(axis=1) for row in chosen], axis=0)
    while len(chosen) < count and apart.max() > 0:
        chosen.append(int(apart.argmax()))
        apart = np.minimum(apart, ((places - places[chosen[-1]]) ** 2).sum(axis=1))
    return np.array(chosen)


def error(front: Floats, reported: Floats) -> float:
    """Return the most by which reported rows leave the true front uncovered, or trail it."""
    uncovered = lead(front, reported[non_dominated(reported)], 5000).max()
    return float(max(uncovered, -lead(reported, front, 5000).min(), 0))
