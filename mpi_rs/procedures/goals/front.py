"""The goal of --trade-off: the designs that no other beats on every output.

A design is in doubt as far as its intervals reach past the front, which evens out the doubt along
all of it.
"""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats, Integers
from ...core.pareto import lead, non_dominated, spread_out
from ...options.outputs import Limit
from ..context import View
from .goal import Goal
from .standard_errors import errors_of
from .standing import MARGIN, Standing

# More optimism finds designs that started badly, and leaves less for those on the front. More
# caution reports fewer that were only lucky, and leaves more gaps. `python -m benchmarks.fronts`
# measures the result.
FIRST_OPTIMISM = 2.4
LAST_OPTIMISM = 1.6
CAUTION = 1.0
MOST_REPORTED = 5000  # designs of a front


class Outputs(NamedTuple):
    """Estimates with a row for each design. Smaller is better in every column.

    The first `goals` columns are the outputs that are traded off, and the rest are excesses over
    limits.
    """

    designs: Integers
    values: Floats
    errors: Floats
    goals: int

    def rows(self, rows: Integers) -> "Outputs":
        return Outputs(self.designs[rows], self.values[rows], self.errors[rows], self.goals)

    def _standing(self) -> Standing:
        excesses = self.values.T[self.goals :]
        errors = self.errors.T[self.goals :]
        return Standing(-self.values[:, 0], excesses, errors=errors)

    def front(self, caution: float = 0, margin: float = MARGIN) -> Integers:
        """Return the rows of the front, once `caution` standard errors count against each."""
        rows = np.flatnonzero(self._standing().allowed(margin))
        return rows[non_dominated((self.values + caution * self.errors)[rows, : self.goals])]

    def units(self, front: Integers) -> Floats:
        """Return each column's range on the front, as a unit that frees it of its scale."""
        units = np.maximum(
            np.ptp(self.values[front], axis=0), 4 * np.median(self.errors[front], axis=0)
        )
        spread = self.values.std(axis=0)
        units = np.where(np.arange(len(units)) < self.goals, units, np.maximum(units, spread))
        return np.where(units > 0, units, np.where(spread > 0, spread, 1))

    def reach(self, optimism: Floats | float, of_limits: float) -> Floats:
        """Return how far each design may lie beyond the front, but no more than is in doubt.

        The optimism about the goals and that about the limits are in standard errors.
        """
        front = self.front(0.5, margin=1)
        goals = self.goals
        over = self._standing().over.max(axis=0, initial=-np.inf)
        units = self.units(front)
        values = self.values / units
        errors = self.errors / units
        doubts = np.reshape(optimism, (-1, 1)) * errors
        reach = lead(
            (values - doubts)[:, :goals],
            values[front[non_dominated(values[front, :goals])], :goals],
        )
        doubts[:, goals:] *= (np.abs(over) < of_limits)[:, None]
        reach = np.minimum(reach, doubts.max(axis=1))
        return np.where(over <= of_limits, reach, -10 - np.log1p(np.maximum(over, 0)))


class Front(Goal):
    """Its ranking is the front. The run's objective is the first of the outputs."""

    first_stage_share = 0.08
    rounds = 50
    fewest_sampled = 4

    def __init__(self, ways: dict[str, str], limits: tuple[Limit, ...]) -> None:
        """`ways` has "min" or "max" for each output."""
        super().__init__(1, limits)
        self.goals = len(ways)
        others = list(ways.items())[1:]
        self.tracked += tuple(
            Limit(name, "<=" if way == "min" else ">=", 0) for name, way in others
        )

    def columns(self, view: View) -> list[tuple[Floats, Floats]]:
        """Return the designs' means and variances, for each of the columns of `Outputs`."""
        limits = len(self.limits)
        return [(-view.mean, view.variance), *view.excesses[limits:], *view.excesses[:limits]]

    def outputs(self, view: View) -> Outputs:
        """Return the sample means of the designs that have every output, by place in the view."""
        places = np.flatnonzero(np.isfinite(view.all_means()).all(axis=0) & ~view.failed)
        view = view.of(places)
        limits = len(self.limits)
        values = np.array([means for means, _ in self.columns(view)]).T
        first, *others = errors_of(view, limits)
        errors = np.array([first, *others[limits:], *others[:limits]]).T
        return Outputs(places, values, errors, self.goals)

    def doubt(self, view: View, round: int) -> Floats:
        known = self.outputs(view)
        doubt = np.full(len(view), -np.inf)
        if not known.errors.any():  # until noise has been seen, the least sampled are most in doubt
            return -view.issued.astype(float)
        known.errors[:] *= np.sqrt(view.count / view.issued)[known.designs, None]
        optimism = FIRST_OPTIMISM + (LAST_OPTIMISM - FIRST_OPTIMISM) * (round / self.rounds) ** 2
        doubt[known.designs] = known.reach(optimism, optimism)
        return doubt

    def rank(self, view: View, cautious: bool = True) -> Integers:
        known = self.outputs(view)
        if not len(known.designs):
            return known.designs
        known = known.rows(known.front(CAUTION if cautious else 0))
        # No member's own means may be beaten by another's.
        return view.designs[known.designs[non_dominated(known.values[:, : self.goals])]]

    def conclude(self, ranking: Integers, view: View) -> Integers:
        ranking = ranking if len(ranking) else self.rank(view)
        members = view.where(np.isin(view.designs, ranking))
        if len(members) > MOST_REPORTED:
            known = self.outputs(members)
            spread = spread_out(known.values[:, : self.goals], MOST_REPORTED)
            members = members.of(known.designs[spread])
        return members.designs[np.argsort(-members.mean, kind="stable")]
