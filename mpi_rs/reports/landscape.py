"""What a run's estimates say about the factors: the numbers behind the explaining charts."""

from typing import Any, NamedTuple

import numpy as np

from ..core.arrays import Floats, Integers, first_occurrences
from ..designs.factors import levels_of, usable_factors
from ..results.run import Run, swamped_designs

MOST_BINS, MOST_BINS_ALONE, MOST_CATEGORIES = 40, 200, 16
MOST_COMPARED = 100_000  # designs, to tell which factors matter
FEWEST_NEAR_BEST, MOST_NEAR_BEST = 3, 30


class Factor(NamedTuple):
    name: str
    column: Any
    #: Each design's level; where there are many, its group of neighbouring levels.
    bins: Integers
    labels: list[str]
    #: Each bin's middle value. None for text.
    places: Floats | None


def shown(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float | np.floating) else str(value)


class Landscape:
    """A run's tried designs, and its factors in order of their influence."""

    def __init__(self, run: Run) -> None:
        table, self.run = run.alternatives, run
        self.mean, self.count = table["mean"], table["count"]
        self.dropped = table.get("dropped", np.zeros(run.k)) == 1
        #: They are left out of the charts, whose axes they would flatten.
        self.swamped = swamped_designs(run)
        self.tried = np.flatnonzero(np.isfinite(self.mean) & ~self.dropped & ~self.swamped)
        self.sign = -1 if run.settings["minimize"] else 1
        self.objective = run.settings["objective"] or next(iter(run.outputs), "mean")
        variances = table["variance"][self.tried]
        deviation = np.sqrt(np.nanmean(variances)) if np.isfinite(variances).any() else 0
        #: Larger is better. A design that was seldom sampled must not lead by luck alone.
        self.merit = self.sign * self.mean - 2 * deviation / np.sqrt(np.maximum(self.count, 1))
        self.within = np.ones(run.k, bool)
        for limit in run.limits:
            if output := run.outputs.get(limit.output):
                self.within &= limit.sign * (output["mean"] - limit.bound) <= 0
        withheld = [f"true_{name}" for name in run.outputs]
        found = usable_factors(run.designs, withheld)
        if chosen := run.settings.get("factors"):
            found = {name: levels_of(run.designs[name]) for name in chosen if name in run.designs}
        elif not found and run.k <= MOST_CATEGORIES:  # the designs' names are all there is
            texts = [name for name, column in run.designs.items() if column.dtype == object]
            found = {name: levels_of(run.designs[name]) for name in texts[:1]}
        self._most_bins = MOST_BINS if len(found) > 1 else MOST_BINS_ALONE
        factors = [self._binned(name, *one) for name, one in found.items() if one[1] > 1]
        some = self.tried[:: len(self.tried) // MOST_COMPARED + 1]
        ranks = np.searchsorted(np.sort(self.mean[some]), self.mean[some]).astype(float)
        #: The share of the variation in the designs' ranks that each factor accounts for alone.
        self.shares = {one.name: explained(one, some, ranks) for one in factors}
        self.factors = sorted(factors, key=lambda one: -self.shares[one.name])

    def _binned(self, name: str, levels: Integers, count: int) -> Factor:
        column = self.run.designs[name]
        example = np.empty(count, np.int64)
        example[levels] = np.arange(len(levels))
        if column.dtype.kind in "iuf" and np.isfinite(column).all():
            width, values = -(-count // self._most_bins), column[example]
            groups = [values[start : start + width] for start in range(0, count, width)]
            labels = [" to ".join(dict.fromkeys(map(shown, one[[0, -1]]))) for one in groups]
            return Factor(
                name, column, levels // width, labels, np.array([np.median(one) for one in groups])
            )
        kept = np.arange(count)
        if count > MOST_CATEGORIES:  # those of the best designs, and then all the rest as one
            order = np.r_[[one.index for one in self.run.top], self.best_first(self.tried)].astype(
                int
            )
            kept = first_occurrences(levels[order])[: MOST_CATEGORIES - 1]
        bin_of = np.full(count, len(kept))
        bin_of[kept] = np.arange(len(kept))
        labels = [*map(shown, column[example[kept]]), *["(others)"] * (len(kept) < count)]
        return Factor(name, column, bin_of[levels], labels, None)

    def best_first(self, designs: Integers) -> Integers:
        """Sort designs by merit, with those that seem to meet the limits before the rest."""
        return designs[np.lexsort((-self.merit[designs], ~self.within[designs]))]

    def best_in(self, groups: Integers) -> dict[int, int]:
        """Return the best tried design of each group that has one."""
        order = self.best_first(self.tried)
        names, firsts = np.unique(groups[order], return_index=True)
        best = dict(zip(names.tolist(), order[firsts].tolist(), strict=True))
        return best | {int(groups[one.index]): one.index for one in self.run.top[:1] if one.count}

    def quartiles(self, factor: Factor) -> dict[int, Floats]:
        bins, means = factor.bins[self.tried], self.mean[self.tried]
        return {
            one: np.percentile(means[bins == one], [25, 50, 75]) for one in np.unique(bins).tolist()
        }

    def near_best(self) -> Integers:
        order = self.best_first(self.tried[self.within[self.tried]])
        size = min(MOST_NEAR_BEST, max(FEWEST_NEAR_BEST, len(self.tried) // 20))
        first = [one.index for one in self.run.top[:1]]
        return np.array(list(dict.fromkeys([*first, *order[:size].tolist()]))[:size], int)


def explained(factor: Factor, designs: Integers, values: Floats) -> float:
    """Return the share of the values' variance that a factor explains, adjusted for its levels."""
    if len(designs) < 2 or not values.var():
        return 0.0
    bins = factor.bins[designs]
    if factor.places is not None:  # at least a few designs to a bin
        bins = bins * min(len(factor.labels), max(2, len(designs) // 5)) // len(factor.labels)
    sizes = np.bincount(bins)
    means = np.bincount(bins, values) / np.maximum(sizes, 1)
    freedom = len(designs) - np.count_nonzero(sizes)
    left = ((values - means[bins]) ** 2).sum() / max(freedom, 1)
    return max(0.0, float(1 - left / values.var(ddof=1)))
