"""Makes designs that lie in a space: from all over it, near given points, or all of them."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ...core.arrays import Columns, Floats, Mask
from ...errors import InputError
from ..expressions.rules import Constraint, name_of
from . import listing
from .branches import Branches, Piece
from .emptiness import clashing, is_proved_empty
from .region import Region
from .space import Space

MOST_LISTED = 200_000  # designs of a space that is listed, and searched as a table is
# A space is too thin if this many random points, or cells in all, give fewer designs than that.
MOST_TRIES, MOST_TRIED_CELLS, FEWEST_FOUND = 200_000, 4_000_000, 4
# Below this share of the box, points are drawn by a walk within the linear constraints.
LEAST_SHARE, WALKING_STEPS = 0.05, 60
MOST_PROGRAMS = 8  # integer programs for one request, where rounding gives no design
# Branches are met by construction if, among this many random points, one has under that share.
PROBED, LEAST_BRANCH_SHARE = 500, 0.02
# A point's branch is chosen up to so many times, and that share of the points get noise in
# that range, by which they may leave their branch.
BRANCH_TRIES, NOISY_SHARE, LEAST_NOISE, MOST_NOISE = 3, 0.3, 0.02, 1.5
MOST_REGIONS, MOST_NAMED = 5000, 5  # that are kept for branches; and constraints in a message


class Drawer:
    """A maker of a space's designs. Every point that it returns meets all the constraints."""

    def __init__(self, space: Space) -> None:
        self.space, self.region = space, Region(space.axes, space.rows)
        self._regions: dict[frozenset[Piece], Region] = {}
        self._strictly = False

    @cached_property
    def branches(self) -> Branches:
        return Branches(self.space)

    def shares(self, points: Floats) -> Floats:
        """Return the share of these points that lies in each branch."""
        return self._membership(points).sum(axis=1) / max(1, len(points))

    def _membership(self, points: Floats) -> Mask:
        holds = self.space.evaluator(points).holds
        marks = [holds(mark) for _, mark in self.branches.marks]
        return np.array(marks, bool).reshape(len(marks), len(points))

    @cached_property
    def has_thin_branches(self) -> bool:
        """Whether throwing random points away would miss a branch, or throw nearly all away."""
        if not self.branches.tests:
            return False
        if (kept := self.listed) is None:
            points = self._probe(PROBED, np.random.default_rng(0))
            kept = points[self.space.meets_others(points, strictly=True)]
            if len(kept) <= LEAST_SHARE * len(points):
                return True
        return bool(len(kept) and (self.shares(kept) < LEAST_BRANCH_SHARE).any())

    def _probe(self, count: int, rng: np.random.Generator) -> Floats:
        """Return random points that meet the plainly linear constraints."""
        points = self._within_rows(count, rng)
        points = self.region.rounded(points, self.space.slopes(points), rng)
        return self.space.canonical(points[~np.isnan(points).any(axis=1)])

    @cached_property
    def chances(self) -> Floats | None:
        """For a listed space with thin branches: chances that give each branch its share."""
        if self.listed is None or not self.has_thin_branches:
            return None
        members = self._membership(self.listed)
        fair = (members / np.maximum(members.sum(axis=1, keepdims=True), 1)).mean(axis=0)
        return (chances := fair + 1 / len(self.listed)) / chances.sum()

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
        points = self.region.nearest(points, spreads)
        if not self.has_thin_branches:
            return self._made_valid(points, spreads, rng)
        noises = LEAST_NOISE * (MOST_NOISE / LEAST_NOISE) ** rng.random(len(points))
        noises *= rng.random(len(points)) < NOISY_SHARE
        return self._in_branches(points, spreads, noises, rng)

    def _made_valid(self, points: Floats, spreads: Floats, rng: np.random.Generator) -> Floats:
        region, wanted = self.region, points
        points = region.rounded(points, spreads, rng)
        if not region.holds(points).any():
            for place in np.flatnonzero(~np.isnan(wanted).any(axis=1))[:MOST_PROGRAMS]:
                if (solved := region.solve(wanted[place])) is None:
                    break
                points[place] = region.rounded(solved[None], region.high - region.low, rng)[0]
        return self._judged(self._tidied(points, region))

    def _tidied(self, points: Floats, region: Region) -> Floats:
        """Round the real coordinates to the digits that matter, as far as the region allows."""
        valid, space = ~np.isnan(points.sum(axis=1)), self.space
        tidy = space.tidied(points[valid], ~region.discrete)
        partly = space.tidied(points[valid], ~region.discrete & ~region.tied)
        tidy, partly = (np.clip(rounded, region.low, region.high) for rounded in (tidy, partly))
        points[valid] = np.where(region.holds(tidy, safely=True)[:, None], tidy, partly)
        return points

    def _judged(self, points: Floats) -> Floats:
        """Return points of the region, with NaN for those that break another constraint."""
        valid = ~np.isnan(points.sum(axis=1))
        points[valid] = self.space.canonical(points[valid])
        valid[valid] = self.space.meets_others(points[valid], self._strictly)
        points[~valid] = np.nan
        return points

    def _in_branches(
        self, wanted: Floats, spreads: Floats, noises: Floats, rng: np.random.Generator
    ) -> Floats:
        """Move each point into a branch. See `Branches.choose` for the noises."""
        found, spreads = np.full(wanted.shape, np.nan), np.broadcast_to(spreads, wanted.shape)
        if (calm := noises == 0).any():  # many of which are in a branch already
            rounded = self.region.rounded(wanted[calm], spreads[calm], rng)
            found[calm] = self._judged(self._tidied(rounded, self.region))
        for attempt in range(BRANCH_TRIES):
            left = np.flatnonzero(np.isnan(found.sum(axis=1)) & ~np.isnan(wanted.sum(axis=1)))
            if not len(left):
                break
            points, branches = self.branches.choose(wanted[left], noises[left] + attempt / 3, rng)
            members: dict[frozenset[Piece], list[int]] = {}
            for place, pieces in enumerate(branches):
                members.setdefault(pieces, []).append(place)
            for pieces, places in members.items():
                region, rows, own = self._region_of(pieces), left[places], points[places]
                if (region.low > region.high).any():
                    continue
                # A random point that lies outside a branch's box mustn't pile up on its edge.
                outside = np.isinf(noises[rows, None]) & ((own < region.low) | (own > region.high))
                low, high = self.space.to_unit(np.array([region.low, region.high]))
                units = low + (high - low) * rng.random(own.shape)
                own = region.nearest(
                    np.where(outside, self.space.from_unit(units), own), spreads[rows]
                )
                found[rows] = self._tidied(region.rounded(own, spreads[rows], rng), region)
            found[left] = self._judged(found[left])
        return found

    def _region_of(self, pieces: frozenset[Piece]) -> Region:
        if pieces not in self._regions:
            if len(self._regions) >= MOST_REGIONS:
                self._regions.clear()
            rows = self.branches.rows(pieces)
            bounds, sums = ([x for x in rows if (len(x.weights) > 1) == many] for many in (0, 1))
            self._regions[pieces] = Region(self.space.axes, self.space.rows + sums, bounds)
        return self._regions[pieces]

    def anywhere(self, count: int, rng: np.random.Generator) -> Floats:
        """Return up to `count` distinct points from all over the space, and from every branch."""
        if (listed := self.listed) is not None:
            return listed[rng.choice(len(listed), min(count, len(listed)), False, self.chances)]
        found, tries = np.empty((0, len(self.space.axes))), 0
        most = max(2 * count, min(MOST_TRIES, MOST_TRIED_CELLS // len(self.space.axes)))
        most //= 20 if self.space.rows else 1  # since each try then costs far more
        most = 4 * count + 200 if self.has_thin_branches else most
        while len(found) < count and tries < most:
            size = min(max(count, tries), most - tries)
            points = self._within_rows(size, rng)
            if self.has_thin_branches:  # uneven spreads keep points from gathering in the middle
                spreads = self.space.slopes(points) * rng.lognormal(0, 0.5, points.shape)
                points = self._in_branches(points, spreads, np.full(size, np.inf), rng)
            else:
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
        """All the points of a small space, or None."""
        return self._valid_among(listing.by_pruning(self.region)) if self._is_discrete else None

    @property
    def _is_discrete(self) -> bool:
        return bool(self.region.discrete.all())

    @property
    def _throws_designs_away(self) -> bool:
        """Whether some constraints are met by neither rows nor branches."""
        return self.branches.constraints_met < len(self.space.others)

    def _valid_among(self, points: Floats | None) -> Floats | None:
        if points is None or len(points) > 5 * MOST_LISTED:
            return None
        points = points[(self.space.canonical(points) == points).all(axis=1)]
        points = points[self.space.meets_others(points, strictly=True)]
        return points if len(points) <= MOST_LISTED else None

    def first_designs(self, count: int) -> Floats:
        """Return a few points that don't depend on the seed, or say why there are none."""
        space, rng = self.space, np.random.default_rng(0)
        if space.rows and is_proved_empty(space.axes, space.rows):
            raise InputError(
                "the space is empty: no design within the ranges meets the constraint "
                f"{_together(clashing(space.axes, space.rows))}. Loosen it, or widen the ranges."
            )
        has_equalities = self.listed is None and self._is_discrete and self.region.equalities.any()
        if has_equalities and not len(self._probe(PROBED // 10, np.random.default_rng(0))):
            self.listed = self._valid_among(listing.by_halves(self.region))
        self._strictly = True
        points = self.anywhere(max(count, FEWEST_FOUND), rng)
        if space.rules.when and space.others and len(points):  # to meet any factor that is None
            self.anywhere(PROBED // 5, rng)
        self._strictly = False
        is_open = self.listed is None and self._throws_designs_away
        if len(points) < (FEWEST_FOUND if is_open else 1):
            raise self._too_thin(rng)
        return points[:count]

    def _too_thin(self, rng: np.random.Generator) -> InputError:
        space, rules = self.space, self.space.rules
        rare = []
        if len(points := self._probe(2000, rng)):
            places = space.places(points)
            rare = [rule for rule in space.others if rules.meet([rule], places).mean() < 0.01]
        named = _together([source for source, _ in rare or rules.constraints])
        if self.listed is not None:
            return InputError(
                f"the space is empty: no design meets the constraint {named}. Loosen it."
            )
        if self._throws_designs_away:
            return InputError(
                f"the space is too thin to sample: hardly any random design meets the constraint "
                f"{named}. Loosen it, narrow the ranges, or write it with sums and differences, "
                "which are met by construction."
            )
        named = _together([source for source, _ in [*rare, *rules.constraints]])
        return InputError(
            f"no design was found that meets the constraint {named}, though some may exist. Loosen "
            "it, or give the designs that you know of as a table."
        )


def _together(constraints: Sequence[Constraint]) -> str:
    names = list(dict.fromkeys(map(name_of, constraints)))
    return " together with ".join(names[:MOST_NAMED]) + " and more" * (len(names) > MOST_NAMED)
