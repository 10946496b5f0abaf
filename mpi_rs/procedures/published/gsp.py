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

MEAN_BATCH, LAST_ROUND = 100, 10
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
        record, n1 = context.state(Screening), self.first_stage
        if context.once("first stage"):
            yield Plan(context.view.designs, n1)
        if starting := not context.has_begun("screening"):
            record.variance, record.survivors = context.view.variance, context.view.designs
        variance = record.variance
        deviation = np.sqrt(variance)
        batch = np.maximum(np.ceil(MEAN_BATCH * deviation / (deviation.mean() or 1)), 1)
        last = n1 + LAST_ROUND * batch
        needed = np.clip(np.ceil((self.h * deviation / self.delta) ** 2), last, MOST_EACH)
        if starting:
            context.announce(
                f"gsp needs at most {needed.sum():,.0f} observations, and fewer as designs drop out"
            )

        # A round screens on the results so far, and then samples. The last one only screens.
        for round in context.rounds("screening", LAST_ROUND + 2):
            view = context.view.of(record.survivors)
            if round and context.planned is not None and len(view) > 1:
                if not len(view := view.where(~view.dropped)):
                    break
                own, at_last = variance[view.designs], last[view.designs]
                staying = self.screen(view.mean, own / view.count, own / at_last, view.tie_breakers)
                record.survivors = view.designs[staying]
            if len(record.survivors) == 1:
                break
            if 0 < round <= LAST_ROUND:
                yield Plan(record.survivors, batch[record.survivors])

        alive, count = record.survivors, context.view.count
        short = alive[needed[alive] > count[alive]]
        if len(alive) > 1 and len(short) and context.once("rinott"):
            yield Plan(short, needed[short] - count[short])

    def rank(self, context: Context) -> Integers:
        winner = by_mean(context.view.of(context.state(Screening).survivors))[:1]
        return survivors_first(winner, context.view, self.top)

    def screen(self, mean: Floats, now: Floats, at_last: Floats, tie_breakers: Floats) -> Integers:
        """Return the positions that stay. `now` and `at_last` are the variances of the means."""
        width = self.eta * np.sqrt(self.first_stage - 1)
        screeners = np.union1d(
            *(best(s, tie_breakers, SCREENERS) for s in (mean, mean - width * np.sqrt(now)))
        )
        staying = np.arange(len(mean))
        for j in screeners:
            final = np.sqrt(at_last[staying] + at_last[j])
            allowance = width * (now[staying] + now[j]) / np.where(final > 0, final, 1)
            staying = staying[mean[j] - mean[staying] <= allowance]
        return staying
