"""The paper's configurations of normal observations. Design 0 is the best where means are fixed."""

import numpy as np

from ..._native.normal import NormalSimulator
from ...core.arrays import Columns, Floats, Requests
from ...core.streams import Key, Stream
from ...core.work import Observations
from ...errors import InputError
from ..problem import Problem, room_for

GAP = 0.1
GOOD_ZONE = 0.05


class Normal(Problem):
    kernel = "normal"
    summarizes = True
    default_delta = GOOD_ZONE

    def __init__(self, k: int, sigma: float = 1.0) -> None:
        self.k = k
        self._sigma = sigma
        self._latest: tuple[Key, Floats, NormalSimulator] | None = None

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_latest": None}

    def _means(self, rng: np.random.Generator) -> Floats:
        """Return the true means. Random ones are drawn anew for each macro-replication."""
        raise NotImplementedError

    def true_deviations(self) -> Floats:
        return np.full(self.k, float(self._sigma))

    def _prepared(self, key: Key) -> tuple[Key, Floats, NormalSimulator]:
        if self._latest is None or self._latest[0] != key:
            means = self._means(key.generator(Stream.TRUE_MEANS))
            self._latest = key, means, NormalSimulator(key, means, self.true_deviations())
        return self._latest

    def true_means(self, key: Key) -> Floats:
        return self._prepared(key)[1]

    def compiled_simulator(self, key: Key) -> NormalSimulator | None:
        return None if self.demands.observations else self._prepared(key)[2]

    def designs(self) -> Columns:
        return {"alternative": np.arange(self.k)}

    def observe(self, key: Key, requests: Requests) -> Observations:
        values = room_for(requests)
        self._prepared(key)[2].observe(requests, values)
        return Observations(values)

    def summarize(self, key: Key, requests: Requests) -> Floats:
        summaries = np.empty(2 * len(requests))
        self._prepared(key)[2].summarize(requests, summaries)
        return summaries


class Slippage(Normal):
    """One design leads by a gap, and all the others tie."""

    def __init__(self, k: int, gap: float, sigma: float) -> None:
        super().__init__(k, sigma)
        self._gap = gap

    def _means(self, rng: np.random.Generator) -> Floats:
        return np.r_[self._gap, np.zeros(self.k - 1)]


class EquallySpaced(Normal):
    """One design leads by a gap, and the others' means fall in equal steps."""

    def __init__(self, k: int, width: float) -> None:
        super().__init__(k)
        self._width = width

    def _means(self, rng: np.random.Generator) -> Floats:
        return np.r_[GAP, -self._width * np.arange(1, self.k) / self.k]


class IncreasingVariances(EquallySpaced):
    def true_deviations(self) -> Floats:
        return np.sqrt(1 + np.arange(self.k) / self.k)


class DecreasingVariances(EquallySpaced):
    def true_deviations(self) -> Floats:
        return np.sqrt(2 - np.arange(self.k) / self.k)


class Spread(EquallySpaced):
    """The second-best mean is 0, whatever the width."""

    def _means(self, rng: np.random.Generator) -> Floats:
        return np.r_[GAP, -self._width * np.arange(self.k - 1) / self.k]


class NormalMeans(Normal):
    def __init__(self, k: int) -> None:
        super().__init__(k, sigma=3)

    def _means(self, rng: np.random.Generator) -> Floats:
        return rng.standard_normal(self.k)


class BetaMeans(NormalMeans):
    def _means(self, rng: np.random.Generator) -> Floats:
        return rng.beta(1.5, 2, self.k)


class ManyGood(Normal):
    """A given number of designs are within the indifference zone of the best."""

    def __init__(self, k: int, good: int) -> None:
        if good > k:
            raise InputError(f"many-good has good={good} but only k={k} designs. Lower good.")
        super().__init__(k)
        self._good = min(max(good, 2), k)

    def _means(self, rng: np.random.Generator) -> Floats:
        means = rng.random(self.k)
        second = GOOD_ZONE * (1 - 1 / self.k)
        means[: self._good] *= second
        means[self._good :] -= 1
        means[:2] = [GOOD_ZONE, second][: self.k]
        return means
