"""Makes designs that lie in a space: from all over it, near given points, or all of them."""

from functools import cached_property

import numpy as np

from ...core.arrays import Columns, Floats, Mask
from ...errors import InputError
from ..expressions import meets, name_of
from .region import Region
from .space import Space

# A space of at most this many designs is listed, and searched as a table is.
MOST_LISTED, _MOST_LISTING_CELLS = 200_000, 20_000_000
# A space is too thin if this many random points, or cells in all, give fewer designs than that.
MOST_TRIES, MOST_TRIED_CELLS, FEWEST_FOUND = 200_000, 4_000_000, 4
# Below this share of the box, points are drawn by a walk within the linear constraints.
LEAST_SHARE, WALKING_STEPS = 0.05, 60
MOST_PROGRAMS = 8  # integer programs for one request, where rounding gives no design


class Drawer:
    """A maker of a space's designs. Every point that it returns meets all the constraints."""

    def __init__(self, space: Space) -> None:
        self.space, self.region = space, Region(space.axes, space.rows)

    def contains(self, columns: Columns) -> Mask:
        """Return a mask of the designs that lie in the space."""
        inside = self.space.in_ranges(columns)
        points = self.space.points(columns)[inside]
        held = self.region.holds(points)
        held[held] = self.space.meets_others(points[held])
        inside[inside] = held
        return inside

    def near(self, units: Floats, spreads: Floats, rng: np.random.Generator) -> Floats:
        """Return the points of designs near those on the unit scale, with NaN where none is found.

        A coordinate with a larger spread gives way more.
        """
        points = self.space.from_unit(units)
        spreads = spreads * self.space.slopes(points)
        return self._made_valid(self.region.nearest(points, spreads), spreads, rng)

    def _made_valid(self, points: Floats, spreads: Floats, rng: np.random.Generator) -> Floats:
        region, space = self.region, self.space
        wanted, points = points, region.rounded(points, spreads, rng)
        if not region.holds(points).any():
            for place in np.flatnonzero(~np.isnan(wanted).any(axis=1))[:MOST_PROGRAMS]:
                if (solved := region.solve(wanted[place])) is None:
                    break
                points[place] = region.rounded(solved[None], region.high - region.low, rng)[0]
        valid = ~np.isnan(points.sum(axis=1))
        tidy = space.tidied(points[valid], ~region.discrete)
        partly = space.tidied(points[valid], ~region.discrete & ~region.tied)
        points[valid] = np.where(region.holds(tidy, safely=True)[:, None], tidy, partly)
        valid[valid] = space.meets_others(points[valid])
        points[~valid] = np.nan
        return points

    def anywhere(self, count: int, rng: np.random.Generator) -> Floats:
        """Return up to `count` distinct points from all over the space."""
        if (listed := self.listed) is not None:
            return listed[rng.choice(len(listed), min(count, len(listed)), replace=False)]
        found, tries = np.empty((0, len(self.space.axes))), 0
        most = max(2 * count, min(MOST_TRIES, MOST_TRIED_CELLS // len(self.space.axes)))
        most //= 20 if self.space.rows else 1  # since each try then costs far more
        while len(found) < count and tries < most:
            size = min(max(count, tries), most - tries)
            points = self._within_rows(size, rng)
            points = self._made_valid(points, self.space.slopes(points), rng)
            found, tries = np.r_[found, points[~np.isnan(points).any(axis=1)]], tries + size
            found = found[np.sort(np.unique(found, axis=0, return_index=True)[1])]
        return found[:count]

    def _in_box(self, count: int, rng: np.random.Generator) -> Floats:
        """Return a Latin hypercube. The end levels of a factor get as many points as the others."""
        space, strata = self.space, np.arange(count)[:, None].repeat(len(self.space.axes), axis=1)
        units = (rng.permuted(strata, axis=0) + rng.random(strata.shape)) / count
        half = np.where(self.region.discrete & ~space.logs, 0.5 / (space.high - space.low), 0)
        return space.from_unit(units * (1 + 2 * half) - half)

    def _within_rows(self, count: int, rng: np.random.Generator) -> Floats:
        region, points = self.region, self._in_box(count, rng)
        if not self.space.rows:
            return points
        more = np.r_[points, self._in_box(int(count / LEAST_SHARE), rng)]
        if (inside := region.holds(more)).sum() >= count:
            return more[inside][:count]
        if (self.space.logs & region.tied).any():  # a walk would ignore the small values
            return region.nearest(points, self.space.slopes(points))
        starts = self._in_box(2 * int(region.tied.sum()) + 20, rng)
        starts = region.nearest(starts, region.high - region.low)
        if not len(starts := starts[~np.isnan(starts).any(axis=1)]):
            return points * np.nan
        points[:, region.tied] = region.walk(starts, count, WALKING_STEPS, rng)
        return np.clip(points, region.low, region.high)

    @cached_property
    def listed(self) -> Floats | None:
        """All the points of a small space, or None. Partial designs that must fail are pruned."""
        region = self.region
        if not region.discrete.all():
            return None
        ends = np.array([region.matrix * region.low, region.matrix * region.high])
        points = np.empty((1, 0))
        for axis, high in enumerate(region.high):
            if len(points) * (high + 1) * (axis + 5 + len(region.matrix)) > _MOST_LISTING_CELLS:
                return None
            levels = np.arange(high + 1)
            points = np.c_[points.repeat(len(levels), axis=0), np.tile(levels, len(points))]
            sums, rest = points @ region.matrix[:, : axis + 1].T, ends[:, :, axis + 1 :]
            possible = sums + rest.min(axis=0).sum(axis=1) <= region.upper
            possible &= sums + rest.max(axis=0).sum(axis=1) >= region.lower
            points = points[possible.all(axis=1)]
        if len(points) > 5 * MOST_LISTED:
            return None
        points = points[self.space.meets_others(points)]
        return points if len(points) <= MOST_LISTED else None

    def first_designs(self, count: int) -> Floats:
        """Return a few points that don't depend on the seed, or say why there are none."""
        rng = np.random.default_rng(0)
        if self.space.rows and self.region.solve() is None:
            raise self._empty()
        points = self.anywhere(max(count, FEWEST_FOUND), rng)
        if not len(points) or (
            len(points) < FEWEST_FOUND and self.listed is None and self.space.others
        ):
            raise self._too_thin(rng)
        return points[:count]

    def _empty(self) -> InputError:
        """Name a smallest set of linear constraints that can't all be met."""
        space = self.space
        guilty = list(dict.fromkeys(one.source for one in space.rows))
        for source in guilty[::-1]:
            rows = [one for one in space.rows if one.source in guilty and one.source != source]
            if rows and Region(space.axes, rows).solve() is None:
                guilty.remove(source)
        named = " together with ".join(map(repr, guilty))
        return InputError(
            f"the space is empty: no design within the ranges meets the constraint {named}. "
            "Loosen it, or widen the ranges."
        )

    def _too_thin(self, rng: np.random.Generator) -> InputError:
        space, points = self.space, self._within_rows(2000, rng)
        points = self.region.rounded(points, space.slopes(points), rng)
        columns = space.columns(points := points[~np.isnan(points).any(axis=1)])
        guilty = list(space.constraints)
        if len(points):
            shares = [meets(one, columns).mean() for one, _ in space.others]
            rare = [
                one for (_, one), share in zip(space.others, shares, strict=True) if share < 0.01
            ]
            guilty = rare or guilty
        named = " together with ".join(dict.fromkeys(map(name_of, guilty)))
        if self.listed is not None:
            return InputError(
                f"the space is empty: no design meets the constraint {named}. Loosen it."
            )
        return InputError(
            f"the space is too thin to sample: hardly any random design meets the constraint "
            f"{named}. Loosen it, narrow the ranges, or write it with sums and differences, which "
            "are met by construction."
        )
