"""The one ranking under limits, for sample means and for a model's predictions alike."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ...core.arrays import Floats, Integers, Mask
from ..context import View
from ..ranking import best
from .standard_errors import FAR, errors_of, in_errors

# More margin selects a feasible design more often, and the best feasible one less often.
# `python -m benchmarks.constraints` measures that trade.
MARGIN = 0.5  # standard errors by which a selection should be inside each limit
PENALTY = 3.0  # units of the objective, for each unit over a limit


@dataclass
class Standing:
    """Where designs stand against the objective, in which larger is better, and the limits."""

    mean: Floats
    #: The amounts over the limits, with a row for each limit.
    excesses: Floats
    #: The standard errors of both.
    error: Floats = field(default_factory=lambda: np.zeros(1))
    errors: Floats = field(default_factory=lambda: np.zeros(1))
    #: The unit in which each limit's excess is compared with the others'. By default, its spread.
    units: Floats | None = None

    @classmethod
    def of(cls, view: View, count: Integers | None = None) -> "Standing":
        """Return the standing by sample means, with errors as for `count` if that is given."""
        error, *errors = errors_of(view, limits=len(view.excesses))
        narrowing = 1 if count is None else np.sqrt(view.count / np.maximum(count, 1))
        excesses = np.array([excess for excess, _ in view.excesses])
        return cls(
            view.mean, excesses, error * narrowing, np.array([x * narrowing for x in errors])
        )

    @cached_property
    def over(self) -> Floats:
        """The excesses in standard errors."""
        return in_errors(self.excesses, np.broadcast_to(self.errors, self.excesses.shape))

    def violation(self, caution: float = 0) -> Floats:
        """Return each design's total excess, once `caution` standard errors are added to each."""
        if not len(self.excesses):
            return np.zeros(self.mean.shape)
        units = np.nan_to_num(self.excesses).std(axis=1) if self.units is None else self.units
        amounts = np.maximum(self.excesses + caution * self.errors, 0)
        return np.nan_to_num(amounts.T / np.where(units > 0, units, 1), nan=FAR).T.sum(axis=0)

    def tiers(self, margin: float = MARGIN) -> list[Mask]:
        """Mark the designs that are inside the limits by the margin, by less, and not at all."""
        worst = self.over.max(axis=0, initial=-np.inf)
        return [worst <= -margin, (worst <= 0) & (worst > -margin), worst > 0]

    def allowed(self, margin: float = MARGIN) -> Mask:
        """Mark the best tier that has members. If all break a limit, mark the nearest."""
        for tier in self.tiers(margin)[:2]:
            if tier.any():
                return tier
        violation = self.violation()
        return violation == violation.min()

    def ranking(
        self, count: int, tie_breakers: Floats, margin: float = 0, caution: float = 0
    ) -> Integers:
        """Return the best places by tier: by the objective if inside the limits, else nearest."""
        ranked = np.empty(0, np.int64)
        for place, tier in enumerate(self.tiers(margin)):
            members = np.flatnonzero(tier)
            if members.size and len(ranked) < count:
                scores = (
                    -self.violation(caution) if place == 2 else self.mean - caution * self.error
                )
                ranked = np.r_[ranked, members[best(scores[members], tie_breakers[members], count)]]
        return ranked[:count]

    def order(self) -> Integers:
        """Return all places as `ranking` would without margin or caution. Ties keep their order."""
        return np.lexsort((-self.mean, self.violation()))

    def merit(self, unit: float) -> Floats:
        """Return the objective less a penalty for excesses, which changes smoothly at a limit."""
        return self.mean - PENALTY * (unit or 1) * self.violation()
