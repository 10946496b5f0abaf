"""Keeps a few observations, computes them again, and says what that shows of the model.

No list of the ways in which a model can fail to repeat is complete, so this looks at its values.
The audit does that within a run, on another worker. Spot checks are stored with the result, so that
a later job can tell if its model is another.
"""

import math
from collections import Counter, deque
from collections.abc import Callable, Collection, Iterable, Sequence
from itertools import islice, pairwise
from typing import Any, NamedTuple

import numpy as np

from .._native.cursor import RequestCursor
from ..core.arrays import Integers, Requests, design_at, evenly_spread, expand
from ..core.streams import Key
from ..core.work import Kind, Observations, Task
from ..engines.dispatcher import Demand, Dispatcher, Piece, Serve, try_all
from ..engines.engine import Engine, Reply
from ..models.problem import Problem
from ..results.warnings import Caveat

# The observations that are kept from the start of the run, and from its end.
EARLY = 256
LATE = 64
# The share of a run that is computed again, and its bounds. More would catch rarer faults.
# benchmarks/audits.py measures how often unsound models are caught.
SHARE = 0.01
FEWEST = 2
MOST = 24
MOST_TWINS = 64  # observations with one value, beyond which that is just a usual value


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
        failed = {(failure.design, failure.number) for failure in results.failures}
        room = EARLY - len(self._early)
        if room:
            designs, numbers = expand(RequestCursor(requests).take(room))
            if isinstance(by, int):
                workers = np.full(len(designs), by)
            else:
                workers = np.searchsorted(np.cumsum(by)[:-1], np.arange(len(designs)), "right")
            columns = designs, numbers, results.values[:room], workers
            for design, number, value, worker in zip(*(x.tolist() for x in columns), strict=True):
                if (design, number) not in failed and not math.isnan(value):
                    self._early.append(AuditEntry(design, number, common, value, worker))
        elif not failed and results.dropped is None:
            design, first, count = requests[-1].tolist()
            worker = by if isinstance(by, int) else int(by.nonzero()[0][-1])
            value = float(results.values[-1])
            self._late.append(AuditEntry(design, first + count - 1, common, value, worker))

    def choose(self, count: int) -> list[AuditEntry]:
        """Return the entries likeliest to differ, with distinct numbers where possible."""
        seen = Counter(entry.value for entry in self._early)
        # A rare value is the least likely to come back by chance.
        rarest = sorted(_spread(self._early), key=lambda entry: seen[entry.value])
        late = iter(_spread(self._late))
        mixed = []
        for place, entry in enumerate(rarest):
            mixed.append(entry)
            if place % 2:  # a late one after every two early ones
                mixed.extend(islice(late, 1))
        numbers: set[int] = set()
        drawbacks = {}
        for entry in dict.fromkeys(mixed):
            is_usual = seen[entry.value] > len(self._early) / 2
            drawbacks[entry] = is_usual, entry.number in numbers
            numbers.add(entry.number)
        chosen = [*self._twins(seen), *sorted(drawbacks, key=drawbacks.__getitem__)]
        return list(dict.fromkeys(chosen))[:count]

    def _twins(self, seen: Counter[float]) -> list[AuditEntry]:
        """Return two designs' entries with one value, if values are seldom equal.

        They are the mark of workers that read each other's files.
        """
        if 4 * len(seen) <= len(self._early):
            return []
        repeated = [entry for entry in self._early if 1 < seen[entry.value] <= MOST_TWINS]
        for one, other in pairwise(sorted(repeated, key=lambda entry: entry.value)):
            if one.value == other.value and one.design != other.design:
                return [one, other]
        return []

    def state(self) -> Any:
        return np.array([*self._early, *self._late], float).reshape(-1, len(AuditEntry._fields))

    def restore(self, state: Any) -> None:
        kept = [
            AuditEntry(int(design), int(number), bool(common), value, -1)
            for design, number, common, value, _ in state.tolist()
        ]
        self._early = kept[:EARLY]
        self._late = deque(kept[EARLY:], LATE)


def _spread(entries: Sequence[AuditEntry]) -> list[AuditEntry]:
    """Return the entries in an order of which any beginning covers the whole."""
    return [entries[place] for place in evenly_spread(len(entries)).argsort().tolist()]


class Repeat(NamedTuple):
    """An observation's second computation. A failure gives NaN."""

    first: AuditEntry
    value: float
    mark: float
    worker: int = -1


def allowance(observations: int) -> int:
    return max(FEWEST, min(int(SHARE * observations), MOST))


