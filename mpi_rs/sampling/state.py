"""Where a procedure stands: all that decides what it asks for next."""

from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._native.estimates import Estimates
from ..core.arrays import Floats, Integers


@dataclass
class State:
    """It is whole during every call to the sampler."""

    #: The observations behind each design's final estimate.
    estimates: Estimates
    #: Those that only rank, and the observation number after them.
    seeded: Estimates | None = None
    offset: int = 0
    #: Observations charged to the budget.
    spent: int = 0
    begun: list[str] = field(default_factory=list)
    round: int = 0
    memory: dict[str, Any] = field(default_factory=dict)
    #: For each limit: each design's mean amount over it, and the output's variance.
    excesses: list[tuple[Floats, Floats]] = field(default_factory=list)
    #: The designs whose means a huge --on-failure penalty has swamped.
    swamped: Integers = field(default_factory=lambda: np.empty(0, np.int64))

    def copy(self) -> "State":
        estimates = Estimates.from_arrays(self.estimates.arrays())
        return replace(self, estimates=estimates, begun=[*self.begun], memory=deepcopy(self.memory))

    def begin(self, phase: str) -> bool:
        if phase not in self.begun:
            self.begun.append(phase)
            self.round = 0
        return phase == self.begun[-1]

    def rounds(self, count: int) -> Iterator[int]:
        while self.round < count:
            yield self.round
            self.round += 1
