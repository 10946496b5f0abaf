"""Finds the designs that lie near others, on the length scales that the surface has learnt."""

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from ...core.arrays import Floats, Integers, Mask, first_occurrences
from . import tuning
from .coordinates import Coordinates


def metric_for(lengths: Floats, old: Floats | None) -> Floats:
    if old is None:
        return lengths
    change = np.ptp(np.log(lengths / old))
    return old if change < np.log(tuning.STALE_RATIO) else lengths


class Neighbours:
    """A k-d tree of the designs, with each axis divided by its length scale."""

    def __init__(self, coordinates: Coordinates, metric: Floats) -> None:
        self.metric, self._coordinates = metric, coordinates
        self._tree = KDTree(coordinates.points / metric, balanced_tree=False, compact_nodes=False)

    def beside(
        self, centres: Integers, reach: int, count: int, rng: np.random.Generator
    ) -> Integers:
        """`count` random picks from the centres' `reach` nearest."""
        points = self._coordinates.points
        near = self._tree.query(points[centres] / self.metric, min(len(points), reach))[1]
        return rng.choice(near.ravel(), count)

    def around(
        self, seeds: Integers, lengths: Floats, size: int, rng: np.random.Generator
    ) -> Integers:
        """Return the seeds' nearest, some further off, and some with one factor changed."""
        points, factor_of = self._coordinates.points, self._coordinates.factor_of
        each = min(len(points), max(2, size // (3 * len(seeds))))
        nearest = self._tree.query(points[seeds] / self.metric, each)[1].ravel()

        starts = points[rng.choice(seeds, size)]
        reach = np.exp(rng.uniform(np.log(0.03), np.log(1), (size, 1))) * np.minimum(lengths, 1)
        moved = starts + reach * rng.standard_normal(starts.shape) / np.sqrt(factor_of[-1] + 1)
        changed = factor_of == rng.integers(factor_of[-1] + 1, size=(size, 1))
        along = np.where(changed, starts + reach * rng.standard_normal(starts.shape), starts)
        swapped = np.where(changed, points[rng.integers(len(points), size=size)], starts)
        kind = rng.random((size, 1))
        targets = np.clip(np.where(kind < 0.5, moved, np.where(kind < 0.8, along, swapped)), 0, 1)
        found = np.r_[seeds, nearest, self._tree.query(targets / self.metric)[1]]
        return first_occurrences(found)[:size]


def neighbours_in(coordinates: Coordinates, metric: Floats) -> Neighbours:
    """Return the tree for a metric. The last is kept, since a million designs take a second."""
    trees = coordinates.trees
    if not trees or not np.array_equal(trees[0].metric, metric):
        trees[:] = [Neighbours(coordinates, metric)]
    return trees[0]


def distance_to(
    coordinates: Coordinates, designs: Integers, seeds: Integers, lengths: Floats
) -> Floats:
    """Return the distance from each design to each seed, in length scales."""
    return cdist(coordinates.points[designs] / lengths, coordinates.points[seeds] / lengths)


def nearest_others(points: Floats, count: int) -> Integers:
    return KDTree(points).query(points, range(2, min(count + 2, len(points) + 1)), eps=0.5)[1]


def find_peaks(
    coordinates: Coordinates, designs: Integers, means: Floats, counts: Integers, lengths: Floats
) -> Integers:
    """Return those that are higher than all around them, best first.

    A narrow hill has few designs on it, so a peak also gets credit for its prominence.
    """
    if len(designs) < 3:
        return designs
    near, weights = (
        nearest_others(coordinates.points[designs] / lengths, 24),
        np.minimum(counts, 4.0),
    )
    close = near[:, :2]
    heights = (2 * weights * means + (weights * means)[close].sum(axis=1)) / (
        2 * weights + weights[close].sum(axis=1)
    )
    peaks = np.flatnonzero(heights >= heights[near[:, :12]].max(axis=1))
    # Ranks, since the rise above a chasm is no better than above a plain.
    ranks = np.searchsorted(np.sort(heights), heights)
    scores = ranks[peaks] + (ranks[peaks] - np.median(ranks[near[peaks]], axis=1)) / 2
    return designs[peaks[np.argsort(-scores, kind="stable")]]


def other_hills(
    coordinates: Coordinates, winners: Integers, designs: Integers, means: Floats, counts: Integers
) -> Integers:
    """Return the best few designs of regions that lie apart from each other and the winners."""
    if len(designs) < 3:
        return designs[:0]
    points, weights = coordinates.points[designs], np.minimum(counts, 4.0)
    near = np.c_[np.arange(len(designs)), nearest_others(points, 6)]
    heights = (weights * means)[near].sum(axis=1) / weights[near].sum(axis=1)

    def around(design: int) -> Mask:
        return ((points - coordinates.points[design]) ** 2).mean(axis=1) < tuning.HILL_RADIUS**2

    found: list[Integers] = []
    left = np.ones(len(designs), bool)
    for winner in winners.tolist():
        left &= ~around(winner)
    order = np.argsort(-heights, kind="stable")
    while len(found) < tuning.HILLS and len(order := order[left[order]]):
        region = around(designs[order[0]])
        found.append(designs[order[region[order]][: tuning.DESIGNS_A_HILL]])
        left &= ~region
    return np.concatenate([designs[:0], *found])
