"""The sampler of one selection. Its state is whole whenever the engine ticks."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .._native.estimates import Estimates
from ..core.arrays import Columns, Floats, Integers, Requests, make_requests
from ..core.streams import Key, Stream
from ..errors import StoppedError
from ..options.constraints import Limit
from ..procedures.ranking import best
from ..results.penalties import ruled_out
from .batches import Batches
from .ledger import Ledger, Totals
from .pairs import PairedRecord
from .raw_session import RawSession
from .state import State
from .supply import Supply

_NOTHING, _NO_REQUESTS = Estimates(0), np.empty((0, 3), np.int64)


class OverBudget(StoppedError):
    """A procedure with a guarantee has reached its cap."""


class Session:
    """See `StepSampler` for what each member means to a procedure."""

    def __init__(
        self, supply: Supply, key: Key, budget: int, capped: bool, spare_share: float
    ) -> None:
        """If `capped`, a batch that would pass the budget stops the run."""
        self.supply, self.key, self._budget, self._capped = supply, key, budget, capped
        self._spare_share, supply.dispatcher.spare_limit = spare_share, int(spare_share * budget)
        self.k = supply.problem.k
        self.state, self.batches = State(Estimates(self.k)), Batches(supply)
        self.ledger = Ledger(supply.engine)
        self.lots = key.generator(Stream.TIE_BREAKS).random(self.k)
        self.pairs: PairedRecord | None = None
        self.latest, self.saved = _NOTHING, False
        #: The requests of the `sample` call under way.
        self.asking = _NO_REQUESTS
        self.any_dropped = False
        self.limits: tuple[Limit, ...] = ()
        self.tell: Callable[[str], None] = lambda message: None
        self.on_phase: Callable[[], None] = lambda: None

    @property
    def remaining(self) -> int:
        return self._budget - self.state.spent

    @property
    def count(self) -> Integers:
        return self.state.estimates.count

    @property
    def mean(self) -> Floats:
        return self.state.estimates.mean

    @property
    def variance(self) -> Floats:
        return self.state.estimates.variance()

    @property
    def designs(self) -> Columns:
        return self.supply.problem.designs()

    @property
    def rng(self) -> np.random.Generator:
        return self.key.generator(Stream.PAIRINGS, self.state.round)

    @property
    def memory(self) -> dict[str, Any]:
        return self.state.memory

    @property
    def dropped(self) -> Any:
        return self.mean == -np.inf

    @property
    def excesses(self) -> list[tuple[Floats, Floats]]:
        return self.state.excesses

    def note_excesses(self) -> None:
        """Only between batches, or a resumed round would be planned on part of its own results."""
        outputs = self.supply.journal.outputs
        self.state.excesses = [
            one.excess(outputs.get(one.output), self.count) for one in self.limits
        ]
        if self.supply.journal.penalties:
            penalty = self.supply.sign * float(self.supply.problem.demands.failures.on_failure)
            counts = self.supply.journal.penalty_counts()
            self.state.swamped = np.flatnonzero(
                ruled_out(self.mean, self.variance, counts, penalty)
            )

    @property
    def swamped(self) -> Integers:
        return self.state.swamped

    @property
    def raw(self) -> RawSession:
        return RawSession(self)

    def sample(self, indexes: Integers, counts: Any) -> Floats:
        state = self.state
        if self.any_dropped and (out := self.mean[indexes] == -np.inf).any():
            means = np.full(len(indexes), -np.inf)
            if not out.all():
                means[~out] = self.sample(indexes[~out], np.broadcast_to(counts, len(out))[~out])
            return means
        requests = self.asking = make_requests(indexes, state.offset + self.count[indexes], counts)
        self.latest = _NOTHING  # frees the last batch's arrays before this one's are made
        self.latest = self.charged(requests, shown=True)
        self.asking = _NO_REQUESTS
        state.estimates.merge(indexes, self.latest)
        self.note_excesses()
        if self.latest.mean.min() == -np.inf:
            self.note_drops()
        if state.spent >= self.ledger.next_leader_at:
            self.note(indexes[best(self.mean[indexes], self.lots[indexes], 1)[0]])
        if self.pairs:
            self.pairs.trim(state.estimates)
        return self.latest.mean

    def begin(self, phase: str) -> bool:
        if not self.state.begin(phase):
            return False
        self.settle()
        self.latest = _NOTHING
        self.ledger.current = phase
        self.on_phase()
        return True

    def rounds(self, count: int) -> Iterator[int]:
        return self.state.rounds(count)

    def announce(self, message: str) -> None:
        self.tell(message)

    # Accounting

    @property
    def progress(self) -> int:
        """Observations charged, and those of the batch under way."""
        return self.state.spent + self.batches.finished_part

    def charged(self, requests: Requests, shown: bool = False) -> Estimates:
        self.affordable(requests)
        fresh = self.batches.statistics(requests, self.key, self.pairs, shown)
        self.state.spent += int(fresh.count.sum())  # nothing after a drop is charged
        return fresh

    def affordable(self, requests: Requests) -> int:
        size = int(requests[:, 2].sum())
        if self._capped and size > self.remaining:
            raise OverBudget(
                f"stopped at the budget of {self._budget:,}, with no guarantee. The next step "
                f"alone needs --budget {self.state.spent + size}; raise the budget well past "
                "that, or remove it."
            )
        if self._capped:  # its total isn't known
            self.supply.dispatcher.spare_limit = int(self._spare_share * (self.state.spent + size))
        return size

    def note_drops(self) -> None:
        self.any_dropped = bool((dropped := self.dropped).any())
        if dropped.all():
            raise self.supply.journal.failures.nothing_works("no design is left")

    def note(self, leader: int) -> None:
        if self.mean[leader] != -np.inf:
            self.ledger.note_leader(self.state.spent, int(leader), self.mean[leader])

    def settle(self) -> None:
        self.ledger.settle(self.totals())

    def totals(self) -> Totals:
        return Totals(self.progress, self.supply.simulated, *self.supply.dispatcher.given())

    def finish(self, winner: int) -> None:
        self.supply.finish()
        self.note(winner)
        self.settle()
        self.ledger.current = None
