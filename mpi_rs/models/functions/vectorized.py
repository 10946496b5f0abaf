"""A model that computes many observations in one call, each from its own stream."""

from collections.abc import Callable
from functools import cached_property, partial, update_wrapper
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..._native import generators
from ...core.arrays import Columns, Floats, Integers, Requests, expand, take_rows
from ...core.streams import Key
from ...core.work import Observations, join
from ...process.interrupts import Abandoned, guard
from ..model import Blueprint, MarkedFunction, Model
from ..outputs.reading import Failure, Misuse, TimedOut, cause_of, timed_out
from ..seeding.parts import Part
from ..seeding.randomness import KeyedBits, Randomness
from ..user_code.inspection import ATOMS
from ..user_code.loading import folder_of
from .design_copies import FreshCells, WatchedDesign
from .function import model_call

# Keeps a model's arrays small, even with thousands of draws an observation.
MOST_ROWS_A_CALL = 4096
_ROW_BY_ROW = (
    *("beta", "binomial", "chisquare", "gamma", "geometric", "gumbel", "integers", "laplace"),
    *("logistic", "negative_binomial", "pareto", "poisson", "standard_t", "triangular", "weibull"),
)


class Vectorized(MarkedFunction):
    """A function that has been marked as taking arrays."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        update_wrapper(self, function, updated=())

    def __call__(self, *positional: Any, **keywords: Any) -> Any:
        return self.function(*positional, **keywords)

    def kind_of_model(self) -> type[Model]:
        return VectorizedModel


def vectorized(function: Callable[..., Any]) -> Callable[..., Any]:
    """Mark `function(designs, rng)` as taking arrays, with a row for each observation.

    `designs` maps each column to an array. `rng` has a Generator's common distributions, but row
    i of every draw comes from observation i's own stream, so results don't depend on batching.
    For Numba and Cython, `rng.seeds` holds a 64-bit seed for each row.

    >>> import mpi_rs
    >>> @vectorized
    ... def simulate(designs, rng):
    ...     return rng.normal(-abs(designs["stock"] - 7), 0.5)
    >>> mpi_rs.select(simulate, {"stock": range(20)}, seed=1, quiet=True).selected.design
    {'stock': 7}
    """
    return Vectorized(function)


class RowStreams:
    """The first axis of every draw is the observations. Without `size`, each gets one value."""

    def __init__(self, key: Key, designs: Integers, numbers: Integers) -> None:
        self._key = key
        self._rows = designs, numbers
        self._states = generators.seed_states(key, designs, numbers, Part.RNG)
        self._row_by_row_calls = 0
        self._used = False

    def __len__(self) -> int:
        return len(self._states)

    def _mark(self) -> float:
        """Return a hash of the first row's draws for the audit, or 0 if there were none."""
        if not self._used:
            return 0.0
        return 1.0 + int(self._states[0, 0] >> np.uint64(32))

    @property
    def seeds(self) -> NDArray[np.uint64]:
        self._used = True
        return generators.seed_states(self._key, *self._rows, Part.SEED)[:, 0].copy()

    def _shape(self, size: Any, *parameters: ArrayLike) -> tuple[int, ...]:
        self._used = True
        shape = np.broadcast_shapes(*map(np.shape, parameters)) if size is None else size
        shape = tuple(np.atleast_1d(shape).tolist()) or (len(self),)
        if shape[0] != len(self):
            raise ValueError(
                f"a draw of shape {shape} doesn't have a row for each of the {len(self)} "
                "observations. Use size=(len(rng), draws for each)."
            )
        return shape

    def _draw(self, distribution: str, size: Any, *parameters: ArrayLike) -> Floats:
        shape = self._shape(size, *parameters)
        return generators.draw(self._states, distribution, int(np.prod(shape[1:]))).reshape(shape)

    def random(self, size: Any = None) -> Floats:
        return self._draw("uniform", size)

    def standard_normal(self, size: Any = None) -> Floats:
        return self._draw("normal", size)

    def standard_exponential(self, size: Any = None) -> Floats:
        return self._draw("exponential", size)

    def uniform(self, low: Any = 0.0, high: Any = 1.0, size: Any = None) -> Floats:
        return low + np.subtract(high, low) * self._draw("uniform", size, low, high)

    def normal(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Floats:
        return loc + scale * self._draw("normal", size, loc, scale)

    def lognormal(self, mean: Any = 0.0, sigma: Any = 1.0, size: Any = None) -> Floats:
        return np.exp(self.normal(mean, sigma, size))

    def exponential(self, scale: Any = 1.0, size: Any = None) -> Floats:
        return scale * self._draw("exponential", size, scale)

    def __getattr__(self, name: str) -> Any:
        if name not in _ROW_BY_ROW:
            raise AttributeError(
                f"rng has no {name!r} in a vectorised model. Build it from random()."
            )
        return partial(self._row_by_row, name)

    def _row_by_row(self, name: str, *given: Any, size: Any = None, **named: Any) -> Any:
        shape = self._shape(size, *given, *named.values())
        by_row = [np.broadcast_to(one, shape) for one in given]
        named = {key: np.broadcast_to(one, shape) for key, one in named.items()}
        self._row_by_row_calls += 1
        bits = KeyedBits()
        bits.seeder.use(self._key)
        bits.seeder.part = Part.OTHER_DISTRIBUTIONS + self._row_by_row_calls
        method = getattr(np.random.Generator(bits), name)
        rows = []
        for i, (design, number) in enumerate(zip(*self._rows, strict=True)):
            bits.seeder.seed(design, number)
            rows.append(method(*(one[i] for one in by_row), **{k: v[i] for k, v in named.items()}))
        return np.array(rows)


class VectorizedModel(Model):
    kernel = "vectorized"
    calls_many_rows = True

    def __init__(self, function: Any, blueprint: Blueprint) -> None:
        super().__init__(function, blueprint)
        self._randomness = Randomness(None)
        self._folder = folder_of(function)
        self._bound = model_call(function.function, blueprint)

    @cached_property
    def _fresh(self) -> FreshCells:
        return FreshCells(self._function, self._randomness.rng)

    def observe(self, key: Key, designs: Columns, requests: Requests) -> Observations:
        with self._folder:
            return self._randomness.keyed(key, lambda: self._call_in_parts(key, designs, requests))

    def _call_in_parts(self, key: Key, designs: Columns, requests: Requests) -> Observations:
        indexes, numbers = expand(requests)
        rows = np.repeat(np.arange(len(requests)), requests[:, 2])
        parts: list[Observations] = []

        def run(start: int, stop: int) -> None:
            table = take_rows(designs, rows[start:stop])
            for column in table.values():
                if column.dtype == object and not ATOMS.issuperset(map(type, column)):
                    column[:] = np.fromiter(map(self._fresh, column), object, len(column))
            try:
                parts.append(self._call(table, key, indexes[start:stop], numbers[start:stop]))
            except Failure as failure:
                if stop - start == 1 or isinstance(failure, Misuse):
                    Failure.of(failure, indexes[start], numbers[start], join(parts))
                    raise
                # Find the observation. A call that fails only as a whole is no observation's fault.
                middle = (start + stop) // 2
                run(start, middle)
                run(middle, stop)
                if not isinstance(failure, TimedOut):
                    raise Misuse(
                        str(failure), indexes[start], numbers[start]
                    ) from failure.__cause__

        for start in range(0, len(rows), MOST_ROWS_A_CALL):
            run(start, min(start + MOST_ROWS_A_CALL, len(rows)))
        return join(parts)

    def _call(self, table: Columns, key: Key, indexes: Integers, numbers: Integers) -> Observations:
        self._randomness.seeding()(indexes[0], numbers[0])
        streams = RowStreams(key, indexes, numbers)
        nothing = self.outputs.gather([])
        if self.explaining:
            table = WatchedDesign(table, self.explanation.setdefault("columns_read", set()))
        try:
            guard.watchdog.enter(indexes[0], numbers[0])
            answer = self._bound(table, streams)
            guard.watchdog.leave()
        except Abandoned:
            raise timed_out(nothing) from None
        except BaseException as error:
            guard.watchdog.leave()
            raise Failure.of(error, 0, 0, nothing) from cause_of(error)
        self.mark = streams._mark()
        if self._randomness.drew_from_globals():
            raise Misuse(
                "is vectorised but drew from another generator than `rng`, which would make "
                "results depend on batching. Draw from `rng`, or remove mpi_rs.vectorized."
            )
        return self.outputs.read_columns(answer, len(indexes))