class Audit(Demand):
    """Computes each entry again, on another rank than the first time if there is one.

    Where observations are slow, it takes workers as they come free once it is `due`, so that nobody
    waits for it.
    """

    def __init__(
        self,
        problem: Problem,
        engine: Engine,
        key: Key,
        choose: Callable[[], Sequence[AuditEntry]],
        is_due: Callable[[], bool] = lambda: False,
    ) -> None:
        self._problem = problem
        self._engine = engine
        self._key = key
        self._choose = choose
        self._is_due = is_due
        #: The entries that no worker has had yet. They are chosen when it begins.
        self._waiting: list[AuditEntry] | None = None
        self._under_way: list[AuditEntry] = []
        self._twins: list[AuditEntry] = []
        self._repeats: list[Repeat] = []
        self._tried_signatures: set[str] = set()
        self._is_finishing = False
        self._is_spare = False

    def finish(self, serve: Serve, is_sampling: bool = False) -> list[Repeat]:
        """Compute what is left. In a run that `is_sampling` against a clock, it may be cut off."""
        self._is_finishing = True
        self._is_spare = is_sampling
        waiting = self._begin() if self._waiting is None else self._waiting
        is_one_workers = all(entry.worker == 0 for entry in waiting)
        if self._engine.ranks == 2 and is_one_workers and not is_sampling:
            repeats = [self._compute_here(entry) for entry in waiting]
            if not any(math.isnan(one.value) for one in repeats):  # else it can't run on rank 0
                self._waiting = []
                return repeats
        if not self.settle():
            serve(self)
        return self._repeats

    def _begin(self) -> list[AuditEntry]:
        self._waiting = list(self._choose())
        if len(self._waiting) > 1 and self._waiting[0].value == self._waiting[1].value:
            self._twins = self._waiting[:2]
        return self._waiting

    def settle(self) -> bool:
        return not self._waiting and not self._under_way

    def next_piece(self, worker: int) -> Piece | None:
        engine = self._engine
        if self._waiting is None and engine.workers > 1 and self._is_due():
            self._begin()
        if not self._waiting:
            return None
        odd = self._odd_worker()
        if self._is_finishing:
            tasks = engine.loads.tasks
            workers = sorted(range(engine.workers), key=lambda one: (one != odd, tasks[one]))
        elif len(self._waiting) == 1 and odd not in (None, worker):
            return None  # the last is kept for a worker that was set up unlike the others
        else:
            workers = [worker]
        # Twins may come from a shared file. Computed together, they might meet in it again.
        if any(twin in self._under_way for twin in self._twins):
            return None
        for candidate in workers:
            for entry in self._waiting:
                if entry.worker != candidate or engine.workers == 1:
                    return self._piece(entry, candidate)
        return None

    def _odd_worker(self) -> int | None:
        """Return a worker with the rarest set-up that hasn't been tried, if set-ups differ."""
        signatures = self._engine.signatures
        counts = Counter(one for one in signatures if one not in self._tried_signatures)
        rarest = min(counts, key=counts.__getitem__, default=None)
        if rarest is None or counts[rarest] == len(signatures):
            return None
        return signatures.index(rarest)

    def _piece(self, entry: AuditEntry, worker: int) -> Piece:
        assert self._waiting
        self._waiting.remove(entry)
        self._under_way.append(entry)
        self._tried_signatures.add(self._engine.signatures[worker])

        def receive(reply: Reply) -> None:
            self._under_way.remove(entry)
            if reply.results:
                value, mark = reply.results.values.tolist()
                self._repeats.append(Repeat(entry, value, mark, reply.worker))

        task, requests = self._task(entry)
        return Piece(task, requests, 1, receive, may_fail=task.spare, worker=worker)

    def _compute_here(self, entry: AuditEntry) -> Repeat:
        return Repeat(entry, *self._problem.evaluate(*self._task(entry)).values.tolist())

    def _task(self, entry: AuditEntry) -> tuple[Task, Requests]:
        key = self._key._replace(common=entry.common)
        task = Task(Kind.AUDIT, key, width=2, spare=self._is_spare)
        return task, np.array([[entry.design, entry.number, 1]])


def compute_again(
    problem: Problem, engine: Engine, key: Key, entries: Sequence[AuditEntry]
) -> list[Repeat]:
    return Audit(problem, engine, key, lambda: entries).finish(Dispatcher(engine).serve)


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
    resumed = "a model that changed before the run was resumed; " if first.worker < 0 else ""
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
    found = not_repeatable(problem, repeats, deviation)
    if found:
        return [found]
    rare = drew(repeats) or may_be_sound
    return [no_variation()] if deviation == 0 and not rare else []


#: So many are always stored with a result, and have all their outputs.
MAIN_CHECKS = 24
#: Beyond those there are up to this share of the run's observations, with the needed outputs.
LARGEST_SHARE = 0.05
# How many designs have one in memory. In a larger table only some of each reply's designs are
# looked at. The leading ones are seldom missed, since a run ends by sampling them.
MOST_DESIGNS = 256
DESIGNS_A_REPLY = 32


class SpotCheck(NamedTuple):
    """What a model gave for one observation or, if `size` is more, on average for several in a row.

    The value is the objective in the model's own sign, or None where that isn't known.
    """

    design: int
    number: int
    common: bool
    value: float | None
    outputs: dict[str, float]
    size: int = 1


