"""The interfaces through which a procedure samples. Larger is always better here."""

from collections.abc import Callable, Iterator
from typing import Any, Protocol, TypeVar, cast

import numpy as np

from .._native.estimates import Estimates
from ..core.arrays import Columns, Floats, Integers
from .raw_sampler import RawSampler

Answer = TypeVar("Answer")


class Sampler(Protocol):
    """All that a procedure needs. It returns a design's index, or indexes, best first.

    >>> import mpi_rs
    >>> def top_two(sampler):
    ...     sampler.sample(range(sampler.k), 3)
    ...     while sampler.remaining >= 2:
    ...         sampler.sample(sampler.mean.argsort()[-2:], 1)
    ...     return sampler.mean.argmax()
    >>> mpi_rs.select(problem="sc-cv:k=9,gap=3", procedure=top_two, seed=1).selected.index
    0
    """

    @property
    def k(self) -> int:
        """The number of designs."""

    @property
    def remaining(self) -> int:
        """What is left of the budget."""

    @property
    def count(self) -> Integers:
        """Each design's observations so far."""

    @property
    def mean(self) -> Floats:
        """NaN without observations, and -inf once dropped. Under --minimize it is flipped."""

    @property
    def variance(self) -> Floats:
        """NaN with fewer than two observations."""

    @property
    def designs(self) -> Columns:
        """The table, as an array for each column."""

    @property
    def rng(self) -> np.random.Generator:
        """For the procedure's own random choices."""

    def sample(self, indexes: Any, counts: Any) -> Floats:
        """Observe each design `counts` more times, and return the means of the new observations."""


class StepSampler(Sampler, Protocol):
    """The sampler of built-in procedures, which resume from their state and not from a record.

    One can be stopped inside any call, and is later run again from the top. That is exact if:

    - whatever must outlast a call lives in `memory`;
    - a step (a phase, or a round of one) makes one sampling call, and changes state only after it.

    tests/running/test_resume.py holds every registered procedure to that. Here `rng` starts afresh
    at each use, keyed by the round, and `sample` takes an array of distinct designs, unchecked.
    """

    #: The statistics of the last `sample` call alone, a row for each of its designs.
    latest: Estimates
    #: Whether there are checkpoints.
    saved: bool
    #: Whether this is an `AsynchronousSampler`.
    asynchronous: bool

    @property
    def budget(self) -> int:
        """The run's observations in all. Under a time budget it is an estimate, and changes."""

    @property
    def issued(self) -> Integers:
        """Each design's count, with the observations that are asked for and not yet counted."""

    @property
    def tie_breakers(self) -> Floats:
        """A random number for each design, to break ties without regard to position."""

    @property
    def memory(self) -> dict[str, Any]:
        """The procedure's own arrays and numbers. They are saved in every checkpoint."""

    @property
    def dropped(self) -> Any:
        """A mask of the designs that a failure took out of the running. Sampling them is free."""

    @property
    def swamped(self) -> Integers:
        """The designs whose means a huge --on-failure penalty has made meaningless."""

    @property
    def excesses(self) -> list[tuple[Floats, Floats]]:
        """For each --subject-to, the means and variances of the amount by which it is exceeded."""

    @property
    def raw(self) -> RawSampler: ...

    def plan(self, compute: Callable[[], Answer]) -> Answer:
        """Do a long computation that changes nothing, while workers go on if they can."""

    def add_designs(self, columns: Columns) -> Integers:
        """Add designs to the table, and return their rows. One that was added before keeps its row.

        The arrays `count`, `mean` and `tie_breakers` are replaced by longer ones.
        """

    def next_numbers(self, designs: Integers) -> Integers:
        """Return the number of each design's next observation to be counted."""

    def skip_to(self, designs: Integers, numbers: Integers) -> None:
        """Have designs go on from these later numbers. One with observations under way doesn't."""

    def name_leader(self, design: int, mean: float) -> None:
        """Record the best design so far and its estimated mean, where sample means mislead."""

    def begin(self, phase: str) -> bool:
        """Enter a phase. False if a resumed run has already finished it."""

    def rounds(self, count: int) -> Iterator[int]:
        """Yield the current phase's round numbers, from where a resumed run left off."""

    def announce(self, message: str) -> None:
        """Tell the user something while the run goes on."""


class AsynchronousSampler(StepSampler, Protocol):
    """A sampler whose `sample` returns once the observations have been started, not finished.

    It then gives each design's mean so far, which is NaN if nothing of it has been counted yet.
    """

    @property
    def narrowest(self) -> int:
        """The fewest designs that a round should cover, for its results to be counted soon."""

    @property
    def haste(self) -> float:
        """How short the run is against the delay of its results, from 0 for a long one to 1."""

    def aligned(self, designs: Integers) -> tuple[Floats, list[tuple[Floats, Floats]]]:
        """Return their `mean` and `excesses`, adjusted for unequal counts under --crn."""

    def finish(self, contenders: Integers) -> None:
        """Wait until the budget or the time is used up. Idle workers sample the contenders."""


def narrowest_round(sampler: StepSampler) -> int:
    """Return the fewest designs that a round should cover. A run that waits has no such limit."""
    return cast(AsynchronousSampler, sampler).narrowest if sampler.asynchronous else 0
