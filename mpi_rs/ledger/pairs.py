"""Raw observations kept under common random numbers, so that designs can be compared in pairs."""

from typing import Any

import numpy as np

from .._native.estimates import Estimates
from ..core.arrays import Columns, Floats, Integers, Requests, expand, positions
from ..procedures.ranking import best

MOST_KEPT = 1 << 20  # observations in memory; more give narrower intervals for the leads
MOST_STORED = 100_000  # observations in the output file
DESIGNS_KEPT = 32  # of those with the highest counts, and as many with the highest means


class PairedRecord:
    """A bounded store. It keeps only the start of a large batch, and forgets designs that lag."""

    def __init__(self) -> None:
        self._chunks: list[tuple[Requests, Floats]] = []
        self._size = 0

    def add(self, requests: Requests, values: Floats, kept: Integers) -> None:
        """Keep the first `kept` observations of each request."""
        if kept.sum() < len(values):
            requests, values = _shortened(requests, values, kept)
        self._chunks.append((requests, values))
        self._size += len(values)

    def _joined(self) -> tuple[Requests, Floats]:
        if len(self._chunks) != 1:
            empty = np.empty((0, 3), np.int64), np.empty(0)
            requests, values = map(np.concatenate, zip(empty, *self._chunks, strict=True))
            self._chunks = [(requests, values)]
        return self._chunks[0]

    def trim(self, estimates: Estimates, tie_breakers: Floats) -> None:
        if self._size <= 2 * MOST_KEPT:
            return
        requests, values = self._joined()
        favoured = np.zeros(len(estimates.count), bool)
        for scores in (estimates.count, np.fmax(estimates.mean, -np.inf)):  # which replaces NaN
            favoured[best(scores, tie_breakers, DESIGNS_KEPT)] = True
        requests, values = _shortened(requests, values, requests[:, 2] * favoured[requests[:, 0]])
        if len(values) > MOST_KEPT:
            until = np.partition(expand(requests)[1], MOST_KEPT)[MOST_KEPT]
            kept = np.clip(until - requests[:, 1], 0, requests[:, 2])
            requests, values = _shortened(requests, values, kept)
        self._chunks, self._size = [(requests, values)], len(values)

    def shared(self, first: int, second: int) -> tuple[Floats, Floats]:
        """Return two designs' observations, on the numbers that both have."""
        requests, values = self._joined()
        (these, ours), (those, theirs) = (
            _shortened(requests, values, requests[:, 2] * (requests[:, 0] == design))
            for design in (first, second)
        )
        _, here, there = np.intersect1d(expand(these)[1], expand(those)[1], return_indices=True)
        return ours[here], theirs[there]

    def shortfalls(self, leader: int, k: int) -> Estimates:
        """Return the statistics of the leader's observations less those of each of k designs."""
        requests, values = self._joined()
        designs, numbers = expand(requests)
        order = np.flatnonzero(designs == leader)
        order, found = order[np.argsort(numbers[order])], Estimates(k)
        if len(order):
            partners = order[np.minimum(np.searchsorted(numbers[order], numbers), len(order) - 1)]
            differences = values[partners] - values
            shared = (numbers[partners] == numbers) & ~np.isnan(differences)
            found.add(designs[shared], np.ones(shared.sum(), np.int64), differences[shared])
        return found

    def table(self, designs: Integers, sign: float) -> Columns:
        """Return what a continued run needs to go on comparing these designs."""
        requests, values = self._joined()
        requests, values = _shortened(
            requests, values, requests[:, 2] * np.isin(requests[:, 0], designs)
        )
        indexes, numbers = expand(requests)
        order = np.lexsort((indexes, numbers))[:MOST_STORED]
        return {"design": indexes[order], "number": numbers[order], "value": sign * values[order]}

    def state(self) -> dict[str, Any]:
        return dict(zip(("requests", "values"), self._joined(), strict=True))

    def restore(self, state: dict[str, Any]) -> None:
        self._chunks, self._size = [(state["requests"], state["values"])], len(state["values"])


def _shortened(requests: Requests, values: Floats, kept: Integers) -> tuple[Requests, Floats]:
    some = np.flatnonzero(kept > 0)
    starts, kept = np.cumsum(requests[:, 2])[some] - requests[some, 2], kept[some]
    shorter = requests.take(some, axis=0)
    shorter[:, 2] = kept
    if kept.max(initial=0) > 1:
        starts = np.repeat(starts, kept) + positions(kept)
    return shorter, values[starts]
