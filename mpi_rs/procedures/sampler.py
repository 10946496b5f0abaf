"""The interface through which a user's procedure samples. Larger is always better here."""

from typing import Any, Protocol

import numpy as np

from ..core.arrays import Columns, Floats, Integers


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
