"""The good selection procedure, GSP, of Ni, Ciocan, Henderson and Hunter (2017).

1. A first stage estimates each design's variance.
2. Up to ten rounds sample the survivors, and screen out those that are clearly behind.
3. The rest get the sample sizes of Rinott's procedure, and the best mean is selected.
"""

import numpy as np

from ...core.arrays import Floats, Integers
from ...options.groups import ProcedureOptions
from ..ranking import best, by_mean
from ..sampler import StepSampler
from .constants import rinott_h, screening_eta
from .precision import FixedPrecision

MEAN_BATCH, LAST_ROUND = 100, 10
# Screening against only some designs drops fewer, so it stays valid, and avoids k² work.
SCREENERS = 20
MOST_EACH = 2.0**40  # keeps a hopeless --delta from overflowing the counts


class Gsp(FixedPrecision):
    default_first_stage = 50
    objection_to_crn = (
        "its guarantee needs the designs' observations to be independent. Use kt, or remove --crn."
    )
    promise = (
        "With probability {confidence} or more, the selected design's true mean is within {delta} "
        "of the best."
    )
    assumptions = "This assumes normal observations, independent within and between designs."

    def prepare(self, options: ProcedureOptions, workers: int) -> None:
        super().prepare(options, workers)
        rivals = max(self.k, 2)
        self.h = rinott_h(rivals, 1 - self.alpha / 2, self.first_stage)
        self.eta = screening_eta(rivals, self.alpha / 2, self.first_stage)

    def run(self, sampler: StepSampler) -> Integers:
        memory, n1 = sampler.memory, self.first_stage
        if starting := sampler.begin("first stage"):
            sampler.sample(np.arange(self.k), n1)
            memory.update(variance=sampler.variance, survivors=np.arange(self.k))
        variance = memory["variance"]
        deviation = np.sqrt(variance)
        batch = np.maximum(np.ceil(MEAN_BATCH * deviation / (deviation.mean() or 1)), 1)
        last = n1 + LAST_ROUND * batch
        needed = np.clip(np.ceil((self.h * deviation / self.delta) ** 2), last, MOST_EACH)
        if starting:
            sampler.announce(
                f"gsp needs at most {needed.sum():,.0f} observations, and fewer as designs drop out"
            )

        if sampler.begin("screening"):
            for round in sampler.rounds(LAST_ROUND + 1):
                alive = memory["survivors"]
                if len(alive) == 1:
                    break
                if round:
                    sampler.sample(alive, batch[alive])
                if not len(alive := alive[~sampler.dropped[alive]]):
                    break
                now = variance[alive] / sampler.count[alive]
                finally_ = variance[alive] / last[alive]
                memory["survivors"] = alive[
                    self.screen(sampler.mean[alive], now, finally_, sampler.tie_breakers[alive])
                ]

        alive = memory["survivors"]
        short = alive[needed[alive] > sampler.count[alive]]
        if len(alive) > 1 and len(short) and sampler.begin("rinott"):
            sampler.sample(short, needed[short] - sampler.count[short])
        return self.survivors_first(by_mean(alive, sampler)[:1], sampler)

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
