"""A model that is a Python function, called once for each observation."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays import Columns, Floats, Requests
from ..errors import InputError
from ..interrupts import Abandoned, guard
from ..streams import Key
from .base import LARGEST_OUTPUT, Failure, as_observation, describe_exception, rows_of
from .randomness import Randomness


def taking_two(function: Callable[..., Any]) -> Callable[[Any, Any], Any]:
    """A model that draws from the global generators needn't take `rng`."""
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):  # compiled functions may not say
        return function

    def accepts(*arguments: Any, **keywords: Any) -> bool:
        try:
            return bool(signature.bind(*arguments, **keywords))
        except TypeError:
            return False

    names = list(signature.parameters)
    if names[1:2] != ["rng"] and "rng" in names and accepts(None, rng=None):
        return lambda design, rng: function(design, rng=rng)
    if accepts(None, None):
        return function
    if accepts(None):
        return lambda design, rng: function(design)
    raise InputError(f"the simulator takes {signature}. Make it take (design, rng).")


class FunctionModel:
    kernel = "python"

    def __init__(self, function: Callable[..., Any], objective: str | None) -> None:
        self._function, self._objective = taking_two(function), objective
        self._randomness = Randomness(function)

    def observe(self, key: Key, designs: Columns, requests: Requests) -> Floats:
        function, rng, seed = self._function, self._randomness.rng, self._randomness.seed
        enter, leave, plain = guard.watchdog.enter, guard.watchdog.leave, self._objective is None
        values = []
        with self._randomness.installed(key):
            try:
                for design, (index, first, count) in zip(
                    rows_of(designs), requests.tolist(), strict=True
                ):
                    for number in range(first, first + count):
                        seed(index, number)
                        enter(index, number)
                        value = function(design.copy(), rng)  # a model may change its copy
                        leave()
                        if not (
                            plain and isinstance(value, _PLAIN) and abs(value) <= LARGEST_OUTPUT
                        ):
                            value = as_observation(value, self._objective)
                        values.append(value)
            except Abandoned:
                raise
            except BaseException as error:
                leave()
                raise Failure(describe_exception(error), index, number) from error
        return np.array(values, float)


_PLAIN: Any = (float, int, np.integer)
