"""What is believed of some designs' outputs, and where that puts each against the front."""

from typing import Any, NamedTuple, cast

import numpy as np

from ...core.arrays import Floats, Integers, Mask
from ..adaptive.constrained import in_errors, standard_errors
from ..sampler import AsynchronousSampler, StepSampler
from .pareto import lead, non_dominated

MARGIN = 0.5  # standard errors by which a reported design should be inside each limit


class Outputs(NamedTuple):
    """A row for each design, and smaller is better in every column.

    The first `goals` columns are the outputs that are traded off, and the rest are excesses over
    limits.
    """

    designs: Integers
    values: Floats
    errors: Floats
    goals: int

    def _over(self) -> Floats:
        """Return each design's worst excess over a limit, in standard errors."""
        over = in_errors(self.values[:, self.goals :], self.errors[:, self.goals :])
        return over.max(axis=1, initial=-np.inf)

    def _allowed(self, margin: float) -> Mask:
        """Mark the designs that are inside the limits by the margin, by less, or else nearest."""
        over = self._over()
        for level in (-margin, 0):
            if (over <= level).any():
                return over <= level
        violations = np.maximum(self.values[:, self.goals :], 0)
        total = (violations / (violations.std(axis=0) + 1e-300)).sum(axis=1)
        return total == total.min()

    def front(self, caution: float = 0, margin: float = MARGIN) -> Integers:
        """Return the rows of the front, once `caution` standard errors count against each."""
        rows = np.flatnonzero(self._allowed(margin))
        return rows[non_dominated((self.values + caution * self.errors)[rows, : self.goals])]

    def units(self, front: Integers) -> Floats:
        """Return each column's range on the front, as a unit that frees it of its scale."""
        units = np.maximum(
            np.ptp(self.values[front], axis=0), 4 * np.median(self.errors[front], axis=0)
        )
        spread = self.values.std(axis=0)
        units = np.where(np.arange(len(units)) < self.goals, units, np.maximum(units, spread))
        return np.where(units > 0, units, np.where(spread > 0, spread, 1))

    def reach(self, optimism: Any, of_limits: float | None = None) -> Floats:
        """Return how far each design may lie beyond the front, but no more than is in doubt.

        `optimism` is in standard errors, and so is `of_limits`, if the limits get another.
        """
        of_limits = optimism if of_limits is None else of_limits
        front, goals, over = self.front(0.5, margin=1), self.goals, self._over()
        units = self.units(front)
        values, errors = self.values / units, self.errors / units
        doubts = np.reshape(optimism, (-1, 1)) * errors
        reach = lead(
            (values - doubts)[:, :goals],
            values[front[non_dominated(values[front, :goals])], :goals],
        )
        doubts[:, goals:] *= (np.abs(over) < of_limits)[:, None]
        reach = np.minimum(reach, doubts.max(axis=1))
        return np.where(over <= of_limits, reach, -10 - np.log1p(np.maximum(over, 0)))


def columns_of(sampler: StepSampler, goals: int) -> list[tuple[Floats, Floats]]:
    """Return every design's means and variances, for each of the columns of `Outputs`."""
    return _in_order((-sampler.mean, sampler.variance), sampler.excesses, goals)


def _in_order(objective: Any, excesses: list[Any], goals: int) -> list[Any]:
    # The sampler has the first goal as its objective, and the others after the limits.
    limits = len(excesses) - goals + 1
    return [objective, *excesses[limits:], *excesses[:limits]]


def counted(sampler: StepSampler, designs: Integers, goals: int, pending: bool = False) -> Outputs:
    """Return the sample means of those designs that have every output, and their standard errors.

    With `pending`, the errors are as they will be once all that has been asked for is in.
    """
    designs = designs[np.isfinite(sampler.mean[designs])]
    designs = np.setdiff1d(designs, sampler.swamped) if len(sampler.swamped) else designs
    pairs = [
        (means[designs], variances[designs]) for means, variances in columns_of(sampler, goals)
    ]
    if sampler.asynchronous:
        means, excesses = cast(AsynchronousSampler, sampler).aligned(designs)
        pairs = _in_order((-means, pairs[0][1]), excesses, goals)
    counts = sampler.count[designs]
    values = np.array([one for one, _ in pairs]).T
    errors = np.array([standard_errors(counts, *one) for one in pairs]).T
    if pending:
        errors *= np.sqrt(counts / sampler.issued[designs])[:, None]
    known = np.isfinite(values.sum(axis=1))
    return Outputs(designs[known], values[known], errors[known], goals)
