"""The sampler of one selection. Its state is whole whenever the engine ticks."""

import zlib
from collections.abc import Callable, Iterator
from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._native.estimates import Estimates, Source
from .._native.filling import Filler
from ..arrays import Floats, Integers, Requests, make_requests
from ..engines.base import Engine
from ..engines.local import LocalEngine
from ..errors import StoppedError
from ..problems.base import Problem
from ..procedures.base import best
from ..procedures.sampler import Request
from ..streams import Key, Stream
from ..work import Kind, Task
from . import order
from .ledger import Ledger
from .pairs import MOST_KEPT, PairedRecord
from .stages import Stages


class Session:
    """See `Sampler` for what each method means to a procedure."""

    def __init__(self, problem: Problem, engine: Engine, key: Key, minimize: bool) -> None:
        self.problem, self.engine, self.key = problem, engine, key
        self.k, self.workers = problem.k, engine.workers
        #: The one place where minimising becomes maximising.
        self.sign = -1.0 if minimize else 1.0
        self.estimates = Estimates(self.k)
        self.seeded: Estimates | None = None
        self.memory: dict[str, Any] = {}
        self.lots = key.generator(Stream.TIE_BREAKS).random(self.k)
        self.offset = self.spent = self._simulated = self._round = 0
        #: Static batches are refused past this many observations.
        self.cap: int | None = None
        self.capped = False
        self.ledger = Ledger(engine)
        self.pairs: PairedRecord | None = None
        self.announce: Callable[[str], None] = lambda message: None
        self.on_phase: Callable[[], None] = lambda: None
        self._begun: list[str] = []
        # Common random numbers are for static batches. A lone leader has nobody to share with.
        self._observing = Task(Kind.OBSERVE, key._replace(common=False))
        self._stages = Stages(engine, self._observing)
        self._batch: dict[str, Any] | None = None  # the static batch under way
        self._in_flight: dict[Request, None] = {}
        self._row_of = np.empty(self.k, np.int64)
        self._direct, self._direct_since = False, 0.0

    @property
    def simulated(self) -> int:
        return self._simulated + self._stages.simulated

    @property
    def progress(self) -> int:
        """Observations charged, and those of the batch under way."""
        return self.spent + (self._batch["observations"] if self._batch else 0)

    def begin(self, phase: str) -> bool:
        if phase in self._begun[:-1]:
            return False
        self.settle()
        if phase not in self._begun:
            self._begun.append(phase)
            self._round = 0
        self.ledger.current = phase
        self.on_phase()
        return True

    def rounds(self, count: int) -> Iterator[int]:
        while self._round < count:
            yield self._round
            self._round += 1

    def settle(self) -> None:
        self.ledger.settle(self.progress, self.simulated)

    def finish(self, winner: int) -> None:
        self._stages.drain()
        self.ledger.note_leader(self.spent, winner, self.estimates.mean[winner])
        self.settle()
        self.ledger.current = None

    # Static batches

    def sample(self, designs: Integers, counts: ArrayLike) -> Estimates:
        requests = make_requests(designs, self.offset + self.estimates.count[designs], counts)
        fresh = self._charged(requests, shown=True)
        self.estimates.merge(designs, fresh)
        if self.ledger.wants_leader(self.spent):
            self._note(designs[best(self.estimates.mean[designs], self.lots[designs], 1)[0]])
        if self.pairs:
            self.pairs.trim(self.estimates)
        return fresh

    def seed(self, count: int) -> None:
        self.seeded = self._charged(make_requests(np.arange(self.k), self.offset, count))
        self.offset += count

    @property
    def seeding(self) -> Estimates:
        assert self.seeded is not None, "seed() comes first"
        return self.seeded

    def _charged(self, requests: Requests, shown: bool = False) -> Estimates:
        size = int(requests[:, 2].sum())
        self._check_cap(size)
        fresh = self.statistics(requests, self.key, self.pairs, shown)
        self.spent += size
        return fresh

    def statistics(
        self, requests: Requests, key: Key, pairs: PairedRecord | None, shown: bool = False
    ) -> Estimates:
        """A row for each request; their designs must differ. `shown` in unfinished results."""
        summarize = self.problem.summarizes and not key.common
        task = Task(Kind.SUMMARIZE, key, 2) if summarize else Task(Kind.OBSERVE, key)
        batch = self._resumed(task, requests)
        saved = batch.get("statistics")
        fresh = Estimates.from_arrays(saved) if saved else Estimates(len(requests))
        batch.update(statistics=fresh.arrays(), designs=requests[:, 0] if shown else None)
        self._row_of[requests[:, 0]] = np.arange(len(requests))
        kept_share = min(1.0, MOST_KEPT / int(requests[:, 2].sum())) if pairs else 0.0

        ordered = requests if self.problem.even_cost else order.interleave(requests)
        for piece, values in self._run(task, order.tile(ordered) if key.common else ordered, batch):
            rows, counts = self._row_of[piece[:, 0]], piece[:, 2]
            if summarize:
                values[::2] *= self.sign
                fresh.add_summaries(rows, counts, values)
                continue
            fresh.add(rows, counts, values)
            if pairs:
                kept_until = requests[rows, 1] + (kept_share * requests[rows, 2]).astype(np.int64)
                pairs.add(piece, values, np.clip(kept_until - piece[:, 1], 0, counts))
        return fresh

    def observe(self, requests: Requests) -> Floats:
        size = int(requests[:, 2].sum())
        self._check_cap(size)
        task = Task(Kind.OBSERVE, self.key)
        batch = self._resumed(task, requests)
        values = batch.setdefault("values", np.zeros(size))
        for _, piece in self._run(task, requests, batch):
            values[batch["units"] : batch["units"] + len(piece)] = piece
        if self.pairs and size <= MOST_KEPT:
            self.pairs.add(requests, values, requests[:, 2])
            self.pairs.trim(self.estimates)
        return values

    def _resumed(self, task: Task, requests: Requests) -> dict[str, Any]:
        """The saved part of this very batch, or an empty one."""
        checksum = zlib.crc32(requests.data, task.kind + 8 * task.key.stream)
        if not self._batch or self._batch["checksum"] != checksum:
            self._batch = {"checksum": checksum, "units": 0, "observations": 0}
        return self._batch

    def _run(
        self, task: Task, requests: Requests, batch: dict[str, Any]
    ) -> Iterator[tuple[Requests, Floats]]:
        filler = Filler(requests, task.whole)
        filler.take(batch["units"])
        for piece, values in self.engine.run(task, filler):
            yield piece, values if task.whole else self._signed(values)
            observations = int(piece[:, 2].sum())
            batch["units"] += len(values) // task.width
            self._simulated += observations
            if task.key.stream == Stream.OBSERVATIONS:
                batch["observations"] += observations
        self._batch = None

    def _signed(self, values: Floats) -> Floats:
        return values if self.sign > 0 else -values

    def _check_cap(self, size: int) -> None:
        if self.cap is not None and self.spent + size > self.cap:
            self.capped = True
            raise StoppedError(
                f"stopped at the budget of {self.cap:,}, with no guarantee. The next step alone "
                f"needs --budget {self.spent + size}; raise the budget well past that, "
                "or remove it."
            )

    # Point-to-point

    def fetch(self, requests: Requests, then: Requests | None = None) -> Floats:
        return self._signed(self._stages.fetch(requests, then))

    def pipeline(
        self, next_request: Callable[[int], Request | None]
    ) -> Iterator[tuple[int, Floats]]:
        lost = list(self._in_flight)  # when the last job ended
        in_flight = sum(count for _, _, count in lost)

        def hand_out(worker: int) -> None:
            nonlocal in_flight
            if lost:
                request = lost.pop()
            elif new := next_request(in_flight):
                request, self._in_flight[new], in_flight = new, None, in_flight + new[2]
            else:
                return
            self.engine.submit(worker, self._observing, np.array([request]), request[2])

        for turn in range(self.engine.depth * self.workers):
            hand_out(turn % self.workers)
        while self._in_flight:
            worker, requests, values = self.engine.collect()
            design, first, count = requests[0].tolist()
            del self._in_flight[design, first, count]
            in_flight -= count
            self._simulated += count
            yield design, self._signed(values)
            hand_out(worker)

    def charge(self, observations: int, leader: int) -> None:
        self.spent += observations
        if self.ledger.wants_leader(self.spent):
            self._note(leader)
        if self._direct:
            self._simulated += observations
            self.engine.busy[0] += perf_counter() - self._direct_since
            self.engine.finished[0] += observations
            self.engine.tick()
            self._direct_since = perf_counter()

    def _note(self, leader: int) -> None:
        self.ledger.note_leader(self.spent, int(leader), self.estimates.mean[leader])

    def source(self) -> tuple[Source, float] | None:
        local = isinstance(self.engine, LocalEngine)
        source = self.problem.source(self._observing.key) if local else None
        self._direct, self._direct_since = source is not None, perf_counter()
        return None if source is None else (source, self.sign)

    def seconds_per_observation(self) -> float:
        return self.engine.seconds_per_observation() or 1.0

    def generator(self, index: int) -> np.random.Generator:
        return self.key.generator(Stream.PAIRINGS, index)

    # Checkpoints

    def estimates_so_far(self) -> Estimates:
        """Including the finished part of the batch under way."""
        if not self._batch or self._batch.get("designs") is None:
            return self.estimates
        merged = Estimates.from_arrays(self.estimates.arrays())
        merged.merge(self._batch["designs"], Estimates.from_arrays(self._batch["statistics"]))
        return merged

    def state(self) -> dict[str, Any]:
        return {
            "estimates": self.estimates.arrays(),
            "seeded": self.seeded and self.seeded.arrays(),
            "memory": self.memory,
            "counters": [self.offset, self.spent, self.simulated, self._round],
            "begun": self._begun,
            "batch": self._batch,
            "in_flight": list(self._in_flight),
            "ledger": self.ledger.state(),
            "pairs": self.pairs and self.pairs.state(),
        }

    def restore(self, state: dict[str, Any]) -> None:
        self.estimates = Estimates.from_arrays(state["estimates"])
        self.seeded = state["seeded"] and Estimates.from_arrays(state["seeded"])
        self.memory, self._begun, self._batch = state["memory"], state["begun"], state["batch"]
        self.offset, self.spent, self._simulated, self._round = state["counters"]
        self._in_flight = dict.fromkeys(map(tuple, state["in_flight"]))
        self.ledger.restore(state["ledger"])
        self.ledger.restart(self.progress, self.simulated)
        if self.pairs and state["pairs"]:
            self.pairs.restore(state["pairs"])
