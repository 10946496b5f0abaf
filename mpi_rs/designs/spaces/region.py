"""The points that lie within a space's ranges and meet its linear constraints.

Any point can be moved into the region: first to the nearest real point in it, and then to whole
levels by rounding, with single steps that mend what rounding broke.
"""

from collections.abc import Sequence

import numpy as np
from scipy import optimize

from ..._native.least_squares import non_negative_least_squares
from ...core.arrays import Floats, Mask
from .axes import Axis
from .linear import Row

# On real factors, an equality holds to this share of the size of its terms. An inequality is aimed
# that far inside, so that it holds in whatever order the model adds the terms up.
TOLERANCE = 1e-12
MOST_NODES = 50  # of an integer program; a limit on time would make runs differ
_MOST_CELLS = 4_000_000  # of the table of possible steps


def shortest(matrix: Floats, bounds: Floats) -> tuple[Floats, Floats] | None:
    """Return the shortest z with matrix @ z <= bounds and its multipliers, or None if none exists.

    This is least distance programming, by non-negative least squares (Lawson and Hanson, 1974).
    """
    norms = np.linalg.norm(matrix, axis=1) + 1e-300
    with np.errstate(over="ignore"):
        if (scale := float(np.max(-bounds / norms, initial=0))) <= 0:
            return np.zeros(matrix.shape[1]), np.zeros(len(bounds))
        if scale > 1e150:  # a row of zeros, which nothing can bring under its bound
            return None
        system = -np.c_[matrix / norms[:, None], np.minimum(bounds / norms / scale, 1e9)].T
    target = np.r_[np.zeros(matrix.shape[1]), 1.0]
    weights = non_negative_least_squares(system, target, most_steps=20 * len(bounds))
    if weights is None:
        return None
    residual = system @ weights - target
    if residual[-1] > -1e-11:
        return None
    return -scale * residual[:-1] / residual[-1], -scale * weights / norms / residual[-1]


