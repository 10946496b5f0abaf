"""Where the model-based search finds designs to consider: in a table, or made up in a space."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Columns, Floats, Integers, Mask, first_occurrences, take_rows
from ...designs.spaces.drawing import Drawer
from ..context import Context, Plan
from . import tuning
from .coordinates import Coordinates, category_axes
from .history import History
from .neighbours import metric_for, neighbours_in


class Candidates(ABC):
    """A source of designs. One that is numbered past the run's table doesn't exist yet."""

    coordinates: Coordinates
    #: Whether the designs of a plan in a space may share their random numbers under --crn.
    shares_luck = True
    #: Whether good designs lie in many separate pieces, as in a blend of a few ingredients.
    has_branches = False

    @abstractmethod
    def usable(self) -> Mask:
        """Start a step, and return a mask of the run's designs that may be selected."""

    @abstractmethod
    def anywhere(self, count: int, rng: np.random.Generator) -> Integers:
        """Return up to `count` designs from all over."""

    @abstractmethod
    def around(
        self, seeds: Integers, count: int, lengths: Floats, rng: np.random.Generator
    ) -> Integers:
        """Return about `count` designs near the seeds, at distances of up to the `lengths`."""

    def beside(self, peaks: Integers, tried: int, count: int, rng: np.random.Generator) -> Integers:
        """Return designs that are about as near to the peaks as `tried` designs are to each other.

        A space needs none, since its models are fitted to the whole of its initial design.
        """
        return peaks[:0]

    @abstractmethod
    def find(self, designs: Integers | Columns) -> Integers:
        """Return the numbers of designs that are given as a plan gives them."""

    @abstractmethod
    def overlaps(self, designs: Integers) -> Floats:
        """Return how many observation numbers each two of the run's designs have in common."""

    @abstractmethod
    def plan(self, designs: Integers, counts: Integers) -> Plan:
        """Return the plan for some designs, which may repeat."""


@dataclass
class Tree:
    #: The length scales on which a table's neighbours are found.
    metric: Floats | None = None


class InTable(Candidates):
    """The rows of a table."""

    def __init__(
        self, context: Context, coordinates: Coordinates, chances: Floats | None = None
    ) -> None:
        """`chances` are those with which rows are drawn, if they aren't equal."""
        self._context = context
        self.coordinates = coordinates
        self._chances = chances
        self._tree = context.state(Tree)

    def usable(self) -> Mask:
        return np.ones(len(self._context.view), bool)

    def anywhere(self, count: int, rng: np.random.Generator) -> Integers:
        k = len(self._context.view)
        return rng.choice(k, min(count, k), replace=False, p=self._chances)

    def around(
        self, seeds: Integers, count: int, lengths: Floats, rng: np.random.Generator
    ) -> Integers:
        k = len(self._context.view)
        if count >= k / 2:
            return np.arange(k)
        metric = metric_for(lengths, self._tree.metric)
        self._tree.metric = metric
        return neighbours_in(self.coordinates, metric).around(seeds, lengths, count, rng)

    def beside(self, peaks: Integers, tried: int, count: int, rng: np.random.Generator) -> Integers:
        reach = 2 * len(self._context.view) // tried + 2
        metric = np.ones(len(self.coordinates.factor_of))
        metric = metric if self._tree.metric is None else self._tree.metric
        return neighbours_in(self.coordinates, metric).beside(peaks, reach, count, rng)

    def find(self, designs: Integers | Columns) -> Integers:
        assert not isinstance(designs, dict)
        return designs

    def overlaps(self, designs: Integers) -> Floats:
        counts = self._context.view.count[designs]
        return 1.0 * np.minimum.outer(counts, counts)

    def plan(self, designs: Integers, counts: Integers) -> Plan:
        rows = first_occurrences(designs)
        return Plan(rows, np.bincount(designs, counts)[rows] if len(rows) else 0)


