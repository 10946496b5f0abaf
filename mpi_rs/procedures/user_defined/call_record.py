"""Records what each `sample` call of a user's procedure returned, so that it can be resumed."""

import hashlib
from array import array
from dataclasses import dataclass, field

import numpy as np

from ..._native.estimates import Estimates
from ...core.arrays import Integers


@dataclass
class Calls:
    """They grow in place, since no step of a user's procedure is ever undone."""

    #: A digest of each call. It is noted before it runs, so the last may have no sums yet.
    calls: "array[int]" = field(default_factory=lambda: array("q"))
    sums: "array[float]" = field(default_factory=lambda: array("d"))


class CallRecord:
    """The calls so far.

    A call takes 8 bytes, and each of its designs 8 more, or 24 if it got several observations.
    """

    def __init__(self, state: Calls) -> None:
        # From a file they come as NumPy's arrays, which can't grow.
        self._calls = state.calls = array("q", bytes(state.calls))
        self._sums = state.sums = array("d", bytes(state.sums))
        #: The calls that this job has made, and the sums that it has read.
        self.position = 0
        self._read = 0

    @property
    def exhausted(self) -> bool:
        return self.position == len(self._calls)

    def agrees(self, designs: Integers, counts: Integers) -> bool:
        """Note the next call. False if the record has another in its place."""
        digest = hashlib.blake2b(designs.tobytes() + counts.tobytes(), digest_size=8).digest()
        call = int.from_bytes(digest, "little", signed=True)
        if self.exhausted:
            self._calls.append(call)
        self.position += 1
        return self._calls[self.position - 1] == call

    def recall(self, counts: Integers) -> Estimates | None:
        if self._read == len(self._sums):
            return None
        several = counts > 1
        fresh = Estimates(len(counts))
        end = self._read + len(counts) + 2 * int(several.sum())
        sums = np.array(self._sums[self._read : end])
        self._read = end
        fresh.count[:] = counts
        fresh.origin[:] = sums[: len(counts)]
        fresh.total[several], fresh.squares[several] = sums[len(counts) :].reshape(2, -1)
        fresh.refresh_all()
        for row in np.flatnonzero(np.isnan(fresh.origin)).tolist():
            fresh.count[row] = fresh.total[row]
            fresh.drop(row)
        return fresh

    def keep(self, fresh: Estimates, counts: Integers) -> None:
        several = counts > 1
        origin = fresh.origin
        total = fresh.total
        dropped = fresh.mean == -np.inf
        if dropped.any():  # of which only the count before it matters
            origin = np.where(dropped, np.nan, origin)
            total = np.where(dropped, fresh.count - 1, total)
        for sums in (origin, total[several], fresh.squares[several]):
            self._sums.frombytes(sums.tobytes())
        self._read = len(self._sums)
