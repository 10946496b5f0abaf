"""Where `guided` finds designs to consider for a front: in a table, or made up in a space."""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats, Integers, take_rows
from ...designs.spaces.drawing import Drawer
from ..context import Context, Plan
from .coordinates import Coordinates, category_axes
from .neighbours import neighbours_in
from .spaces.cloud import BLOCK

POOL = 1500  # designs that a round considers; a table of up to twice that is considered whole


class Pool(NamedTuple):
    """Designs to consider. Those numbered past the run's table don't exist yet."""

    coordinates: Coordinates
    designs: Integers
    #: In a space, the point of every design.
    points: Floats = np.empty((0, 0))


class InTable:
    """The candidates of a table."""

    def __init__(self, context: Context, coordinates: Coordinates) -> None:
        self._context, self.coordinates = context, coordinates

    def usable(self) -> Integers:
        """Return the run's designs that may be on the front."""
        return np.arange(len(self._context.view))

    def anywhere(self, count: int, rng: np.random.Generator) -> Pool:
        k = len(self._context.view)
        return Pool(self.coordinates, rng.choice(k, min(count, k), replace=False))

    def around(
        self, seeds: Integers, count: int, lengths: Floats, rng: np.random.Generator
    ) -> Pool:
        """Return designs near the seeds, at distances of up to about the `lengths`."""
        if count >= len(self._context.view) / 2:
            return Pool(self.coordinates, self.usable())
        neighbours = neighbours_in(self.coordinates, np.ones(len(lengths)))
        return Pool(self.coordinates, neighbours.around(seeds, lengths, count, rng))

    def plan(self, pool: Pool, designs: Integers, counts: Integers) -> Plan:
        """Return the plan for some of a pool's designs, which may repeat."""
        rows, places = np.unique(designs, return_inverse=True)
        return Plan(rows, np.bincount(places, counts, len(rows)))


class InSpace:
    """The candidates of a space. They are mixtures and mutations of good designs."""

    def __init__(self, context: Context, drawer: Drawer) -> None:
        self._context, self._drawer, self._space = context, drawer, drawer.space
        self._points, self._inside = np.empty((0, len(drawer.space.axes))), np.empty(0, bool)

    def _known(self) -> Floats:
        if len(self._points) < len(self._context.view):
            new = take_rows(self._context.table(), slice(len(self._points), None))
            self._points = np.r_[self._points, self._space.nearest_in_ranges(new)]
            self._inside = np.r_[self._inside, self._drawer.contains(new)]
        return self._points

    def usable(self) -> Integers:
        self._known()
        return np.flatnonzero(self._inside)

    @property
    def coordinates(self) -> Coordinates:
        return self._pool(self._points[:0]).coordinates

    def _pool(self, points: Floats) -> Pool:
        every, axes = np.r_[self._known(), points], self._space.axes
        parts = [
            category_axes(levels.astype(np.int64), int(axis.high) + 1)
            if axis.categorical
            else units[:, None]
            for axis, levels, units in zip(axes, every.T, self._space.to_unit(every).T, strict=True)
        ]
        factor_of = np.repeat(np.arange(len(axes)), [part.shape[1] for part in parts])
        coordinates = Coordinates([axis.name for axis in axes], np.hstack(parts), factor_of)
        return Pool(coordinates, np.arange(len(self._points), len(every)), every)

    def anywhere(self, count: int, rng: np.random.Generator) -> Pool:
        return self._pool(self._drawer.anywhere(count, rng))

    def around(
        self, seeds: Integers, count: int, lengths: Floats, rng: np.random.Generator
    ) -> Pool:
        units, count = self._space.to_unit(self._known()[seeds]), count // 2 + 1
        first, second, third = units[rng.integers(len(units), size=(3, count))]
        size = first.shape[1]
        # A step along the front, as in differential evolution, and a move in some of the factors.
        moved = first + (second - third) * rng.uniform(-0.3, 0.7, (count, 1)) * (
            rng.random((count, 1)) < 0.5
        )
        changing = rng.random(first.shape) < np.exp(rng.uniform(-np.log(size), 0, (count, 1)))
        widths = np.exp(rng.uniform(np.log(0.01), np.log(0.4), (count, 1)))
        moved += changing * widths * rng.standard_normal(first.shape)
        categorical = np.array([axis.categorical for axis in self._space.axes])
        swapped = changing & (rng.random(first.shape) < 0.3)
        moved = np.where(categorical, np.where(swapped, rng.random(first.shape), first), moved)
        points = self._drawer.near(moved, np.ones(size), rng)
        return self._pool(np.unique(points[~np.isnan(points.sum(axis=1))], axis=0))

    def plan(self, pool: Pool, designs: Integers, counts: Integers) -> Plan:
        # If all designs shared a few scenarios, the front would be the best for those alone.
        blocks = np.arange(len(designs)) // BLOCK * counts.any()
        return Plan(self._space.columns(pool.points[designs]), counts, blocks)
