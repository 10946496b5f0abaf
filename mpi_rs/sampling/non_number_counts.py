"""Counts, for each design, what its outputs were when they weren't numbers."""

from collections.abc import Collection

import numpy as np

from ..core.arrays import Columns, Integers, Mask
from ..core.non_numbers import NON_NUMBERS, NonNumber, Reason, as_name, from_name
from ..core.output_caps import most_outputs, non_numbers_over_the_cap
from ..options.summaries import Summary
from .summaries import Summaries


class NonNumberCounts:
    """Each design's count of each non-number. A run without any pays nothing."""

    def __init__(self, k: int) -> None:
        self._k = k
        self._counts: dict[NonNumber, Integers] = {}
        #: The first of the outputs that the run has had no room for, if there are any.
        self.first_over_the_cap: str | None = None

    def grow(self, k: int) -> None:
        more = k - self._k
        self._counts = {one: np.pad(counts, (0, more)) for one, counts in self._counts.items()}
        self._k = k

    def add(
        self,
        designs: Integers,
        counted: Mask,
        marks: dict[NonNumber, Mask],
        needed: Collection[str],
    ) -> None:
        """Take in the marks of some observations, of which only the `counted` ones count."""
        found = {one: designs[mask & counted] for one, mask in marks.items()}
        new = {one for one, rows in found.items() if len(rows) and one not in self._counts}
        if new:
            every = new | self._counts.keys()
            over = set(non_numbers_over_the_cap(every, needed, most_outputs(self._k)))
            self._counts = {one: counts for one, counts in self._counts.items() if one not in over}
            for one in new - over:
                self._counts[one] = np.zeros(self._k, np.int64)
        for one, rows in found.items():
            if one in self._counts:
                np.add.at(self._counts[one], rows, 1)

    def arrays(self) -> Columns:
        arrays = {as_name(one): self._counts[one] for one in sorted(self._counts)}
        if self.first_over_the_cap is not None:
            first = NonNumber(self.first_over_the_cap, Reason.OVER_THE_CAP)
            arrays[as_name(first)] = np.zeros(0, np.int64)
        return arrays

    def restore(self, arrays: Columns, rows: Integers) -> None:
        """`rows` has the new row of each stored one, or -1."""
        for name, stored in arrays.items():
            one = from_name(name)
            if one.reason == Reason.OVER_THE_CAP:
                self.first_over_the_cap = one.output
                continue
            new_rows = rows[: len(stored)]
            places = np.flatnonzero((new_rows >= 0) & (new_rows < self._k))
            self._counts[one] = np.zeros(self._k, np.int64)
            self._counts[one][new_rows[places]] = stored[places]


class SummariesAndCounts(Summaries):
    """All that a run keeps of single observations besides their moments.

    It is stored with the result, from where a resumed or a continued run takes it up.
    """

    def __init__(self, wanted: tuple[Summary, ...], objective: str | None, k: int) -> None:
        super().__init__(wanted, objective, k)
        self.non_numbers = NonNumberCounts(k)

    def arrays(self) -> dict[str, Columns]:
        tables = super().arrays()
        if counts := self.non_numbers.arrays():
            tables[NON_NUMBERS] = counts
        return tables

    def restore(self, stored: dict[str, Columns], rows: Integers) -> None:
        super().restore(stored, rows)
        self.non_numbers.restore(stored.get(NON_NUMBERS, {}), rows)
