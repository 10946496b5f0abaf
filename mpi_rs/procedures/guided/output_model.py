"""The model of one output: a scale, a law for its noise, and a Gaussian process on that scale.

See "Fitting" in docs/methods.md. Smaller is better in every output here.
"""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats, Integers
from ...noise.sample import shrunk_variances
from . import tuning
from .coordinates import Coordinates
from .prior import Prior
from .scales import LARGEST_LOGIT, Logit, ShiftedLog
from .surface import Belief, Kind, Sites, Surface, Values

_STEP = 1e-5  # of a finite difference


class Output(NamedTuple):
    """What all the tried designs show of an output, whichever of them are fitted."""

    #: The lowest mean, and the distance to the highest.
    low: float
    span: float
    #: The largest bend of the scale. A larger one would magnify differences that don't matter.
    sharpest: float
    #: The mean up to which a design is feasible, or None for an objective.
    limit: float | None
    #: The scale of a 0/1 output.
    logit: Logit | None
    #: Whether it is traded off, so that its level matters all along a front.
    traded: bool = False


class Sample(NamedTuple):
    """The rows that are fitted."""

    sites: Sites
    means: Floats
    variances: Floats
    #: For a traded output, the variance that each row's neighbours have.
    nearby: Floats | None = None
    #: Whether every design was screened before the search, in a run without limits.
    after_screening: bool = False


