"""The record of what each round's observations showed, from which local models are fitted."""

from typing import Any, NamedTuple

import numpy as np

from ....core.arrays import Floats, Integers, Mask
from ...sampler import StepSampler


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

    def brought_up_to_date(self, sampler: StepSampler) -> "History":
        """Return the record with a new row for each design whose count has grown."""
        means, count, k = outputs_of(sampler)[0], sampler.count, sampler.k
        seen = np.bincount(self.designs, self.counts, k).astype(np.int64)
        new = np.flatnonzero(count > seen)
        # Measured from the present means, the earlier batches' sums stay small and exact.
        with np.errstate(invalid="ignore"):
            offsets = (self.values - means[self.designs]) * self.counts[:, None]
        sums = np.array([np.bincount(self.designs, one, k)[new] for one in offsets.T]).T
        counts = (count - seen)[new]
        values = means[new] - sums.reshape(means[new].shape) / counts[:, None]
        return self.extended(History(new, sampler.next_numbers(new) - counts, counts, values))

    def extended(self, more: "History") -> "History":
        return History._make(map(np.concatenate, zip(self, more, strict=True)))

    @classmethod
    def of(cls, sampler: StepSampler) -> "History":
        """Return the record in the sampler's memory, with all that has been counted since."""
        none = np.empty(0, np.int64)
        blank = cls(none, none, none, np.empty((0, 1 + len(sampler.excesses))))
        return cls(**sampler.memory.get("history") or blank._asdict()).brought_up_to_date(sampler)


def outputs_of(sampler: StepSampler) -> tuple[Floats, Floats]:
    """Return each design's means and variances, with the columns of `History.values`."""
    pairs: list[Any] = [(-sampler.mean, sampler.variance), *sampler.excesses]
    return np.array([one for one, _ in pairs]).T, np.array([one for _, one in pairs]).T


def failed(sampler: StepSampler) -> Mask:
    """Return a mask of the designs that have dropped out, or that a huge penalty has swamped."""
    out = sampler.dropped.copy()
    out[sampler.swamped] = True
    return out
