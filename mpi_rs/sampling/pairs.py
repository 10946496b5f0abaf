"""Raw observations kept under common random numbers, so that designs can be compared in pairs."""

from typing import Any

import numpy as np

from .._native.estimates import Estimates
from ..arrays import Floats, Integers, Requests, positions

MOST_KEPT = 1 << 20
DESIGNS_KEPT = 32


class PairedRecord:
    """Bounded: a large batch leaves only its first observations, and laggards are forgotten."""

    def __init__(self) -> None:
        self._chunks: list[tuple[Any, Any, Any]] = []
        self._size = 0

    def add(self, requests: Requests, values: Floats, kept: Integers) -> None:
        """Keep the first `kept` observations of each request."""
        designs, first, counts = requests.T
        places = positions(kept)
        chosen = values[np.repeat(np.cumsum(counts) - counts, kept) + places]
        self._chunks.append((np.repeat(designs, kept), np.repeat(first, kept) + places, chosen))
        self._size += len(places)

    def _joined(self) -> tuple[Any, Any, Any]:
        if len(self._chunks) != 1:
            empty = np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0)
            designs, numbers, values = map(np.concatenate, zip(empty, *self._chunks, strict=True))
            self._chunks = [(designs, numbers, values)]
        return self._chunks[0]

    def trim(self, estimates: Estimates) -> None:
        if self._size <= 2 * MOST_KEPT:
            return
        designs, numbers, values = self._joined()
        favoured = np.zeros(len(estimates.count), bool)
        for scores in (estimates.count, estimates.mean):
            favoured[np.argsort(-scores, kind="stable")[:DESIGNS_KEPT]] = True
        kept = np.flatnonzero(favoured[designs])
        if len(kept) > MOST_KEPT:
            kept = kept[numbers[kept] < np.partition(numbers[kept], MOST_KEPT)[MOST_KEPT]]
        self._chunks, self._size = [(designs[kept], numbers[kept], values[kept])], len(kept)

    def differences(self, one: int, other: int) -> Floats:
        """One design's observations minus the other's, on the numbers that both have."""
        designs, numbers, values = self._joined()
        a, b = np.flatnonzero(designs == one), np.flatnonzero(designs == other)
        _, in_a, in_b = np.intersect1d(numbers[a], numbers[b], return_indices=True)
        return values[a[in_a]] - values[b[in_b]]

    def state(self) -> dict[str, Any]:
        return dict(zip(("designs", "numbers", "values"), self._joined(), strict=True))

    def restore(self, state: dict[str, Any]) -> None:
        self._chunks = [(state["designs"], state["numbers"], state["values"])]
        self._size = len(state["designs"])
