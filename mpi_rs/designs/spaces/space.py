"""A space as the user gives it: factors and constraints."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...core.arrays import Columns, Floats, Mask
from ..expressions.evaluation import Evaluator
from ..expressions.rules import Constraints, Places, Rule, Rules, name_of
from .axes import ranges_as_lists, read_axes
from .linear import Linearizer, Row

# A real factor is tried at a millionth of its range, so that people can read and retype a design.
DIGITS = 6
# A real range from just above zero, whose ends are this many times apart, usually keeps a rate or a
# size off zero, near which outputs change fastest. So it is searched more finely at its low end.
WIDE = 100


def space(factors: Mapping[str, Any], constraint: Constraints = None) -> "Space":
    """Describe designs that are too many to list. It stands where a table of designs does.

    A factor is a list of levels, or a mapping with `from` and `to`, which are included. It takes
    whole numbers if both ends are whole, and else any real number. The mapping may also have a
    `step`, `log`, a `size`, which makes that many factors, numbered from 1, and `when`: a
    condition, outside which the factor is None. A list of levels then goes under `levels`. The
    constraint is an expression in the factors, a list of them, or a function of a design.

    >>> import mpi_rs
    >>> def simulate(design, rng):
    ...     return rng.normal(design["beds1"] ** 0.5 + 2 * design["beds2"] ** 0.5, 0.01)
    >>> wards = space({"beds": {"from": 0, "to": 50, "size": 2}}, "sum(beds) <= 10")
    >>> mpi_rs.select(simulate, wards, budget=500, seed=1, quiet=True).selected.design
    {'beds1': 2, 'beds2': 8}
    """
    return Space(factors, constraint)


class Space:
    """The factors and constraints of a space.

    A point is a row of coordinates, with one for each factor that varies: see `axes.py`.
    """

    is_space = True

    def __init__(self, factors: Any, constraint: Constraints) -> None:
        self.factors, self.groups = read_axes(factors)
        self.axes = [one for one in self.factors if one.low < one.high]
        self.warnings = ranges_as_lists(factors)
        self.low = np.array([one.low for one in self.axes], float)
        self.high = np.array([one.high for one in self.axes], float)
        operands = {axis.name: axis.operand() for axis in self.factors}
        when = {axis.name: axis.when for axis in self.factors if axis.when is not None}
        self.rules = Rules(operands, self.groups, when, constraint, self._values_at)
        self.linearizer = Linearizer(self.factors, self.rules)
        self.rows: list[Row] = []
        #: The parts of the constraints that the rows don't vouch for.
        self.others: list[Rule] = []
        for source, node in self.rules.constraints:
            rows, others = self.linearizer.split(node, str(source)) if node else ([], [None])
            self.rows += rows
            self.others += [Rule(source, part) for part in others]
        self._choose_scales()

    def _choose_scales(self) -> None:
        tied = {name for row in self.rows for name in row.weights}
        wide = np.array(
            [
                not (one.discrete or one.log or one.name in tied) and 0 < WIDE * one.low <= one.high
                for one in self.axes
            ],
            bool,
        )
        #: The coordinates that are searched by the logarithm of themselves plus a shift.
        self.logs = wide | np.array([one.log for one in self.axes], bool)
        self._shift = np.array([float(one.first / (one.step or 1)) for one in self.axes])
        self._shift[wide] = self.high[wide] / WIDE
        self._ends = self._warped(np.array([self.low, self.high]))

    def __repr__(self) -> str:
        return f"<space of {len(self.factors)} factors>"

    @property
    def names(self) -> list[str]:
        return [one.name for one in self.factors]

    def description(self) -> dict[str, Any]:
        """Return the space as the output file records it."""
        return {
            "factors": {one.name: one.description() for one in self.factors},
            "constraints": [
                source if isinstance(source, str) else name_of(source)
                for source, _ in self.rules.constraints
            ],
        }

    def places(self, points: Floats) -> Places:
        """Return each factor's coordinates, also for those that have only one level."""
        own = dict(zip((axis.name for axis in self.axes), points.T, strict=True))
        return {
            axis.name: own[axis.name] if axis.name in own else np.full(len(points), float(axis.low))
            for axis in self.factors
        }

    def _values_at(self, places: Places) -> Columns:
        return {axis.name: axis.values(places[axis.name]) for axis in self.factors}

    def evaluator(self, points: Floats) -> Evaluator:
        return self.rules.evaluator(self.places(points))

    def columns(self, points: Floats) -> Columns:
        """Return the designs at these points, as a table."""
        return self.rules.columns(self.places(points))

    def absent(self, points: Floats) -> Mask:
        """Mark the coordinates of factors that don't apply."""
        marks = np.zeros(points.shape, bool)
        absent = self.evaluator(points).absent if self.rules.when and len(points) else {}
        for place, axis in enumerate(self.axes if absent else ()):
            marks[:, place] = absent.get(axis.name, False)
        return marks

    def canonical(self, points: Floats) -> Floats:
        """Put the factors that don't apply at their lowest, so that each design has one point."""
        return np.where(self.absent(points), self.low, points) if self.rules.when else points

    def _all_coordinates(self, columns: Columns) -> Floats:
        """Return a column for every factor. Where one doesn't apply, its cell doesn't matter."""
        found = np.array([axis.coordinates(columns[axis.name]) for axis in self.factors])
        if self.rules.when:
            lows = np.array([[axis.low] for axis in self.factors], float)
            places = dict(zip(self.names, np.where(np.isnan(found), lows, found), strict=True))
            for name, absent in self.rules.evaluator(places).absent.items():
                place = self.names.index(name)
                found[place, absent] = lows[place]
        return found.T

    def points(self, columns: Columns) -> Floats:
        """Return the points of some designs. A design outside the ranges has a NaN."""
        found = self._all_coordinates(columns)
        found[np.isnan(found).any(axis=1)] = np.nan
        return found[:, [one.low < one.high for one in self.factors]]

    def in_ranges(self, columns: Columns) -> Mask:
        return ~np.isnan(self._all_coordinates(columns).sum(axis=1))

    def nearest_in_ranges(self, columns: Columns) -> Floats:
        """Return the real points within the ranges that are nearest to some designs."""
        found = np.empty((len(next(iter(columns.values()))), len(self.axes)))
        for place, axis in enumerate(self.axes):
            column = columns[axis.name]
            found[:, place] = axis.coordinates(column)
            if axis.step is not None:
                values = [one if isinstance(one, int | float) else 0 for one in column.tolist()]
                found[:, place] = (np.array(values, float) - float(axis.first)) / float(axis.step)
        return self.canonical(np.clip(np.nan_to_num(found), self.low, self.high))

    def spellings(self) -> dict[str, dict[Any, Any]]:
        """Return, by factor and level, the text that a program gets if it isn't Python's."""
        return {
            one.name: dict(zip(one.levels.tolist(), one.written, strict=True))
            for one in self.factors
            if one.written is not None
        }

    def meets_others(self, points: Floats, strictly: bool = False) -> Mask:
        """Mark the points that meet what the rows don't vouch for. See `Rules.meet`."""
        if not (self.others and len(points)):
            return np.ones(len(points), bool)
        return self.rules.meet(self.others, self.places(points), strictly)

    # The search sees each coordinate on a scale from 0 to 1, which may be logarithmic.

    def _warped(self, points: Floats) -> Floats:
        warped = points.copy()
        warped[..., self.logs] = np.log(points[..., self.logs] + self._shift[self.logs])
        return warped

    def to_unit(self, points: Floats) -> Floats:
        return (self._warped(points) - self._ends[0]) / (self._ends[1] - self._ends[0])

    def from_unit(self, units: Floats) -> Floats:
        points = self._ends[0] + np.clip(units, 0, 1) * (self._ends[1] - self._ends[0])
        points[..., self.logs] = np.exp(points[..., self.logs]) - self._shift[self.logs]
        points = np.where(units >= 1, self.high, np.where(units <= 0, self.low, points))
        return np.clip(points, self.low, self.high)

    def slopes(self, points: Floats) -> Floats:
        """Return how far each coordinate moves for a unit of the search's scale."""
        return np.where(self.logs, points + self._shift, 1) * (self._ends[1] - self._ends[0])

    def tidied(self, points: Floats, which: Mask) -> Floats:
        """Round some real coordinates to as many digits as matter."""
        sizes = np.where(self.logs, points, self.high - self.low)[:, which]
        digits = np.clip(DIGITS - np.floor(np.log10(sizes)), -300, 300)
        tidy, up, down = points.copy(), 10 ** np.maximum(digits, 0), 10 ** np.maximum(-digits, 0)
        tidy[:, which] = np.round(points[:, which] * up / down) * down / up + 0.0
        on_a_bound = (points == self.low) | (points == self.high)
        return np.where(on_a_bound, points, np.clip(tidy, self.low, self.high))