class OutputModel:
    """Its `parameters` are the surface's, and then the bend, the noise, its growth and the slack.

    The last three are in standard deviations of their priors. Its estimates are on the scale,
    where a limit lies at zero.
    """

    def __init__(
        self, coordinates: Coordinates, output: Output, sample: Sample, kind: Kind
    ) -> None:
        self.output = output
        self.sample = sample
        self.surface = Surface(coordinates, sample.sites, kind)
        self._freedom = np.where(np.isnan(sample.variances), 0, sample.sites.counts - 1)
        #: The means by which each row's noise and slack go. Fitted ones replace the observed.
        self._expected = sample.means
        self._weights = sample.sites.counts**2.0 / (sample.sites.counts**2.0).sum()
        self._find_noise()
        # A bent scale would lower the level of a skewed output, and so move a front.
        least_bend, most_bend = (0, 0) if output.traded else (-4, output.sharpest)
        rest = Prior(
            np.zeros(4),
            np.array([tuning.BEND_SPREAD, 1, 1, 1]),
            np.array([least_bend, -6.0, -3, -6]),
            np.array([most_bend, 3.0, 3, 2]),
        )
        is_repeated = self._freedom.sum() >= tuning.FEWEST_REPEATS
        of_surface = self.surface.prior(is_repeated, sample.after_screening)
        self._prior = Prior._make(np.r_[pair] for pair in zip(of_surface, rest, strict=True))
        #: Minus the log posterior density of the parameters, once they have been fitted.
        self.cost = np.nan
        self.parameters = self._prior.centres.copy()

    def _find_noise(self) -> None:
        """Set the priors of the noise's level and growth from designs' variances (equation 5)."""
        weights = np.minimum(self._freedom, tuning.MOST_FREEDOM)
        variances = np.nan_to_num(self.sample.variances) / self.output.span**2
        shares = (self._expected - self.output.low) / self.output.span
        spread = np.ptp(shares) or 1
        self._own = np.ones(len(weights))
        #: Whether repeated observations have shown that there is no noise.
        self.exact = weights.sum() >= 2 and not variances.any()
        if self.exact:
            self._noise_centres = np.array([np.log(1e-6 * spread), 0])
            self._noise_spreads = 0 * _ONES
            return
        if weights.sum() < 2:
            typical = np.median(shares) - shares.min() or spread
            self._noise_centres = np.array([np.log(tuning.USUAL_NOISE * typical), 0])
            self._noise_spreads = tuning.NOISE_SPREAD * _ONES
            return
        nearby = self.sample.nearby
        if nearby is not None:
            squares = self._freedom * np.nan_to_num(self.sample.variances)
            own = shrunk_variances(squares, self._freedom, nearby, tuning.PRIOR_OBSERVATIONS[1])
            self._own = np.sqrt(own / own.mean())
            self._noise_centres = np.array([np.log(own.mean() / self.output.span**2) / 2, 0])
            self._noise_spreads = 0 * _ONES
            return
        growths = np.arange(-2, self.output.sharpest + 0.5, 0.5)
        shapes = (1 + np.expm1(growths)[:, None] * shares.clip(0, 1)) ** 2
        levels = (variances / shapes) @ weights / weights.sum()
        costs = weights.sum() * np.log(levels) + np.log(shapes) @ weights
        place = np.argmin(costs + (growths / tuning.NOISE_SPREAD) ** 2)
        self._noise_centres = np.array([np.log(levels[place]) / 2, growths[place]])
        self._noise_spreads = np.array([1, 3]) / np.sqrt(weights.sum())
        if self.sample.sites.overlaps is None:
            squares = self._freedom * variances / (levels[place] * shapes[place])
            weight = tuning.PRIOR_OBSERVATIONS[self.output.limit is not None]
            self._own = np.sqrt(shrunk_variances(squares, self._freedom, 1, weight))

    def _deviations(self, means: Floats, settings: Floats) -> Floats:
        """Return the deviation of one observation at these means, for each row of `settings`."""
        output = self.output
        if output.logit:
            return output.logit.slope(means)[None] ** -0.5
        level, growth = (self._noise_centres + self._noise_spreads * settings[:, 1:3]).T[..., None]
        shares = ((means - output.low) / output.span).clip(0, 1)
        return output.span * np.exp(level) * (1 + np.expm1(growth) * shares)

    def _standardised(self, settings: Floats) -> tuple[Values, Floats, Floats, Floats]:
        """Return the values, their level and unit, and the log Jacobian, for each row."""
        output = self.output
        means = self.sample.means
        counts = self.sample.sites.counts
        scale = ShiftedLog(output.low, output.span, settings[:, :1])
        values = scale.forward(means)
        slopes = scale.slope(means)
        deviations = (
            self._deviations(self._expected, settings) * self._own * scale.slope(self._expected)
        )
        level = values.mean(axis=1, keepdims=True)
        noise = (deviations**2).mean(axis=1, keepdims=True) / counts.max()
        unit = np.sqrt(values.var(axis=1, keepdims=True) + noise)
        slack = self._slack(scale.forward(self._expected), scale, settings)
        standardised = self._values((values - level) / unit, deviations / unit, slack / unit)
        return standardised, level, unit, np.log(slopes / unit * output.span).sum(axis=1)

    def _slack(self, values: Floats, scale: ShiftedLog | Logit, settings: Floats) -> Floats:
        """Return how far each value may be missed, so that those far from a limit count less."""
        if self.output.limit is None:
            return np.zeros_like(values)
        away = np.abs(values - scale.forward(np.array([self.output.limit])))
        return tuning.SLACK * np.exp(settings[:, 3:]) * away

    def _values(self, means: Floats, deviations: Floats, slack: Floats) -> Values:
        """Under common random numbers, only noise of one size on the scale is taken to be shared.

        Shared noise whose size followed the means could explain all their differences away.
        """
        if self.sample.sites.overlaps is None:
            return Values(means, deviations, slack)
        usual = np.exp(np.log(deviations) @ self._weights)[..., None]
        slack = np.sqrt(slack**2 + (deviations - usual) ** 2 / self.sample.sites.counts + 1e-18)
        return Values(means, usual + 0 * deviations, slack)

    def _cost(self, parameters: Floats) -> tuple[float, Floats]:
        """Return minus the log likelihood of the parameters, and its gradient."""
        surface = self.surface
        surface.use(parameters[:-4])
        if self.output.logit:
            surface.condition(surface.values)
            gradient = np.r_[surface.gradient()[0], np.zeros(4)]
            jacobian = 0.0
        else:
            values, _, _, jacobians = self._standardised(parameters[-4:] + _STEP * _NUDGES)
            surface.condition(Values(*(rows[0] for rows in values)))
            by_logs, by_values = surface.gradient()
            changes = sum(rows @ by for rows, by in zip(values, by_values, strict=True)) - jacobians
            gradient = np.r_[by_logs, (changes[1:] - changes[0]) / _STEP]
            jacobian = jacobians[0]
        return float(-surface.evidence - jacobian), gradient

    def fit(self, starts: list[Floats], steps: int) -> "OutputModel":
        """Improve the parameters from the best of the starts, or from their priors' centres."""
        starts = starts or [self.parameters]
        # A row whose noise went by its own value could explain that value away. At a limit, where
        # the level matters, it goes by a first fit's. The log odds need such a fit in any case.
        if self.output.logit or (self.output.limit is not None and steps and not self.exact):
            self.parameters = starts[0]
            self._settle()
            self._find_noise()
        self.parameters, self.cost = self._prior.most_probable(self._cost, starts, steps)
        self._settle()
        return self

    def _settle(self) -> None:
        """Condition the surface on the means, by iteratively reweighted least squares (equation 6).

        Without that, the logarithm of a mean of few observations would be too low on average.
        """
        surface = self.surface
        output = self.output
        means = self.sample.means
        surface.use(self.parameters[:-4])
        self._settings = settings = self.parameters[None, -4:]
        self._scale = scale = output.logit or ShiftedLog(output.low, output.span, settings[0, 0])
        if output.logit:
            counts = self.sample.sites.counts
            fitted = scale.forward((means * counts + output.logit.low + 0.5) / (counts + 1))
            self._level = float(fitted.mean())
            self._unit = tuning.LOGIT_UNIT
        else:
            values, level, unit, _ = self._standardised(settings)
            self._level = level.item()
            self._unit = unit.item()
            surface.condition(Values(*(rows[0] for rows in values)))
            fitted = self._level + self._unit * surface.without_noise()
        for _ in range(4 if output.logit else 0 if self.exact else 1 + (output.limit is not None)):
            self._expected = expected = scale.back(fitted)
            slack = self._slack(fitted[None], scale, settings)[0] / self._unit * (not output.logit)
            slopes = scale.slope(expected) / self._unit
            working = (fitted - self._level) / self._unit + (means - expected) * slopes
            deviations = self._deviations(expected, settings)[0] * slopes
            deviations = deviations * (1 if output.logit else self._own)
            surface.condition(self._values(working, deviations, slack))
            fitted = self._level + self._unit * surface.without_noise()
            fitted = fitted.clip(-LARGEST_LOGIT, LARGEST_LOGIT)
        self._zero = 0.0 if output.limit is None else self._on_scale(np.array(output.limit))

    def _on_scale(self, means: Floats) -> Floats:
        return (self._scale.forward(means) - self._level) / self._unit

    def estimate(self, pool: Integers) -> tuple[Floats, Floats]:
        """Return the expected values of some designs, and their standard errors."""
        values, errors = self.surface.estimate(pool)
        return values - self._zero, errors

    def natural(self, values: Floats, errors: Floats) -> tuple[Floats, Floats]:
        """Return estimates and their standard errors in the output's own units."""
        means = self._scale.back(self._level + self._unit * (values + self._zero))
        return means - (self.output.limit or 0), errors * self._unit / self._scale.slope(means)

    def deviation_at(self, means: Floats) -> Floats:
        """Return the deviation of one observation, for means in the output's own units."""
        return self._deviations(means, self._settings)[0]

    def _deviations_at(self, values: Floats) -> Floats:
        """Return the deviation of one observation on the surface's scale."""
        means = self._scale.back(self._level + self._unit * values)
        return self.deviation_at(means) * self._scale.slope(means) / self._unit

    def known_as_well_as(self, pool: Integers) -> Floats:
        """Return how many observations of each design would tell as much as the model knows."""
        values, errors = self.surface.estimate(pool)
        return (self._deviations_at(values) / errors) ** 2

    def believe(self, pool: Integers, count: Integers, more: Integers, in_table: bool) -> Belief:
        """Return what is believed of the designs, and of `more` observations after `count`."""
        cumulative = in_table and self.sample.sites.overlaps is not None
        deviations = self._deviations_at(self.surface.estimate(pool)[0])
        sites = self.sample.sites
        known = self.surface.values.deviations
        rows, places = np.nonzero((sites.designs[:, None] == pool) & ~sites.earlier[:, None])
        deviations[places] = known[rows]
        if sites.overlaps is not None:
            deviations[:] = known[0]
        belief = self.surface.believe(pool, more + count * cumulative, deviations, cumulative)
        return belief._replace(mean=belief.mean - self._zero)


_ONES = np.ones(2)
_NUDGES = np.eye(5, 4, -1)
