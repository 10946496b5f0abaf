"""Lets the cells of one replication share observations instead of simulating them again.

An observation depends only on its key, design and number, so this changes no result.
"""

import numpy as np

from ..core.arrays import Columns, Requests, expand, make_requests
from ..core.observations import Observations
from ..core.streams import Key
from ..simulators.problem import Problem

MOST_STORED = 1 << 25


class Reusing(Problem):
    """A problem that remembers each design's first observations under one key."""

    def __init__(self, problem: Problem, budget: int, key: Key) -> None:
        self._key = key
        self._problem, self.k, self.name = problem, problem.k, problem.name
        self._depth = max(1, min(MOST_STORED // problem.k, budget))
        self._values = np.empty(self.k * self._depth)
        self._known = np.zeros(self.k * self._depth, bool)

    def designs(self) -> Columns:
        return self._problem.designs()

    def observe(self, key: Key, requests: Requests) -> Observations:
        if key != self._key or requests[:, 1].min() >= self._depth:
            return self._problem.observe(key, requests)
        designs, numbers = expand(requests)
        storable = numbers < self._depth
        places = np.where(storable, designs * self._depth + numbers, 0)
        values = self._values[places]
        missing = np.flatnonzero(~(storable & self._known[places]))
        if not len(missing):
            return Observations(values)
        if len(missing) < len(values):
            requests = make_requests(designs[missing], numbers[missing], 1)
        computed = self._problem.observe(key, requests)
        values[missing] = computed.values
        new = missing[storable[missing] & ~computed.dropped_mask()]
        self._values[places[new]], self._known[places[new]] = values[new], True
        dropped = None if computed.dropped is None else np.isnan(values)
        return Observations(values, {}, dropped, computed.failures)
