"""Lists all the points of a region whose coordinates are whole numbers."""

import numpy as np

from ...core.arrays import Floats, positions
from .region import Region

MOST_CELLS = 20_000_000  # of the table of partial points
LARGEST_HALF = 1 << 22  # combinations, where two halves are matched


def by_pruning(region: Region) -> Floats | None:
    """Return the points, or None if there are too many. Partial ones that must fail are dropped."""
    ends = np.array([region.matrix * region.low, region.matrix * region.high])
    points = np.empty((1, 0))
    for axis, high in enumerate(region.high):
        if len(points) * (high + 1) * (axis + 5 + len(region.matrix)) > MOST_CELLS:
            return None
        levels = np.arange(high + 1)
        points = np.c_[points.repeat(len(levels), axis=0), np.tile(levels, len(points))]
        sums, rest = points @ region.matrix[:, : axis + 1].T, ends[:, :, axis + 1 :]
        possible = sums + rest.min(axis=0).sum(axis=1) <= region.upper
        possible &= sums + rest.max(axis=0).sum(axis=1) >= region.lower
        points = points[possible.all(axis=1)]
    return points


def by_halves(region: Region) -> Floats | None:
    """Return the points that several equalities leave, or None if that would take too long.

    The sums of half of the coordinates are matched with those of the rest (Horowitz and Sahni,
    1974). That finds the few solutions of a system that stalls integer programming.
    """
    rows, sizes = region.equalities, region.high + 1
    middle = int(np.searchsorted(np.cumsum(np.log(sizes)), np.log(sizes).sum() / 2 + 1e-9))
    halves = sizes[:middle], sizes[middle:]
    if not (rows.any() and middle) or max(np.log(x).sum() for x in halves) > np.log(LARGEST_HALF):
        return None
    # A random combination of the equalities, modulo 2 ** 64, stands for them all.
    mixture = np.random.default_rng(0).integers(2**62, size=rows.sum())
    weights = np.split(mixture @ region.matrix[rows].astype(np.int64), [middle])
    sums = [np.zeros(1, np.int64), np.zeros(1, np.int64)]
    for side, half in enumerate(halves):
        for weight, size in zip(weights[side], half, strict=True):
            sums[side] = np.add.outer(sums[side], weight * np.arange(int(size))).ravel()
    wanted = mixture @ region.upper[rows, None].astype(np.int64) - sums[0]
    order = np.argsort(sums[1], kind="stable")
    first, last = (np.searchsorted(sums[1][order], wanted, side) for side in ("left", "right"))
    if (counts := last - first).sum() * len(sizes) > MOST_CELLS:
        return None
    pairs = np.arange(len(counts)).repeat(counts), order[first.repeat(counts) + positions(counts)]
    levels = (np.unravel_index(x, half.astype(int)) for x, half in zip(pairs, halves, strict=True))
    points = np.array([column for part in levels for column in part], float).T
    return points[region.holds(points)]
