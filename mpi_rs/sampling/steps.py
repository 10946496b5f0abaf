"""How a run asks for observations, without knowing who computes them.

Its logic is a generator, which yields a `Batch` whenever it needs one, and goes on once all of that
has been delivered. `drive` delivers from an engine, and `mpi_rs.Selection` from what it is told.
"""

from collections.abc import Callable, Generator
from typing import NamedTuple, TypeVar

from ..core.arrays import Requests
from ..core.observations import Observations
from ..core.work import Task
from .source import ObservationSource

Outcome = TypeVar("Outcome")


class Batch(NamedTuple):
    """Observations that a run needs before it can go on."""

    task: Task
    requests: Requests
    #: How many of its first units a resumed run already has.
    done: int
    #: Takes the results of the next requests. They must come in order, but in pieces of any size.
    accept: Callable[[Requests, Observations], None]


#: A part of a run's logic, which yields the batches that it needs and returns its outcome.
Steps = Generator[Batch, None, Outcome]


def drive(steps: Steps[Outcome], source: ObservationSource) -> Outcome:
    """Deliver each batch from the source, and return the outcome."""
    try:
        batch = next(steps)
        while True:
            try:
                for piece, results in source.batch(batch.task, batch.requests, batch.done):
                    batch.accept(piece, results)
            except BaseException as error:
                batch = steps.throw(error)  # the steps may add to its message, or tidy up
            else:
                batch = next(steps)
    except StopIteration as end:
        outcome: Outcome = end.value
        return outcome
