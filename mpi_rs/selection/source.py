"""What a ledger needs from below: the scheduler in a run, and guesses in a forecast."""

from collections.abc import Callable, Iterator
from typing import Protocol

from .._native.estimates import CompiledSimulator
from ..core.arrays import Columns, Integers, Requests
from ..core.observations import Observations
from ..core.streams import Key
from ..core.work import Task
from ..ledger.buffers import ResultBuffer
from ..procedures.raw_sampler import Request


class ObservationSource(Protocol):
    """A supplier of observations, whose objective has the sign that makes larger better."""

    workers: int
    #: What the model's objective has been multiplied by: 1, or -1 when minimising.
    sign: float

    def batch(
        self, task: Task, requests: Requests, done: int
    ) -> Iterator[tuple[Requests, Observations]]:
        """Yield the results of a static batch after its first `done` units, in order, in pieces."""

    def buffer(self, key: Key) -> ResultBuffer:
        """Return what has been computed on this stream and not yet used."""

    def buffered(self) -> int:
        """Return how many observations have been ordered and not yet used, on all streams."""
        return 0

    def fill(
        self, key: Key, needed: Requests, likely: Requests | None = None, ahead: bool = False
    ) -> None:
        """Do what `RawSampler.fill` does, on this stream."""

    def stream(
        self,
        key: Key,
        in_flight: dict[Request, None],
        next_request: Callable[[int], Request | None],
    ) -> Iterator[tuple[Request, Observations]]:
        """Give each free worker the next request, and yield results as they arrive.

        `in_flight` is kept up to date. It starts with the requests that the last job never got
        back.
        """

    def compiled_simulator(self, key: Key) -> CompiledSimulator | None:
        """Return the simulator itself, if it is in this process and a compiled loop can call it."""
        return None

    def book_direct(self, observations: int, seconds: float) -> None:
        """Account for observations that were drawn from that simulator."""
        return None

    def cheap_seconds(self) -> float | None:
        """Return an observation's time if it is short and even, and else None."""
        return None

    def add_designs(self, columns: Columns, stream_ids: Integers) -> None:
        """Tell the workers of new designs."""
