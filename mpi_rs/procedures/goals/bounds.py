"""Confidence bounds that still hold when they are looked at after every round.

docs/methods.md has the equations, under "Stopping when sure".
"""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats, Integers
from ..context import Context, View
from ..ranking import best
from .goal import shrunk_variances

FEWEST = 10  # observations of a design, below which it has no bound
#: A bound is as wide as if it were looked at on so many independent samples.
LOOKS = 50
#: The designs nearest to a decision, whose noise the others may have too.
NEAREST = 10
THEIR_WEIGHT = 20  # in observations
OWN_SKEWNESS_FROM = 30  # observations, below which a sample's own skewness doesn't count


class Noise(NamedTuple):
    """What one output's bounds allow for, with a row for each design."""

    count: Integers  # type: ignore[assignment]
    variance: Floats
    #: The sizes of rare steps down and up that a sample may have missed.
    jumps: Floats

    @classmethod
    def of(
        cls, count: Integers, mean: Floats, variance: Floats, skewness: Floats, line: float
    ) -> "Noise":
        """`line` is the value that the means are compared with."""
        variance = np.nan_to_num(variance)
        known = mean[np.isfinite(mean)]
        varied = np.flatnonzero(np.sqrt(variance) > 1e-13 * np.abs(mean))
        if not len(varied):  # zeros and ones may be those of an event that is rare
            is_flag = np.isin(np.abs(known), (0, 1)).all()
            return cls(count, 0 * variance, np.full((2, len(count)), float(is_flag)))
        near = varied[best(-np.abs(mean[varied] - line), count[varied].astype(float), NEAREST)]
        steps = skewness * np.sqrt(variance)
        weights = count[near] * variance[near]
        usual_variance = float(np.median(variance[near]))
        usual_step = np.average(steps[near], weights=weights / weights.max())
        freedom = np.maximum(count - 1, 0)
        shrunk = shrunk_variances(freedom * variance, freedom, usual_variance, THEIR_WEIGHT)
        steps *= count >= OWN_SKEWNESS_FROM
        jumps = np.array([np.maximum(side * steps, max(0, side * usual_step)) for side in (-1, 1)])
        return cls(count, np.maximum(variance, shrunk), jumps)

    def at(self, places: Integers) -> "Noise":
        return Noise(self.count[places], self.variance[places], self.jumps[:, places])

    def margin(self, side: int, tail: float) -> Floats:
        """Return how far each true mean may lie below (-1) or above (1), but for this chance."""
        count = np.maximum(self.count, FEWEST)
        z = -NormalDist().inv_cdf(tail / LOOKS)
        # Student's t, squared, by the approximation of Gaver and Kafadar (1984).
        squared = (count - 1) * np.expm1(z * z * (count - 2.5) / (count - 2.0) ** 2) / count
        half = self.jumps[int(side > 0)] * squared / 2
        margin = half + np.sqrt(self.variance * squared + half**2)
        return np.where(self.count < FEWEST, np.inf, margin)


def noise_at_limits(context: Context, view: View, bounds: list[float]) -> list[Noise]:
    """Return the noise of each excess, for a view of some of the run's designs.

    `bounds` has each limit's bound, with the sign of its excess.
    """
    return [
        Noise.of(view.count, excess + bound, variance, skewness[view.designs], bound)
        for (excess, variance), skewness, bound in zip(
            view.excesses, context.skewness()[1:], bounds, strict=False
        )
    ]
