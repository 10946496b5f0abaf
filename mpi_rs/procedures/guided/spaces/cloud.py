"""The distribution from which a round's designs are drawn, and the coordinates that it defines."""

from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from ....core.arrays import Floats, Integers
from ....designs.spaces.drawing import Drawer
from .. import tuning

NARROWEST = 2e-6  # of a real factor's range, which is about its resolution
MOST_DRAWS = 6  # for one request, where a constraint rejects designs


class Geometry:
    """A space as the search sees it: ordered factors on a unit scale, and categories apart."""

    def __init__(self, drawer: Drawer) -> None:
        self.drawer, self.space, self.region = drawer, drawer.space, drawer.region
        self.ordered = np.array([not axis.categorical for axis in self.space.axes], bool)
        #: The number of levels of each categorical factor, and where each starts in a list of all.
        self.sizes = (self.space.high[~self.ordered] + 1).astype(np.int64)
        self.starts = np.cumsum(self.sizes) - self.sizes

    def split(self, points: Floats) -> tuple[Floats, Integers]:
        """Return the ordered factors on the unit scale, and the places of the categories."""
        levels = points[:, ~self.ordered].astype(np.int64) + self.starts
        return self.space.to_unit(points)[:, self.ordered], levels

    def designs_near(
        self, units: Floats, levels: Integers, spread: Floats, rng: np.random.Generator
    ) -> Floats:
        """Return the points of valid designs near these, with NaN where none is found."""
        whole = np.empty((len(units), len(self.ordered)))
        whole[:, self.ordered] = units
        whole[:, ~self.ordered] = (levels - self.starts) / (self.sizes - 1)
        spreads = np.ones(len(self.ordered))
        spreads[self.ordered] = spread
        return self.drawer.near(whole, spreads, rng)

    def at(self, centre: Floats) -> tuple[Floats, Floats]:
        """Return the real point at a centre, and how fast its coordinates move with the centre."""
        units = np.zeros(len(self.ordered))
        units[self.ordered] = centre
        point = self.space.from_unit(units)
        return point, self.space.slopes(point)[self.ordered]


class Cloud(NamedTuple):
    """A normal distribution of the ordered factors, and a probability for each category."""

    centre: Floats
    covariance: Floats
    shares: Floats
    #: The share of the scatter about the model that grows with the distance from the centre.
    growth: float = 0.3
    #: Where the centre has been heading: a row for the last few rounds, and one for many.
    headings: Any = 0.0


class Frame:
    """A cloud's own coordinates, in which it is a standard normal distribution.

    Each stays as near to one factor as it can, so that an idle factor shows as an idle coordinate.
    Directions that an equality forbids have no extent.
    """

    def __init__(self, geometry: Geometry, cloud: Cloud, whole_spread: Floats) -> None:
        self.geometry, self.centre, self.shares = geometry, cloud.centre, cloud.shares
        self.growth = cloud.growth
        self.headings = np.broadcast_to(cloud.headings, (2, len(cloud.centre)))
        region, ordered = geometry.region, geometry.ordered
        self.point, self.slopes = geometry.at(cloud.centre)
        discrete = region.discrete[ordered]
        changed = min(tuning.MOST_CHANGED_SHARE, tuning.FEWEST_CHANGED / max(1, discrete.sum()))
        # In steps, the standard deviation at which rounding changes about that share of values.
        steps = 0.5 / np.sqrt(-2 * np.log(changed) - np.log(1 - 3 * np.log(changed)))
        least = np.where(discrete, np.minimum(steps, 0.55) / self.slopes, NARROWEST)
        self._half_steps = np.where(discrete, 0.5 / self.slopes, 0)
        most = np.maximum(tuning.WIDEST_CLOUD * whole_spread, 1.2 * least)

        root = self._set(cloud.covariance + np.diag(1e-4 * least**2))
        root = root @ _function_of(
            (root.T / most**2) @ root, lambda values: np.maximum(values, 1) ** -0.5
        )
        self._set(root @ root.T + np.diag(1e-4 * least**2))
        floor = (self.inward * least**2) @ self.inward.T
        root = self.outward @ _function_of(floor, lambda values: np.maximum(values, 1) ** 0.5)
        self._set(root @ root.T + np.diag(1e-4 * least**2))

    def _set(self, covariance: Floats) -> Floats:
        region, ordered = self.geometry.region, self.geometry.ordered
        self.spread = spread = np.sqrt(covariance.diagonal())
        normals = region.matrix[region.equalities][:, ordered] * self.slopes * spread
        basis = np.eye(len(spread))
        if len(normals):
            basis = linalg.null_space(normals / np.linalg.norm(normals, axis=1, keepdims=True))
        values, vectors = np.linalg.eigh(basis.T @ (covariance / np.outer(spread, spread)) @ basis)
        roots, self.basis = np.sqrt(np.maximum(values, 1e-12)), basis @ vectors
        #: From the frame to the unit scale, and back.
        self.outward = spread[:, None] * ((self.basis * roots) @ self.basis.T)
        self.inward = ((self.basis / roots) @ self.basis.T) / spread
        self.dimension = len(roots)
        return self.outward

    def favourite_levels(self) -> Integers:
        parts = zip(self.geometry.starts, self.geometry.sizes, strict=True)
        return np.array([a + self.shares[a : a + n].argmax() for a, n in parts], np.int64)

    def draw(
        self,
        count: int,
        rng: np.random.Generator,
        scale: Any = 1.0,
        centre: Floats | None = None,
        levels: Integers | None = None,
    ) -> Floats:
        """Return the points of up to `count` designs, drawn with the spread times `scale`."""
        geometry, found = self.geometry, np.empty((0, len(self.geometry.ordered)))
        centre = self.centre if centre is None else centre
        for attempt in range(MOST_DRAWS):
            size = (count - len(found)) * 2**attempt + 4 * attempt
            # Opposite pairs cancel the curvature from the estimate of the slope.
            half = rng.standard_normal((-(-size // 2), len(centre)))
            normal = np.stack([half, -half], axis=1).reshape(2 * len(half), -1)[:size]
            width = scale if scale or not attempt else 0.03 * 2**attempt
            blocks = np.arange(size) // tuning.BLOCK
            radii = np.take(tuning.RADII, blocks + rng.integers(len(tuning.RADII)), mode="wrap")
            units = centre + width * radii[:, None] * normal @ self.outward.T
            # Cutting off at the ends would pile designs up there, where models are often wildest.
            below, above = -self._half_steps, 1 + self._half_steps
            units = np.where(units < below, 2 * below - units, np.minimum(units, 2 * above - units))
            chosen = self._draw_levels(size, rng)
            if levels is not None:
                chosen = np.where(rng.random(chosen.shape) < 0.1 * attempt, chosen, levels)
            points = geometry.designs_near(units, chosen, self.spread, rng)
            found = np.r_[found, points[~np.isnan(points).any(axis=1)]][:count]
            if len(found) == count:
                break
        return found

    def _draw_levels(self, count: int, rng: np.random.Generator) -> Integers:
        starts, sizes = self.geometry.starts, self.geometry.sizes
        # Each factor's shares add up to 1, so the running total tells the factors apart.
        marks = np.arange(len(sizes)) + rng.random((count, len(sizes)))
        return np.clip(np.searchsorted(np.cumsum(self.shares), marks), starts, starts + sizes - 1)


def _function_of(matrix: Floats, function: Any) -> Floats:
    """Apply a function to the eigenvalues of a symmetric matrix."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * function(values)) @ vectors.T