class Region:
    """A box with linear constraints, in which some coordinates must be whole numbers."""

    def __init__(
        self, axes: Sequence[Axis], rows: Sequence[Row], bounds: Sequence[Row] = ()
    ) -> None:
        """`bounds` are rows of one coordinate each, which narrow the box."""
        self.low, self.high = (
            np.array([getattr(a, n) for a in axes], float) for n in ("low", "high")
        )
        self.discrete = np.array([one.discrete for one in axes], bool)
        self._logs = np.array([axis.log for axis in axes], bool)
        for bound in bounds:
            ((name, weight),) = bound.weights.items()
            place = next(place for place, axis in enumerate(axes) if axis.name == name)
            low, high = sorted((bound.low / weight + 0.0, bound.high / weight + 0.0))
            low, high = (np.ceil(low), np.floor(high)) if self.discrete[place] else (low, high)
            high = -np.inf if bound.low > bound.high else high
            self.low[place], self.high[place] = (
                max(self.low[place], low),
                min(self.high[place], high),
            )
        # Two inequalities on one sum become one row, which may turn out to be an equality.
        merged: dict[tuple[float, ...], tuple[float, float]] = {}
        for row in rows:
            weights = [row.weights.get(one.name, 0.0) for one in axes]
            sign = np.sign(next(filter(None, weights)))
            low, high = (row.low, row.high) if sign > 0 else (-row.high, -row.low)
            before = merged.get(key := tuple(sign * one + 0.0 for one in weights), (low, high))
            merged[key] = max(low, before[0]), min(high, before[1])
        self.matrix = np.array([*merged], float).reshape(len(merged), len(axes))
        self.lower, self.upper = np.array([*merged.values()], float).reshape(-1, 2).T
        self.equalities = self.lower == self.upper
        #: The coordinates that some row has.
        self.tied = self.matrix.any(axis=0)
        self._whole_rows = ~self.matrix[:, ~self.discrete].any(axis=1)

    def _slack(self, points: Floats) -> Floats:
        sizes = np.abs(points) @ np.abs(self.matrix).T
        return TOLERANCE * sizes * ~self._whole_rows

    def holds(self, points: Floats, safely: bool = False) -> Mask:
        """Return a mask of the points that meet every row; `safely`, in any order of adding."""
        sums = points @ self.matrix.T
        slack = self._slack(points) * np.where(self.equalities, 1, -0.1 * safely)
        return ((self.lower - slack <= sums) & (sums <= self.upper + slack)).all(axis=1)

    def nearest(self, points: Floats, spreads: Floats, moving: Mask | None = None) -> Floats:
        """Return the nearest real points, with distances in units of `spreads`; or NaN."""
        points = np.clip(points, self.low, self.high) if moving is None else points.copy()
        free = self.tied & (self.low < self.high) & (True if moving is None else moving)
        rows = self.matrix[:, free].any(axis=1)
        matrix, lower, upper = self.matrix[rows], self.lower[rows], self.upper[rows]
        sides = np.r_[matrix[:, free], -matrix[:, free], np.eye(free.sum()), -np.eye(free.sum())]
        spreads, margins = np.broadcast_to(spreads, points.shape), self._slack(points)[:, rows]
        margins *= ~self.equalities[rows]
        for place in np.flatnonzero(~self.holds(points, safely=True)) if rows.any() else ():
            point, spread, margin = points[place], spreads[place, free], margins[place]
            sums, own = matrix @ point, point[free]
            room = np.r_[self.high[free] - own, own - self.low[free]]
            for inside in (margin, 0):
                bounds = np.r_[upper - inside - sums, sums - lower - inside, room]
                finite = np.isfinite(bounds)
                if found := shortest(sides[finite] * spread, bounds[finite]):
                    break
            points[place, free] = own + spread * found[0] if found else np.nan
        # A coordinate that has come to a bound is put exactly on it.
        near = 1e-14 * np.where(free, np.maximum(np.abs(self.low), np.abs(self.high)), 0)
        near_low = np.where(self._logs, np.minimum(near, 1e-14 * self.low), near)
        points = np.where(points < self.low + near_low, self.low, points)
        return np.where(points > self.high - near, self.high, points)

    def rounded(self, points: Floats, spreads: Floats, rng: np.random.Generator) -> Floats:
        """Round real points of the region to whole levels. Those that can't be mended are NaN."""
        whole = np.where(self.discrete, np.floor(points + 0.5), points)
        if self._whole_rows.any():
            size = max(1, _MOST_CELLS // (2 * self.matrix.size))
            for start in range(0, len(points), size):
                self._mend(whole[start : start + size], points[start : start + size], rng)
        if not self._whole_rows.all():
            known = ~np.isnan(whole).any(axis=1)
            spreads = np.broadcast_to(spreads, points.shape)[known]
            whole[known] = self.nearest(whole[known], spreads, ~self.discrete)
        whole[~self.holds(whole)] = np.nan
        return whole

    def _mend(self, whole: Floats, wanted: Floats, rng: np.random.Generator) -> None:
        """Take single steps that lessen the violation most, and undo the rounding least."""
        rows = self._whole_rows
        matrix, lower, upper = self.matrix[rows], self.lower[rows], self.upper[rows]
        axes = np.tile(np.flatnonzero(matrix.any(axis=0)), 2)
        signs = np.repeat([1.0, -1.0], len(axes) // 2)
        changes, scales = signs[:, None] * matrix[:, axes].T, np.abs(matrix).max(axis=1)

        def violation(sums: Floats) -> Floats:
            return (np.maximum(np.maximum(lower - sums, sums - upper), 0) / scales).sum(axis=-1)

        left, last = np.arange(len(whole)), np.full(len(whole), -1)
        for step in range(len(axes) + 40):
            left = left[violation(whole[left] @ matrix.T) > 0]
            if not len(left):
                return
            moved = whole[left][:, axes] + signs
            costs = violation((whole[left] @ matrix.T)[:, None] + changes)
            # Chance has a growing say, which gets a point off a plateau.
            distances = np.abs(moved - wanted[left][:, axes])
            costs += 0.02 * distances + 0.002 * (1 + step) * rng.random(costs.shape)
            undoing = (last[left, None] >= 0) & (
                (last[left, None] + len(axes) // 2) % len(axes) == np.arange(len(axes))
            )
            costs[undoing] += 1e6
            costs[(moved < self.low[axes]) | (moved > self.high[axes])] = np.inf
            last[left] = choice = costs.argmin(axis=1)
            whole[left, axes[choice]] += signs[choice]

    def solve(self, aim: Floats) -> Floats | None:
        """Return a point of the region near the aim, if a short integer program finds one."""
        size, spans = len(self.low), np.maximum(self.high - self.low, 1e-300)
        eye = np.eye(size)
        # Each coordinate has a second variable, which is at least its distance from the aim.
        rows = np.block([[self.matrix, 0 * self.matrix], [eye, -eye], [-eye, -eye]])
        lower, upper = np.r_[self.lower, np.full(2 * size, -np.inf)], np.r_[self.upper, aim, -aim]
        found = optimize.milp(
            np.r_[np.zeros(size), spans.min() / spans],
            constraints=optimize.LinearConstraint(rows, lower, upper),
            integrality=np.r_[self.discrete, np.zeros(size)],
            bounds=optimize.Bounds(np.r_[self.low, np.zeros(size)], np.r_[self.high, spans]),
            options={"node_limit": MOST_NODES, "mip_rel_gap": 0.2},
        )
        if found.x is None:
            return None
        found = np.where(self.discrete, np.round(found.x[:size]), found.x[:size])
        return np.clip(found, self.low, self.high) + 0.0

    def walk(self, starts: Floats, count: int, steps: int, rng: np.random.Generator) -> Floats:
        """Return real points from all over the region, by hit-and-run (Smith, 1984).

        The directions are differences of the `starts`, which are real points of the region. So
        they keep the equalities, and follow the region's shape.
        """
        rows, tied = ~self.equalities, self.tied
        sides = np.r_[self.matrix[rows][:, tied], np.eye(tied.sum())].T
        lower, upper = (
            np.r_[self.lower[rows], self.low[tied]],
            np.r_[self.upper[rows], self.high[tied]],
        )
        starts = starts[:, tied]
        points = np.tile(starts.mean(axis=0), (count, 1))
        for _ in range(steps):
            pairs = starts[rng.integers(len(starts), size=(2, count))]
            direction = pairs[0] - pairs[1]
            sums, rates = points @ sides, direction @ sides
            still = np.abs(rates) <= 1e-11 * np.abs(sums)
            with np.errstate(all="ignore"):
                ends = np.array([lower - sums, upper - sums]) / np.where(still, 1, rates)
            back = np.where(still, -1e3, ends.min(axis=0)).max(axis=1)
            ahead = np.where(still, 1e3, ends.max(axis=0)).min(axis=1)
            lengths = np.where(back < ahead, back + (ahead - back) * rng.random(count), 0)
            points += lengths[:, None] * direction
        return points
