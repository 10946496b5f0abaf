"""Runs static batches. The finished part of one is saved, so that a resumed run goes on from it."""

import zlib
from collections.abc import Callable
from typing import Any

import numpy as np

from .._native.estimates import Estimates
from ..core.arrays import Integers, Requests, size_of
from ..core.observations import Observations
from ..core.streams import Key, Stream
from ..core.work import Kind, Task
from . import batch_order
from .design_statistics import DesignStatistics
from .pairs import MOST_KEPT, PairedRecord
from .source import ObservationSource
from .state import State
from .steps import Batch, Steps

FEWEST_SUMMED = 4  # observations a request, up to which its values are no longer than its sums


class Batches:
    """The runner of static batches. `state.batch` has the units done so far, and their results."""

    def __init__(
        self, source: ObservationSource, statistics: DesignStatistics, state: State
    ) -> None:
        self._source, self._statistics, self._state = source, statistics, state
        # It is kept between batches, since it is as long as the table.
        self._row_of = np.empty(0, np.int64)

    def statistics(
        self, requests: Requests, key: Key, pairs: PairedRecord | None, estimated: bool = False
    ) -> Steps[Estimates]:
        """Return a row of statistics for each request. Their designs must differ.

        `estimated` says that the observations will enter the designs' estimates.
        """
        problem = self._statistics.problem
        summarize = problem.summarizes and not key.common
        needs_values = key.common or self._statistics.keep or self._statistics.outputs
        size = size_of(requests)
        summed = not needs_values and size > FEWEST_SUMMED * len(requests)
        task = Task(Kind.SUMMARIZE, key, 2) if summarize else Task(Kind.OBSERVE, key, summed=summed)
        batch = self._resumed(task, requests)
        saved = batch.get("statistics")
        fresh = Estimates.from_arrays(saved) if saved else Estimates(len(requests))
        batch.update(statistics=fresh.arrays(), designs=requests[:, 0] if estimated else None)
        kept_share = min(1.0, MOST_KEPT / size) if pairs else 0.0
        rows_of = self._rows_by_design(requests[:, 0])

        def add(piece: Requests, results: Observations) -> None:
            self._statistics.record_details(key, piece, results, estimated)
            rows, counts = rows_of(piece[:, 0]), piece[:, 2]
            if summarize:
                fresh.add_summaries(rows, counts, results.values)
            elif results.sums is not None:
                fresh.add_sums(rows, counts, results.values, results.sums)
            else:
                fresh.add(rows, counts, results.values, results.dropped)
            if pairs:
                kept_until = requests[rows, 1] + (kept_share * requests[rows, 2]).astype(np.int64)
                pairs.add(piece, results.values, np.clip(kept_until - piece[:, 1], 0, counts))

        ordered = requests if problem.even_cost else batch_order.interleave(requests)
        if key.common:
            ordered = batch_order.tile(ordered)
        yield from self._ask_for(task, ordered, batch, add)
        return fresh

    def _rows_by_design(self, designs: Integers) -> Callable[[Integers], Integers]:
        """Return a function that gives the places of some of these distinct designs."""
        if len(designs) == self._statistics.k and (designs[1:] > designs[:-1]).all():
            return lambda some: some
        if len(self._row_of) < self._statistics.k:
            self._row_of = np.empty(self._statistics.k, np.int64)
        self._row_of[designs] = np.arange(len(designs))
        return self._row_of.take

    def observations(self, requests: Requests, key: Key) -> Steps[Observations]:
        """Return every single observation. The caller records those that it uses."""
        task, buffer = Task(Kind.OBSERVE, key), self._source.buffer(key)
        batch = self._resumed(task, requests)
        values = batch.setdefault("values", np.zeros(requests[:, 2].sum()))

        def add(piece: Requests, results: Observations) -> None:
            place = slice(batch["units"], batch["units"] + len(results.values))
            values[place] = results.values
            if results.dropped is not None:
                batch.setdefault("dropped", np.zeros(len(values), bool))[place] = results.dropped
            buffer.put_details(piece, results)  # where a checkpoint finds them

        yield from self._ask_for(task, requests, batch, add)
        return buffer.with_details(requests, values, batch.get("dropped"))

    def estimates_so_far(self) -> Estimates:
        """Return the objective's estimates with the finished part of the batch under way."""
        batch, estimates = self._state.batch, self._statistics.objective
        if not batch or batch.get("designs") is None:
            return estimates
        merged = Estimates.from_arrays(estimates.arrays())
        merged.merge(batch["designs"], Estimates.from_arrays(batch["statistics"]))
        self._statistics.summarise(batch["designs"], merged)
        return merged

    def _resumed(self, task: Task, requests: Requests) -> dict[str, Any]:
        """Return the saved part of this very batch, or an empty one."""

        def checksum() -> int:
            return zlib.crc32(requests.data, task.kind + 8 * task.key.stream)

        if not self._state.batch or as_saved(self._state.batch)["checksum"] != checksum():
            self._state.batch = {"checksum": checksum, "units": 0, "observations": 0}
        return self._state.batch

    def _ask_for(
        self,
        task: Task,
        requests: Requests,
        batch: dict[str, Any],
        add: Callable[[Requests, Observations], None],
    ) -> Steps[None]:
        def accept(piece: Requests, results: Observations) -> None:
            add(piece, results)
            size = size_of(piece)
            batch["units"] += len(piece) if task.whole else size
            if task.key.stream == Stream.OBSERVATIONS:
                batch["observations"] += size

        yield Batch(task, requests, batch["units"], accept)
        self._state.batch = None


def as_saved(batch: dict[str, Any]) -> dict[str, Any]:
    """Return a batch with its requests' checksum, which is computed only once it is wanted."""
    if callable(batch["checksum"]):
        batch["checksum"] = batch["checksum"]()
    return batch
