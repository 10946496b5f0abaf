"""The scales on which an output's means are modelled. See "Scales" in docs/methods.md.

A scale is an increasing function of the mean, as the link function of a generalised linear model
is. It is never applied to single observations, so a limit on a mean stays a limit on that mean.
"""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats, Integers

LARGEST_LOGIT = 9.0  # a chance of about one in 8,000


class ShiftedLog(NamedTuple):
    """Equation 1, which takes the means from `low` to `low + span` to the range from 0 to 1.

    A `bend` of 0 is a straight line, and a large one is the logarithm. A negative one spreads the
    large values out instead. Beyond the range, the scale goes on in a straight line.
    """

    low: float
    span: float
    #: A column of several bends gives a row of results for each.
    bend: float | Floats

    def _parts(self) -> tuple[Floats, Floats]:
        bend = np.where(np.abs(self.bend) < 1e-7, 1e-7, self.bend)
        return bend, np.expm1(bend)

    def forward(self, means: Floats) -> Floats:
        (bend, rise), shares = self._parts(), (means - self.low) / self.span
        inside = shares.clip(0, 1)
        return (np.log1p(rise * inside) + (shares - inside) * rise / (1 + rise * inside)) / bend

    def slope(self, means: Floats) -> Floats:
        (bend, rise), shares = self._parts(), (means - self.low) / self.span
        return rise / (1 + rise * shares.clip(0, 1)) / bend / self.span

    def back(self, values: Floats) -> Floats:
        (bend, rise), inside = self._parts(), values.clip(0, 1)
        grown = np.expm1(bend * inside)
        return self.low + self.span * (grown + (values - inside) * bend * (1 + grown)) / rise


class Logit(NamedTuple):
    """The log odds, for an output whose observations are all either `low` or `low + 1`."""

    low: float

    def forward(self, means: Floats) -> Floats:
        chances = (means - self.low).clip(1e-9, 1 - 1e-9)
        return np.log(chances / (1 - chances)).clip(-LARGEST_LOGIT, LARGEST_LOGIT)

    def slope(self, means: Floats) -> Floats:
        return 2 + 2 * np.cosh(self.forward(means))

    def back(self, values: Floats) -> Floats:
        return self.low + 1 / (1 + np.exp(-values.clip(-LARGEST_LOGIT, LARGEST_LOGIT)))


def as_chance(counts: Integers, means: Floats, variances: Floats, zero: float) -> Logit | None:
    """Return the scale of a 0/1 output, or None for any other.

    The means are those of the output or of its negative, plus `zero`.
    """
    low = zero - 1 if (means < zero).any() else zero
    chances = means - low
    expected = chances * (1 - chances)
    found = np.nan_to_num(variances) * (counts - 1) / counts
    return Logit(low) if np.ptp(chances) and np.abs(expected - found).max() < 1e-9 else None
