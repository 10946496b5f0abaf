"""Computes a few observations again, later and elsewhere, since no list of traps is complete."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...core.arrays import Integers, Requests, make_requests
from ...core.observations import Observations
from ...core.streams import Key
from ...core.work import Kind, Task
from ...engines.engine import Engine, Reply
from ...sampling.asynchronous import Collect
from ...simulators.problem import Problem
from .sample import AuditEntry, AuditSample
from .spot_checks import SpotCheckSample

# The share of a run that is computed again, and its bounds. More would catch rarer faults.
# benchmarks/audits.py measures how often unsound models are caught.
SHARE, FEWEST, MOST = 0.01, 2, 24


class Repeat(NamedTuple):
    """An observation's second computation. A failure gives NaN."""

    first: AuditEntry
    value: float
    mark: float
    worker: int = -1


def allowance(observations: int) -> int:
    return max(FEWEST, min(int(SHARE * observations), MOST))


class Audit:
    """Computes each entry again, on another rank than the first time if there is one.

    Where observations are slow, it takes workers as they come free, so that nobody waits for it.
    """

    def __init__(
        self,
        problem: Problem,
        engine: Engine,
        key: Key,
        choose: Callable[[], Sequence[AuditEntry]],
        due: Callable[[], bool] = lambda: False,
    ) -> None:
        self._problem, self._engine, self._key = problem, engine, key
        self.sample, self._choose, self._due = AuditSample(), choose, due
        self.spot_checks = SpotCheckSample()
        self._waiting: list[AuditEntry] | None = None
        self._given: list[tuple[Requests, AuditEntry]] = []
        self._repeats: list[Repeat] = []
        self._tried: set[str] = set()
        self._collect: Collect | None = None

    def notice(
        self, key: Key, requests: Requests, results: Observations, by: Integers | int
    ) -> None:
        if results.sums is not None:  # of which only each request's first value is known
            requests = make_requests(requests[:, 0], requests[:, 1], 1)
        self.sample.notice(key.common, requests, results, by)
        self.spot_checks.notice(key.common, requests, results)

    def offer(self, worker: int) -> bool:
        if self._waiting is None and self._engine.workers > 1 and self._due():
            self._waiting = list(self._choose())
        # The last is kept for a worker that was set up unlike the others, if there is one.
        if not self._waiting or (
            len(self._waiting) == 1 and self._odd_worker() not in (None, worker)
        ):
            return False
        return self._give(worker)

    def receive(self, reply: Reply) -> None:
        place = next(i for i, (requests, _) in enumerate(self._given) if requests is reply.requests)
        entry = self._given.pop(place)[1]
        if reply.results:
            value, mark = reply.results.values.tolist()
            self._repeats.append(Repeat(entry, value, mark, reply.worker))

    def finish(self, collect: Collect | None = None) -> list[Repeat]:
        engine, self._collect = self._engine, collect
        self._waiting = waiting = list(self._choose()) if self._waiting is None else self._waiting
        if engine.ranks == 2 and not collect and all(one.worker == 0 for one in waiting):
            rows = [self._problem.evaluate(*self._task(one)).values.tolist() for one in waiting]
            if not any(math.isnan(value) for value, _ in rows):  # else it can't run on rank 0
                return [Repeat(one, *row) for one, row in zip(waiting, rows, strict=True)]
        twins = len(waiting) > 1 and waiting[0].value == waiting[1].value
        while waiting:
            odd, tasks = self._odd_worker(), engine.loads.tasks
            any(map(self._give, sorted(range(engine.workers), key=lambda w: (w != odd, tasks[w]))))
            if twins:  # together they might meet in their shared file again
                self._wait()
                twins = False
        self._wait()
        return self._repeats

    def _odd_worker(self) -> int | None:
        signatures = self._engine.signatures
        untried = [one for one in Counter(signatures).items() if one[0] not in self._tried]
        rarest, count = min(untried, key=lambda one: one[1], default=("", len(signatures)))
        return None if count == len(signatures) else signatures.index(rarest)

    def _give(self, worker: int) -> bool:
        assert self._waiting
        alone = self._engine.workers == 1
        if entry := next((one for one in self._waiting if alone or one.worker != worker), None):
            self._waiting.remove(entry)
            task, requests = self._task(entry)
            self._given.append((requests, entry))
            self._tried.add(self._engine.signatures[worker])
            self._engine.submit(worker, task, requests, 1)
        return entry is not None

    def _task(self, entry: AuditEntry) -> tuple[Task, Requests]:
        task = Task(Kind.AUDIT, self._key._replace(common=entry.common), 2, bool(self._collect))
        return task, np.array([[entry.design, entry.number, 1]])

    def _wait(self) -> None:
        while self._given:
            if reply := (self._collect or self._engine.collect)():
                self.receive(reply)


def compute_again(
    problem: Problem, engine: Engine, key: Key, entries: Sequence[AuditEntry]
) -> list[Repeat]:
    return Audit(problem, engine, key, lambda: entries).finish()
