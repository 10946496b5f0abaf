"""Bisection parallel adaptive survivor selection, bi-PASS (Pei, Nelson and Hunter), in rounds.

After a first stage, each round samples all survivors equally, and drops those that are clearly
below the survivors' average. It ends with one survivor, or with the budget.
"""

from dataclasses import replace

import numpy as np

from ...core.arrays import Floats, Integers
from ...options.groups import ProcedureOptions
from ..context import Context, Plan, Plans, View
from ..procedure import Accepts, Guarantee, Procedure, Proposal, Situation
from ..ranking import by_mean, survivors_first
from .constants import pass_constant
from .precision import Screening, checked_alpha

FIRST_STAGE = 10
# A batch grows with the sample, or two tied designs would take a round for every few observations.
LEAST_BATCH = 10
GROWTH = 0.1


class BiPass(Procedure):
    accepts = Accepts(tuning=("alpha", "first_stage"))

    def __init__(self, options: ProcedureOptions, situation: Situation) -> None:
        super().__init__(options, situation)
        self.alpha = checked_alpha(options)
        self.first_stage = options.first_stage or FIRST_STAGE
        self.require(self.first_stage * self.k)
        self.c = pass_constant(self.alpha, self.first_stage)
        self.parameters = {"alpha": self.alpha, "first_stage": self.first_stage}
        self.guarantee = _guarantee(self.alpha)

    def plans(self, context: Context) -> Plans:
        state = context.state(Screening)
        if context.once("first stage"):
            yield Plan(context.view.designs, self.first_stage)
        if not context.has_begun("screening"):
            # A design that hasn't varied yet would be dropped for any shortfall at all.
            variance = context.view.variance
            state.variance = np.where(variance > 0, variance, variance.mean())
        for _ in context.rounds("screening"):
            if context.planned is not None:
                state.survivors = self.screen(context.view, context.planned, state.variance)
            alive = state.survivors
            if not 1 < len(alive) <= context.remaining:
                return
            batch = max(LEAST_BATCH, int(GROWTH * context.view.count[alive[0]]))
            yield Plan(alive, min(batch, context.remaining // len(alive)))

    def rank(self, context: Context) -> Integers:
        winner = by_mean(context.view.of(context.state(Screening).survivors))[:1]
        return survivors_first(winner, context.view, self.top)

    def propose(self, context: Context) -> Proposal:
        return replace(super().propose(context), survivors=context.state(Screening).survivors)

    def screen(self, view: View, alive: Integers, variance: Floats) -> Integers:
        """Return the designs that stay.

        The published test drops a design once it is sqrt((c + ln(t + 1)) (t + 1)) / t below the
        standard, where the time t is its count over its variance. Here that is written in 1 / t,
        so that a variance may be 0.
        """
        alive = alive[~view.dropped[alive]]
        if not len(alive):
            return alive
        mean = view.mean[alive]
        own = variance[alive]
        standard = min(mean.mean(), mean.max())  # rounding must not lift it above all of them
        # That test takes the standard as exact, and so drops quiet designs among noisy ones. So a
        # variance counts as at least that of the design's gap to the standard.
        if self.paired:
            of_gap = np.sqrt(own).mean() ** 2
        else:
            of_gap = own + (own.mean() - 2 * own) / len(own)
        inverse_time = np.maximum(own, of_gap) / view.count[alive]
        log_time = np.log1p(inverse_time) - np.log(np.maximum(inverse_time, 1e-300))
        allowance = np.sqrt((self.c + log_time) * inverse_time) * np.sqrt(1 + inverse_time)
        return alive[standard - mean <= allowance]


def _guarantee(alpha: float) -> Guarantee:
    statement = (
        f"On average, at most {100 * alpha:.10g}% of the designs that tie for best "
        "are dropped. The selected design is only the survivor with the best mean: nothing "
        "promises that it is the best, or near it."
    )
    assumptions = (
        "This assumes normal observations. "
        "It is a share over many runs, so this run may have dropped the best."
    )
    return Guarantee(statement, assumptions, delta=None, alpha=alpha)
