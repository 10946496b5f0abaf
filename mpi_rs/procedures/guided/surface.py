"""A Gaussian process for a few hundred noisy values. docs/methods.md has its equations."""

from enum import Enum
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy import linalg, special
from scipy.spatial.distance import cdist

from ...core.arrays import Floats, Integers, Mask
from ..stopping import stop_if_asked
from . import tuning
from .coordinates import Coordinates
from .prior import Prior


class Shape(NamedTuple):
    """The logarithms of the parameters of equations 2 to 4, besides the length scales."""

    #: The variances of the smooth surface, and of each design's own departure from it.
    smooth: float
    own: float
    #: The variance of the factors' separate effects, and the odds by which it falls each degree.
    additive: float
    decay: float
    #: The variance of a quadratic in all the factors.
    quadratic: float
    #: The share of noise that common random numbers leave even between neighbours, and how quickly
    #: that share rises with distance.
    noise_left: float
    noise_rise: float
    #: The variances of the smooth and of the erratic part of the errors of earlier results.
    stale: float
    erratic: float


# Their bounds keep the covariances from overflowing.
_LOWEST = Shape(-14, -16, -14, -8, -14, -12, -10, -14, -14)
_HIGHEST = Shape(8, 2, 8, 2, 10, 6, 4, 3, 3)


class Kind(Enum):
    """The sorts of surface."""

    #: Matérn's correlation, and each factor's separate effect.
    ROUGH = "rough"
    #: The Gaussian correlation, the separate effects, and a quadratic.
    SMOOTH = "smooth"
    #: The Gaussian correlation alone, for the top of a hill.
    LOCAL = "local"


class Sites(NamedTuple):
    """What a surface knows of its values besides their size, with a row for each."""

    designs: Integers
    counts: Integers
    #: Marks the results that came from --start-from.
    earlier: Mask
    #: Under common random numbers, how many observation numbers each two rows share.
    overlaps: Floats | None


class Values(NamedTuple):
    """Standardised means, the deviation of one observation, and how far each may be missed."""

    means: Floats
    deviations: Floats
    slack: Floats


