"""Bisection parallel adaptive survivor selection, bi-PASS (Pei, Nelson and Hunter), in rounds.

After a first stage, each round samples all survivors equally, and drops those that are clearly
below the survivors' average. It ends with one survivor, or with the budget.
"""

from typing import Any

import numpy as np

from ...core.arrays import Floats, Integers
from ...options.groups import ProcedureOptions
from ..context import Context, Plan, Plans
from ..procedure import Procedure
from ..ranking import by_mean, survivors_first
from ..view import View
from .constants import pass_constant
from .precision import Screening, checked_alpha

FIRST_STAGE = 10
# A batch grows with the sample, or two tied designs would take a round for every few observations.
LEAST_BATCH, GROWTH = 10, 0.1


class BiPass(Procedure):
    reads = ("alpha", "first_stage")

    def prepare(self, options: ProcedureOptions, workers: int) -> None:
        self.alpha, self.first_stage = checked_alpha(options), options.first_stage or FIRST_STAGE
        self.require(self.first_stage * self.k)
        self.c = pass_constant(self.alpha, self.first_stage)
        self.parameters = {name: getattr(self, name) for name in self.reads}

    def plans(self, context: Context) -> Plans:
        record = Screening(context.position)
        if context.once("first stage"):
            yield Plan(context.view.designs, self.first_stage)
        if not context.has_begun("screening"):
            # A design that hasn't varied yet would be dropped for any shortfall at all.
            variance = context.view.variance
            record.variance = np.where(variance > 0, variance, variance.mean())
        for _ in context.rounds("screening"):
            if context.planned is not None:
                record.survivors = self.screen(context.view, context.planned, record.variance)
            if not 1 < len(alive := record.survivors) <= context.remaining:
                return
            batch = max(LEAST_BATCH, int(GROWTH * context.view.count[alive[0]]))
            yield Plan(alive, min(batch, context.remaining // len(alive)))

    def rank(self, context: Context) -> Integers:
        winner = by_mean(context.view.of(self.survivors(context)))[:1]
        return survivors_first(winner, context.view, self.top)

    def screen(self, view: View, alive: Integers, variance: Floats) -> Integers:
        """Return the designs that stay.

        The published test is divided by t, so that a variance may be 0.
        """
        if not len(alive := alive[~view.dropped[alive]]):
            return alive
        mean, own = view.mean[alive], variance[alive]
        # That test takes the standard as exact, and so drops quiet designs among noisy ones.
        gap = np.sqrt(own).mean() ** 2 if self.paired else own + (own.mean() - 2 * own) / len(own)
        inverse = np.maximum(own, gap) / view.count[alive]
        standard = min(mean.mean(), mean.max())  # rounding must not lift it above all of them
        log_time = np.log1p(inverse) - np.log(np.maximum(inverse, 1e-300))
        allowance = np.sqrt((self.c + log_time) * inverse) * np.sqrt(1 + inverse)
        return alive[standard - mean <= allowance]

    def survivors(self, context: Context) -> Integers:
        return Screening(context.position).survivors

    def guarantee(self) -> dict[str, Any]:
        statement = (
            f"On average, at most {100 * self.alpha:.10g}% of the designs that tie for best "
            "are dropped. The selected design is only the survivor with the best mean: nothing "
            "promises that it is the best, or near it."
        )
        assumptions = (
            "This assumes normal observations. "
            "It is a share over many runs, so this run may have dropped the best."
        )
        return dict(statement=statement, assumptions=assumptions, delta=None, alpha=self.alpha)
