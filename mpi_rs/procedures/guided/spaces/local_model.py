"""A model of one output near a cloud: its slope and curvature at the centre, and its noise."""

import numpy as np

from ....core.arrays import Floats
from .. import tuning
from .neighbourhood import BEND_OVERLAP, SKEW_OVERLAP, Neighbourhood
from .regression import Regression


class LocalModel:
    """The model of one output, in a frame's coordinates."""

    def __init__(self, near: Neighbourhood, output: int, trust: float) -> None:
        """`trust`, from 0 to 1, says how far the cloud has settled.

        At 0, extreme values are winsorised and the slope is the cloud's average one, which leads
        well from afar. At 1, rare events count in full, and the slope is the centre's own.
        """
        self.near, evidence = near, near.evidence
        freedom = (evidence.counts[near.designs] - 1) * near.nearness * ~near.failed
        freedom = np.minimum(freedom, near.counts)
        variances = np.nan_to_num(evidence.variances[near.designs, output])
        self._freedom = float(freedom.sum())
        #: The variance of one design's observations, or infinity until repeats have shown it.
        self.repeats = float(freedom @ variances / self._freedom) if self._freedom > 0.7 else np.inf

        raw = evidence.history.values[near.rows, output]
        values = self._winsorised(raw, trust)
        level = float(np.average(values, weights=near.weights))
        unit = float(np.sqrt(np.average((values - level) ** 2, weights=near.weights)))
        unit = max(unit, 1e-14 * abs(level), 1e-140)
        fit = Regression(near, (values - level) / unit)
        # Winsorising bends an output that really is a steep quadratic.
        if (winsorised := values < raw).any():
            unchanged = np.minimum((np.where(winsorised, raw, values) - level) / unit, 1e100)
            fit = Regression(near, unchanged) if fit.misses(unchanged) < fit.misses() else fit
        self.coefficients, self.residuals = unit * fit.coefficients, unit * fit.residuals
        self.coefficients[0] += level
        self.covariance, self.scatter = unit**2 * fit.covariance, unit**2 * fit.scatter
        #: The variance of an observation's own noise, without what it shares under --crn.
        self.noise = min(self.scatter, self.repeats)
        self.slope, self.curvature = self._derivatives(trust)

    def _derivatives(self, trust: float) -> tuple[Floats, Floats]:
        near = self.near
        terms = {name: self.coefficients[place] for name, place in near.place.items()}
        axes = near.frame.outward / near.frame.spread[:, None]
        correction = SKEW_OVERLAP * (terms["skews"] + terms["skew"]) @ axes
        correction += BEND_OVERLAP * terms["bends"]
        share = tuning.CORRECTED_SHARE * trust * self.noise / self.scatter
        slope = terms["slopes"] - share * correction
        curvature = np.zeros((near.size, near.size))
        curvature[near.pairs] = terms["interactions"]
        curvature += curvature.T + terms["bowl"] * np.eye(near.size)
        curvature += (axes.T * terms["curvatures"]) @ axes + (
            near.ways.T * terms["ways"]
        ) @ near.ways
        if near.size > tuning.MOST_INTERACTING:
            curvature += self._interactions_in_residuals()
        return slope, curvature

    def _winsorised(self, values: Floats, trust: float) -> Floats:
        """Return the values with the worst compressed, and a poor one for each failed design."""
        near = self.near
        known = np.isfinite(values) & ~near.failed
        if not known.any():
            return np.zeros(len(values))
        core = values[known & (near.nearness >= min(0.5, near.nearness[known].max()))]
        low, middle, high = np.percentile(core, [15, 50, 75])
        noise = np.sqrt(self.repeats / near.each) if np.isfinite(self.repeats) else 0
        scale = max(high - low, 2 * noise) or np.ptp(core) or abs(middle) or 1.0
        # A rare event may be many standard deviations large, and must count in the end.
        rare = trust * np.sqrt(self._freedom) / 2 * noise
        limit = max(
            middle + tuning.EXTREME * scale + rare,
            core.max() if trust > 0.5 and not noise else -np.inf,
        )
        values = np.where(known, values, high + scale)
        over = np.maximum(values - limit, 0)
        return np.minimum(values, limit) + scale * np.log1p(np.log1p(over / scale))

    def _interactions_in_residuals(self) -> Floats:
        """Estimate the interactions by moments, shrunk by the share of them that is only noise."""
        near = self.near
        own, pulls = near.terms[:, near.place["slopes"]], near.weights * self.residuals
        moments, squares = (own.T * pulls) @ own, own * own
        np.fill_diagonal(moments, 0)
        lengths = squares.sum(axis=1) ** 2 - (squares * squares).sum(axis=1)
        # Opposite designs have the same products, so their chance agreement counts twice at most.
        signal = max(0, 1 - 1.3 * (pulls**2 @ lengths) / ((moments**2).sum() + 1e-300))
        return signal * moments / (near.weights @ lengths / (near.size * (near.size - 1)) + 1e-300)

    def growth(self) -> float:
        """Return the likeliest share of the scatter that grows with the distance."""
        near, shares = self.near, np.array([0, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95])
        swells = 1 - shares[:, None] + shares[:, None] * near.rise
        squares = near.weights * near.swell * self.residuals**2
        costs = near.nearness.sum() * np.log((squares / swells).sum(axis=1) + 1e-300)
        costs += np.log(swells) @ near.nearness
        chances = np.exp((costs.min() - costs) / 6)
        return float(chances @ shares / chances.sum())
