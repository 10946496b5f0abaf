"""What a run's estimates say about the factors: the numbers behind the explaining charts."""

import re
from typing import Any, NamedTuple

import numpy as np

from ..core.arrays import Floats, Integers, first_occurrences
from ..designs.factors import levels_of, optional_numbers, usable_factors
from ..options.outputs import Limit
from ..results.naming import label_of
from ..results.run import Run, objective_of, outliers_of

MOST_BINS, MOST_BINS_ALONE, MOST_CATEGORIES = 40, 200, 16
MOST_BINS_IN_A_SPACE = 20  # since few of its designs lie far from the best
MOST_COMPARED = 100_000  # designs, to tell which factors matter
FEWEST_NEAR_BEST, MOST_NEAR_BEST = 3, 30
FEWEST_OVER_A_LIMIT = 3  # designs that a chart shows, however far over they are


class Factor(NamedTuple):
    name: str
    column: Any
    #: Each design's level; where there are many, its group of neighbouring levels.
    bins: Integers
    labels: list[str]
    #: Each bin's middle value. None for text.
    places: Floats | None
    #: What reports call it.
    title: str = ""


def shown(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float | np.floating) else str(value)


class Landscape:
    """A run's tried designs, and its factors in order of their influence."""

    def __init__(self, run: Run, limit: Limit | None = None) -> None:
        """It describes the objective, or the output of a `limit`."""
        table = run.alternatives | (run.outputs[limit.output] if limit else {})
        self.run, self.limit = run, limit
        self.mean, self.count = table["mean"], table["count"]
        self.dropped = table.get("dropped", np.zeros(run.k)) == 1
        #: They are left out of the charts, whose axes they would flatten.
        self.outliers = outliers_of(run)
        self.tried = np.flatnonzero(np.isfinite(self.mean) & ~self.dropped & ~self.outliers)
        self.sign = -1 if run.settings["minimize"] else 1
        self.sign = -limit.sign if limit else self.sign
        #: The label of the output that it describes.
        self.objective = label_of(run, limit.output if limit else objective_of(run))
        variances = table["variance"][self.tried]
        deviation = np.sqrt(np.nanmean(variances)) if np.isfinite(variances).any() else 0
        #: Larger is better. A design that was seldom sampled must not lead by luck alone.
        self.merit = self.sign * self.mean - 2 * deviation / np.sqrt(np.maximum(self.count, 1))
        self.within = np.ones(run.k, bool)
        for each in () if limit else run.limits:  # a limited output's own charts show the limit
            if output := run.outputs.get(each.output):
                self.within &= each.sign * (output["mean"] - each.bound) <= 0
        withheld = [f"true_{name}" for name in run.outputs]
        found = usable_factors(run.designs, withheld)
        if chosen := run.settings.get("factors") or run.space and run.designs:
            found = {name: levels_of(run.designs[name]) for name in chosen if name in run.designs}
        elif not found and run.k <= MOST_CATEGORIES:  # the designs' names are all there is
            texts = [name for name, column in run.designs.items() if column.dtype == object]
            found = {name: levels_of(run.designs[name]) for name in texts[:1]}
        self._most_bins = MOST_BINS if len(found) > 1 else MOST_BINS_ALONE
        self._most_bins = MOST_BINS_IN_A_SPACE if run.space else self._most_bins
        binned = (self._binned(name, *one) for name, one in found.items() if one[1] > 1)
        factors = [one._replace(title=label_of(run, one.name)) for one in binned]
        some = self.tried[:: len(self.tried) // MOST_COMPARED + 1]
        ranks = np.searchsorted(np.sort(self.mean[some]), self.mean[some]).astype(float)
        #: The share of the variation in the designs' ranks that goes to each factor.
        self.shares = _apportioned(factors, some, ranks)
        self.factors = sorted(factors, key=lambda one: -self.shares[one.name])
        #: The factors that can't change alone, since a total or another constraint ties them.
        self.tied = _tied(run, factors)

    def _binned(self, name: str, levels: Integers, count: int) -> Factor:
        column = self.run.designs[name]
        example = np.empty(count, np.int64)
        example[levels] = np.arange(len(levels))
        if column.dtype.kind in "iuf" and np.isfinite(column).all():
            width, values = -(-count // self._most_bins), column[example]
            groups = [values[start : start + width] for start in range(0, count, width)]
            labels = [" to ".join(dict.fromkeys(map(shown, one[[0, -1]]))) for one in groups]
            return Factor(
                name,
                column,
                levels // width,
                labels,
                np.array([one[len(one) // 2] for one in groups], float),
            )
        if (numbers := optional_numbers(column)) is not None:
            return _with_a_bin_for_none(name, column, numbers)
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

    def window(self, limit: Limit) -> tuple[float, float]:
        """Return the range of a limited output that matters, which ends near its limit."""
        excesses = limit.sign * (self.run.outputs[limit.output]["mean"] - limit.bound)
        known = excesses[self.tried][np.isfinite(excesses[self.tried])]
        winners = np.nan_to_num(excesses[[winner.index for winner in self.run.top[:1]]])
        nearest = np.sort(known[known > 0])[:FEWEST_OVER_A_LIMIT]
        # As far beyond the limit as designs lie within it, and far enough to show some of those.
        inside = -known.min(initial=0)
        reach = max(2 * inside, 1.5 * winners.max(initial=0), nearest.max(initial=0))
        ends = limit.bound - limit.sign * np.inf, limit.bound + limit.sign * reach * (1 + 1e-9)
        return min(ends), max(ends)

    def best_first(self, designs: Integers) -> Integers:
        """Sort designs by merit, with those that seem to meet the limits before the rest."""
        return designs[np.lexsort((-self.merit[designs], ~self.within[designs]))]

    def best_in(self, groups: Integers) -> dict[int, int]:
        """Return the best tried design of each group that has one."""
        order = self.best_first(self.tried)
        names, firsts = np.unique(groups[order], return_index=True)
        best = dict(zip(names.tolist(), order[firsts].tolist(), strict=True))
        winners = [one.index for one in self.run.top[:1] if one.count and not self.limit]
        return best | {int(groups[winner]): winner for winner in winners}

    def quartiles(self, factor: Factor, within: bool) -> dict[int, Floats]:
        """Return each bin's quartiles, among the designs within the limits or among the rest."""
        designs = self.tried[self.within[self.tried] == within]
        bins, means = factor.bins[designs], self.mean[designs]
        return {
            one: np.percentile(means[bins == one], [25, 50, 75]) for one in np.unique(bins).tolist()
        }

    def near_best(self) -> Integers:
        order = self.best_first(self.tried[self.within[self.tried]])
        size = min(MOST_NEAR_BEST, max(FEWEST_NEAR_BEST, len(self.tried) // 20))
        first = [one.index for one in self.run.top[:1]]
        return np.array(list(dict.fromkeys([*first, *order[:size].tolist()]))[:size], int)


def _with_a_bin_for_none(name: str, column: Any, numbers: Floats) -> Factor:
    """Group the values of a factor that applies only sometimes, and show them as categories."""
    values = np.unique(numbers[~np.isnan(numbers)])
    groups = np.array_split(values, min(len(values), MOST_CATEGORIES // 2))
    labels = [" to ".join(dict.fromkeys(map(shown, group[[0, -1]]))) for group in groups]
    bins = np.searchsorted([group[-1] for group in groups], numbers)  # which puts NaN last
    return Factor(name, column, bins, [*labels, "None"], None)


def explained(factor: Factor, designs: Integers, values: Floats) -> float:
    """Return the share of the values' variance that a factor explains, adjusted for its levels."""
    if len(designs) < 2 or not values.var():
        return 0.0
    bins = _coarse_bins(factor, designs)
    sizes = np.bincount(bins)
    means = np.bincount(bins, values) / np.maximum(sizes, 1)
    freedom = len(designs) - np.count_nonzero(sizes)
    left = ((values - means[bins]) ** 2).sum() / max(freedom, 1)
    return max(0.0, float(1 - left / values.var(ddof=1)))


def _coarse_bins(factor: Factor, designs: Integers) -> Integers:
    """Return the designs' bins, merged so that each has at least a few."""
    present, bins = np.unique(factor.bins[designs], return_inverse=True)
    count = len(present)
    return bins if factor.places is None else bins * min(count, max(2, len(designs) // 5)) // count


def _apportioned(factors: list[Factor], designs: Integers, values: Floats) -> dict[str, float]:
    """Share out what the factors explain together, in proportion to what each explains alone.

    Factors that move together explain the same variation, so their own shares may add up to over 1.
    """
    alone = {one.name: explained(one, designs, values) for one in factors}
    if not (total := sum(alone.values())):
        return alone
    left = values - values.mean()
    for factor in 3 * sorted(factors, key=lambda one: -alone[one.name]):
        bins = _coarse_bins(factor, designs)
        left -= (np.bincount(bins, left) / np.maximum(np.bincount(bins), 1))[bins]
    together = min(total, 1 - left.var() / values.var())
    return {name: float(share * together / total) for name, share in alone.items()}


def _tied(run: Run, factors: list[Factor]) -> list[str]:
    """Return the factors that a space's constraint names, or whose weighted sum never changes."""
    words = set(re.findall(r"\w+", " ".join((run.space or {}).get("constraints", ()))))
    tied = {one.name for one in factors if {one.name, one.name.rstrip("0123456789")} & words}
    numeric = [one for one in factors if one.places is not None]
    step = run.k // MOST_COMPARED + 1
    if len(numeric) > 1 and run.k > step * (len(numeric) + 2):
        table = np.array([one.column[::step] for one in numeric], float).T
        table = (table - table.mean(axis=0)) / (table.std(axis=0) + 1e-300)
        values, vectors = np.linalg.eigh(table.T @ table / len(table))
        weights = np.abs(vectors[:, values < 1e-9]).max(axis=1, initial=0)
        tied |= {one.name for one, weight in zip(numeric, weights, strict=True) if weight > 1e-4}
    return [one.name for one in factors if one.name in tied]
