"""How plans are carried out: as batches, which are asked and told.

A run's logic is a generator, which yields a `Batch` whenever it needs one, and goes on once all of
that has been told. It never knows who computes them. The finished part of a batch is in the run's
state, so a resumed run goes on from it.
"""

import math
import zlib
from collections.abc import Callable, Generator
from typing import NamedTuple, TypeVar

import numpy as np

from .._native.cursor import RequestCursor
from .._native.estimates import Estimates
from ..core.arrays import Floats, Integers, Requests, make_requests, positions, size_of
from ..core.streams import Key, Stream
from ..core.work import Kind, Observations, Task
from ..errors import StoppedError
from ..ledger.ledger import BatchUnderWay, CommittedPlan, Ledger
from ..ledger.pairs import MOST_KEPT, PairedRecord
from ..procedures.context import Plan, Status
from ..procedures.ranking import capped

FEWEST_SUMMED = 4  # observations a request, up to which its values are no longer than its sums
TILE = 256  # observations of one design in a row; more share draws less, and fewer cost more rows

Outcome = TypeVar("Outcome")
#: Takes the results of a batch's next requests.
Use = Callable[[Requests, Observations], None]


class Batch:
    """Observations that a run needs before it can go on.

    Requests are rows of (design, first observation number, count). They can be answered in any
    order and in pieces of any size. Results are used in the batch's own order, so the run decides
    the same however they came.

    Only a `task.whole`, which the built-in normal problems have, must go by `rest` and `use`.
    """

    def __init__(self, task: Task, requests: Requests, ledger: Ledger, use: Use) -> None:
        assert ledger.state.batch
        self.task = task
        self.requests = requests
        self._buffers = ledger.buffers
        self._buffer = ledger.buffers.of(task.key)
        self._progress = ledger.state.batch
        self._use = use
        #: The requests whose results haven't been used.
        self.rest = RequestCursor(requests, task.whole)
        self.rest.take(self._progress.units)
        self._unasked = self.rest.copy()

    @property
    def is_complete(self) -> bool:
        return not self.rest.left

    @property
    def unasked(self) -> int:
        """At most so many observations are left for `ask`."""
        return self._unasked.left

    @property
    def awaits_answers(self) -> bool:
        return self._unasked.left < self.rest.left

    def ask(self, most: int) -> Requests:
        """Return the requests for up to `most` observations that nobody has been asked for."""
        return self._buffer.objective.order(self._unasked, most, True)

    def tell(self, requests: Requests, results: Observations, seconds: float = 0.0) -> None:
        """Take the model's results for some requests."""
        self._buffers.put(self.task, requests, results, seconds)
        self.catch_up()

    def catch_up(self) -> None:
        """Use the results in the buffer that have no gap before them, whoever put them there."""
        ready = self._buffer.objective.ready(self.rest)
        if ready:
            requests = self.rest.take(ready)
            self._unasked.take(max(0, self._unasked.left - self.rest.left))
            self.use(requests, self._buffer.take(requests))

    def ask_again(self) -> None:
        """Go back to the first result that is missing. `ask` passes over what is under way."""
        self._unasked = self.rest.copy()

    def use(self, requests: Requests, results: Observations) -> None:
        """Use the results of the next requests, which the caller has taken from `rest`.

        They skip the buffer, and so may be workers' sums. Larger must be better in them.
        """
        self._use(requests, results)
        size = size_of(requests)
        self._progress.units += len(requests) if self.task.whole else size
        if self.task.key.stream == Stream.OBSERVATIONS:
            self._progress.observations += size


#: A part of a run's logic, which yields the batches that it needs and returns its outcome.
Steps = Generator[Batch, None, Outcome]


def drive(steps: Steps[Outcome], complete: Callable[[Batch], None]) -> Outcome:
    """Have each batch completed, and return the outcome."""
    while True:
        try:
            batch = next(steps)
        except StopIteration as end:
            outcome: Outcome = end.value
            return outcome
        complete(batch)