class Belief(NamedTuple):
    """What is believed of some designs' true values, and of their next sample means."""

    mean: Floats
    covariance: Floats
    with_next: Floats
    among_next: Floats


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
    """The process at some sites. Its `logs` are those of the length scales, and then a `Shape`."""

    def __init__(self, coordinates: Coordinates, sites: Sites, kind: Kind = Kind.ROUGH) -> None:
        self._coordinates, self.sites, self.kind = coordinates, sites, kind
        self._correlation = matern if kind is Kind.ROUGH else gaussian
        self._points = points = coordinates.points[sites.designs]
        self._degrees = min(tuning.MOST_DEGREES, max(2, tuning.MOST_TERMS // points.shape[1]))
        self._degrees *= kind is not Kind.LOCAL
        self._centre = points.mean(axis=0)
        self._middle: Floats | float = 0.0
        terms = self._terms_at(points)
        self._middle, self._terms = terms.mean(axis=0), terms - terms.mean(axis=0)
        self._same = np.nonzero(sites.designs[:, None] == sites.designs)
        counts, overlaps = sites.counts, sites.overlaps
        self._sharing = None if overlaps is None else overlaps / np.outer(counts, counts)
        self._stale = np.outer(sites.earlier, sites.earlier) if sites.earlier.any() else None

    def prior(self, rough: bool = True, after_screening: bool = False) -> Prior:
        """Return the prior of the logarithms. Unless `rough`, a design has no effect of its own."""
        spans = np.sqrt(np.bincount(self._coordinates.factor_of, self._points.var(axis=0)))
        lengths = np.log((tuning.LENGTH * spans + 0.02) * np.sqrt(len(spans)))
        each = np.ones(len(spans))
        centres = Shape(*tuning.SHAPE_CENTRES)
        own = centres.own * (1 + self._coordinates.continuous)
        spreads = Shape(*tuning.SHAPE_SPREADS)
        if after_screening:
            own = tuning.OWN_AFTER_SCREENING
            spreads = spreads._replace(own=tuning.OWN_SPREAD_AFTER_SCREENING)
        return Prior(
            np.r_[lengths, centres._replace(own=own if rough else _LOWEST.own)],
            np.r_[tuning.LENGTH_SPREAD * each, spreads],
            np.r_[-8 * each, _LOWEST],
            np.r_[6 * each, _HIGHEST if rough else _HIGHEST._replace(own=_LOWEST.own + 1)],
        )

    def use(self, logs: Floats) -> None:
        """Take these parameters, and work out the covariances that they give the sites."""
        factors = len(self._coordinates.names)
        self.shape = shape = Shape(*np.exp(logs[factors:]))
        #: For each axis.
        self.lengths = np.exp(logs[self._coordinates.factor_of])
        falling = special.expit(np.log(shape.decay)) ** np.arange(self._degrees)
        self._term_variances = np.outer(shape.additive / self.lengths**2, falling).ravel()
        self._apart = self._distances(self._points, self._points)
        self._smooth, self._fall = self._correlation(self._apart)
        self._truths = (self._terms * self._term_variances) @ self._terms.T
        self._truths += shape.smooth * self._smooth + tuning.LEVEL_VARIANCE
        self._add_quadratic(self._truths, self._points, self._points)
        self._truths[self._same] += shape.own
        if self._stale is not None:
            self._truths += shape.stale * self._stale * (1 + self._smooth)
            self._truths += np.diag(shape.erratic * self.sites.earlier)
        if self._sharing is not None:
            self._common = self._sharing * self._shared_noise(self._apart)
            np.fill_diagonal(self._common, 0)

    def condition(self, values: Values) -> None:
        """Take in the values at the sites."""
        stop_if_asked()
        self.values, deviations = values, values.deviations
        matrix, self._noise = self._truths.copy(), deviations**2 / self.sites.counts
        if self._sharing is not None:
            self._errors = self._common * np.outer(deviations, deviations)
            matrix += self._errors
        matrix.flat[:: len(matrix) + 1] += self._noise + values.slack**2 + 1e-9
        self._factor = cholesky(matrix)
        self._weights = linalg.lapack.dpotrs(self._factor, values.means, lower=True)[0]

    @property
    def evidence(self) -> float:
        """The log likelihood of the values, but for a constant."""
        return -float(self.values.means @ self._weights / 2 + np.log(self._factor.diagonal()).sum())

    def gradient(self) -> tuple[Floats, Values]:
        """Return the derivatives of minus the evidence, by the logarithms and by the values.

        The method is that of Rasmussen and Williams (2006), equation 5.9.
        """
        shape, values, weights = self.shape, self.values, self._weights
        slope = linalg.lapack.dpotri(self._factor, lower=True)[0]
        slope += slope.T - np.outer(weights, weights)
        slope.flat[:: len(slope) + 1] = (slope.diagonal() - weights**2) / 2
        slope /= 2
        diagonal, pull = slope.diagonal(), shape.smooth * self._fall
        by_deviation, common, stale = diagonal * self._noise, np.zeros((1, 1)), 0.0
        if self._stale is not None:
            pull += shape.stale * self._stale * self._fall
            stale = shape.stale * np.vdot(slope * self._stale, 1 + self._smooth)
        pull *= slope
        if self._sharing is not None:
            common = self._errors * slope
            by_deviation += common.sum(axis=1)
            pull += common * (shape.noise_rise / (2 * self._apart + 1e-12))
        scaled = self._points / self.lengths
        by_axis = 4 * (pull.sum(axis=1) @ scaled**2 - (scaled * (pull @ scaled)).sum(axis=0))
        quadratic = 0.0
        if self.kind is Kind.SMOOTH:
            offsets = self._offsets(self._points)
            by_product = (offsets * ((slope * (offsets @ offsets.T)) @ offsets)).sum(axis=0)
            by_axis -= 4 * shape.quadratic * by_product
            quadratic = shape.quadratic * by_product.sum()
        by_term = (self._terms * (slope @ self._terms)).sum(axis=0) * self._term_variances
        by_term = by_term.reshape(len(by_axis), self._degrees)
        by_shape = Shape(
            shape.smooth * np.vdot(slope, self._smooth),
            shape.own * slope[self._same].sum(),
            by_term.sum(),
            by_term.sum(axis=0) @ np.arange(self._degrees) / (1 + shape.decay),
            quadratic,
            -shape.noise_left / (1 + shape.noise_left) * common.sum(),
            -shape.noise_rise * np.vdot(common, self._apart) if common.size > 1 else 0.0,
            stale,
            shape.erratic * (diagonal @ self.sites.earlier),
        )
        by_factor = np.bincount(self._coordinates.factor_of, by_axis - 2 * by_term.sum(axis=1))
        by_values = weights, 2 * by_deviation / values.deviations, 2 * diagonal * values.slack
        return np.r_[by_factor, by_shape], Values(*by_values)

    def without_noise(self) -> Floats:
        """Return the values at the sites, less what the surface puts down to noise and slack."""
        errors = (self._noise + self.values.slack**2) * self._weights
        if self._sharing is not None:
            errors += self._errors @ self._weights
        return self.values.means - errors

    def estimate(self, pool: Integers) -> tuple[Floats, Floats]:
        """Return the expected true values of some designs, and their standard errors."""
        terms, _, truths = self._with_sites(pool)
        prior = terms**2 @ self._term_variances + self.shape.smooth + self.shape.own
        if self.kind is Kind.SMOOTH:
            squares = (self._offsets(self._coordinates.points[pool]) ** 2).sum(axis=1)
            prior += self.shape.quadratic * squares**2
        left = prior + tuning.LEVEL_VARIANCE - (self._solved(truths) ** 2).sum(axis=0)
        return self._weights @ truths, np.sqrt(np.maximum(left, 1e-14))

    def believe(
        self, pool: Integers, counts: Integers, deviations: Floats, cumulative: bool
    ) -> Belief:
        """The next sample means have these counts, and these deviations in one observation.

        If they are `cumulative`, all designs count from the first observation number.
        """
        shape, sites, points = self.shape, self.sites, self._coordinates.points[pool]
        terms, apart, truths = self._with_sites(pool)
        now = later = self._solved(truths)
        if cumulative:
            errors = np.outer(self.values.deviations * ~sites.earlier, deviations)
            errors /= np.maximum.outer(sites.counts, counts)
            errors *= np.where(sites.designs[:, None] == pool, 1, self._shared_noise(apart))
            later = now + self._solved(errors.astype(float, copy=False))
        apart = self._distances(points, points)
        prior = shape.smooth * self._correlation(apart)[0] + tuning.LEVEL_VARIANCE
        prior += (terms * self._term_variances) @ terms.T + shape.own * np.eye(len(pool))
        self._add_quadratic(prior, points, points)
        errors = np.zeros_like(prior)
        if self._sharing is not None:
            errors = np.outer(deviations, deviations) / np.maximum.outer(counts, counts)
            errors *= self._shared_noise(apart)
        np.fill_diagonal(errors, deviations**2 / counts)
        covariance = prior - now.T @ now
        if not cumulative:
            return Belief(self._weights @ truths, covariance, covariance, covariance + errors)
        among_next = prior + errors - later.T @ later
        return Belief(self._weights @ truths, covariance, prior - now.T @ later, among_next)

    def _with_sites(self, pool: Integers) -> tuple[Floats, Floats, Floats]:
        """Return some designs' terms, their distances to the sites, and the covariances."""
        stop_if_asked()
        points = self._coordinates.points[pool]
        terms, apart = self._terms_at(points), self._distances(self._points, points)
        truths = (self._terms * self._term_variances) @ terms.T
        truths += self.shape.smooth * self._correlation(apart)[0] + tuning.LEVEL_VARIANCE
        truths[self.sites.designs[:, None] == pool] += self.shape.own
        self._add_quadratic(truths, self._points, points)
        return terms, apart, truths

    def _offsets(self, points: Floats) -> Floats:
        return (points - self._centre) / self.lengths

    def _add_quadratic(self, covariances: Floats, these: Floats, those: Floats) -> None:
        if self.kind is Kind.SMOOTH:
            covariances += (
                self.shape.quadratic * (self._offsets(these) @ self._offsets(those).T) ** 2
            )

    def _terms_at(self, points: Floats) -> Floats:
        """Return each axis's Legendre polynomials, scaled to a variance of 1 over its range."""
        terms = legvander(2 * points - 1, self._degrees)[..., 1:]
        terms = terms * np.sqrt(2 * np.arange(self._degrees) + 3)
        return terms.reshape(len(points), points.shape[1] * self._degrees) - self._middle

    def _distances(self, these: Floats, those: Floats) -> Floats:
        return cdist(these / self.lengths, those / self.lengths)

    def _shared_noise(self, apart: Floats) -> Floats:
        """Return the correlation between two designs' observations of one number."""
        return np.exp(-self.shape.noise_rise * apart) / (1 + self.shape.noise_left)

    def _solved(self, columns: Floats) -> Floats:
        return linalg.solve_triangular(self._factor, columns, lower=True, check_finite=False)


def cholesky(matrix: Floats) -> Floats:
    """Return the Cholesky factor, with as little added to the diagonal as rounding needs."""
    largest = np.abs(matrix.diagonal()).max()
    for jitter in (*(largest * share for share in (0, 1e-10, 1e-7, 1e-4)), largest * 1e-2 + 1e-300):
        factor, failed = linalg.lapack.dpotrf(
            matrix + jitter * np.eye(len(matrix)) if jitter else matrix, lower=True
        )
        if not failed:
            return factor
    return np.diag(np.sqrt(np.abs(matrix.diagonal()) + 1e-300))