class SpotCheckSample:
    """One observation of each design that was sampled lately, and the run's two most extreme.

    A change to a model may touch only some designs, or only its rare events.
    """

    def __init__(self) -> None:
        #: The design that was last sampled comes last.
        self._by_design: dict[int, SpotCheck] = {}
        self._lowest: SpotCheck | None = None
        self._highest: SpotCheck | None = None
        self._lowest_value = math.inf
        self._highest_value = -math.inf

    def notice(self, common: bool, requests: Requests, results: Observations) -> None:
        """Take note of a reply, which has a value for each observation that was requested."""
        failed = {(failure.design, failure.number) for failure in results.failures}

        def keep(design: int, number: int, place: int) -> None:
            value = results.values.item(place)
            # The value of one that has failed is a penalty, or comes from another stream.
            if (design, number) not in failed and not math.isnan(value):
                self._keep(SpotCheck(design, number, common, value, _outputs_at(results, place)))

        ends = np.cumsum(requests[:, 2])
        has_room = len(self._by_design) < MOST_DESIGNS
        stride = math.ceil(len(requests) / (MOST_DESIGNS if has_room else DESIGNS_A_REPLY))
        rows = zip(requests[::stride].tolist(), ends[::stride].tolist(), strict=True)
        for (design, first, count), end in rows:
            if design in self._by_design:
                self._by_design[design] = self._by_design.pop(design)
            elif count:
                keep(design, first, end - count)

        for place in (int(results.values.argmin()), int(results.values.argmax())):
            if not self._lowest_value <= results.values.item(place) <= self._highest_value:
                row = int(np.searchsorted(ends, place, "right"))
                design, first, count = requests[row].tolist()
                keep(design, first + count - (ends.item(row) - place), place)

    def inherit(self, checks: Iterable[SpotCheck]) -> None:
        """Take over the single observations of an earlier job."""
        for check in checks:
            if check.size == 1:
                self._keep(check)

    def _keep(self, check: SpotCheck) -> None:
        self._by_design.setdefault(check.design, check)
        if len(self._by_design) > MOST_DESIGNS:
            del self._by_design[next(iter(self._by_design))]
        if check.value is None:
            return
        if check.value < self._lowest_value:
            self._lowest, self._lowest_value = check, check.value
        if check.value > self._highest_value:
            self._highest, self._highest_value = check, check.value

    def choose(
        self, leaders: Sequence[int], observations: int, needed: Collection[str]
    ) -> list[SpotCheck]:
        """Return those to store, the most telling first. A slow model is given only the first."""
        of_leaders = [self._by_design[row] for row in leaders if row in self._by_design]
        latest_first = list(self._by_design.values())[::-1]
        spread = latest_first[:: max(1, 2 * len(latest_first) // MAIN_CHECKS)]
        candidates = [*of_leaders[:1], self._lowest, self._highest, *of_leaders[1:6]]
        distinct = {
            (check.design, check.number, check.common): check
            for check in (*candidates, *spread, *latest_first)
            if check is not None
        }
        checks = list(distinct.values())
        further = checks[MAIN_CHECKS : int(LARGEST_SHARE * observations)]
        return checks[:MAIN_CHECKS] + [_with_only(needed, check) for check in further]


def _with_only(needed: Collection[str], check: SpotCheck) -> SpotCheck:
    outputs = {name: value for name, value in check.outputs.items() if name in needed}
    return check._replace(outputs=outputs)


def _outputs_at(results: Observations, place: int) -> dict[str, float]:
    values = {name: column.item(place) for name, column in results.outputs.items()}
    return {name: value for name, value in values.items() if not math.isnan(value)}


def spot_checks_as_stored(checks: Iterable[SpotCheck]) -> dict[str, Any]:
    """Return the entry of a result's provenance that holds them."""
    return {"spot_checks": [check._asdict() for check in checks]}


def stored_spot_checks(provenance: dict[str, Any]) -> list[SpotCheck]:
    return [SpotCheck(**fields) for fields in provenance.get("spot_checks", ())]


def compute_spot_checks(
    engine: Engine, key: Key, checks: Sequence[SpotCheck]
) -> list[SpotCheck | None]:
    """Return what the engine's model gives for each now, or None where it fails."""
    work = [
        (
            Task(Kind.OBSERVE, key._replace(common=check.common), spare=True),
            np.array([[check.design, check.number, check.size]]),
        )
        for check in checks
    ]
    replies = try_all(Dispatcher(engine).serve, work)
    return [_averaged(check, reply.results) for check, reply in zip(checks, replies, strict=True)]


def _averaged(check: SpotCheck, results: Observations | None) -> SpotCheck | None:
    if results is None or results.failures or results.dropped is not None:
        return None
    means = {name: float(column.mean()) for name, column in results.outputs.items()}
    outputs = {name: mean for name, mean in means.items() if not math.isnan(mean)}
    return check._replace(value=float(results.values.mean()), outputs=outputs)
