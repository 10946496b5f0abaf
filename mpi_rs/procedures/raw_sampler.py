"""Single observations, for the few procedures that can't work from means: EFG's family and kt."""

from collections.abc import Callable, Iterator
from typing import Any, Protocol

from .._native.estimates import Estimates, Source
from .._native.stock import Stock
from ..core.arrays import Floats, Requests

Request = tuple[int, int, int]


class RawSampler(Protocol):
    """The procedure adds what it uses to `estimates`, and charges for it."""

    workers: int

    @property
    def estimates(self) -> Estimates: ...

    @property
    def offset(self) -> int:
        """The observation number at which `estimates` begins."""

    def seed(self, count: int) -> None:
        """Observe every design for ranking only, and charge for that."""

    @property
    def seeding(self) -> Estimates: ...

    def observe(self, requests: Requests) -> Floats:
        """A static batch."""

    @property
    def stock(self) -> Stock:
        """What has been computed and not used.

        Like `pipeline` and `source` it is without common random numbers, since a lone leader has
        nobody to share them with.
        """

    def fill(self, needed: Requests, likely: Requests | None = None) -> None:
        """Wait until the stock has `needed`. A failure among the `likely` alone is no failure."""

    def spare_room(self) -> int:
        """How many more observations may be computed and never used."""

    def pipeline(
        self, next_request: Callable[[int], Request | None]
    ) -> Iterator[tuple[Request, Floats]]:
        """Keep every worker busy, and yield each request and its values as it arrives.

        `next_request` is told how many observations are in flight.
        """

    def source(self) -> tuple[Source, float] | None:
        """The simulator itself and the sign for its values, if a compiled loop may call it."""

    def charge(
        self, observations: int, leader: int, used: Any, dropped: bool, common: bool = False
    ) -> None:
        """Count observations that have entered the state. The run may stop here.

        `used` holds their requests, unless there are no notes. `common` is for those of `observe`.
        """

    def has_notes(self) -> bool:
        """Whether any observation that hasn't been used has other outputs or failed tries."""

    def cheap_seconds(self) -> float | None:
        """An observation's time, unless it is slow. This may shape guesses, and never decisions."""
