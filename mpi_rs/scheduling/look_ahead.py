"""Keeps a list of the observations that will probably be asked for next, for idle workers.

Predicts what a procedure will ask for next. No forecast can change what it decides.

A built-in procedure is rehearsed: it is run on a copy of its state, with guessed values for the
observations that haven't arrived, and its requests are noted.
"""

import copy
import math
import time
import traceback
import warnings
from collections import deque
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from .._native.buffer import SlotState
from .._native.cursor import RequestCursor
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
from ..core.observations import Observations
from ..core.streams import Key
from ..core.work import Task
from ..engines.engine import Engine
from ..errors import MpiRsError, is_strict, tell
from ..ledger.buffers import ResultBuffer
from ..ledger.ledger import Ledger
from ..procedures.ranking import best
from ..procedures.raw_sampler import Request
from ..selection.batches import drive
from ..selection.core import Loop
from ..selection.source import ObservationSource
from ..selection.waiting import Waiting

if TYPE_CHECKING:
    from .scheduler import Pieces

# Bolder guesses keep more workers busy, and waste more observations. The benchmark's section
# `uneven` set the risks and the pessimism.
MOST_GUESSED = 200_000  # of one batch
SHORTEST_SECONDS = 0.02  # that a rehearsal may take; or an observation's time, if that is longer
LEAST_RISK = 0.1  # the share of a guessed batch that is taken to go unused
STREAM_RISK = 0.5  # the same for a request of async-efg++
# In standard deviations. A greedy leader has usually been lucky, and soon loses its place.
PESSIMISM = 0.3
LUCKY_COUNT = 50  # beyond it, that luck shrinks with the standard error


