"""The interface through which every procedure sees its problem. Larger is always better here.

A procedure can be stopped inside any call to the sampler, and is later run again from the top.
It resumes exactly if it keeps two rules:

- whatever must outlast a call lives in `estimates` or `memory`;
- a step (a phase, or a round of one) makes one sampling call, and changes state only after it.
"""

from collections.abc import Callable, Iterator
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from .._native.estimates import Estimates, Source
from ..arrays import Floats, Integers, Requests

Request = tuple[int, int, int]


class Sampler(Protocol):
    k: int
    workers: int
    #: The observations behind each design's final estimate.
    estimates: Estimates
    #: The procedure's own arrays and numbers. They are saved in every checkpoint.
    memory: dict[str, Any]
    #: A random number for each design, to break ties without regard to position.
    lots: Floats
    #: The observation number at which `estimates` begins.
    offset: int
    #: Observations charged to the budget.
    spent: int

    def begin(self, phase: str) -> bool:
        """Enter a phase. False if a resumed run has already finished it."""

    def rounds(self, count: int) -> Iterator[int]:
        """The current phase's round numbers, from where a resumed run left off."""

    def sample(self, designs: Integers, counts: ArrayLike) -> Estimates:
        """Add the designs' next observations to `estimates`, and return the new ones' own."""

    def seed(self, count: int) -> None:
        """Observe every design for ranking only; `seeding` gets the statistics."""

    @property
    def seeding(self) -> Estimates: ...

    def observe(self, requests: Requests) -> Floats:
        """Raw observations, as a static batch. The procedure charges for those that it uses."""

    def fetch(self, requests: Requests, then: Requests | None = None) -> Floats:
        """Raw observations by point-to-point messages, spread over all workers; not charged.

        These never use common random numbers, nor do `pipeline` and `source`.
        Workers go straight on to `then`, which should be almost sure to be fetched next.
        """

    def pipeline(
        self, next_request: Callable[[int], Request | None]
    ) -> Iterator[tuple[int, Floats]]:
        """Keep every worker busy, and yield each (design, values) as it arrives; not charged.

        `next_request` is told how many observations are in flight.
        """

    def charge(self, observations: int, leader: int) -> None:
        """Count raw observations that have entered the state. The run may stop here."""

    def source(self) -> tuple[Source, float] | None:
        """The simulator itself and the sign for its values, if a compiled loop may call it."""

    def seconds_per_observation(self) -> float:
        """As measured. It may shape what is computed ahead, and never what is decided."""

    def generator(self, index: int) -> np.random.Generator:
        """For the procedure's own random choices."""

    def announce(self, message: str) -> None:
        """Tell the user something while the run goes on."""
