"""A session's single observations."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .._native.estimates import Estimates
from .._native.stock import Stock
from ..core.arrays import Floats, Requests, make_requests
from .pairs import MOST_KEPT

if TYPE_CHECKING:
    from .session import Session


class RawSession:
    """See `RawSampler` for what each member means to a procedure."""

    def __init__(self, session: "Session") -> None:
        self._session, self._state, supply = session, session.state, session.supply
        self.workers, self.estimates = supply.engine.workers, session.state.estimates
        self.fill, self.pipeline, self.source = supply.fill, supply.pipeline, supply.source
        self.cheap_seconds = supply.cheap_seconds

    @property
    def offset(self) -> int:
        return self._state.offset

    def seed(self, count: int) -> None:
        requests = make_requests(np.arange(self._session.k), self.offset, count)
        self._state.seeded = self._session.charged(requests)
        self._state.offset += count
        for design in np.flatnonzero(self._state.seeded.mean == -np.inf).tolist():
            self.estimates.drop(design)
        self._session.note_drops()

    @property
    def seeding(self) -> Estimates:
        assert self._state.seeded is not None, "seed() comes first"
        return self._state.seeded

    def observe(self, requests: Requests) -> Floats:
        session = self._session
        size = session.affordable(requests)
        values = session.batches.values(requests, session.key)
        if session.pairs and size <= MOST_KEPT:
            session.pairs.add(requests, values, requests[:, 2])
            session.pairs.trim(self.estimates)
        return values

    def charge(
        self, observations: int, leader: int, used: Any, dropped: bool, common: bool = False
    ) -> None:
        session, journal = self._session, self._session.supply.journal
        self._state.spent += observations
        if journal.has_notes and len(used):
            key = session.key if common else session.key._replace(common=False)
            requests = np.array(used, np.int64)
            journal.enter(key, requests, journal.release(key, requests))
        elif common:
            journal.failures.watch([], True)
        if dropped:
            session.note_drops()
        if self._state.spent >= session.ledger.next_leader_at:
            session.note(leader)
        if session.supply.direct:
            session.supply.used(observations)

    @property
    def stock(self) -> Stock:
        return self._session.supply.stock

    def has_notes(self) -> bool:
        return self._session.supply.journal.has_notes

    def spare_room(self) -> int:
        dispatcher = self._session.supply.dispatcher
        return dispatcher.spare_limit - dispatcher.stocked
