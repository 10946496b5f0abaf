"""The good selection procedure, GSP, of Ni, Ciocan, Henderson and Hunter (2017).

1. A first stage estimates each design's variance.
2. Up to ten rounds sample the survivors, and screen out those that are clearly behind.
3. The rest get the sample sizes of Rinott's procedure, and the best mean is selected.
"""

from dataclasses import replace

import numpy as np

from ...core.arrays import Floats, Integers
from ...options.groups import ProcedureOptions
from ..context import Context, Plan, Plans
from ..procedure import Situation
from ..ranking import best, by_mean, survivors_first
from .constants import rinott_h, screening_eta
from .precision import FixedPrecision, Screening

MEAN_BATCH = 100  # observations of a design in a round, on average
LAST_ROUND = 10
# Screening against only some designs drops fewer, so it stays valid, and avoids k² work.
SCREENERS = 20
MOST_EACH = 2.0**40  # keeps a hopeless --delta from overflowing the counts


class Gsp(FixedPrecision):
    default_first_stage = 50
    accepts = replace(
        FixedPrecision.accepts,
        objection_to_crn="its guarantee needs the designs' observations to be independent. Use kt, "
        "or remove --crn.",
    )
    promise = (
        "With probability {confidence} or more, the selected design's true mean is within {delta} "
        "of the best."
    )
    assumptions = "This assumes normal observations, independent within and between designs."

    def __init__(self, options: ProcedureOptions, situation: Situation) -> None:
        super().__init__(options, situation)
        rivals = max(self.k, 2)
        self.h = rinott_h(rivals, 1 - self.alpha / 2, self.first_stage)
        self.eta = screening_eta(rivals, self.alpha / 2, self.first_stage)

    def plans(self, context: Context) -> Plans:
        state = context.state(Screening)
        if context.once("first stage"):
            yield Plan(context.view.designs, self.first_stage)
        is_starting = not context.has_begun("screening")
        if is_starting:
            state.variance = context.view.variance
            state.survivors = context.view.designs

        # For each design: its batch, its count after the last round, and that of Rinott's stage.
        deviation = np.sqrt(state.variance)
        batch = np.maximum(np.ceil(MEAN_BATCH * deviation / (deviation.mean() or 1)), 1)
        last_count = self.first_stage + LAST_ROUND * batch
        needed = np.ceil((self.h * deviation / self.delta) ** 2)
        needed = np.clip(needed, last_count, MOST_EACH)
        if is_starting:
            context.announce(
                f"gsp needs at most {needed.sum():,.0f} observations, and fewer as designs drop out"
            )

        # A round screens on the results so far, and then samples. The last one only screens.
        for round in context.rounds("screening", LAST_ROUND + 2):
            view = context.view.of(state.survivors)
            if round and context.planned is not None and len(view) > 1:
                view = view.where(~view.dropped)
                if not len(view):
                    break
                variance = state.variance[view.designs]
                now = variance / view.count
                at_last = variance / last_count[view.designs]
                staying = self.screen(view.mean, now, at_last, view.tie_breakers)
                state.survivors = view.designs[staying]
            if len(state.survivors) == 1:
                break
            if 0 < round <= LAST_ROUND:
                yield Plan(state.survivors, batch[state.survivors])

        alive = state.survivors
        count = context.view.count
        short = alive[needed[alive] > count[alive]]
        if len(alive) > 1 and len(short) and context.once("rinott"):
            yield Plan(short, needed[short] - count[short])

    def rank(self, context: Context) -> Integers:
        winner = by_mean(context.view.of(context.state(Screening).survivors))[:1]
        return survivors_first(winner, context.view, self.top)

    def screen(self, mean: Floats, now: Floats, at_last: Floats, tie_breakers: Floats) -> Integers:
        """Return the positions that stay. `now` and `at_last` are the variances of the means."""
        width = self.eta * np.sqrt(self.first_stage - 1)
        highest = best(mean, tie_breakers, SCREENERS)
        surest = best(mean - width * np.sqrt(now), tie_breakers, SCREENERS)
        staying = np.arange(len(mean))
        for screener in np.union1d(highest, surest):
            last_error = np.sqrt(at_last[staying] + at_last[screener])
            last_error = np.where(last_error > 0, last_error, 1)
            allowance = width * (now[staying] + now[screener]) / last_error
            staying = staying[mean[screener] - mean[staying] <= allowance]
        return staying
