"""Defines the work that engines run.

An engine only moves requests and results, and reads neither.
"""

from collections.abc import Callable
from enum import IntEnum
from typing import Any, NamedTuple

from .arrays import Columns, Integers, Requests
from .observations import Observations
from .streams import Key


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
