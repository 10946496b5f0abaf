"""Raw observations kept under common random numbers, so that designs can be compared in pairs."""

from typing import NamedTuple

import numpy as np

from .._native.estimates import Estimates
from ..core.arrays import Columns, Floats, Integers, Mask, Requests, expand, positions
from ..procedures.ranking import best

MOST_KEPT = 1 << 20  # observations in memory; more give narrower intervals for the leads
MOST_STORED = 100_000  # observations in the output file
DESIGNS_KEPT = 32  # of those with the highest counts, and as many with the highest means


class _Chunk(NamedTuple):
    """Some requests, and their observations end to end."""

    requests: Requests
    values: Floats

    def shortened(self, kept: Integers) -> "_Chunk":
        """Return the first `kept` observations of each request."""
        counts = self.requests[:, 2]
        rows = np.flatnonzero(kept > 0)
        kept = kept[rows]
        requests = self.requests.take(rows, axis=0)
        requests[:, 2] = kept
        places = np.cumsum(counts)[rows] - counts[rows]  # of each request's first value
        if kept.max(initial=0) > 1:
            places = np.repeat(places, kept) + positions(kept)
        return _Chunk(requests, self.values[places])

    def only(self, wanted: Mask) -> "_Chunk":
        """Return the wanted requests, whole."""
        return self.shortened(np.where(wanted, self.requests[:, 2], 0))

    def lowest_numbers(self, most: int) -> "_Chunk":
        """Return at most so many observations. Designs share their lowest numbers most often."""
        if len(self.values) <= most:
            return self
        _, numbers = expand(self.requests)
        first_left_out = np.partition(numbers, most)[most]
        _, firsts, counts = self.requests.T
        return self.shortened(np.clip(first_left_out - firsts, 0, counts))


class PairedRecord:
    """A bounded store. It keeps only the start of a large batch, and forgets designs that lag."""

    def __init__(self) -> None:
        self._chunks = [_Chunk(np.empty((0, 3), np.int64), np.empty(0))]
        self._size = 0

    def add(self, requests: Requests, values: Floats, kept: Integers) -> None:
        """Keep the first `kept` observations of each request."""
        chunk = _Chunk(requests, values)
        if kept.sum() < len(values):
            chunk = chunk.shortened(kept)
        self._chunks.append(chunk)
        self._size += len(chunk.values)

    def _joined(self) -> _Chunk:
        if len(self._chunks) > 1:
            requests = np.concatenate([chunk.requests for chunk in self._chunks])
            values = np.concatenate([chunk.values for chunk in self._chunks])
            self._chunks = [_Chunk(requests, values)]
        return self._chunks[0]

    def _keep_only(self, chunk: _Chunk) -> None:
        self._chunks = [chunk]
        self._size = len(chunk.values)

    def trim(self, estimates: Estimates, tie_breakers: Floats) -> None:
        if self._size <= 2 * MOST_KEPT:
            return
        means = np.fmax(estimates.mean, -np.inf)  # which replaces NaN
        favoured = np.zeros(len(means), bool)
        favoured[best(estimates.count, tie_breakers, DESIGNS_KEPT)] = True
        favoured[best(means, tie_breakers, DESIGNS_KEPT)] = True
        everything = self._joined()
        chunk = everything.only(favoured[everything.requests[:, 0]])
        self._keep_only(chunk.lowest_numbers(MOST_KEPT))

    def shared(self, first: int, second: int) -> tuple[Floats, Floats]:
        """Return two designs' observations, on the numbers that both have."""
        everything = self._joined()
        designs = everything.requests[:, 0]
        ours = everything.only(designs == first)
        theirs = everything.only(designs == second)
        _, our_numbers = expand(ours.requests)
        _, their_numbers = expand(theirs.requests)
        _, here, there = np.intersect1d(our_numbers, their_numbers, return_indices=True)
        return ours.values[here], theirs.values[there]

    def shortfalls(self, leader: int, k: int) -> Estimates:
        """Return the statistics of the leader's observations less those of each of k designs."""
        requests, values = self._joined()
        designs, numbers = expand(requests)
        shortfalls = Estimates(k)
        of_leader = np.flatnonzero(designs == leader)
        if not len(of_leader):
            return shortfalls
        of_leader = of_leader[np.argsort(numbers[of_leader])]
        # Each observation's partner is the leader's with the same number, if there is one.
        nearest = np.searchsorted(numbers[of_leader], numbers)
        partners = of_leader[np.minimum(nearest, len(of_leader) - 1)]
        differences = values[partners] - values
        paired = (numbers[partners] == numbers) & ~np.isnan(differences)
        shortfalls.add(designs[paired], np.ones(paired.sum(), np.int64), differences[paired])
        return shortfalls

    def table(self, designs: Integers, sign: float) -> Columns:
        """Return what a continued run needs to go on comparing these designs."""
        everything = self._joined()
        requests, values = everything.only(np.isin(everything.requests[:, 0], designs))
        indexes, numbers = expand(requests)
        order = np.lexsort((indexes, numbers))[:MOST_STORED]
        return {"design": indexes[order], "number": numbers[order], "value": sign * values[order]}

    def state(self) -> Columns:
        requests, values = self._joined()
        return {"requests": requests, "values": values}

    def restore(self, state: Columns) -> None:
        self._keep_only(_Chunk(state["requests"], state["values"]))
