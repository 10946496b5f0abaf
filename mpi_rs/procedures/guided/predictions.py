"""What the models predict of some designs, and the orders in which that puts them."""

from typing import NamedTuple

import numpy as np
from scipy import special

from ...core.arrays import Floats, Integers, Mask, first_occurrences
from ..goals.standing import Standing
from . import tuning
from .output_model import OutputModel
from .surface import Belief


class Predictions(NamedTuple):
    """A column for each design, and a row for the objective and then for each limit.

    The values are on the models' scales, where smaller is better and a limit lies at zero.
    """

    designs: Integers
    values: Floats
    errors: Floats

    @classmethod
    def of(cls, models: list[OutputModel], designs: Integers) -> "Predictions":
        return cls(designs, *np.array([model.estimate(designs) for model in models]).swapaxes(0, 1))

    @classmethod
    def believed(cls, designs: Integers, beliefs: list[Belief]) -> "Predictions":
        variances = np.array([belief.covariance.diagonal() for belief in beliefs])
        means = np.array([belief.mean for belief in beliefs])
        return cls(designs, means, np.sqrt(np.maximum(variances, 1e-14)))

    def at(self, places: Integers) -> "Predictions":
        return Predictions(self.designs[places], self.values[:, places], self.errors[:, places])

    def joined(self, other: "Predictions") -> "Predictions":
        return Predictions._make(np.concatenate(pair, -1) for pair in zip(self, other, strict=True))

    def ranked(self, margin: float) -> "Predictions":
        """Put the best first, once `margin` standard errors count against each limit."""
        excesses = self.values[1:] + margin * self.errors[1:]
        return self.at(Standing(-self.values[0], excesses, units=np.ones(len(excesses))).order())

    def without_dear_caution(self, eligible: Mask) -> "Predictions":
        """Put first the eligible design that is expected to save most on the dearest of them.

        With very few observations, only extravagant designs are inside the limits by a margin. A
        design counts as saving nothing if it is over a limit, and must seem not to be.
        """
        if not eligible.any():
            return self
        chances = special.ndtr(-self.values[1:] / self.errors[1:]).prod(axis=0)
        savings = chances * (self.values[0, eligible].max() - self.values[0])
        rivals = (
            eligible & (self.values[1:] <= 0).all(axis=0) & (self.values[0] < self.values[0, 0])
        )
        first = np.argmax(np.where(rivals & (savings > savings[0]), savings, -1))
        return self.at(first_occurrences(np.r_[first, np.arange(len(self.designs))]))

    def within(self, errors: float) -> Integers:
        """Return the designs that are over no limit by more than so many standard errors."""
        return self.designs[(self.values[1:] <= errors * self.errors[1:]).all(axis=0)]

    def ladder(self, count: int) -> Integers:
        """Return `count` designs: the best at each of several margins, then the second best."""
        margins = tuning.LADDER if len(self.values) > 1 else (0,)
        orders = np.array([self.ranked(step * tuning.MARGIN).designs[:count] for step in margins])
        return first_occurrences(orders.T.ravel())[:count]

    def to_beat(self, top: int) -> float:
        """Return the objective of the last design that would be selected, if that is feasible."""
        last = self.ranked(tuning.MARGIN / 2).values[:, :top][:, -1]
        return last[0] if (last[1:] <= 0).all() else np.inf

    def promise(self, to_beat: float) -> Floats:
        """Return the log of the expected improvement times the chance of meeting the limits.

        This is equation 7 of docs/methods.md. While nothing is feasible, only the chance counts.
        """
        feasible = special.log_ndtr(-self.values[1:] / self.errors[1:]).sum(axis=0)
        if to_beat == np.inf:
            return feasible
        errors = tuning.OPTIMISM * self.errors[0]
        return feasible + np.log(errors) + _log_expected_excess((to_beat - self.values[0]) / errors)


def _log_expected_excess(means: Floats) -> Floats:
    """Return log E[max(Z, 0)] for normal Z with these means and a variance of 1.

    Below zero it has the form of Ament and others (2023), which doesn't underflow.
    """
    low, high, peak = means.clip(-1e4, 0), means.clip(0), (2 * np.pi) ** -0.5
    below = np.log(np.maximum(peak + low * special.erfcx(-low / 2**0.5) / 2, 1e-12)) - low**2 / 2
    above = np.log(high * special.ndtr(high) + peak * np.exp(-(high**2) / 2))
    return np.where(means < 0, below, above)
