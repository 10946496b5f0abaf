"""Runs static batches. The finished part of one is saved, so that a resumed run goes on from it.

Orders the requests of a batch. For a static batch, that never depends on the rank count.

How a run asks for observations, without knowing who computes them.

Its logic is a generator, which yields a `Batch` whenever it needs one, and goes on once all of that
has been delivered. `drive` delivers from an engine, and `mpi_rs.Selection` from what it is told.
"""

import math
import zlib
from collections.abc import Callable, Generator
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._native.estimates import Estimates
from ..core.arrays import Integers, Requests, make_requests, positions, size_of
from ..core.observations import Observations
from ..core.streams import Key, Stream
from ..core.work import Kind, Task
from ..ledger.pairs import MOST_KEPT, PairedRecord
from ..ledger.state import State
from ..ledger.statistics import DesignStatistics
from .source import ObservationSource

Outcome = TypeVar("Outcome")


class Batch(NamedTuple):
    """Observations that a run needs before it can go on."""

    task: Task
    requests: Requests
    #: How many of its first units a resumed run already has.
    done: int
    #: Takes the results of the next requests. They must come in order, but in pieces of any size.
    accept: Callable[[Requests, Observations], None]


#: A part of a run's logic, which yields the batches that it needs and returns its outcome.
Steps = Generator[Batch, None, Outcome]


def drive(steps: Steps[Outcome], source: ObservationSource) -> Outcome:
    """Deliver each batch from the source, and return the outcome."""
    try:
        batch = next(steps)
        while True:
            try:
                for piece, results in source.batch(batch.task, batch.requests, batch.done):
                    batch.accept(piece, results)
            except BaseException as error:
                batch = steps.throw(error)  # the steps may add to its message, or tidy up
            else:
                batch = next(steps)
    except StopIteration as end:
        outcome: Outcome = end.value
        return outcome


TILE = 256  # observations of one design in a row; more share draws less, and fewer cost more rows
MOST_TURNS = 1 << 18  # beyond one a design, so that a long round's queue stays small


def interleave(requests: Requests) -> Requests:
    """Make every run of requests a fair sample of the table, so equal counts take equal time."""
    stride = max(1, round(len(requests) * (math.sqrt(5) - 1) / 2))
    while math.gcd(stride, len(requests)) > 1:
        stride += 1
    return requests[np.arange(len(requests)) * stride % len(requests)]


def tile(requests: Requests) -> Requests:
    """Put equal observation numbers side by side, so that designs can share their draws."""
    pieces = -(-requests[:, 2] // TILE)
    if pieces.max() <= 1:
        return requests
    done = positions(pieces) * TILE
    order = np.argsort(done, kind="stable")
    (designs, first, counts), done = np.repeat(requests, pieces, axis=0)[order].T, done[order]
    return make_requests(designs, first + done, np.minimum(counts - done, TILE))


def in_turns(requests: Requests, size: int) -> Requests:
    """Cut requests into turns of about `size`, ordered so that all designs advance together."""
    requests, size = interleave(requests), max(size, int(requests[:, 2].sum()) // MOST_TURNS)
    turns = -(-requests[:, 2] // size)
    (designs, first, counts), done = np.repeat(requests, turns, axis=0).T, positions(turns) * size
    order = np.argsort(done / counts, kind="stable")
    return make_requests(designs, first + done, np.minimum(counts - done, size))[order]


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

        ordered = requests if problem.even_cost else interleave(requests)
        if key.common:
            ordered = tile(ordered)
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
