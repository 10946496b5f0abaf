"""Lets the cells of one replication share observations instead of simulating them again.

An observation depends only on its key, design and number, so this changes no result.
"""

import numpy as np

from .._native.known_values import KnownValues
from ..core.arrays import Columns, Requests, size_of
from ..core.streams import Key
from ..core.work import Observations
from ..ledger.ledger import OWN_NUMBERS
from ..models.problem import Problem

MOST_STORED = 1 << 25  # observations, whose values take 256 MB


class Reusing(Problem):
    """A problem that remembers its observations under one key."""

    def __init__(self, problem: Problem, key: Key) -> None:
        self.k = problem.k
        self.name = problem.name
        self._problem = problem
        self._key = key
        self._known = KnownValues(problem.k, MOST_STORED)

    def designs(self) -> Columns:
        return self._problem.designs()

    def observe(self, key: Key, requests: Requests) -> Observations:
        # The store would take room for all the numbers that a design has skipped to its own.
        if key != self._key or requests[:, 1].max() >= OWN_NUMBERS:
            return self._problem.observe(key, requests)
        values = np.empty(size_of(requests))
        missing = self._known.read(requests, values)  # it leaves NaN in their places
        if not len(missing):
            return Observations(values)
        computed = self._problem.observe(key, missing)
        self._known.write(missing, computed.values)  # one that drops its design stays unknown
        values[np.isnan(values)] = computed.values
        dropped = None if computed.dropped is None else np.isnan(values)
        return Observations(values, dropped=dropped, failures=computed.failures)