def forecast(policy: Waiting, engine: Engine, wanted: int) -> list[tuple[Key, Requests]]:
    """Return the requests of about `wanted` observations, the likeliest first."""
    if not policy.procedure.traits.rehearsable:
        return _more_of_the_same(policy, wanted)
    # The likeliest path first. If that leaves workers idle, a path with noise hedges it.
    for noise in (0, 1):
        guesses = _Guesses(policy, engine, wanted, noise)
        try:
            with warnings.catch_warnings(action="ignore"):
                drive(Loop(guesses.rehearsal).run(), guesses)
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
    (designs, first, counts), state = policy.asking.T, policy.state
    ledger = policy.ledger
    asked, known = int(counts.sum()), policy.batches.estimates_so_far()
    room = policy.spare_room() + asked - (state.progress - state.spent)
    tried = np.flatnonzero(np.isfinite(known.mean[designs]))
    rows = tried[
        best(known.mean[designs[tried]], ledger.statistics.tie_breakers[designs[tried]], wanted)
    ]
    if room <= 0 or not len(rows):
        return []
    # A design's share grows with what it has had, which bounds the waste.
    depths = np.minimum(known.count[designs[rows]] // 2 + 1, 4 * wanted // len(rows) + 1)
    depths = np.minimum(depths, min(room // 8 + 1, (policy.remaining - asked) // len(rows)))
    order = np.argsort(ahead := positions(depths), kind="stable")
    rows = np.repeat(rows, depths)[order]
    requests = make_requests(designs[rows], first[rows] + counts[rows] + ahead[order], 1)
    states = ledger.source.buffer(ledger.key).objective.states(requests)
    requests = requests[states == SlotState.EMPTY][:room]
    return [(ledger.key, requests)] if len(requests) else []


class _Enough(BaseException):
    """Ends a rehearsal."""


class _Guesses(ObservationSource):
    """A rehearsal's source. It gives what has arrived, and notes and guesses the rest."""

    def __init__(self, policy: Waiting, engine: Engine, wanted: int, noise: float) -> None:
        ledger = policy.ledger
        self._ledger, self._wanted, self._noise = ledger, wanted, noise
        self.workers, self.sign = ledger.source.workers, ledger.source.sign
        state, statistics = copy.deepcopy(ledger.state), ledger.statistics.scratch_copy()
        self.rehearsal = Waiting(Ledger(ledger.procedure, ledger.key, self, statistics, state))
        self.rehearsal.ledger.notice_drops()
        self.missing: list[tuple[Key, Requests]] = []
        self._until = time.perf_counter() + max(SHORTEST_SECONDS, engine.seconds_per_observation())
        # All that is in the buffer counts as waste, until the rehearsal finds a use for it.
        self._room: float = policy.spare_room()
        self._past_the_present, self._buffer = False, ResultBuffer(0)
        self._rng = np.random.default_rng([state.spent, engine.total_finished])

        known, seeding = policy.batches.estimates_so_far(), statistics.seeding
        mean = np.where(known.count > 0, known.mean, seeding.mean) if seeding else known.mean
        seen, varied = np.isfinite(mean), known.count > 1
        self._mean = np.where(seen, mean, mean[seen].mean() if seen.any() else 0)
        self._luck = np.minimum(1, np.sqrt(LUCKY_COUNT / (known.count + 1)))
        self._deviation = (
            np.sqrt(known.variance()[varied]).mean() if varied.any() else self._mean.std()
        )

    def _guess(
        self, key: Key, requests: Requests, risk: float, noise: float, bias: float = 0
    ) -> Observations:
        """`risk` is the share of such observations that may never be used."""
        if time.perf_counter() > self._until:
            raise _Enough
        column = self._ledger.source.buffer(key).objective
        (values, dropped), states = column.read(requests), column.states(requests)
        unknown, new = states != SlotState.ARRIVED, np.flatnonzero(states == SlotState.EMPTY)
        self._room += (len(values) - len(new)) * (1 - risk * self._past_the_present)
        if unknown.any():
            designs, numbers = expand(requests)
            if len(new):
                count = min(len(new), self._wanted, max(0, int(self._room / risk)))
                # Each design's earliest are the surest to be used.
                first = new[np.argsort(positions(requests[:, 2])[new], kind="stable")][:count]
                if count:
                    self.missing.append((key, make_requests(designs[first], numbers[first], 1)))
                self._wanted, self._room = self._wanted - count, self._room - count * risk
                if count < len(new) or not self._wanted:
                    raise _Enough
            draws = self._rng.standard_normal(np.count_nonzero(unknown))
            values[unknown] = self._centres(designs, values, unknown) + self._deviation * (
                noise * draws - bias * self._luck[designs[unknown]]
            )
        return Observations(values, dropped=dropped)

    def _centres(self, designs: Integers, values: Floats, unknown: Mask) -> Floats:
        """Return the mean of each unknown observation's design, with what has arrived of it."""
        centres = self._mean[designs[unknown]]
        if not unknown.all():
            k, known = len(self._mean), ~np.isnan(values)
            counts = np.bincount(designs[known], minlength=k)[designs[unknown]]
            sums = np.bincount(designs[known], values[known], minlength=k)[designs[unknown]]
            had = self._ledger.count[designs[unknown]] + 1e-9
            centres = (centres * had + sums) / (had + counts)
        return centres

    def batch(
        self, task: Task, requests: Requests, done: int
    ) -> Iterator[tuple[Requests, Observations]]:
        cursor = RequestCursor(requests)
        cursor.take(done)
        # Toward the end, a design that is wrongly expected has no later use for its part.
        risk = min(1, max(LEAST_RISK, requests[:, 2].max() / max(1, self.rehearsal.remaining)))
        while cursor.left:
            piece = cursor.take(MOST_GUESSED)
            yield piece, self._guess(task.key, piece, risk, self._noise)
        self._past_the_present = True

    def fill(
        self, key: Key, needed: Requests, likely: Requests | None = None, ahead: bool = False
    ) -> None:
        # With no noise, a leader would lead for ever.
        self._buffer.put(needed, self._guess(key, needed, 1, 1, PESSIMISM), 0)
        self._past_the_present = True

    def stream(
        self,
        key: Key,
        in_flight: dict[Request, None],
        next_request: Callable[[int], Request | None],
    ) -> Iterator[tuple[Request, Observations]]:
        while request := next_request(0):
            yield request, self._guess(key, np.array([request]), STREAM_RISK, 1, PESSIMISM)

    def buffer(self, key: Key) -> ResultBuffer:
        return self._buffer

    def add_designs(self, columns: Columns, stream_ids: Integers) -> None:
        raise _Enough  # the workers can't simulate designs that may never exist


# A fresher forecast wastes fewer observations, but replies wait while rank 0 makes it. These are
# the shares of its time that forecasts may take: at most, and while guesses of quick observations
# are left. The benchmark's sections `uneven` and `scaling` set them.
FORECASTING_SHARE, REFRESHING_SHARE = 0.4, 0.05
DEEPEST = 4  # pieces a worker that one forecast may hold

#: Is given how many observations are wanted, and returns their requests, the likeliest first.
Forecast = Callable[[int], list[tuple[Key, Requests]]]


class LookAhead:
    """The current guesses, and the rule for when to make new ones."""

    def __init__(self, engine: Engine, pieces: "Pieces", forecast: Forecast) -> None:
        self._engine, self._pieces, self._forecast = engine, pieces, forecast
        self._guesses: deque[tuple[Key, RequestCursor]] = deque()
        #: The replies since the last forecast, each of which might change it.
        self.news = 1
        self._made_at = self._took = 0.0

    def next_guess(self) -> tuple[Key, RequestCursor] | None:
        """Return the likeliest requests that are left, after a new forecast if one is due."""
        while self._guesses and not self._guesses[0][1].left:
            self._guesses.popleft()
            self.news += not self._guesses
        stale = self.news > (max(2, self._engine.workers // 4) if self._guesses else 0)
        if stale and self._engine.now() >= self.due():
            self._refresh()
        return self._guesses[0] if self._guesses else None

    def due(self) -> float:
        """Return the time from which another forecast is affordable, if it could differ."""
        share = REFRESHING_SHARE if self._guesses and self._pieces.quick() else FORECASTING_SHARE
        return self._made_at + self._took / share if self.news else math.inf

    def _refresh(self) -> None:
        engine = self._engine
        wanted = least = (engine.workers + 1) * self._pieces.size(0)
        if self._pieces.quick():  # the guesses must last until the next forecast is affordable
            lasting = (
                self._took / REFRESHING_SHARE * engine.workers / engine.seconds_per_observation()
            )
            wanted = int(min(max(least, lasting), DEEPEST * least))
        self._made_at, self.news = engine.now(), 0
        self._guesses = deque((key, RequestCursor(rows)) for key, rows in self._forecast(wanted))
        self._took = engine.now() - self._made_at