class InSpace(Candidates):
    """The designs of a space. New ones are mixtures and mutations of good ones."""

    def __init__(self, context: Context, drawer: Drawer) -> None:
        self._context = context
        self._drawer = drawer
        self._space = drawer.space
        axes = drawer.space.axes
        self.has_branches = drawer.has_thin_branches
        self._categorical = np.array([axis.categorical for axis in axes])
        self._points = np.empty((0, len(axes)))
        self._inside = np.empty(0, bool)
        parts = self._axes_of(self._points)
        factor_of = np.repeat(np.arange(len(axes)), [part.shape[1] for part in parts])
        names = [axis.name for axis in axes]
        continuous = not drawer.region.discrete.all()
        self.coordinates = Coordinates(names, np.hstack(parts), factor_of, continuous)
        self._numbers: dict[bytes, int] = {}

    def _axes_of(self, points: Floats) -> list[Floats]:
        columns = zip(self._space.axes, points.T, self._space.to_unit(points).T, strict=True)
        return [
            category_axes(levels.astype(np.int64), int(axis.high) + 1)
            if axis.categorical
            else units[:, None]
            for axis, levels, units in columns
        ]

    def _append(self, points: Floats) -> None:
        self._points = np.r_[self._points, points]
        self.coordinates.points = np.r_[self.coordinates.points, np.hstack(self._axes_of(points))]

    def usable(self) -> Mask:
        known = len(self._inside)  # the candidates of the last step are forgotten
        self._points = self._points[:known]
        self.coordinates.points = self.coordinates.points[:known]
        new = take_rows(self._context.table(), slice(known, None))
        self._append(self._space.nearest_in_ranges(new) + 0.0)
        self._inside = np.r_[self._inside, self._drawer.contains(new)]
        rows = np.flatnonzero(self._inside).tolist()
        self._numbers = {self._points[row].tobytes(): row for row in rows}
        return self._inside

    def _numbered(self, points: Floats) -> Integers:
        points = points[~np.isnan(points.sum(axis=1))] + 0.0
        numbers = []
        known = len(self._points)
        first = known - len(self._numbers)  # a design outside the space has a number but no key
        for point in points:
            numbers.append(self._numbers.setdefault(point.tobytes(), first + len(self._numbers)))
        designs = np.array(numbers, np.int64)
        distinct, places = np.unique(designs, return_index=True)
        self._append(points[places[distinct >= known]])
        return designs

    def find(self, designs: Integers | Columns) -> Integers:
        return self._numbered(self._space.points(designs)) if isinstance(designs, dict) else designs

    def anywhere(self, count: int, rng: np.random.Generator) -> Integers:
        return self._numbered(self._drawer.anywhere(count, rng))

    def around(
        self, seeds: Integers, count: int, lengths: Floats, rng: np.random.Generator
    ) -> Integers:
        is_dear = self._space.rows or self._drawer.has_thin_branches
        space = self._space
        count = count // (3 if is_dear else 1)
        units = space.to_unit(self._points[seeds])
        parents = rng.integers(len(units), size=(3, count))
        first, second, third = units[parents]
        # A step along a front or a limit, as in differential evolution (Storn and Price, 1997).
        stepping = rng.random((count, 1)) < 0.4
        moved = first + (second - third) * rng.uniform(-0.3, 0.7, (count, 1)) * stepping
        size = first.shape[1]
        if space.rules.when:  # a factor that comes to apply has no value to start from
            absent = space.absent(self._points[seeds])[parents[0]]
            moved = np.where(absent, rng.random(first.shape), moved)
        changing = rng.random(first.shape) < np.exp(rng.uniform(-np.log(size), 0, (count, 1)))
        changing[np.arange(count), rng.integers(size, size=count)] |= ~stepping[:, 0]
        narrowest = np.log(tuning.NARROWEST_MOVE)
        widest = np.log(tuning.WIDEST_MOVE)
        widths = np.exp(rng.uniform(narrowest, widest, (count, 1)))
        moves = widths * rng.standard_normal(first.shape)
        # A move of under one level would be rounded away.
        level = self._drawer.region.discrete / space.slopes(space.from_unit(first))
        moved += changing * np.copysign(np.maximum(np.abs(moves), level), moves)
        other = np.where(changing & (rng.random(first.shape) < 0.3), rng.random(first.shape), first)
        points = self._drawer.near(np.where(self._categorical, other, moved), np.ones(size), rng)
        return first_occurrences(self._numbered(points))

    def overlaps(self, designs: Integers) -> Floats:
        return History.of(self._context).save(self._context).overlaps(designs)

    def plan(self, designs: Integers, counts: Integers) -> Plan:
        # If all designs shared a few scenarios, the search would find the best for those alone.
        count = -(-len(designs) // tuning.SHARING) if self.shares_luck else len(designs)
        blocks = np.arange(len(designs)) * count // max(1, len(designs))
        return Plan(self._space.columns(self._points[designs]), counts, blocks * counts.any())
