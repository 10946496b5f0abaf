"""Optimal computing budget allocation (Chen, Lin, Yücesan and Chick, 2000)."""

import numpy as np

from ...core.arrays import Floats, Integers
from ...options.groups import ProcedureOptions
from ..context import Context, Plan, Plans
from ..procedure import Procedure, Situation, Traits
from ..ranking import best

# A larger first stage gives steadier variances, and leaves less to allocate by them.
FIRST_STAGE_SHARE = 0.2
ROUNDS = 100


def proportions(means: Floats, deviations: Floats, tie_breakers: Floats) -> Floats:
    """Return each design's share of the whole budget, or equal ones if the formula can't tell."""
    leader = best(means, tie_breakers, 1)[0]
    gaps = means[leader] - means
    if gaps.max() == 0 or deviations.max() == 0:
        return np.full(len(means), 1 / len(means))
    # A design that ties with the leader counts as its nearest rival.
    gaps = np.maximum(gaps, gaps[gaps > 0].min())
    # The shares don't depend on the units, so these are chosen to keep the powers finite.
    gaps = np.maximum(gaps / gaps.max(), 1e-30)
    deviations = np.maximum(deviations / deviations.max(), 1e-30)
    weights = (deviations / gaps) ** 2
    weights[leader] = 0
    weights[leader] = deviations[leader] * np.sqrt(((weights / deviations) ** 2).sum())
    return weights / weights.sum()


def apportion(weights: Floats, total: int, tie_breakers: Floats) -> Integers:
    """Return whole numbers that add up to `total`, by largest remainder."""
    due = weights * (total / weights.sum())
    counts = due.astype(np.int64)
    short = total - int(counts.sum())
    if short:
        counts[best(due - counts, tie_breakers, short)] += 1
    return counts


class Ocba(Procedure):
    """A first stage, and then rounds that go to the designs that are short of their share."""

    def __init__(self, options: ProcedureOptions, situation: Situation) -> None:
        super().__init__(options, situation)
        self.require(2 * self.k)

    def plans(self, context: Context) -> Plans:
        if context.once("exploration"):
            first_stage = max(2, int(FIRST_STAGE_SHARE * self.budget / self.k))
            yield Plan(context.view.designs, first_stage)
        for round in context.rounds("allocation", ROUNDS):
            size = context.remaining // (ROUNDS - round)
            if not size:
                continue
            view = context.view.where(~context.view.dropped)
            shares = proportions(view.mean, np.sqrt(view.variance), view.tie_breakers)
            due = shares * (view.count.sum() + size)
            counts = apportion(np.maximum(due - view.count, 0), size, view.tie_breakers)
            yield Plan(view.designs[counts > 0], counts[counts > 0])


class OcbaOracle(Procedure):
    """One allocation from the true means and variances. Rounding up can exceed the budget."""

    traits = Traits(needs_truth=True)

    def __init__(self, options: ProcedureOptions, situation: Situation) -> None:
        super().__init__(options, situation)
        self.require(self.k)

    def plans(self, context: Context) -> Plans:
        if context.once("allocation"):
            assert context.truth
            means, deviations = context.truth()
            due = self.budget * proportions(means, deviations, context.view.tie_breakers)
            counts = np.ceil(due - 1e-9)  # a whole number stays as it is, despite rounding
            yield Plan(context.view.designs, np.maximum(counts, 1))
