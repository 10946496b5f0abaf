"""Judges whether designs meet the limits of --subject-to, allowing for selection bias."""

import math
from itertools import islice

import numpy as np

from ..._native.estimates import Estimates
from ...core.arrays import Integers
from ...options.constraints import Limit
from ...procedures.goals.standard_errors import standard_errors
from ...procedures.ranking import best
from . import claims
from .snapshot import Snapshot

# The procedure looked at each design many times, and stopped where it liked what it saw.
LOOKS = 5
IN_DOUBT = 3.0  # standard errors from a limit
NEAR_MISSES, NARROW = 3, 0.2  # designs; and standard deviations of an output among designs


class Feasibility:
    """The evidence on whether each design meets the limits."""

    def __init__(self, run: Snapshot, limits: tuple[Limit, ...]) -> None:
        self._run, statistics = run, run.statistics
        self._outputs = [
            statistics.outputs.get(limit.output) or Estimates(statistics.k) for limit in limits
        ]
        pairs = list(zip(limits, self._outputs, strict=True))
        self._over = np.array([claims.standard_excess(*pair) for pair in pairs])
        self._worst = self._over.max(axis=0)
        # Any of the designs in doubt might have had the luck that got this one selected.
        self._lucky = 1 + int(np.count_nonzero(np.abs(self._worst) < IN_DOUBT))

    def _thresholds(self, design: int) -> tuple[float, float]:
        count = min(int(output.count[design]) for output in self._outputs)
        return claims.thresholds(count, len(self._outputs), LOOKS * self._lucky)

    def verdict(self, design: int) -> str:
        return claims.verdict(self._over[:, design], *self._thresholds(design))

    def best_sure(self) -> Integers:
        """Return the best design that meets the limits at the 95% level, or nothing."""
        estimates = self._run.estimates
        rows = np.flatnonzero((self._worst < -2) & np.isfinite(estimates.mean))
        errors = standard_errors(
            estimates.count[rows], estimates.mean[rows], estimates.variance()[rows]
        )
        order = rows[np.argsort(2 * errors - estimates.mean[rows], kind="stable")[:1000]]
        return np.fromiter(
            islice((design for design in order if self.verdict(design) == "yes"), 1), np.int64
        )

    def seems_feasible(self, design: int) -> bool:
        return all(
            excess[design] <= 0 for excess, _ in self._run.state.excesses[: len(self._outputs)]
        )

    def count_seeming_feasible(self) -> int:
        """Return how many designs in the running have means that meet the limits."""
        within = [excess <= 0 for excess, _ in self._run.state.excesses[: len(self._outputs)]]
        return int(np.count_nonzero(np.all(within, axis=0) & np.isfinite(self._run.estimates.mean)))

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
