"""Shows a small space to a procedure as a table of all its designs."""

from typing import Any

import numpy as np

from ....core.arrays import Columns, Floats, Integers, take_rows
from ....core.streams import stream_ids
from ...ranking import capped
from ...sampler import StepSampler

_UNTRIED = {"count": 0, "issued": 0, "mean": np.nan, "variance": np.nan, "dropped": False}


def try_first_designs(sampler: StepSampler) -> None:
    """Try the few designs of a space that the run began with, to check the model on."""
    new = np.flatnonzero((sampler.issued == 0) & ~sampler.dropped)[: sampler.remaining]
    if sampler.begin("pilot") and len(new):
        sampler.sample(new, 1)


class Listed:
    """A view of a sampler with a row for each listed design. Each is added once it is tried."""

    def __init__(self, sampler: StepSampler, designs: Columns) -> None:
        self._sampler: Any = sampler
        self.designs, ids = designs, stream_ids(designs)
        self.k, self._order = len(ids), np.argsort(ids)
        self._ids, self._places = ids[self._order], np.empty(0, np.int64)
        self.tie_breakers = np.random.default_rng(int(sampler.tie_breakers[0] * 2**53)).random(
            self.k
        )

    def places(self) -> Integers:
        """Return the place in the list of each of the sampler's designs, or -1 if it has none."""
        if (known := len(self._places)) < self._sampler.k:
            ids = stream_ids(take_rows(self._sampler.designs, slice(known, None)))
            found = np.minimum(np.searchsorted(self._ids, ids), self.k - 1)
            self._places = np.r_[
                self._places, np.where(self._ids[found] == ids, self._order[found], -1)
            ]
        return self._places

    def _spread(self, values: Any, untried: Any) -> Any:
        whole = np.full(self.k + 1, untried, values.dtype)
        whole[self.places()] = values
        return whole[:-1]

    def __getattr__(self, name: str) -> Any:
        value = getattr(self._sampler, name)
        if name == "excesses":
            return [tuple(self._spread(one, np.nan) for one in pair) for pair in value]
        if name == "swamped":
            return (places := self.places()[value])[places >= 0]
        return self._spread(value, _UNTRIED[name]) if name in _UNTRIED else value

    def rows(self, places: Integers) -> Integers:
        """Return the sampler's rows for these places in the list."""
        rows = self._spread(np.arange(self._sampler.k), -1)[places]
        if (new := rows < 0).any():
            rows[new] = self._sampler.add_designs(take_rows(self.designs, places[new]))
        return rows

    def sample(self, indexes: Integers, counts: Any) -> Floats:
        counts = np.broadcast_to(counts, len(indexes))
        if not self.asynchronous:
            # The first designs have had a little of the budget, which a table's plan doesn't know.
            counts = capped(counts, self.remaining)
        means, some = self.mean[indexes], counts > 0
        if some.any() or self.asynchronous:
            means[some] = self._sampler.sample(self.rows(indexes[some]), counts[some])
        return means

    def aligned(self, designs: Integers) -> Any:
        return self._sampler.aligned(self.rows(designs))

    def finish(self, contenders: Integers) -> None:
        self._sampler.finish(self.rows(contenders))
