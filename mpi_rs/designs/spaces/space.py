"""A space as the user gives it: factors and constraints."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...core.arrays import Columns, Floats, Mask
from ..expressions import Constraint, Constraints, as_list, meets, name_of, parse
from .axes import read_axes
from .linear import Row, split

# A real factor is tried at a millionth of its range, so that people can read and retype a design.
DIGITS = 6
# A real range from just above zero, whose ends are this many times apart, usually keeps a rate or a
# size off zero, near which outputs change fastest. So it is searched more finely at its low end.
WIDE = 100


def space(factors: Mapping[str, Any], constraint: Constraints = None) -> "Space":
    """Describe designs that are too many to list. It stands where a table of designs does.

    A factor is a list of levels, or a mapping with `from` and `to`, which are included. It takes
    whole numbers if both ends are whole, and else any real number. The mapping may also have a
    `step`, `log`, and a `size`, which makes that many factors, numbered from 1. The constraint is
    an expression in the factors, a list of them, or a function of a design.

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
        self._factors, self.groups = read_axes(factors)
        self.axes = [one for one in self._factors if one.low < one.high]
        self.constraints = as_list(constraint)
        self.rows: list[Row] = []
        #: The constraints that aren't linear, each with the one that the user wrote.
        self.others: list[tuple[Constraint, Constraint]] = []
        self.low = np.array([one.low for one in self.axes], float)
        self.high = np.array([one.high for one in self.axes], float)
        for one in self.constraints:
            if callable(one):
                self.others.append((one, one))
                continue
            meets(one, self.columns(self.low[None]), self.groups)  # to find mistakes at once
            by_name = {axis.name: axis for axis in self._factors}
            rows, others = split(parse(one, self.groups), one, by_name)
            self.rows += rows
            self.others += [(part, one) for part in others]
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
        return f"<space of {len(self._factors)} factors>"

    @property
    def names(self) -> list[str]:
        return [one.name for one in self._factors]

    def description(self) -> dict[str, Any]:
        """Return the space as the output file records it."""
        return {
            "factors": {one.name: one.description() for one in self._factors},
            "constraints": [
                one if isinstance(one, str) else name_of(one) for one in self.constraints
            ],
        }

    def columns(self, points: Floats) -> Columns:
        """Return the designs at these points, as a table."""
        own = dict(zip((one.name for one in self.axes), points.T, strict=True))
        return {
            one.name: one.values(own.get(one.name, np.full(len(points), float(one.low))))
            for one in self._factors
        }

    def points(self, columns: Columns) -> Floats:
        """Return the points of some designs. A design outside the ranges has a NaN."""
        found = np.array([one.coordinates(columns[one.name]) for one in self._factors]).T
        found[np.isnan(found).any(axis=1)] = np.nan
        return found[:, [one.low < one.high for one in self._factors]]

    def in_ranges(self, columns: Columns) -> Mask:
        found = [one.coordinates(columns[one.name]) for one in self._factors]
        return ~np.isnan(np.sum(found, axis=0))

    def nearest_in_ranges(self, columns: Columns) -> Floats:
        """Return the real points within the ranges that are nearest to some designs."""
        found = np.empty((len(next(iter(columns.values()))), len(self.axes)))
        for place, axis in enumerate(self.axes):
            column = columns[axis.name]
            found[:, place] = axis.coordinates(column)
            if axis.step is not None:
                values = [one if isinstance(one, int | float) else 0 for one in column.tolist()]
                found[:, place] = (np.array(values, float) - float(axis.first)) / float(axis.step)
        return np.clip(np.nan_to_num(found), self.low, self.high)

    def spellings(self) -> dict[str, dict[Any, Any]]:
        """Return, by factor and level, the text that a program gets if it isn't Python's."""
        return {
            one.name: dict(zip(one.levels.tolist(), one.written, strict=True))
            for one in self._factors
            if one.written is not None
        }

    def meets_others(self, points: Floats) -> Mask:
        """Return a mask of the points that meet the constraints that aren't linear."""
        kept = np.ones(len(points), bool)
        for constraint, _ in self.others:
            kept[kept] = meets(constraint, self.columns(points[kept]))
        return kept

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
