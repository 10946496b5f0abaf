"""A Gaussian process for one output's means over a few hundred designs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize
from scipy.spatial.distance import cdist

from ...core.arrays import Floats, Integers
from ..goals.standard_errors import shrunk_variances
from .coordinates import Coordinates

PRIOR_OBSERVATIONS = 8  # the weight of the other designs in a design's variance
LEVEL_VARIANCE = 4.0  # of the surface's overall level, in units of the data's variance
# A surface's parameters are one array of logarithms, since that is what the optimiser takes. The
# factors' length scales come first, and then these, by their places from the end:
SURFACE_VARIANCE = -4  # the variance of the smooth surface
OWN_VARIANCE = -3  # the variance of each design's own departure from it
NOISE_LEFT = -2  # the share of noise that common random numbers leave even between neighbours
NOISE_RISE = -1  # how quickly that share rises with distance
VARIANCES = [SURFACE_VARIANCE, OWN_VARIANCE]
# Their normal priors are wide, and only keep a fit on few designs from running away.
_CENTRES = np.array([0.5, -6.0, -3.0, -1.0])
_SPREADS = np.array([2.0, 3.0, 3.0, 2.0])
_LENGTH_SPREAD = 1.5


class Sample(NamedTuple):
    designs: Integers
    counts: Integers
    means: Floats
    variances: Floats
    #: How many observation numbers each two designs share. By default, all count from the first.
    overlaps: Floats | None = None


@dataclass
class Belief:
    """What is believed of some designs' true means, and of their sample means at larger counts."""

    mean: Floats
    #: The covariances are in the square of this unit, so that huge outputs can't overflow them.
    unit: float
    covariance: Floats
    with_next: Floats
    among_next: Floats


def first_guess(coordinates: Coordinates) -> Floats:
    return np.r_[np.zeros(len(coordinates.names)), _CENTRES]


def matern(distance: Floats) -> tuple[Floats, Floats]:
    """Return Matérn's 5/2 correlation, and its fall for each unit of squared distance."""
    reach = np.sqrt(5) * distance
    fading = np.exp(-reach)
    linear = (1 + reach) * fading
    return linear + reach * reach * fading / 3, 5 / 6 * linear


def gaussian(distance: Floats) -> tuple[Floats, Floats]:
    """Do the same for the Gaussian correlation, which is smoother and suits only a small region."""
    fading = np.exp(distance * distance / -2)
    return fading, fading / 2


