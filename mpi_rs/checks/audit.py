"""What an audit's second computations, and a run's variances, say about a model.

Computes a few observations again, later and elsewhere, since no list of traps is complete.

Keeps a few of a run's observations, so that the audit can compute them again.
"""

import math
from collections import Counter, deque
from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from .._native.cursor import RequestCursor
from ..core.arrays import Integers, Requests, design_at, expand, make_requests
from ..core.observations import Observations
from ..core.streams import Key
from ..core.work import Kind, Task
from ..engines.engine import Engine, Reply
from ..models.problem import Problem
from ..results.warnings import Caveat
from ..scheduling.asynchronous import Collect
from .spot_checks import SpotCheckSample

EARLY, LATE = 256, 64  # observations kept from the start of the run, and from its end


class AuditEntry(NamedTuple):
    """One observation that may be computed again."""

    design: int
    number: int
    common: bool
    value: float = 0.0
    #: Who computed it; -1 in an earlier job.
    worker: int = -1


class AuditSample:
    """The run's first observations, and some of its last, which are of the leading designs."""

    def __init__(self) -> None:
        self._early: list[AuditEntry] = []
        self._late: deque[AuditEntry] = deque(maxlen=LATE)

    def notice(
        self, common: bool, requests: Requests, results: Observations, by: Integers | int
    ) -> None:
        """`by` is the worker, or how many of the values, in order, each worker computed."""
        # Those that failed at first may well not fail again.
        failed, values = {one[:2] for one in results.failures}, results.values
        if room := EARLY - len(self._early):
            designs, numbers = expand(RequestCursor(requests).take(room))
            places = np.arange(len(designs))
            workers = np.full_like(places, by if isinstance(by, int) else 0)
            workers += np.searchsorted(np.cumsum(by)[:-1], places, "right")
            rows = zip(
                *(one.tolist() for one in (designs, numbers, values[:room], workers)), strict=True
            )
            self._early += [
                AuditEntry(design, number, common, *rest)
                for design, number, *rest in rows
                if (design, number) not in failed and not math.isnan(rest[0])
            ]
        elif not failed and results.dropped is None:
            design, first, count = requests[-1].tolist()
            worker = by if isinstance(by, int) else int(by.nonzero()[0][-1])
            self._late.append(
                AuditEntry(design, first + count - 1, common, float(values[-1]), worker)
            )

    def choose(self, count: int) -> list[AuditEntry]:
        """Return the entries likeliest to differ, with distinct numbers where possible."""
        early, seen = self._early, Counter(one.value for one in self._early)
        # Where values are seldom equal, twins are the mark of workers that read each other's files.
        twins = sorted(
            (one for one in early if 1 < seen[one.value] <= 64 and 4 * len(seen) > len(early)),
            key=lambda one: one.value,
        )
        pairs = ([a, b] for a, b in pairwise(twins) if a.value == b.value and a.design != b.design)
        twins = next(pairs, [])
        # A rare value is the least likely to come back by chance.
        rarest = sorted(_spread(early), key=lambda one: seen[one.value])
        late = _spread(self._late)
        mixed = []  # two early ones for each late one
        for i, one in enumerate(rarest):
            mixed += [one, *late[i // 2 : i // 2 + i % 2]]
        numbers: Counter[int] = Counter()
        order = {}
        for one in dict.fromkeys(mixed):
            order[one] = (seen[one.value] > len(early) / 2, numbers[one.number] > 0)
            numbers[one.number] += 1
        return list(dict.fromkeys([*twins, *sorted(order, key=order.__getitem__)]))[:count]

    def state(self) -> Any:
        return np.array([*self._early, *self._late], float).reshape(-1, len(AuditEntry._fields))

    def restore(self, state: Any) -> None:
        kept = [
            AuditEntry(int(a), int(b), bool(c), value, -1) for a, b, c, value, _ in state.tolist()
        ]
        self._early, self._late = kept[:EARLY], deque(kept[EARLY:], LATE)


def _spread(entries: Iterable[AuditEntry]) -> list[AuditEntry]:
    """Return the entries in an order of which any beginning covers the whole."""
    return [one for _, one in sorted(enumerate(entries), key=lambda pair: pair[0] * 0.618034 % 1)]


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


def differs(one: float, other: float, deviation: float) -> bool:
    """Say whether two values differ by more than rounding.

    `deviation` is an observation's noise.
    """
    size = max(abs(one), abs(other))
    rounding = max(1e-13 * size, min(2e-5 * max(size, deviation), 0.01 * deviation))
    if all(abs(x) < 1e38 and float(np.float32(x)) == x and x % 0.25 for x in (one, other)):
        rounding = max(rounding, 1e-6 * size)
    return abs(one - other) > rounding


def not_repeatable(
    problem: Problem, repeats: Sequence[Repeat], deviation: float, output: str = ""
) -> Caveat | None:
    """Return a warning if any repeat differs. `output` names it, if it isn't the objective."""
    if math.isnan(deviation):  # with one observation a design, their spread must do
        deviation = float(np.std([one.first.value for one in repeats] or [0]))
    different = [one for one in repeats if differs(one.first.value, one.value, deviation)]
    if not different:
        return None
    first, value = different[0][:2]
    gave = f"{output} {first.value!r}".strip()
    resumed = "a model that changed before the run was resumed; " * (first.worker < 0)
    return Caveat(
        code="not-repeatable",
        message=(
            f"The model doesn't repeat. Observation {first.number} of design {first.design}, "
            f"{design_at(problem.designs(), first.design)!r:.200}, gave {gave} and then "
            f"{value!r}; {len(different)} of the {len(repeats)} computed again differed. The "
            f"selection may be wrong. Likely causes: {resumed}{problem.causes()}. If it is meant "
            "not to repeat, and its observations are independent, add --no-audit."
        ),
    )


def drew(repeats: Sequence[Repeat]) -> bool:
    """Say whether the model drew from its keyed streams, and didn't seed them itself."""
    marks = {one.mark for one in repeats}
    streams = {(one.first.number, -1 if one.first.common else one.first.design) for one in repeats}
    return any(marks) and (len(marks) > 1 or len(streams) == 1)


def suspicious(problem: Problem, repeats: Sequence[Repeat], deviation: float) -> bool:
    """Say whether the audit may have passed by chance, since the model uses no keyed stream."""
    unkeyed = not problem.is_program and not any(one.mark for one in repeats)
    chance = len(repeats) < MOST and not any(math.isnan(one.value) for one in repeats)
    return unkeyed and chance and deviation > 0 and not not_repeatable(problem, repeats, deviation)


def no_variation() -> Caveat:
    return Caveat(
        code="no-variation",
        message=(
            "No design's observations varied. The likely cause is a fixed seed, as in "
            "default_rng(42) inside the model: every observation is then the same sample, and the "
            "selection may be wrong. Draw from rng, or pass {seed} to a program's generator. A "
            "model with no randomness at all needs only --procedure ea -c 1."
        ),
    )


def warnings_of(
    problem: Problem, repeats: Sequence[Repeat], deviation: float, may_be_sound: bool
) -> list[Caveat]:
    """Return the warnings that the audit's results call for.

    A model that draws and never varies has a rare event. A program's draws can't be seen, so it
    `may_be_sound` only if all its designs gave the same, or another needed output varied.
    """
    if found := not_repeatable(problem, repeats, deviation):
        return [found]
    rare = drew(repeats) or may_be_sound
    return [no_variation()] if deviation == 0 and not rare else []
