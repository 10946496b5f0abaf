"""The record of what each round's observations showed, from which local models are fitted."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...core.arrays import Columns, Floats, Integers
from ..context import Context, View
from ..goals.standing import Standing


@dataclass
class SavedHistory:
    history: Columns | None = None


class History(NamedTuple):
    """A row for each batch of one design's observations. Smaller is better in every column.

    Column 0 of `values` is the objective, and the others are the excesses over the limits.
    """

    designs: Integers
    #: The number of the batch's first observation, and its size. Under common random numbers, the
    #: batches that agree in both have had the same luck.
    firsts: Integers
    counts: Integers
    values: Floats

    def brought_up_to_date(self, context: Context) -> "History":
        """Return the record with a new row for each design whose count has grown."""
        means = outputs_of(context.view)[0]
        count = context.view.count
        k = len(context.view)
        seen = np.bincount(self.designs, self.counts, k).astype(np.int64)
        new = np.flatnonzero(count > seen)
        # Measured from the present means, the earlier batches' sums stay small and exact.
        with np.errstate(invalid="ignore"):
            offsets = (self.values - means[self.designs]) * self.counts[:, None]
        sums = np.array([np.bincount(self.designs, column, k)[new] for column in offsets.T]).T
        counts = (count - seen)[new]
        values = means[new] - sums.reshape(means[new].shape) / counts[:, None]
        return self.extended(History(new, context.next_numbers(new) - counts, counts, values))

    def extended(self, more: "History") -> "History":
        return History._make(map(np.concatenate, zip(self, more, strict=True)))

    @classmethod
    def of(cls, context: Context) -> "History":
        """Return the saved record, with all that has been counted since."""
        none = np.empty(0, np.int64)
        blank = cls(none, none, none, np.empty((0, 1 + len(context.view.excesses))))
        saved = context.state(SavedHistory).history
        history = cls(**saved) if saved else blank
        return history.brought_up_to_date(context)

    def save(self, context: Context) -> "History":
        context.state(SavedHistory).history = self._asdict()
        return self

    def overlaps(self, designs: Integers) -> Floats:
        """Return how many observation numbers each two of these designs have in common."""
        rows = np.flatnonzero(np.isin(self.designs, designs))
        firsts = self.firsts[rows]
        ends = (self.firsts + self.counts)[rows]
        shared = np.maximum(np.minimum.outer(ends, ends) - np.maximum.outer(firsts, firsts), 0)
        owners = 1.0 * (designs[:, None] == self.designs[rows])
        return owners @ shared @ owners.T


def outputs_of(view: View) -> tuple[Floats, Floats]:
    """Return each design's means and variances, with the columns of `History.values`."""
    means, variances = zip((-view.mean, view.variance), *view.excesses, strict=True)
    return np.array(means).T, np.array(variances).T


def ranked(values: Floats, units: Floats) -> Integers:
    """Return the rows of such columns, best first. `units` has one for each column."""
    return Standing(-values[:, 0], values[:, 1:].T, units=units[1:]).order()