class Surface:
    """A Gaussian process that is fitted to some designs' sample means.

    Under common random numbers, two sample means err together: by more the nearer their designs
    are, and the more of their observation numbers they share.
    """

    def __init__(
        self,
        coordinates: Coordinates,
        sample: Sample,
        paired: bool,
        logs: Floats,
        slack: Floats | float = 0,
        smooth: Callable[[Floats], tuple[Floats, Floats]] = matern,
    ) -> None:
        """`slack` is how far the surface may miss each design for free, in the output's units."""
        self._coordinates, self._sample, self._paired, self.logs = coordinates, sample, paired, logs
        self._smooth, freedom = smooth, sample.counts - 1
        self._level = float(sample.means.mean())
        spread = float(sample.means.std())
        squares = freedom * np.nan_to_num(sample.variances)
        pooled = squares.sum() / freedom.sum() if freedom.any() else spread**2 / 4
        self._unit = max(spread, np.sqrt(pooled / sample.counts.max())) or 1.0
        self._pooled = pooled / self._unit**2 + 1e-10
        own = shrunk_variances(squares / self._unit**2, freedom, self._pooled, PRIOR_OBSERVATIONS)
        self._deviations = np.sqrt(np.full(len(own), self._pooled) if paired else own)
        self._values = (sample.means - self._level) / self._unit
        self._slack = (slack / self._unit) ** 2 + 1e-9
        counts, overlaps = sample.counts, sample.overlaps
        overlaps = np.minimum.outer(counts, counts) if overlaps is None else overlaps
        self._shared = np.outer(self._deviations / counts, self._deviations / counts) * overlaps

    @property
    def lengths(self) -> Floats:
        """For each axis."""
        return np.exp(self.logs[self._coordinates.factor_of])

    @property
    def unexplained(self) -> float:
        """The share of the variance among the means that neighbours don't account for."""
        return float(np.exp(self.logs[OWN_VARIANCE]))

    def _distances(self, these: Integers, those: Integers) -> Floats:
        points, lengths = self._coordinates.points, self.lengths
        return cdist(points[these] / lengths, points[those] / lengths)

    def _prior(self, distances: Floats, same: Floats) -> Floats:
        variance, own = np.exp(self.logs[VARIANCES])
        return variance * self._smooth(distances)[0] + own * same + LEVEL_VARIANCE

    def _errors(self, distances: Floats, same: Floats) -> Floats:
        """Return the correlation between designs' observations of one number."""
        if not self._paired:
            return same
        left, rise = np.exp(self.logs[NOISE_LEFT:])
        return (np.exp(-rise * distances) + left * same) / (1 + left)

    def _cost(self, logs: Floats) -> tuple[float, Floats]:
        """Return minus the log posterior density of the logarithms, and its gradient."""
        self.logs, designs = logs, self._sample.designs
        variance, own, left, rise = np.exp(logs[SURFACE_VARIANCE:])
        distances, diagonal = self._distances(designs, designs), np.diag_indices(len(designs))
        smooth, fall = self._smooth(distances)
        matrix = variance * smooth + LEVEL_VARIANCE
        common = self._shared * np.exp(-rise * distances) / (1 + left) if self._paired else 0 * fall
        matrix += common
        matrix[diagonal] += own + self._slack + self._shared[diagonal] - common[diagonal]
        factor = _cholesky(matrix)
        inverse = linalg.lapack.dpotri(factor, lower=True)[0]
        inverse = inverse + inverse.T
        inverse[diagonal] /= 2
        weights = inverse @ self._values
        slope = (inverse - np.outer(weights, weights)) / 2

        pull = variance * fall
        common[diagonal] = 0
        if self._paired:
            pull += common * rise / (2 * distances + 1e-12)
        pull *= slope
        scaled = self._coordinates.points[designs] / self.lengths
        by_axis = 4 * (pull.sum(axis=1) @ scaled**2 - (scaled * (pull @ scaled)).sum(axis=0))
        common *= slope
        gradient = np.r_[
            np.bincount(self._coordinates.factor_of, by_axis),
            variance * (slope * smooth).sum(),
            own * slope.trace(),
            -left / (1 + left) * common.sum(),
            -rise * (common * distances).sum(),
        ]
        self.evidence = -float(self._values @ weights / 2 + np.log(factor.diagonal()).sum())
        strain = (logs - self._centres) / self._spreads
        return float(strain @ strain / 2 - self.evidence), gradient + strain / self._spreads

    def fit(self, steps: int, other_starts: Sequence[Floats] = ()) -> None:
        """Improve the parameters, starting from the best of the present ones and the others."""
        points, factor_of = (
            self._coordinates.points[self._sample.designs],
            self._coordinates.factor_of,
        )
        spans = np.sqrt(np.bincount(factor_of, points.var(axis=0)))
        self._centres = np.r_[np.log(3 * spans + 0.02) + np.log(len(spans)) / 2, _CENTRES]
        self._spreads = np.r_[np.full(len(spans), _LENGTH_SPREAD), _SPREADS]
        bounds = [(-8, 6)] * len(spans) + [(-8, 8), (-16, 2), (-12, 6), (-10, 4)]
        if other_starts:
            self.logs = min((self.logs, *other_starts), key=lambda logs: self._cost(logs)[0])
        options = {"maxfun": steps, "maxls": 5, "ftol": 1e-4}
        found = optimize.minimize(
            self._cost, self.logs, method="L-BFGS-B", jac=True, bounds=bounds, options=options
        )
        self.logs = found.x

    def gain_over_none(self) -> float:
        """Return the fit's log likelihood ratio against designs that tell nothing of each other."""
        self._cost(self.logs)
        noise = self._shared.diagonal() * (not self._paired) + self._slack
        totals = noise + np.geomspace(1e-4, 2, 60)[:, None]
        flat = (
            -(self._values**2 / totals + np.log(totals)).sum(axis=1) / 2
            - np.log1p(LEVEL_VARIANCE * (1 / totals).sum(axis=1)) / 2
        )
        return self.evidence - float(flat.max())

    def _factor(self) -> Floats:
        designs = self._sample.designs
        distances, same = self._distances(designs, designs), np.eye(len(designs))
        errors = self._shared * self._errors(distances, same)
        return _cholesky(self._prior(distances, same) + errors + same * self._slack)

    def predict(self, pool: Integers) -> Floats:
        designs = self._sample.designs
        prior = self._prior(self._distances(designs, pool), 1.0 * (designs[:, None] == pool))
        return self._level + self._unit * (
            linalg.cho_solve((self._factor(), True), self._values) @ prior
        )

    def estimate(self, pool: Integers) -> tuple[Floats, Floats]:
        """Return the expected true means of some designs, and their standard errors."""
        designs = self._sample.designs
        prior = self._prior(self._distances(designs, pool), 1.0 * (designs[:, None] == pool))
        solved = linalg.solve_triangular(
            self._factor(), np.c_[prior, self._values], lower=True, check_finite=False
        )
        left = (
            np.exp(self.logs[VARIANCES]).sum() + LEVEL_VARIANCE - (solved[:, :-1] ** 2).sum(axis=0)
        )
        means = self._level + self._unit * (solved[:, -1] @ solved[:, :-1])
        return means, self._unit * np.sqrt(np.maximum(left, 0))

    @property
    def designs(self) -> Integers:
        return self._sample.designs

    @property
    def deviation(self) -> float:
        """Of one observation."""
        return float(self._unit * np.sqrt(self._pooled))

    def believe(self, pool: Integers, counts: Integers) -> Belief:
        """`counts` are those that the pool's designs might be brought to."""
        sample, size = self._sample, len(pool)
        factor = self._factor()
        distances = self._distances(sample.designs, pool)
        same = 1.0 * (sample.designs[:, None] == pool)
        deviations = np.sqrt(self._pooled) + same.T @ (self._deviations - np.sqrt(self._pooled))
        truths = self._prior(distances, same)
        errors = np.outer(self._deviations, deviations) / np.maximum.outer(sample.counts, counts)
        errors *= self._errors(distances, same)
        solved = linalg.solve_triangular(
            factor, np.c_[truths, truths + errors, self._values], lower=True, check_finite=False
        )
        now, later = solved[:, :size], solved[:, size:-1]

        distances, same = self._distances(pool, pool), np.eye(size)
        prior = self._prior(distances, same)
        errors = np.outer(deviations, deviations) / np.maximum.outer(counts, counts)
        errors *= self._errors(distances, same)
        return Belief(
            self._level + self._unit * (solved[:, -1] @ now),
            self._unit,
            prior - now.T @ now,
            prior - now.T @ later,
            prior + errors - later.T @ later,
        )


def _cholesky(matrix: Floats) -> Floats:
    """Return the Cholesky factor, with as little added to the diagonal as rounding needs."""
    largest = np.abs(matrix.diagonal()).max()
    for jitter in (*(largest * share for share in (0, 1e-10, 1e-7, 1e-4)), largest * 1e-2 + 1e-300):
        factor, failed = linalg.lapack.dpotrf(
            matrix + jitter * np.eye(len(matrix)) if jitter else matrix, lower=True
        )
        if not failed:
            return factor
    return np.diag(np.sqrt(np.abs(matrix.diagonal()) + 1e-300))


def draw(belief: Belief, rng: np.random.Generator, count: int) -> Floats:
    """Return possible true means, a row each."""
    normal = rng.standard_normal((count, len(belief.mean)))
    return belief.mean + belief.unit * normal @ _cholesky(belief.covariance).T
