"""Observations on their way from a model to the statistics: a row of outputs and a status each."""

from collections.abc import Sequence
from enum import StrEnum
from typing import Any, NamedTuple

import numpy as np

from .arrays import Floats, Mask

# Named outputs beyond these are left out, so that a million designs still fit in memory.
MOST_OUTPUTS, MOST_OUTPUT_CELLS, OUTPUTS_ALWAYS_KEPT = 100, 20_000_000, 8


class Outcome(StrEnum):
    """What the failure policy made of an observation that failed at least once."""

    RECOVERED = "recovered"  # a retry succeeded
    REPLACED = "replaced"  # the number given to --on-failure counts as its value
    DROPPED = "dropped"  # its design is out of the running
    INFEASIBLE = "infeasible"  # likewise, because the model said so


class FailedTries(NamedTuple):
    design: int
    number: int
    messages: list[str]
    outcome: Outcome


class Observations(NamedTuple):
    """Some observations, by column. Most have only `values`, and pay nothing for the rest."""

    #: The objective. It is NaN where `dropped` is set.
    values: Floats
    #: The model's named outputs, which limits refer to. NaN where an observation lacks one.
    outputs: dict[str, Floats] = {}
    #: Marks the observations that take their design out of the running. None if there are none.
    dropped: Mask | None = None
    #: One entry for each observation that failed at least once, in order.
    failures: Sequence[FailedTries] = ()
    #: Set if a worker has summed each request. `values` then has only its first observation, and
    #: this a row with the sums of the deviations from that, of their squares and of their cubes.
    sums: Floats | None = None

    @property
    def has_details(self) -> bool:
        """Whether there is anything besides the objective's values."""
        return bool(self.outputs or self.failures) or self.dropped is not None

    def dropped_mask(self) -> Mask:
        return np.zeros(len(self.values), bool) if self.dropped is None else self.dropped

    def rows(self, chosen: Any, failures: Sequence[FailedTries] = ()) -> "Observations":
        """Return the chosen observations, with the failures that the caller says are theirs."""
        outputs = {name: column[chosen] for name, column in self.outputs.items()}
        dropped = None if self.dropped is None else self.dropped[chosen]
        return Observations(self.values[chosen], outputs, dropped, failures)


def dropping(count: int) -> Observations:
    """Return observations that have no value, since their design is out of the running."""
    return Observations(np.full(count, np.nan), dropped=np.ones(count, bool))


def join(parts: Sequence[Observations]) -> Observations:
    """Put the parts end to end."""
    if len(parts) == 1:
        return parts[0]
    values = np.concatenate([np.empty(0), *(one.values for one in parts)])
    outputs = {
        name: np.concatenate([one.outputs.get(name, one.values * np.nan) for one in parts])
        for name in dict.fromkeys(name for one in parts for name in one.outputs)
    }
    any_dropped = any(one.dropped is not None for one in parts)
    dropped = np.concatenate([one.dropped_mask() for one in parts]) if any_dropped else None
    return Observations(values, outputs, dropped, [x for one in parts for x in one.failures])


def most_outputs(k: int) -> int:
    """Return how many named outputs are kept in a run on k designs."""
    return max(OUTPUTS_ALWAYS_KEPT, min(MOST_OUTPUTS, MOST_OUTPUT_CELLS // max(k, 1)))
