"""Observations on their way from a model to the statistics: a row of outputs and a status each."""

from collections.abc import Sequence
from enum import StrEnum
from typing import Any, NamedTuple

import numpy as np

from .arrays import Floats, Mask
from .non_numbers import NonNumber
from .output_caps import (
    MOST_OUTPUTS,
    SLACK,
    non_numbers_over_the_cap,
    outputs_over_the_cap,
)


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
    #: Marks the observations in which an output was something other than a number.
    non_numbers: dict[NonNumber, Mask] = {}
    #: The outputs that the run needs, which no cap may leave out.
    needed: frozenset[str] = frozenset()

    @property
    def has_details(self) -> bool:
        """Whether there is anything besides the objective's values."""
        return bool(self.outputs or self.failures or self.non_numbers) or self.dropped is not None

    def dropped_mask(self) -> Mask:
        return np.zeros(len(self.values), bool) if self.dropped is None else self.dropped

    def output(self, name: str) -> Floats:
        """Return an output's column, which is all NaN if none of these has it."""
        column = self.outputs.get(name)
        return np.full(len(self.values), np.nan) if column is None else column

    def marked(self, non_number: NonNumber) -> Mask:
        mask = self.non_numbers.get(non_number)
        return np.zeros(len(self.values), bool) if mask is None else mask

    def rows(self, chosen: Any, failures: Sequence[FailedTries] = ()) -> "Observations":
        """Return the chosen observations, with the failures that the caller says are theirs."""
        outputs = {name: column[chosen] for name, column in self.outputs.items()}
        dropped = None if self.dropped is None else self.dropped[chosen]
        marks = {non_number: mask[chosen] for non_number, mask in self.non_numbers.items()}
        values = self.values[chosen]
        return Observations(values, outputs, dropped, failures, None, marks, self.needed)


def dropping(count: int) -> Observations:
    """Return observations that have no value, since their design is out of the running."""
    return Observations(np.full(count, np.nan), dropped=np.ones(count, bool))


def join(parts: Sequence[Observations]) -> Observations:
    """Put the parts end to end."""
    if len(parts) == 1:
        return parts[0]
    values = np.concatenate([np.empty(0), *(one.values for one in parts)])
    needed = frozenset[str]().union(*(one.needed for one in parts))

    names = dict.fromkeys(name for one in parts for name in one.outputs)
    for name in outputs_over_the_cap(names, needed, SLACK * MOST_OUTPUTS):
        del names[name]
    outputs = {name: np.concatenate([one.output(name) for one in parts]) for name in names}

    found = {non_number for one in parts for non_number in one.non_numbers}
    found.difference_update(non_numbers_over_the_cap(found, needed, MOST_OUTPUTS, SLACK))
    marks = {key: np.concatenate([one.marked(key) for one in parts]) for key in found}

    any_dropped = any(one.dropped is not None for one in parts)
    dropped = np.concatenate([one.dropped_mask() for one in parts]) if any_dropped else None
    failures = [failure for one in parts for failure in one.failures]
    return Observations(values, outputs, dropped, failures, None, marks, needed)
