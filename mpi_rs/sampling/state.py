"""Where a procedure stands. With the designs' statistics, this decides what it asks for next."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..core.arrays import Floats, Integers
from ..procedures.raw_sampler import Request


@dataclass
class State:
    """A procedure's position.

    It is consistent whenever the sampler waits, and may then be saved.
    """

    #: The observation number at which the estimates begin, after those that only ranked.
    offset: int = 0
    #: How many more numbers each design has skipped. It is empty while none has.
    skipped: Integers = field(default_factory=lambda: np.empty(0, np.int64))
    #: The observations that have been charged to the budget.
    spent: int = 0
    #: The phases that have begun, in order, and the round of the last.
    begun: list[str] = field(default_factory=list)
    round: int = 0
    #: The procedure's own arrays and numbers.
    memory: dict[str, Any] = field(default_factory=dict)
    #: The finished part of the static batch under way. See `batches.py`.
    batch: dict[str, Any] | None = None
    #: The requests of `async-efg++` that haven't been answered, in the order they were made.
    in_flight: dict[Request, None] = field(default_factory=dict)
    #: In an asynchronous run: each design's observations that have been asked for, counted or not.
    issued: Integers = field(default_factory=lambda: np.empty(0, np.int64))
    #: For each limit: each design's mean amount over it, and the output's variance.
    excesses: list[tuple[Floats, Floats]] = field(default_factory=list)
    #: The designs whose means a huge --on-failure penalty has swamped.
    swamped: Integers = field(default_factory=lambda: np.empty(0, np.int64))

    def numbers(self, designs: Integers, counts: Integers) -> Integers:
        """Return the number of each design's next observation, if it has had these counts."""
        return self.offset + counts + (self.skipped[designs] if len(self.skipped) else 0)

    @property
    def progress(self) -> int:
        """The observations that have been charged, and those of the batch under way."""
        return self.spent + (self.batch["observations"] if self.batch else 0)
