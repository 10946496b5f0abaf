"""Gives idle workers what a procedure will probably ask for next. That can't change a decision.

A built-in procedure is rehearsed: it is run on a copy of its state, with guessed values for the
observations that haven't arrived, and its requests are noted.
"""

import math
import time
import traceback
import warnings
from collections import deque
from collections.abc import Callable

import numpy as np

from .._native.buffer import SlotState
from .._native.cursor import RequestCursor
from .._native.greedy import GreedyLoop
from ..core.arrays import (
    Columns,
    Floats,
    Integers,
    Mask,
    Requests,
    expand,
    make_requests,
    positions,
)
from ..core.streams import Key
from ..core.work import Kind, Observations, Task
from ..engines.dispatcher import Demand, Piece
from ..engines.engine import Engine
from ..errors import MpiRsError, is_strict, tell
from ..procedures.ranking import best
from ..procedures.raw_sampler import Request
from ..selection.batches import Batch, Waiting, drive
from ..selection.core import SelectionCore
from .scheduler import Scheduler

# Bolder guesses keep more workers busy, and waste more observations. The benchmark's section
# `uneven` set the risks and the pessimism.
MOST_GUESSED = 200_000  # of one batch
SHORTEST_SECONDS = 0.02  # that a rehearsal may take; or an observation's time, if that is longer
LEAST_RISK = 0.1  # the share of a guessed batch that is taken to go unused
STREAM_RISK = 0.5  # the same for a request of async-efg++
# In standard deviations. A greedy leader has usually been lucky, and soon loses its place.
PESSIMISM = 0.3
LUCKY_COUNT = 50  # beyond it, that luck shrinks with the standard error
# A fresher forecast wastes fewer observations, but replies wait while rank 0 makes it. These are
# the shares of its time that forecasts may take: at most, and while guesses of quick observations
# are left. The benchmark's sections `uneven` and `scaling` set them.
FORECASTING_SHARE = 0.4
REFRESHING_SHARE = 0.05
DEEPEST = 4  # pieces a worker that one forecast may hold


