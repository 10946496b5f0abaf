"""Judges whether designs meet the limits of --subject-to, allowing for selection bias."""

from collections.abc import Iterator

import numpy as np

from ..core.arrays import Floats, Integers, take_rows
from ..core.observations import Observations
from ..options.outputs import Limit
from ..procedures.goals.standard_errors import in_errors, standard_errors
from ..procedures.ranking import best
from . import claims
from .snapshot import Snapshot

# The procedure looked at each design many times, and stopped where it liked what it saw.
LOOKS = 5
IN_DOUBT = 3.0  # standard errors from a limit
NEAR_MISSES, NARROW = 3, 0.2  # designs; and standard deviations of an output among designs
MOST_JUDGED = 300  # designs, in the search for one that surely meets the limits


class Feasibility:
    """The evidence on whether each design meets the limits."""

    def __init__(self, run: Snapshot, limits: tuple[Limit, ...]) -> None:
        self._run, self._limits = run, limits
        over, own = zip(*map(self._standard_excesses, limits), strict=True)
        self._worst, self._worst_by_own_noise = np.max(over, axis=0), np.max(own, axis=0)
        # Any of the designs in doubt might have had the luck that got this one selected.
        in_doubt = (np.abs(self._worst) < IN_DOUBT) & (run.estimates.count > 1)
        self._chances = LOOKS * (1 + int(np.count_nonzero(in_doubt)))

    def _standard_excesses(self, limit: Limit) -> tuple[Floats, Floats]:
        """Return each design's amount over a limit in standard errors: pooled, and its own."""
        shape, k = self._run.shape(limit.output), self._run.statistics.k
        count, mean, variance = shape.count[:k], shape.mean[:k], shape.variance[:k]
        excess, pooled = limit.sign * (mean - limit.bound), standard_errors(count, mean, variance)
        own = np.sqrt(variance / np.maximum(count, 1))
        return in_errors(excess, pooled), in_errors(excess, own)

    def _means(self, design: int) -> list[tuple[Limit, claims.Mean]]:
        return [(limit, self._run.mean(design, limit.output)) for limit in self._limits]

    def verdict(self, design: int) -> str:
        return claims.verdict(self._means(design), self._chances)

    def verdict_with_fresh(self, design: int, fresh: Observations) -> str:
        """Return the verdict by fresh observations. If they leave it open, all count."""
        alone, together = [], []
        for limit in self._limits:
            run, name = self._run, limit.output
            alone.append((limit, own := run.fresh_mean(fresh, name)))
            if name in run.statistics.summaries.wanted:  # the earlier ones count, unless refuted
                both = run.mean(design, name) if own.excess(limit) <= 0 else own
            else:
                both = claims.Mean(run.joined(design, name, run.values(fresh, name)), own.shape)
            together.append((limit, both))
        # The winner and the baseline are each judged twice: on these alone, and then on all.
        by_fresh = claims.verdict(alone, chances=4)
        return claims.verdict(together, self._chances) if by_fresh == "unsure" else by_fresh

    def sure_designs(self) -> Iterator[int]:
        """Yield the designs that may be selected and surely meet the limits, the best first."""
        run, estimates = self._run, self._run.estimates
        rows = np.flatnonzero((self._worst_by_own_noise < -2) & np.isfinite(estimates.mean))
        rows = np.setdiff1d(rows, run.state.outliers)
        if not all(run.shape(limit.output).is_exact for limit in self._limits):
            rows = rows[estimates.count[rows] > 1]
        if drawer := run.statistics.problem.drawer:
            rows = rows[drawer.contains(take_rows(run.statistics.problem.designs(), rows))]
        errors = standard_errors(
            estimates.count[rows], estimates.mean[rows], estimates.variance()[rows]
        )
        order = rows[np.argsort(2 * errors - estimates.mean[rows], kind="stable")]
        busiest = best(estimates.count[rows], run.statistics.tie_breakers[rows], MOST_JUDGED)
        judged = (np.arange(len(order)) < MOST_JUDGED) | np.isin(order, rows[busiest])
        return (design for design in order[judged].tolist() if self.verdict(design) == "yes")

    def seems_feasible(self, design: int) -> bool:
        return all(mean.excess(limit) <= 0 for limit, mean in self._means(design))

    def count_seeming_feasible(self) -> int:
        """Return how many designs in the running have means that meet the limits."""
        within = [excess <= 0 for excess, _ in self._run.state.excesses[: len(self._limits)]]
        return int(np.count_nonzero(np.all(within, axis=0) & np.isfinite(self._run.estimates.mean)))

    def growth_for_a_verdict(self, design: int) -> float:
        """Return by what factor its sample must grow for a verdict, if its means stay."""
        means = self._means(design)
        if over := [pair for pair in means if pair[1].excess(pair[0]) > 0]:
            return (
                min(1e9, *(claims.margin_over_distance(*pair, claims.LEVEL / 2) for pair in over))
                ** 2
            )
        return (
            min(
                1e9,
                max(claims.margin_over_distance(*x, claims.LEVEL / self._chances) for x in means),
            )
            ** 2
        )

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
