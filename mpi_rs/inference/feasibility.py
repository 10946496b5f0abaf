"""Judges whether designs meet the limits of --subject-to, allowing for selection bias."""

from collections.abc import Iterator

import numpy as np

from ..core.arrays import Floats, Integers, take_rows
from ..core.work import Observations
from ..options.outputs import Limit
from ..procedures.goals.standard_errors import in_errors, standard_errors
from ..procedures.ranking import best
from . import claims
from .snapshot import Snapshot

# The procedure looked at each design many times, and stopped where it liked what it saw.
LOOKS = 5
IN_DOUBT = 3.0  # standard errors from a limit
NEAR_MISSES = 3  # designs that a result lists
NARROW = 0.2  # a miss, in standard deviations of the output among designs
MOST_JUDGED = 300  # designs, in the search for one that surely meets the limits
#: The winner and the baseline are each judged twice: on fresh observations alone, and then on all.
FRESH_CHANCES = 4
#: In place of the infinite margin over distance of a mean that lies right on its limit.
LARGEST_RATIO = 1e9


class Feasibility:
    """The evidence on whether each design meets the limits."""

    def __init__(self, snapshot: Snapshot, limits: tuple[Limit, ...]) -> None:
        self._snapshot = snapshot
        self._limits = limits
        by_pooled_noise, by_own_noise = zip(*map(self._standard_excesses, limits), strict=True)
        #: Each design's largest amount over any limit, in standard errors.
        self._worst = np.max(by_pooled_noise, axis=0)
        self._worst_by_own_noise = np.max(by_own_noise, axis=0)
        # Any of the designs in doubt might have had the luck that got this one selected.
        in_doubt = (np.abs(self._worst) < IN_DOUBT) & (snapshot.estimates.count > 1)
        self._chances = LOOKS * (1 + int(np.count_nonzero(in_doubt)))

    def _standard_excesses(self, limit: Limit) -> tuple[Floats, Floats]:
        """Return each design's amount over a limit in standard errors: pooled, and its own."""
        shape = self._snapshot.shape(limit.output)
        k = self._snapshot.statistics.k  # the shape's further rows are fresh samples
        count, mean, variance = shape.count[:k], shape.mean[:k], shape.variance[:k]
        excess = limit.sign * (mean - limit.bound)
        pooled_errors = standard_errors(count, mean, variance)
        own_errors = np.sqrt(variance / np.maximum(count, 1))
        return in_errors(excess, pooled_errors), in_errors(excess, own_errors)

    def _means(self, design: int) -> list[tuple[Limit, claims.Mean]]:
        return [(limit, self._snapshot.mean(design, limit.output)) for limit in self._limits]

    def verdict(self, design: int) -> str:
        """Say whether a design meets all the limits: yes, no or unsure."""
        return claims.verdict(self._means(design), self._chances)

    def verdict_with_fresh(self, design: int, fresh: Observations) -> str:
        """Return the verdict by fresh observations. If they leave it open, all count."""
        alone = [(limit, self._snapshot.fresh_mean(fresh, limit.output)) for limit in self._limits]
        by_fresh = claims.verdict(alone, FRESH_CHANCES)
        if by_fresh != "unsure":
            return by_fresh
        together = [
            (limit, self._mean_of_all(design, limit, fresh, fresh_mean))
            for limit, fresh_mean in alone
        ]
        return claims.verdict(together, self._chances)

    def _mean_of_all(
        self, design: int, limit: Limit, fresh: Observations, fresh_mean: claims.Mean
    ) -> claims.Mean:
        """Return a limited output's mean over a design's earlier and fresh observations."""
        snapshot, output = self._snapshot, limit.output
        if output in snapshot.statistics.summaries.wanted:
            # Two percentiles or ratios can't be joined. The earlier one counts, unless refuted.
            return snapshot.mean(design, output) if fresh_mean.excess(limit) <= 0 else fresh_mean
        sample = snapshot.joined(design, output, snapshot.values(fresh, output))
        return claims.Mean(sample, fresh_mean.shape)

    def sure_designs(self) -> Iterator[int]:
        """Yield the designs that may be selected and surely meet the limits, the best first."""
        estimates = self._snapshot.estimates
        rows = self._selectable_and_well_within()
        count, mean = estimates.count[rows], estimates.mean[rows]
        cautious_means = mean - 2 * standard_errors(count, mean, estimates.variance()[rows])
        best_first = rows[np.argsort(-cautious_means, kind="stable")]

        # A verdict takes time, so only the best and the most sampled get one.
        most_sampled = rows[best(count, self._snapshot.statistics.tie_breakers[rows], MOST_JUDGED)]
        is_judged = np.isin(best_first, most_sampled)
        is_judged[:MOST_JUDGED] = True
        judged = best_first[is_judged].tolist()
        return (design for design in judged if self.verdict(design) == "yes")

    def _selectable_and_well_within(self) -> Integers:
        """Return the designs in the running that are two standard errors within every limit."""
        snapshot, estimates = self._snapshot, self._snapshot.estimates
        rows = np.flatnonzero((self._worst_by_own_noise < -2) & np.isfinite(estimates.mean))
        rows = np.setdiff1d(rows, snapshot.state.outliers)
        if not all(snapshot.shape(limit.output).is_exact for limit in self._limits):
            rows = rows[estimates.count[rows] > 1]
        problem = snapshot.statistics.problem
        if problem.drawer:  # a baseline may lie outside the space
            rows = rows[problem.drawer.contains(take_rows(problem.designs(), rows))]
        return rows

    def seems_feasible(self, design: int) -> bool:
        """Say whether a design's means meet the limits."""
        return all(mean.excess(limit) <= 0 for limit, mean in self._means(design))

    def count_seeming_feasible(self) -> int:
        """Return how many designs in the running have means that meet the limits."""
        seems_feasible = np.isfinite(self._snapshot.estimates.mean)
        for excess, _ in self._snapshot.state.excesses[: len(self._limits)]:
            seems_feasible &= excess <= 0
        return int(np.count_nonzero(seems_feasible))

    def growth_for_a_verdict(self, design: int) -> float:
        """Return by what factor its sample must grow for a verdict, if its means stay."""
        means = self._means(design)
        broken = [(limit, mean) for limit, mean in means if mean.excess(limit) > 0]
        if broken:  # a no takes only one limit
            tail = claims.LEVEL / 2
            ratios = [claims.margin_over_distance(limit, mean, tail) for limit, mean in broken]
            ratio = min(LARGEST_RATIO, *ratios)
        else:
            tail = claims.LEVEL / self._chances
            ratios = [claims.margin_over_distance(limit, mean, tail) for limit, mean in means]
            ratio = min(LARGEST_RATIO, max(ratios))
        return ratio**2  # a margin shrinks with the root of the count

    def near_misses(self, selected: Integers) -> Integers:
        """Return the designs that beat the last selected one, and nearly meet the limits."""
        snapshot, last = self._snapshot, selected[-1]
        mean, count = snapshot.estimates.mean, snapshot.estimates.count
        means_in_the_running = np.where(snapshot.statistics.dropped, np.nan, mean)
        error = standard_errors(count, means_in_the_running, snapshot.estimates.variance())
        # A design with fewer observations must be better by more than luck.
        is_better = np.where(count >= count[last], mean, mean - 2 * error) > mean[last]
        is_better[selected] = False

        miss, possible_miss = self._misses()
        is_narrow = miss < np.where(self._worst < IN_DOUBT, 2 * NARROW, NARROW)
        # One whose means are within the limits is of interest only if it was tried in earnest.
        is_notable = (miss > 0) | (count >= count[last] / 4)
        near = np.flatnonzero(is_better & (possible_miss > 0) & is_narrow & is_notable)
        tie_breakers = snapshot.statistics.tie_breakers[near]
        return near[best(-possible_miss[near], tie_breakers, NEAR_MISSES)]

    def _misses(self) -> tuple[Floats, Floats]:
        """Return each design's largest amount over a limit, and that with two standard errors more.

        Each amount is in standard deviations of its output among the designs.
        """
        count = self._snapshot.estimates.count
        miss = np.full(len(count), -np.inf)
        possible_miss = np.full(len(count), -np.inf)
        for excess, variance in self._snapshot.state.excesses:
            spread = np.nanstd(excess) or 1
            possible_excess = excess + 2 * standard_errors(count, excess, variance)
            miss = np.maximum(miss, excess / spread)
            possible_miss = np.maximum(possible_miss, possible_excess / spread)
        return miss, possible_miss