class LookAhead(Demand):
    """The current guesses, and the rule for when to make new ones."""

    may_queue = True

    def __init__(self, scheduler: Scheduler, policy: Waiting) -> None:
        self._scheduler = scheduler
        self._engine = scheduler.engine
        self._policy = policy
        self._guesses: deque[tuple[Key, RequestCursor]] = deque()
        #: The scheduler's count of replies at the last forecast. Each since then might change it.
        self._replies_seen = -1
        self._made_at = 0.0
        self._took = 0.0
        self._has_left_a_worker_idle = False

    def next_piece(self, worker: int) -> Piece | None:
        scheduler = self._scheduler
        if scheduler.cheap_seconds() is not None:  # a forecast would cost more than it saves
            return None
        while guess := self._next_guess():
            key, cursor = guess
            column = scheduler.ledger.buffers.of(key).objective
            requests = column.order(cursor, scheduler.sizes.smallest(), False)
            if len(requests):
                return scheduler.piece_of(Task(Kind.OBSERVE, key, spare=True), requests)
        self._has_left_a_worker_idle = True
        return None

    def due(self) -> float:
        is_wanted = self._has_left_a_worker_idle
        self._has_left_a_worker_idle = False
        return self._affordable_at() if is_wanted and self._news() else math.inf

    def _news(self) -> int:
        return self._scheduler.replies - self._replies_seen

    def _next_guess(self) -> tuple[Key, RequestCursor] | None:
        """Return the likeliest requests that are left, after a new forecast if one is due."""
        while self._guesses and not self._guesses[0][1].left:
            self._guesses.popleft()
            if not self._guesses:  # which is news too
                self._replies_seen -= 1
        tolerated = max(2, self._engine.workers // 4) if self._guesses else 0
        if self._news() > tolerated and self._engine.now() >= self._affordable_at():
            self._refresh()
        return self._guesses[0] if self._guesses else None

    def _affordable_at(self) -> float:
        can_wait = self._guesses and self._engine.messages_matter()
        return self._made_at + self._took / (REFRESHING_SHARE if can_wait else FORECASTING_SHARE)

    def _refresh(self) -> None:
        engine = self._engine
        wanted = (engine.workers + 1) * self._scheduler.sizes.smallest()
        if engine.messages_matter():  # the guesses must last until the next forecast is affordable
            pace = engine.workers / engine.seconds_per_observation()
            lasting = self._took / REFRESHING_SHARE * pace
            wanted = int(min(max(wanted, lasting), DEEPEST * wanted))
        self._made_at = engine.now()
        self._replies_seen = self._scheduler.replies
        guesses = forecast(self._policy, engine, wanted)
        self._guesses = deque((key, RequestCursor(requests)) for key, requests in guesses)
        self._took = engine.now() - self._made_at


def forecast(policy: Waiting, engine: Engine, wanted: int) -> list[tuple[Key, Requests]]:
    """Return the requests of about `wanted` observations, the likeliest first."""
    if not policy.procedure.traits.rehearsable:
        return _more_of_the_same(policy, wanted)
    # The likeliest path first. If that leaves workers idle, a path with noise hedges it.
    for noise in (0, 1):
        guesses = _Guesses(policy, engine, wanted, noise)
        try:
            with warnings.catch_warnings(action="ignore"):
                core = SelectionCore(guesses.rehearsal.ledger, guesses.rehearsal, guesses)
                drive(core.sample(), guesses.complete)
        except (_Enough, MpiRsError):  # guessed values may well lead it over its budget
            pass
        except Exception:
            if is_strict():
                raise
            if not _told:
                _told.append(traceback.format_exc())
                tell(f"a forecast failed, which costs only time. Please report this:\n{_told[0]}")
        if guesses.missing:
            break
    return guesses.missing


_told: list[str] = []


def _more_of_the_same(policy: Waiting, wanted: int) -> list[tuple[Key, Requests]]:
    """Expect a user's procedure to go on with the best of the designs that it is sampling.

    It can't be rehearsed, since it may have side effects and is in the middle of a call.
    """
    ledger = policy.ledger
    designs, first, counts = policy.asking.T
    asked = int(counts.sum())
    known = ledger.estimates_so_far()
    room = policy.spare_room() + asked - (ledger.state.progress - ledger.state.spent)
    tried = np.flatnonzero(np.isfinite(known.mean[designs]))
    tie_breakers = ledger.statistics.tie_breakers[designs[tried]]
    rows = tried[best(known.mean[designs[tried]], tie_breakers, wanted)]
    if room <= 0 or not len(rows):
        return []
    # A design's share grows with what it has had, which bounds the waste.
    depths = np.minimum(known.count[designs[rows]] // 2 + 1, 4 * wanted // len(rows) + 1)
    depths = np.minimum(depths, min(room // 8 + 1, (policy.remaining - asked) // len(rows)))
    ahead = positions(depths)
    order = np.argsort(ahead, kind="stable")
    rows = np.repeat(rows, depths)[order]
    requests = make_requests(designs[rows], first[rows] + counts[rows] + ahead[order], 1)
    states = ledger.buffers.of(ledger.key).objective.states(requests)
    requests = requests[states == SlotState.EMPTY][:room]
    return [(ledger.key, requests)] if len(requests) else []


class _Enough(BaseException):
    """Ends a rehearsal."""


class _Guesses:
    """A rehearsal's `Supplier`. It gives what has arrived, and notes and guesses the rest."""

    def __init__(self, policy: Waiting, engine: Engine, wanted: int, noise: float) -> None:
        ledger = policy.ledger
        self._ledger = ledger
        self._wanted = wanted
        self._noise = noise
        self.workers = engine.workers
        self.rehearsal = Waiting(ledger.scratch_copy())
        self.rehearsal.ledger.share_designs = _stop_at_new_designs
        self.rehearsal.ledger.notice_drops()
        self.missing: list[tuple[Key, Requests]] = []
        self._until = time.perf_counter() + max(SHORTEST_SECONDS, engine.seconds_per_observation())
        # All that is in the buffer counts as waste, until the rehearsal finds a use for it.
        self._room: float = policy.spare_room()
        self._past_the_present = False
        self._rng = np.random.default_rng([ledger.state.spent, engine.total_finished])

        known = ledger.estimates_so_far()
        mean = known.mean
        if ledger.statistics.seeding:
            mean = np.where(known.count > 0, mean, ledger.statistics.seeding.mean)
        seen = np.isfinite(mean)
        self._mean = np.where(seen, mean, mean[seen].mean() if seen.any() else 0)
        self._luck = np.minimum(1, np.sqrt(LUCKY_COUNT / (known.count + 1)))
        varied = known.count > 1
        if varied.any():
            self._deviation = np.sqrt(known.variance()[varied]).mean()
        else:
            self._deviation = self._mean.std()

    def _guess(
        self, key: Key, requests: Requests, risk: float, noise: float, bias: float = 0
    ) -> Observations:
        """`risk` is the share of such observations that may never be used."""
        if time.perf_counter() > self._until:
            raise _Enough
        column = self._ledger.buffers.of(key).objective
        values, dropped = column.read(requests)
        states = column.states(requests)
        unknown = states != SlotState.ARRIVED
        new = np.flatnonzero(states == SlotState.EMPTY)
        use_found = 1 - risk if self._past_the_present else 1
        self._room += (len(values) - len(new)) * use_found
        if unknown.any():
            designs, numbers = expand(requests)
            if len(new):
                # Each design's earliest are the surest to be used.
                new = new[np.argsort(positions(requests[:, 2])[new], kind="stable")]
                self._note_missing(key, designs[new], numbers[new], risk)
            draws = self._rng.standard_normal(np.count_nonzero(unknown))
            deviations = noise * draws - bias * self._luck[designs[unknown]]
            values[unknown] = self._centres(designs, values, unknown) + self._deviation * deviations
        return Observations(values, dropped=dropped)

    def _note_missing(self, key: Key, designs: Integers, numbers: Integers, risk: float) -> None:
        """Note as many as are wanted and may be wasted, and end the rehearsal at that limit."""
        count = min(len(designs), self._wanted, max(0, int(self._room / risk)))
        if count:
            self.missing.append((key, make_requests(designs[:count], numbers[:count], 1)))
        self._wanted -= count
        self._room -= count * risk
        if count < len(designs) or not self._wanted:
            raise _Enough

    def _centres(self, designs: Integers, values: Floats, unknown: Mask) -> Floats:
        """Return the mean of each unknown observation's design, with what has arrived of it."""
        centres = self._mean[designs[unknown]]
        if not unknown.all():
            k = len(self._mean)
            known = ~np.isnan(values)
            counts = np.bincount(designs[known], minlength=k)[designs[unknown]]
            sums = np.bincount(designs[known], values[known], minlength=k)[designs[unknown]]
            had = self._ledger.count[designs[unknown]] + 1e-9
            centres = (centres * had + sums) / (had + counts)
        return centres

    def complete(self, batch: Batch) -> None:
        # Toward the end, a design that is wrongly expected has no later use for its part.
        share_of_rest = batch.requests[:, 2].max() / max(1, self.rehearsal.remaining)
        risk = min(1, max(LEAST_RISK, share_of_rest))
        while not batch.is_complete:
            requests = batch.rest.take(MOST_GUESSED)
            batch.use(requests, self._guess(batch.task.key, requests, risk, self._noise))
        self._past_the_present = True

    def fill(self, key: Key, needed: Requests, likely: Requests | None, ahead: bool) -> None:
        # With no noise, a leader would lead for ever.
        guessed = self._guess(key, needed, 1, 1, PESSIMISM)
        self.rehearsal.ledger.buffers.of(key).put(needed, guessed, 0)
        self._past_the_present = True

    def stream(
        self,
        key: Key,
        next_request: Callable[[int], Request | None],
        use: Callable[[Request, Observations], None],
    ) -> None:
        while request := next_request(0):
            use(request, self._guess(key, np.array([request]), STREAM_RISK, 1, PESSIMISM))

    def run_directly(self, key: Key, loop: GreedyLoop, limit: int) -> None:
        return None

    def cheap_seconds(self) -> None:
        return None


def _stop_at_new_designs(columns: Columns, stream_ids: Integers) -> None:
    raise _Enough  # the workers can't simulate designs that may never exist
