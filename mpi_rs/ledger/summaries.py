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
from ..core.work import Observations
from ..options.outputs import Summary

# The powers of the numerator and of the denominator, whose products are summed.
_POWERS = [(1, 0), (0, 1), (2, 0), (1, 1), (0, 2), (3, 0), (2, 1), (1, 2), (0, 3)]
# The rows of the table in `Ratios`, which has a column for each design. Files hold it as it is.
_COUNT = 0
_ORIGINS = slice(1, 3)  # the first numerator and the first denominator
_SUMS = slice(3, None)  # one for each of the powers
# A difference that is smaller than this share of its terms is only rounding.
_ROUNDING_OF_VARIANCE = 1e-14
_ROUNDING_OF_RESIDUAL = 1e-13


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
        estimates.origin[rows] = sign * self.value
        estimates.total[rows] = 0
        estimates.squares[rows] = squares
        with np.errstate(over="ignore", invalid="ignore"):
            estimates.cubes[rows] = sign * self.skewness * squares**1.5 / np.sqrt(freedom + 1)
        running = estimates.mean[rows] != -np.inf
        estimates.mean[rows[running]] = sign * self.value[running]


class Percentiles:
    """One percentile of one output, for each design."""

    def __init__(self, share: float, k: int) -> None:
        self.order = OrderStatistics(share, k)
        self.grow = self.order.grow
        self.add = self.order.add
        self.arrays = self.order.arrays
        self.restore = self.order.restore

    def moments(self, rows: Integers) -> Moments:
        count, value, variance = self.order.estimates(rows)
        # The estimate errs as the share of observations beyond it does (Bahadur, 1966).
        share = self.order.share
        skewness = (2 * share - 1) / (share * (1 - share)) ** 0.5
        return Moments(count, value, variance, np.full(len(rows), skewness))


class Ratios:
    """The ratio of two outputs' means, for each design. Sums are taken about its first values.

    A ratio has no value unless its denominator is above zero.
    """

    def __init__(self, k: int) -> None:
        self._table = np.zeros((3 + len(_POWERS), k))

    def grow(self, k: int) -> None:
        new_columns = k - self._table.shape[1]
        self._table = np.pad(self._table, ((0, 0), (0, new_columns)))

    def add(self, rows: Integers, numerators: Floats, denominators: Floats) -> None:
        count = self._table[_COUNT]
        origins = self._table[_ORIGINS]
        of_new_designs = np.flatnonzero(count[rows] == 0)
        new_designs, first_places = np.unique(rows[of_new_designs], return_index=True)
        firsts = of_new_designs[first_places]
        origins[0, new_designs] = numerators[firsts]
        origins[1, new_designs] = denominators[firsts]

        above = numerators - origins[0, rows]
        below = denominators - origins[1, rows]
        # These add one value at a time, so that the sums don't depend on how work was cut up.
        np.add.at(count, rows, 1.0)
        with np.errstate(over="ignore", invalid="ignore"):
            for total, (upper, lower) in zip(self._table[_SUMS], _POWERS, strict=True):
                np.add.at(total, rows, above**upper * below**lower)

    def moments(self, rows: Integers) -> Moments:
        """The residuals, (numerator - ratio * denominator) / mean denominator, give the moments."""
        table = self._table[:, rows]
        count = table[_COUNT]
        first_numerator, first_denominator = table[_ORIGINS]
        with np.errstate(all="ignore"):
            # a is the numerator and b the denominator, each less its first value. These are the
            # means of their products: aab is that of a * a * b.
            a, b, aa, ab, bb, aaa, aab, abb, bbb = table[_SUMS] / count
            mean_numerator = first_numerator + a
            mean_denominator = first_denominator + b
            ratio = np.where(mean_denominator > 0, mean_numerator / mean_denominator, np.nan)

            # The moments of a - ratio * b: about zero, and then about its mean.
            mean = a - ratio * b
            mean_square = aa - 2 * ratio * ab + ratio**2 * bb
            mean_cube = aaa - 3 * ratio * aab + 3 * ratio**2 * abb - ratio**3 * bbb
            second = mean_square - mean**2
            rounding = _ROUNDING_OF_VARIANCE * (aa + ratio**2 * bb)
            second *= second > rounding  # a product, so that NaN stays NaN
            third = mean_cube - mean * (3 * second + mean**2)

            variance = second * count / (count - 1) / mean_denominator**2
            skewness = third / second**1.5
            skewness = np.nan_to_num(skewness, posinf=0, neginf=0)
        return Moments(count.astype(np.int64), ratio, variance, skewness)

    def arrays(self) -> Columns:
        return {"sums": self._table}

    def restore(self, arrays: Columns, rows: Integers) -> None:
        places = np.flatnonzero((rows >= 0) & (rows < self._table.shape[1]))
        self._table[:, rows[places]] = arrays["sums"][:, places]


def linearised(above: Floats, below: Floats) -> Floats:
    """Return the ratio of two columns' means, plus each observation's residual."""
    known = ~np.isnan(above + below)
    total_below = below[known].sum()
    if not total_below > 0:
        return np.full(len(above), np.nan)
    ratio = above[known].sum() / total_below
    residuals = above - ratio * below
    rounding = _ROUNDING_OF_RESIDUAL * np.abs(above)
    residuals *= np.abs(residuals) > rounding  # a product, so that NaN stays NaN
    return ratio + residuals * known.sum() / total_below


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
        columns = [observed.output(source) for source in self.wanted[name].sources]
        if name == self.objective:
            columns[0] = sign * observed.values + 0.0  # adding zero turns -0.0 into 0.0
        return columns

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