class Batches:
    """Makes a run's batches, and gathers their results."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        # It is kept between batches, since it is as long as the table.
        self._row_of = np.empty(0, np.int64)

    def statistics(
        self, requests: Requests, key: Key, pairs: PairedRecord | None, estimated: bool = False
    ) -> Steps[Estimates]:
        """Return a row of statistics for each request. Their designs must differ.

        `estimated` says that the observations will enter the designs' estimates.
        """
        ledger = self._ledger
        size = size_of(requests)
        task = self._task_for_statistics(key, size / len(requests))
        progress = self._progress_of(task, requests)
        if progress.statistics is None:
            progress.statistics = Estimates(len(requests))
        progress.designs = requests[:, 0] if estimated else None
        fresh = progress.statistics
        kept_share = min(1.0, MOST_KEPT / size)
        rows_of = self._rows_by_design(requests[:, 0])

        def add(piece: Requests, results: Observations) -> None:
            ledger.statistics.record_details(key, piece, results, estimated)
            rows = rows_of(piece[:, 0])
            counts = piece[:, 2]
            if task.whole:
                fresh.add_summaries(rows, counts, results.values)
            elif results.sums is not None:
                fresh.add_sums(rows, counts, results.values, results.sums)
            else:
                fresh.add(rows, counts, results.values, results.dropped)
            if pairs:
                kept_until = requests[rows, 1] + (kept_share * requests[rows, 2]).astype(np.int64)
                pairs.add(piece, results.values, np.clip(kept_until - piece[:, 1], 0, counts))

        # The order never depends on the rank count.
        ordered = requests if ledger.problem.even_cost else interleave(requests)
        if self._is_shared(key):
            ordered = tile(ordered)
        yield Batch(task, ordered, ledger, add)
        ledger.state.batch = None
        return fresh

    def observations(self, requests: Requests, key: Key) -> Steps[Observations]:
        """Return every single observation. The caller records those that it uses."""
        ledger = self._ledger
        task = Task(Kind.OBSERVE, key)
        buffer = ledger.buffers.of(key)
        progress = self._progress_of(task, requests)
        if progress.values is None:
            progress.values = np.zeros(requests[:, 2].sum())
        values = progress.values

        def add(piece: Requests, results: Observations) -> None:
            place = slice(progress.units, progress.units + len(results.values))
            values[place] = results.values
            if results.dropped is not None:
                if progress.dropped is None:
                    progress.dropped = np.zeros(len(values), bool)
                progress.dropped[place] = results.dropped
            buffer.put_details(piece, results)  # where a checkpoint finds them

        yield Batch(task, requests, ledger, add)
        ledger.state.batch = None
        return buffer.with_details(requests, values, progress.dropped)

    def _is_shared(self, key: Key) -> bool:
        has_stopped = key == self._ledger.key and self._ledger.state.stopped_sharing
        return key.common and not has_stopped

    def _task_for_statistics(self, key: Key, mean_count: float) -> Task:
        statistics = self._ledger.statistics
        if self._ledger.problem.summarizes and not key.common:
            return Task(Kind.SUMMARIZE, key, width=2)
        needs_values = self._is_shared(key) or statistics.keep or statistics.outputs
        return Task(Kind.OBSERVE, key, summed=not needs_values and mean_count > FEWEST_SUMMED)

    def _rows_by_design(self, designs: Integers) -> Callable[[Integers], Integers]:
        """Return a function that gives the places of some of these distinct designs."""
        k = self._ledger.statistics.k
        if len(designs) == k and (designs[1:] > designs[:-1]).all():
            return lambda some: some
        if len(self._row_of) < k:
            self._row_of = np.empty(k, np.int64)
        self._row_of[designs] = np.arange(len(designs))
        return self._row_of.take

    def _progress_of(self, task: Task, requests: Requests) -> BatchUnderWay:
        """Return the saved part of this very batch, or an empty one."""

        def checksum() -> int:
            return zlib.crc32(requests.data, task.kind + 8 * task.key.stream)

        state = self._ledger.state
        if not state.batch or state.batch.known_checksum() != checksum():
            state.batch = BatchUnderWay(checksum)
        return state.batch


def interleave(requests: Requests) -> Requests:
    """Make every run of requests a fair sample of the table, so equal counts take equal time."""
    golden_ratio = (math.sqrt(5) - 1) / 2
    stride = max(1, round(len(requests) * golden_ratio))
    while math.gcd(stride, len(requests)) > 1:
        stride += 1
    return requests[np.arange(len(requests)) * stride % len(requests)]


def tile(requests: Requests) -> Requests:
    """Put equal observation numbers side by side, so that designs can share their draws."""
    tiles = -(-requests[:, 2] // TILE)
    if tiles.max() <= 1:
        return requests
    done = positions(tiles) * TILE
    order = np.argsort(done, kind="stable")
    designs, first, counts = np.repeat(requests, tiles, axis=0)[order].T
    done = done[order]
    return make_requests(designs, first + done, np.minimum(counts - done, TILE))


_NO_REQUESTS = np.empty((0, 3), np.int64)


class OverBudget(StoppedError):
    """A procedure with a guarantee has reached the budget, which for it is only a cap."""


class FreshPlan(NamedTuple):
    """A plan after the selection. Its stream is its own, and it stays out of the estimates."""

    key: Key
    designs: Integers
    first_number: int
    each: int

    def requests(self) -> Requests:
        return make_requests(self.designs, self.first_number, self.each)


class Waiting:
    """It runs each plan as one static batch. `Context` says what its properties mean."""

    def __init__(self, ledger: Ledger) -> None:
        self.ledger = ledger
        self.state = ledger.state
        self.procedure = ledger.procedure
        self.batches = Batches(ledger)
        #: The requests of the batch under way.
        self.asking = _NO_REQUESTS
        self._planned = self.procedure.budget

    @property
    def budget(self) -> int:
        return self.procedure.budget

    @property
    def remaining(self) -> int:
        return self.procedure.budget - self.state.spent

    @property
    def narrowest(self) -> int:
        return 0

    @property
    def delay_share(self) -> float:
        return 0.0

    def start(self) -> None:
        """Get ready, once any saved state has been restored."""

    def enter(self, phase: str) -> None:
        if self.ledger.log.current != phase:
            self.ledger.log.enter(phase)

    def has_more_room(self) -> bool:
        """Say whether the budget has outgrown the procedure's plans, and take it as the new one."""
        return False

    def ask(self, step: Callable[[], Plan | None]) -> Plan | None:
        """Let the procedure take its next step."""
        return step()

    def carry_out(self, plan: CommittedPlan) -> Steps[Floats]:
        """Sample what a plan asks for, mark it as done, and return the new observations' means."""
        counts = plan.counts
        means = np.full(len(plan.designs), np.nan)
        if self.ledger.any_dropped:
            dropped = self.ledger.mean[plan.designs] == -np.inf
            counts = np.where(dropped, 0, counts)
            means[dropped] = -np.inf
        strict = self.procedure.traits.fixed_budget and not self.procedure.traits.needs_truth
        if strict and counts.sum() > self.remaining:
            counts = capped(counts, self.remaining)
        if plan.seeding:
            yield from self._seed(plan.designs, int(counts[0]))
        elif counts.all() and len(counts):
            fresh = yield from self.sample(plan.designs, counts)
            means = fresh.mean
        elif counts.any():
            fresh = yield from self.sample(plan.designs[counts > 0], counts[counts > 0])
            means[counts > 0] = fresh.mean
        plan.done = True
        return means

    def observe(self, plan: FreshPlan) -> Steps[list[Observations]]:
        """Return each design's fresh observations."""
        requests = plan.requests()
        results = yield from self.batches.observations(requests, plan.key)
        return by_design(requests, results)

    def summarise(self, plan: FreshPlan) -> Steps[Estimates]:
        """Return only a row of statistics for each design, so that any count fits in memory."""
        return self.batches.statistics(plan.requests(), plan.key, None)

    def finish(self) -> bool:
        """End the sampling. Return False instead if there proves to be room for more plans."""
        return True

    def stop_early(self) -> None:
        """Count what has arrived, since an error or a signal ends the run here."""

    def stopped_by(self) -> str:
        """Say what has ended the sampling."""
        status = self.state.position.state(Status)
        if status.gave_up:
            return "gave-up"
        by_itself = status.is_sure or not self.procedure.traits.fixed_budget
        return "sure" if by_itself else "budget"

    def sample(self, designs: Integers, counts: Integers) -> Steps[Estimates]:
        """Run a static batch of distinct designs, count it, and return its own statistics."""
        ledger = self.ledger
        requests = make_requests(designs, ledger.next_numbers(designs), counts)
        self.check_budget(requests)
        self.asking = requests
        fresh = yield from self.batches.statistics(
            requests, ledger.key, ledger.pairs, estimated=True
        )
        self.asking = _NO_REQUESTS
        ledger.add(designs, fresh)
        return fresh

    def _seed(self, designs: Integers, count: int) -> Steps[None]:
        ledger = self.ledger
        statistics = ledger.statistics
        requests = make_requests(designs, self.state.offset, count)
        seeding = yield from self.batches.statistics(requests, ledger.key, ledger.pairs)
        statistics.seeding = seeding
        ledger.charge(int(seeding.count.sum()))
        self.state.offset += count
        for design in designs[seeding.mean == -np.inf].tolist():
            statistics.objective.drop(design)
        ledger.notice_drops()

    def check_budget(self, requests: Requests) -> None:
        """Stop a procedure that decides its own sample size, if these would pass its cap."""
        if not self.procedure.traits.fixed_budget:
            self._planned = self.state.spent + int(requests[:, 2].sum())
            if self._planned > self.procedure.budget:
                raise OverBudget(
                    f"stopped at the budget of {self.procedure.budget:,}, with no guarantee. The "
                    f"next step alone needs --budget {self._planned}; raise the budget well past "
                    "that, or remove it."
                )

    def spare_room(self) -> int:
        """Return how many more observations may be computed ahead, and perhaps never used."""
        return (
            int(self.procedure.traits.spare_share * self._planned) - self.ledger.buffers.ordered()
        )


def by_design(requests: Requests, results: Observations) -> list[Observations]:
    """Split the results of requests for distinct designs."""
    parts = []
    start = 0
    for design, _, count in requests.tolist():
        failures = [failure for failure in results.failures if failure.design == design]
        parts.append(results.rows(slice(start, start + count), failures))
        start += count
    return parts
