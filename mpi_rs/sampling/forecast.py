"""What a procedure will probably ask for next. No forecast can change what it decides."""

import copy
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from .._native.filling import Filler
from .._native.stock import Stock
from ..core.arrays import Floats, Integers, Requests, expand, make_requests, positions
from ..core.observations import drops
from ..core.streams import Key
from ..core.work import Task
from ..procedures.procedure import Procedure
from ..procedures.ranking import best
from ..procedures.raw_sampler import Request
from .batches import Batches
from .journal import Journal
from .session import Session
from .state import State

MOST_GUESSED = 200_000  # of one batch
SHORTEST_SECONDS = 0.02  # that a rehearsal may take; or an observation's time, if that is longer
LEAST_RISK = 0.1  # the share of a guessed batch that is taken to go unused
PIPELINE_RISK = 0.5
# In standard deviations. A greedy leader has usually been lucky, and soon loses its place.
PESSIMISM = 0.3
LUCKY_COUNT = 50  # beyond it, that luck shrinks with the standard error


def forecast(session: Session, procedure: Procedure, wanted: int) -> list[tuple[Key, Requests]]:
    if not procedure.rehearsable:
        return _more_of_the_same(session, wanted)
    # The likeliest path first. If that leaves workers idle, a path with noise hedges it.
    for noise in (0, 1):
        understudy = _Understudy(session, wanted, noise)
        # Guessed values may lead it anywhere.
        with suppress(_Enough, Exception), warnings.catch_warnings(action="ignore"):
            procedure.run(_Rehearsal(session, understudy))
        if understudy.missing:
            break
    return understudy.missing


