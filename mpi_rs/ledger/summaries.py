"""Estimates each design's percentiles and ratios. docs/methods.md has the equations.

Each estimate is written into `Estimates` as if it were a mean, with the variance and skewness that
single observations would need for their mean to vary as it does. Whatever judges means can then
judge these.
"""

from typing import NamedTuple

import numpy as np

from .._native.estimates import Estimates
from .._native.order_statistics import OrderStatistics
from ..core.arrays import Columns, Floats, Integers
from ..core.observations import Observations
from ..options.outputs import Summary

# The powers of the numerator and of the denominator, whose products are summed.
_POWERS = [(1, 0), (0, 1), (2, 0), (1, 1), (0, 2), (3, 0), (2, 1), (1, 2), (0, 3)]


class Moments(NamedTuple):
    """Some designs' estimates. One that doesn't exist yet is NaN."""

    count: Integers  # type: ignore[assignment]
    value: Floats
    variance: Floats
    skewness: Floats

    def write(self, estimates: Estimates, rows: Integers, sign: float = 1) -> None:
        """Put them in these rows, whose counts stay. A row that has dropped out stays out."""
        freedom = np.maximum(estimates.count[rows] - 1, 0)
        squares = np.nan_to_num(self.variance, posinf=0) * freedom
        estimates.origin[rows], estimates.total[rows] = sign * self.value, 0
        estimates.squares[rows] = squares
        with np.errstate(over="ignore", invalid="ignore"):
            estimates.cubes[rows] = sign * self.skewness * squares**1.5 / np.sqrt(freedom + 1)
        running = estimates.mean[rows] != -np.inf
        estimates.mean[rows[running]] = sign * self.value[running]


class Percentiles:
    """One percentile of one output, for each design."""

    def __init__(self, share: float, k: int) -> None:
        self.order = order = OrderStatistics(share, k)
        self.grow, self.add = order.grow, order.add
        self.arrays, self.restore = order.arrays, order.restore

    def moments(self, rows: Integers) -> Moments:
        # The estimate errs as the share of observations beyond it does (Bahadur, 1966).
        share = self.order.share
        skewness = (2 * share - 1) / (share * (1 - share)) ** 0.5
        return Moments(*self.order.estimates(rows), np.full(len(rows), skewness))


class Ratios:
    """The ratio of two outputs' means, for each design. Sums are taken about its first values."""

    def __init__(self, k: int) -> None:
        self._table = np.zeros((3 + len(_POWERS), k))

    def grow(self, k: int) -> None:
        self._table = np.pad(self._table, ((0, 0), (0, k - self._table.shape[1])))

    def add(self, rows: Integers, above: Floats, below: Floats) -> None:
        count, origins, sums = self._table[0], self._table[1:3], self._table[3:]
        new = np.flatnonzero(count[rows] == 0)
        new = new[np.unique(rows[new], return_index=True)[1]]
        origins[:, rows[new]] = above[new], below[new]
        above, below = above - origins[0, rows], below - origins[1, rows]
        # These add one value at a time, so that the bits don't depend on batches.
        np.add.at(count, rows, 1.0)
        with np.errstate(over="ignore", invalid="ignore"):
            for total, (upper, lower) in zip(sums, _POWERS, strict=True):
                np.add.at(total, rows, above**upper * below**lower)

    def moments(self, rows: Integers) -> Moments:
        """The residuals, (numerator - ratio * denominator) / mean denominator, give the moments."""
        count, first_above, first_below, *sums = self._table[:, rows]
        with np.errstate(all="ignore"):
            a, b, aa, ab, bb, aaa, aab, abb, bbb = np.array(sums) / count
            scale = first_below + b
            ratio = np.where(scale != 0, (first_above + a) / scale, np.nan)
            shift, squares = a - ratio * b, aa - 2 * ratio * ab + ratio**2 * bb
            second = (squares - shift**2) * (squares - shift**2 > 1e-14 * (aa + ratio**2 * bb))
            third = aaa - 3 * ratio * aab + 3 * ratio**2 * abb - ratio**3 * bbb
            third -= shift * (3 * second + shift**2)
            skewness = np.nan_to_num(np.sign(scale) * third / second**1.5, posinf=0, neginf=0)
            variance = second * count / (count - 1) / scale**2
        return Moments(count.astype(np.int64), ratio, variance, skewness)

    def arrays(self) -> Columns:
        return {"sums": self._table}

    def restore(self, arrays: Columns, rows: Integers) -> None:
        places = np.flatnonzero((rows >= 0) & (rows < self._table.shape[1]))
        self._table[:, rows[places]] = arrays["sums"][:, places]


def linearised(above: Floats, below: Floats) -> Floats:
    """Return the ratio of two columns' means, plus each observation's residual."""
    known = ~np.isnan(above + below)
    if not (total := below[known].sum()):
        return above * np.nan
    ratio = above[known].sum() / total
    residuals = above - ratio * below
    residuals *= np.abs(residuals) > 1e-13 * np.abs(above)
    return ratio + residuals * known.sum() / total


class Summaries:
    """All the percentiles and ratios of a run. One without any pays nothing."""

    def __init__(self, wanted: tuple[Summary, ...], objective: str | None, k: int) -> None:
        self.wanted = {summary.name: summary for summary in wanted}
        #: The one that is the objective, if any is.
        self.objective = objective if objective in self.wanted else None
        self.tables: dict[str, Percentiles | Ratios] = {
            name: Ratios(k) if summary.share is None else Percentiles(summary.share, k)
            for name, summary in self.wanted.items()
        }

    def columns(self, name: str, observed: Observations, sign: float) -> list[Floats]:
        """Return the single values that one rests on. The objective's include any penalties."""
        missing = observed.values * np.nan
        columns = [observed.outputs.get(source, missing) for source in self.wanted[name].sources]
        return [sign * observed.values + 0.0, *columns[1:]] if name == self.objective else columns

    def add(self, designs: Integers, observed: Observations, sign: float) -> None:
        """Take in observations, with a design for each. Their values have been given `sign`."""
        for name, table in self.tables.items():
            columns = self.columns(name, observed, sign)
            known = ~np.isnan(columns).any(axis=0)
            table.add(designs[known], *(column[known] for column in columns))

    def arrays(self) -> dict[str, Columns]:
        return {name: table.arrays() for name, table in self.tables.items()}

    def restore(self, stored: dict[str, Columns], rows: Integers) -> None:
        """`rows` has the new row of each stored one, or -1."""
        for name in self.tables.keys() & stored.keys():
            self.tables[name].restore(stored[name], rows)
