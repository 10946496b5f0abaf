"""What passes between a run and its workers: tasks go out, and observations come back.

An engine only moves these, and reads neither.

An observation has a row of outputs and a status. A named output may be something other than a
number, which no mean has, so that is counted apart. A model may also have more outputs than fit in
memory, so there is a cap on those that are kept.
"""

import json
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence
from enum import IntEnum, StrEnum
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from .arrays import Columns, Floats, Integers, Mask, Requests
from .streams import Key

#: The entry of a result's `summaries` that has each design's count of each `NonNumber`.
NON_NUMBERS = "non-numbers"

MOST_OUTPUTS = 100
MOST_OUTPUT_CELLS = 20_000_000
OUTPUTS_ALWAYS_KEPT = 8
#: Of one output. Text may be different in every call.
MOST_NON_NUMBERS = 10
#: How many times more than a cap is held on the way to it.
SLACK = 2


class Reason(StrEnum):
    """Why a value isn't averaged, in words that follow "it was". Stored files hold these words."""

    NONE = "None"
    NAN = "NaN"
    MASKED = "masked"
    INFINITE = "infinite"
    MINUS_INFINITE = "minus infinity"
    TOO_LARGE = "too large to average"
    UNIT = "a quantity with a unit"
    TIME = "a duration or a date"
    COMPLEX = "a complex number"
    TEXT = "text"
    #: Anything else, such as a list. This and the next are marked only in what --define uses.
    OBJECT = "not a number"
    ABSENT = "not returned"
    #: The output is the first of those that a run has no room for.
    OVER_THE_CAP = "over the cap"


#: The ways to say that an observation has no value for an output.
MISSING = (Reason.NONE, Reason.NAN, Reason.MASKED)


class NonNumber(NamedTuple):
    """Something other than a number that one output has been."""

    output: str
    reason: Reason
    #: With `Reason.TEXT`, which text it was, in quotes. Without this it stands for any text.
    text: str = ""


@lru_cache(1024)
def as_name(non_number: NonNumber) -> str:
    """Return a name under which it can be stored."""
    return json.dumps(non_number)


@lru_cache(1024)
def from_name(name: str) -> NonNumber:
    output, reason, text = json.loads(name)
    return NonNumber(output, Reason(reason), text)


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


# The cap. Outputs that the run needs are always kept. Of the others, those with the shortest names
# are, so that the choice doesn't depend on the order in which observations arrive. Workers and
# buffers hold more than the statistics keep, since observations computed in vain bring names too.


def most_outputs(k: int) -> int:
    """Return how many outputs a run on k designs keeps, besides those that it needs."""
    return max(OUTPUTS_ALWAYS_KEPT, min(MOST_OUTPUTS, MOST_OUTPUT_CELLS // max(k, 1)))


def shortest_first(name: str) -> tuple[int, str]:
    return len(name), name


def outputs_over_the_cap(names: Collection[str], needed: Collection[str], most: int) -> list[str]:
    """Return the outputs to leave out, the shortest name first."""
    if len(names) <= most:
        return []
    return sorted(set(names).difference(needed), key=shortest_first)[most:]


def non_numbers_over_the_cap(
    found: Collection[NonNumber], needed: Collection[str], most: int, slack: int = 1
) -> list[NonNumber]:
    """Return the non-numbers to leave out, where there is room for `most` outputs.

    The outputs take turns, so that one with many texts can't crowd out another's few.
    """
    if len(found) <= MOST_NON_NUMBERS:
        return []
    optional = (one for one in found if one.text or one.output not in needed)
    turns = _turns(optional)
    too_late = [one for one, turn in turns.items() if turn >= slack * MOST_NON_NUMBERS]
    others = turns.keys() - too_late
    in_order = sorted(others, key=lambda one: (turns[one], shortest_first(one.output)))
    # Text takes at least two places: one for any text, and one for each particular text.
    return too_late + in_order[2 * slack * most :]


def _turns(found: Iterable[NonNumber]) -> dict[NonNumber, int]:
    """Return the place of each among those of its own output, the shortest text first."""
    taken: Counter[str] = Counter()
    turns = {}
    for one in sorted(found, key=lambda one: (len(one.text), one.text, one.reason)):
        turns[one] = taken[one.output]
        taken[one.output] += 1
    return turns


class Kind(IntEnum):
    OBSERVE = 0  # a unit is an observation
    SUMMARIZE = 1  # a unit is a whole request, and gives its mean and sum of squared deviations
    SOLVE = 2  # a unit is a design, numbered like an observation, and gives its true mean
    REPLICATE = 3  # a unit is a macro-replication of a study
    AUDIT = (
        4  # a unit is an observation, and gives its value (NaN if it fails) and a hash of its draws
    )


class Task(NamedTuple):
    """What is to be done with a list of requests."""

    kind: int
    key: Key
    width: int = 1  # numbers returned for each unit: an observation's row, or a summary
    #: Whether it is computed ahead of need. Its failure then ends nothing, and it may be recalled.
    spare: bool = False
    #: Whether nothing needs the single values, so that a worker may send each request's sums.
    summed: bool = False

    @property
    def recallable(self) -> bool:
        """Whether nobody wants its answer once the sampling has ended."""
        return self.spare or self.kind == Kind.OBSERVE

    @property
    def whole(self) -> bool:
        """Whether requests must stay uncut."""
        return self.kind == Kind.SUMMARIZE


class Functions(NamedTuple):
    """The user's functions as this rank was given them. They never travel between ranks."""

    simulator: Any = None
    procedures: tuple[Callable[..., Any], ...] = ()


NO_FUNCTIONS = Functions()


def distinct_functions(procedures: Any) -> tuple[Callable[..., Any], ...]:
    """Return the functions among a study's procedures, in an order that every rank agrees on."""
    given = procedures if isinstance(procedures, list | tuple) else [procedures]
    return tuple({id(one): one for one in given if callable(one)}.values())


class Work:
    """A computation that rank 0 pickles and sends to each worker once, such as a problem."""

    #: What does the computing in this process, once started.
    kernel = ""
    #: Tells a rank's simulator from another's, once started.
    signature = ""

    def start(self, functions: Functions, poll: Callable[[], None]) -> None:
        """Get ready in this process. Long units call `poll`, which raises when they should end."""

    def add_designs(self, columns: Columns, stream_ids: Integers) -> None:
        """Append rows to the table of designs. Each draws from the streams with its id."""
        raise NotImplementedError

    def close(self) -> None:
        """End any process that it keeps."""

    def row_of(self, stream_id: int) -> int:
        """Return the row of the design that draws from the streams with this id."""
        return stream_id

    def evaluate(self, task: Task, requests: Requests) -> Observations:
        """Compute the requests. The result's `values` has `task.width` numbers for each unit."""
        raise NotImplementedError