def _more_of_the_same(session: Session, wanted: int) -> list[tuple[Key, Requests]]:
    """A user's function can't be run twice at once, and may have side effects. So expect it to go
    on with the best of the designs that it is sampling."""
    dispatcher, (designs, first, counts) = session.supply.dispatcher, session.asking.T
    stock, asked = dispatcher.stock(session.key), int(counts.sum())
    room = dispatcher.spare_limit - dispatcher.stocked + asked - session.batches.finished_part
    known = session.batches.added_to(session.state.estimates)
    tried = np.flatnonzero(np.isfinite(known.mean[designs]))
    rows = tried[best(known.mean[designs[tried]], session.lots[designs[tried]], wanted)]
    if room <= 0 or not len(rows):
        return []
    # A design's share grows with what it has had, which bounds the waste.
    depths = np.minimum(known.count[designs[rows]] // 2 + 1, 4 * wanted // len(rows) + 1)
    depths = np.minimum(depths, min(room // 8 + 1, (session.remaining - asked) // len(rows)))
    order = np.argsort(ahead := positions(depths), kind="stable")
    rows = np.repeat(rows, depths)[order]
    requests = make_requests(designs[rows], first[rows] + counts[rows] + ahead[order], 1)
    requests = requests[np.isnan(stock.peek(requests))][:room]
    return [(session.key, requests)] if len(requests) else []


class _Enough(BaseException):
    pass


class _Rehearsal(Session):
    """The procedure's sampler on a copy of its state, which keeps no accounts."""

    def __init__(self, session: Session, understudy: "_Understudy") -> None:
        vars(self).update(vars(session))
        supply: Any = understudy
        self.supply, self.state, self.pairs = supply, understudy.state, None
        self.batches = Batches(supply)
        self.batches.current = copy.deepcopy(session.batches.current)

    def begin(self, phase: str) -> bool:
        return self.state.begin(phase)

    def announce(self, message: str) -> None:
        pass

    def affordable(self, requests: Requests) -> int:
        if (size := int(requests[:, 2].sum())) > self.remaining and self._capped:
            raise _Enough
        return size

    def note(self, leader: int) -> None:
        pass

    def note_excesses(self) -> None:
        pass  # guesses have no other outputs


class _Understudy:
    """Stands in for the supply: it gives what is in stock, and guesses the rest."""

    direct = False

    def __init__(self, session: Session, wanted: int, noise: float) -> None:
        supply, self._noise = session.supply, noise
        self.problem, self.engine, self._dispatcher = (
            supply.problem,
            supply.engine,
            supply.dispatcher,
        )
        self.state: State = session.state.copy()
        self.journal = Journal(self.problem.k)
        self.missing: list[tuple[Key, Requests]] = []
        self._session, self._wanted, self._key = session, wanted, session.key._replace(common=False)
        self._until = time.perf_counter() + max(
            SHORTEST_SECONDS, self.engine.seconds_per_observation()
        )
        # All that is in stock counts as waste, until the rehearsal finds a use for it.
        self._room: float = self._dispatcher.spare_limit - self._dispatcher.stocked
        self._past_the_present = False
        self._stock: Stock | None = None
        self._rng = np.random.default_rng([session.state.spent, supply.simulated])

        known = session.batches.added_to(session.state.estimates)
        self._mean, seeded, variance = known.mean, session.state.seeded, known.variance()
        if seeded:
            self._mean = np.where(known.count > 0, known.mean, seeded.mean)
        self._luck = np.minimum(1, np.sqrt(LUCKY_COUNT / (known.count + 1)))
        seen, varied = np.isfinite(self._mean), known.count > 1
        self._mean = np.where(seen, self._mean, self._mean[seen].mean() if seen.any() else 0)
        self._deviation = float(
            np.sqrt(variance[varied]).mean() if varied.any() else self._mean.std()
        )

    def _guess(
        self, key: Key, requests: Requests, risk: float, noise: float, bias: float = 0
    ) -> Floats:
        """`risk` is the share of such observations that may never be used."""
        if time.perf_counter() > self._until:
            raise _Enough
        values = self._dispatcher.stock(key).peek(requests)
        unknown, new = ~np.isfinite(values), np.flatnonzero(np.isnan(values))
        self._room += (len(values) - len(new)) * (1 - risk * self._past_the_present)
        if unknown.any():
            designs, numbers = expand(requests)
            if len(new):
                count = min(len(new), self._wanted, max(0, int(self._room / risk)))
                # Each design's earliest are the surest to be used.
                new = new[np.argsort(positions(requests[:, 2])[new], kind="stable")]
                if count:
                    self.missing.append(
                        (key, make_requests(designs[new[:count]], numbers[new[:count]], 1))
                    )
                self._wanted, self._room = self._wanted - count, self._room - count * risk
                if count < len(new) or not self._wanted:
                    raise _Enough
            draws = self._rng.standard_normal(np.count_nonzero(unknown))
            values[unknown] = self._centres(designs, values, unknown) + self._deviation * (
                noise * draws - bias * self._luck[designs[unknown]]
            )
        return values

    def _centres(self, designs: Integers, values: Floats, unknown: Any) -> Floats:
        """Each design's mean, with what has arrived of this request."""
        centres = self._mean[designs[unknown]]
        if not unknown.all():
            k, known = len(self._mean), ~unknown & ~drops(values)
            counts = np.bincount(designs[known], minlength=k)[designs[unknown]]
            sums = np.bincount(designs[known], values[known], minlength=k)[designs[unknown]]
            had = self._session.count[designs[unknown]] + 1e-9
            centres = (centres * had + sums) / (had + counts)
        return centres

    def run(
        self, task: Task, requests: Requests, done: int
    ) -> Iterator[tuple[Requests, Floats, None]]:
        filler = Filler(requests)
        filler.take(done)
        # Toward the end, a design that is wrongly expected has no later use for its part.
        left = self._session.remaining + self._session.state.spent - self.state.spent
        risk = min(1, max(LEAST_RISK, requests[:, 2].max() / max(1, left)))
        while filler.left:
            piece = filler.take(MOST_GUESSED)
            yield piece, self._guess(task.key, piece, risk, self._noise), None
        self._past_the_present = True

    @property
    def stock(self) -> Stock:
        self._stock = self._stock or Stock(self.problem.k)
        return self._stock

    def fill(self, needed: Requests, likely: Requests | None = None) -> None:
        # With no noise, a leader would lead for ever.
        self.stock.put(needed, self._guess(self._key, needed, 1, 1, PESSIMISM), 0)
        self._past_the_present = True

    def pipeline(
        self, next_request: Callable[[int], Request | None]
    ) -> Iterator[tuple[Request, Floats]]:
        while request := next_request(0):
            yield (
                request,
                self._guess(self._key, np.array([request]), PIPELINE_RISK, 1, PESSIMISM),
            )

    def source(self) -> None:
        return None

    def cheap_seconds(self) -> None:
        return None
