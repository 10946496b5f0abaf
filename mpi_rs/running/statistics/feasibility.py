"""Judges whether designs meet the limits of --subject-to, allowing for selection bias."""

import math
from itertools import islice

import numpy as np

from ..._native.estimates import Estimates
from ...core.arrays import Floats, Integers
from ...core.distributions import t_multiplier
from ...options.constraints import Limit
from ...procedures.adaptive.constrained import in_errors, standard_errors
from ...procedures.ranking import best
from ...sampling.selection_run import Snapshot

LEVEL = 0.05
# The procedure looked at each design many times, and stopped where it liked what it saw.
LOOKS = 5
IN_DOUBT = 3.0  # standard errors from a limit
NEAR_MISSES, NARROW = 3, 0.2  # designs; and standard deviations of an output among designs


def standard_excess(limit: Limit, output: Estimates) -> Floats:
    """Return each design's amount over the limit, in standard errors.

    NaN where there is no telling.
    """
    count, mean, variance = output.count, output.mean, output.variance()
    excess, several = limit.sign * (mean - limit.bound), count > 1
    if not several.any():
        return np.full(len(count), np.nan)
    means, variances, counts = mean[several], variance[several], count[several]
    constant = (np.sqrt(variances) <= 1e-13 * np.abs(means)).all()
    binary = np.allclose(
        variances * (counts - 1), means * (1 - means) * counts, rtol=1e-9, atol=1e-9
    )
    if constant and (np.ptp(means) or not binary):
        errors = np.zeros(len(count))
    elif binary and 0 <= limit.bound <= 1:
        # By Chernoff's bound, which holds for an event that is too rare to have been seen yet.
        bound, share = np.clip(limit.bound, 1e-300, 1 - 1e-16), np.clip(mean, 1e-300, 1 - 1e-16)
        divergence = share * np.log(share / bound) + (1 - share) * np.log((1 - share) / (1 - bound))
        return np.sign(excess) * np.sqrt(2 * count * np.maximum(divergence, 0))
    else:
        own = np.sqrt(variance / np.maximum(count, 1))
        errors = np.where(several, np.fmax(own, standard_errors(count, mean, variance)), np.nan)
    return np.where(np.isnan(excess + errors), np.nan, in_errors(excess, errors))


class Feasibility:
    """The evidence on whether each design meets the limits."""

    def __init__(self, run: Snapshot, limits: tuple[Limit, ...]) -> None:
        self._run, statistics = run, run.statistics
        self._outputs = [
            statistics.outputs.get(one.output) or Estimates(statistics.k) for one in limits
        ]
        pairs = list(zip(limits, self._outputs, strict=True))
        self._over = np.array([standard_excess(*pair) for pair in pairs])
        self._worst = self._over.max(axis=0)
        # Any of the designs in doubt might have had the luck that got this one selected.
        self._lucky = 1 + int(np.count_nonzero(np.abs(self._worst) < IN_DOUBT))

    def _thresholds(self, design: int) -> tuple[float, float]:
        """Return the standard errors inside every limit for a yes, and outside one for a no."""
        freedom = max(1, min(int(one.count[design]) for one in self._outputs) - 1)
        inside = t_multiplier(freedom, 1 - 2 * LEVEL / (LOOKS * self._lucky))
        return min(inside, 1e5), t_multiplier(freedom, 1 - 2 * LEVEL / len(self._outputs))

    def verdict(self, design: int) -> str:
        inside, outside = self._thresholds(design)
        if self._worst[design] < -inside:
            return "yes"
        return "no" if (self._over[:, design] > outside).any() else "unsure"

    def best_sure(self) -> Integers:
        """Return the best design that meets the limits at the 95% level, or nothing."""
        estimates = self._run.estimates
        rows = np.flatnonzero((self._worst < -2) & np.isfinite(estimates.mean))
        errors = standard_errors(
            estimates.count[rows], estimates.mean[rows], estimates.variance()[rows]
        )
        order = rows[np.argsort(2 * errors - estimates.mean[rows], kind="stable")[:1000]]
        return np.fromiter(
            islice((one for one in order if self.verdict(one) == "yes"), 1), np.int64
        )

    def seems_feasible(self, design: int) -> bool:
        return all(
            excess[design] <= 0 for excess, _ in self._run.state.excesses[: len(self._outputs)]
        )

    def growth_for_a_verdict(self, design: int) -> float:
        """Return by what factor its sample must grow for a verdict, if its means stay."""
        inside, outside = self._thresholds(design)
        worst = float(self._worst[design])
        return ((inside if worst < 0 else outside) / worst) ** 2 if abs(worst) > 1e-9 else math.inf

    def near_misses(self, selected: Integers) -> Integers:
        """Return the designs that beat the last selected one, and nearly meet the limits."""
        run, last = self._run, selected[-1]
        mean, count = run.estimates.mean, run.estimates.count
        error = standard_errors(
            count, np.where(run.statistics.dropped, np.nan, mean), run.estimates.variance()
        )
        better = np.where(count >= count[last], mean, mean - 2 * error) > mean[last]
        better[selected] = False
        miss, farthest = np.full((2, len(count)), -np.inf)
        for excess, variance in run.state.excesses:
            spread = np.nanstd(excess) or 1
            miss = np.maximum(miss, excess / spread)
            reach = excess + 2 * standard_errors(count, excess, variance)
            farthest = np.maximum(farthest, reach / spread)
        narrow = miss < np.where(self._worst < IN_DOUBT, 2 * NARROW, NARROW)
        near = np.flatnonzero(
            better & (farthest > 0) & narrow & ((miss > 0) | (count >= count[last] / 4))
        )
        return near[best(-farthest[near], run.statistics.tie_breakers[near], NEAR_MISSES)]
