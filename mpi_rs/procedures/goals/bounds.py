"""Confidence bounds that still hold when they are looked at after every round.

They rest on the same model of noise as a result's intervals, and are never narrower than those.
docs/methods.md has the equations, under "Stopping when sure".
"""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats, Integers
from ...noise import thresholds
from ...noise.jumps import Jump
from ...noise.margins import LEVEL, Noise, percentile_margin, widened_margin
from ...noise.sample import shrunk_variances
from ...options.outputs import Limit
from ..context import Context, View
from ..ranking import best

FEWEST = 10  # observations of a design, or groups of them, below which it has no bound
#: A bound is as wide as if it were looked at on so many independent samples.
LOOKS = 50
#: The designs nearest to a decision, whose noise the others may have too.
NEAREST = 10


class Bounds(NamedTuple):
    """What the bounds on one side of some means allow for, with a row for each."""

    count: Integers  # type: ignore[assignment]
    variance: Floats
    skewness: Floats
    jump_sizes: Floats
    #: The least margin. It is infinite where there are too few observations for any.
    least: Floats

    def at(self, places: Integers) -> "Bounds":
        return Bounds._make(column[places] for column in self)

    def margin(self, tail: float) -> Floats:
        """Return how far each true mean may lie to that side, but for this chance."""
        count = np.maximum(self.count, FEWEST)
        z = -NormalDist().inv_cdf(tail / LOOKS)
        # Student's t, by the approximation of Gaver and Kafadar (1984).
        t = np.sqrt((count - 1) * np.expm1(z * z * (count - 2.5) / (count - 2.0) ** 2))
        margin = widened_margin(count, self.variance, self.skewness, Jump(self.jump_sizes), t)
        return np.maximum(margin, self.least)


class Bounded:
    """One output of a view's designs, which `sign` turns into the view's objective or excess."""

    def __init__(self, noise: Noise, sign: float, view: View, distances: Floats) -> None:
        """`distances` are those of the means from the value that they are compared with."""
        self._noise = noise
        self._sign = sign
        self._view = view
        self._samples = samples = noise.shape.samples(view.designs)
        self.is_exact = noise.shape.is_exact
        #: Each design's variance, or that of the designs nearest to the decision if that is larger.
        self.variance = np.nan_to_num(samples.variance_beyond_rounding)
        varied = np.flatnonzero((self.variance > 0) & np.isfinite(distances))
        if len(varied):
            counts = view.count[varied].astype(float)
            near = varied[best(-np.abs(distances[varied]), counts, NEAREST)]
            usual = float(np.median(self.variance[near]))
            freedom = np.maximum(view.count - 1, 0)
            weight = thresholds.POOLED_FOR_STOPPING
            shrunk = shrunk_variances(freedom * self.variance, freedom, usual, weight)
            self.variance = np.maximum(self.variance, shrunk)

    def errors(self) -> Floats:
        """Return the standard errors that the means will have once all that is issued is in."""
        view = self._view
        observations = self._samples.count * view.issued / np.maximum(view.count, 1)
        return np.sqrt(self.variance / np.maximum(observations, 1))

    def toward(self, side: int, places: Integers | None = None, fewest: int = FEWEST) -> Bounds:
        """Return the bounds above (1) or below (-1) the view's means, at these places or all."""
        shape, order = self._noise
        places = np.arange(len(self._view)) if places is None else places
        samples = self._samples.at(places)
        rows = self._view.designs[places]
        own_side = side * self._sign
        has_bound = (self._view.count[places] >= fewest) & np.isfinite(samples.mean)
        least = np.where(has_bound, 0.0, np.inf)
        skewness = np.zeros(len(places))
        if self.is_exact:
            return Bounds(samples.count, skewness, skewness, skewness, least)
        if order is not None:
            for place in np.flatnonzero(has_bound).tolist():
                count = samples.count[place]
                least[place] = percentile_margin(
                    order, rows[place], count, samples.mean[place], own_side, LEVEL / 2
                )
        if not shape.is_binary:  # whose jump stands for its skewness
            skewness = shape.skewness_toward(own_side, samples, wary=True)
        jumps = shape.jumps_toward(own_side, samples, rows, wary=True)
        return Bounds(samples.count, self.variance[places], skewness, jumps.size, least)


def bounded_limits(context: Context, view: View, limits: tuple[Limit, ...]) -> list[Bounded]:
    """Return each limited output, for a view of some of the run's designs."""
    return [
        Bounded(context.noise(limit.output), limit.sign, view, excess)
        for limit, (excess, _) in zip(limits, view.excesses, strict=False)
    ]
