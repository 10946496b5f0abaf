"""Sampling without plans, for users' procedures, the greedy phases and `kt`.

A plan for each microsecond observation would ruin the last two.
"""

from collections.abc import Callable
from typing import Any, Protocol

from .._native.buffer import ColumnBuffer
from .._native.estimates import Estimates
from .._native.greedy import GreedyLoop
from ..core.arrays import Integers, Requests
from ..core.work import Observations

#: A design, its first observation number, and a count.
Request = tuple[int, int, int]


class RawSampler(Protocol):
    """The procedure adds the observations that it uses to `estimates`, and charges for them.

    Only `sample` and `observe` use common random numbers. The others serve a lone leader, which has
    nobody to share them with.
    """

    workers: int
    estimates: Estimates
    #: The observations that have been computed and not yet used.
    buffer: ColumnBuffer
    #: Whether there are checkpoints.
    saved: bool

    @property
    def remaining(self) -> int:
        """What is left of the budget."""

    @property
    def offset(self) -> int:
        """The observation number at which `estimates` begins."""

    def sample(self, designs: Integers, counts: Integers) -> Estimates:
        """Run a static batch of distinct designs, count it, and return its own statistics."""

    def observe(self, requests: Requests) -> Observations:
        """Run a static batch, and return every observation of it."""

    def fill(self, needed: Requests, likely: Requests | None = None, ahead: bool = False) -> None:
        """Wait until the buffer has `needed`. A failure among the `likely` alone ends nothing.

        With `ahead`, the `likely` aren't waited for, so that workers go on while the caller does.
        """

    def advance(self, loop: GreedyLoop, limit: int) -> int:
        """Let the loop use up to `limit` observations that are at hand. Charge and count them."""

    def stream(
        self,
        next_request: Callable[[int], Request | None],
        use: Callable[[Request, Observations], None],
    ) -> None:
        """Keep every worker busy, and `use` each request and its results as they arrive.

        `next_request` is told how many observations are in flight.
        """

    def charge(self, count: int, leader: int, requests: Any, used: Observations) -> None:
        """Charge for observations that have entered the estimates. The run may stop here."""

    def spare_room(self) -> int:
        """Return how many more observations may be computed ahead, and perhaps never used."""

    def cheap_seconds(self) -> float | None:
        """Return an observation's time if it is short. It may shape guesses, never decisions."""
