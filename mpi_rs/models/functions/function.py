"""A model that is a Python function, called once for each observation.

Its signature tells how to give it its arguments and its generator.
"""

import inspect
import os
import random
import sys
from collections.abc import Callable
from functools import cached_property, partial
from inspect import Parameter, Signature
from typing import Any, NoReturn

import numpy as np

from ...core.arrays import Columns, Requests, rows_of
from ...core.streams import Key
from ...core.work import Observations
from ...errors import InputError, unknown
from ...options.values import typed
from ...process.interrupts import Abandoned, guard
from ..model import Blueprint, Model
from ..outputs.conversion import LARGEST_OUTPUT, PLAIN_NUMBERS
from ..outputs.reading import Failure, cause_of, timed_out
from ..seeding.randomness import Randomness
from ..user_code.inspection import ATOMS
from ..user_code.loading import folder_of, users_traceback
from .design_copies import FreshCells, WatchedDesign

#: A parameter with one of these names, or with rng as a word of its name, is for a generator.
GENERATOR_NAMES = (
    *("gen", "generator", "prng", "rand", "random", "rnd", "rs", "seed"),
    *("np_random", "random_generator", "random_seed", "random_state"),
)
#: With a default of None, these may stand for a generator as well as for a rate or the like.
UNCLEAR_NAMES = ("g", "r", "state", "stream")
_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)
_POSITIONAL = (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD)
# NumPy would compare a float32 with the range in single precision, where the range overflows.
_QUICK_TYPES = PLAIN_NUMBERS - {np.float32}


class FunctionModel(Model):
    kernel = "python"

    def __init__(self, function: Any, blueprint: Blueprint) -> None:
        super().__init__(function, blueprint)
        self._call = model_call(function, blueprint)
        self._randomness = Randomness(function)
        self._folder = folder_of(function)
        self._process = os.getpid()

    @cached_property
    def _fresh(self) -> FreshCells:
        return FreshCells(self._function, self._randomness.rng)

    def observe(self, key: Key, designs: Columns, requests: Requests) -> Observations:
        own = self._randomness.own
        # If the calls drew from a generator that wasn't keyed yet, they are made again.
        while True:
            try:
                with self._folder:
                    values = self._randomness.keyed(key, lambda: self._call_each(designs, requests))
            except Failure:
                if not own.escaped():
                    raise
            else:
                if not own.escaped():
                    return values

    def _call_each(self, designs: Columns, requests: Requests) -> Observations:
        # The inner loop runs for each observation, so all that it uses is looked up before.
        function = self._call
        rng = self._randomness.rng
        seed = self._randomness.seeding()
        enter = guard.watchdog.enter
        leave = guard.watchdog.leave
        objects = [name for name, column in designs.items() if column.dtype == object]
        if self.auditing:
            function = self._marking
        elif self.explaining:
            function = self._watching_reads
        values: list[float] = []
        # A bare number of these types, within this range, needs no reading.
        quick_types = _QUICK_TYPES if self.outputs.plain else frozenset()
        low = -LARGEST_OUTPUT
        high = LARGEST_OUTPUT
        try:
            for design, (index, first, count) in zip(
                rows_of(designs), requests.tolist(), strict=True
            ):
                copy: Callable[[], Any] = design.copy  # a model may change its copy
                if any(type(design[name]) not in ATOMS for name in objects):
                    copy = partial(self._fresh.copy_of, design)
                for number in range(first, first + count):
                    seed(index, number)
                    enter(index, number)
                    value = function(copy(), rng)
                    leave()
                    if not (type(value) in quick_types and low <= value <= high):
                        value = self.outputs.read(value, len(values))
                    values.append(value)
        except BaseException as error:
            leave()
            done = self.outputs.gather(values)
            if isinstance(error, Abandoned):
                raise timed_out(done) from None
            if os.getpid() != self._process:
                _end_forked_child(error)
            raise Failure.of(error, index, number, done) from cause_of(error)
        return self.outputs.gather(values)

    def _watching_reads(self, design: dict[str, Any], rng: Any) -> Any:
        columns_read = self.explanation.setdefault("columns_read", set())
        return self._call(WatchedDesign(design, columns_read), rng)

    def _marking(self, design: dict[str, Any], rng: Any) -> Any:
        before = self._randomness.start_marking()
        value = self._call(design, rng)
        self.mark = self._randomness.mark(before)
        return value


def _end_forked_child(error: BaseException) -> NoReturn:
    """End a model's forked child as plain Python would, without unwinding into its parent's job."""
    code = error.code if isinstance(error, SystemExit) else users_traceback(error)
    if not isinstance(code, int | None):
        print(code, file=sys.stderr)
        code = 1
    sys.stdout.flush()
    os._exit(code or 0)


# Reading the signature.


def model_call(function: Callable[..., Any], blueprint: Blueprint) -> Callable[[Any, Any], Any]:
    """Return the model as a function of (design, rng), with the values of --argument."""
    given = blueprint.options.arguments or {}
    arguments = {name: typed(value) for name, value in given.items()}
    signature = _signature(function)
    if signature is None:
        return partial(function, **arguments) if arguments else function
    arguments = _taken_arguments(signature, arguments, blueprint.defined_from)
    bound = partial(function, **arguments) if arguments else function
    parameter = _generator_parameter(signature, arguments)
    if parameter is None:
        _check_call(signature, None, **arguments)
        return lambda design, rng: bound(design)
    if parameter.kind == Parameter.VAR_POSITIONAL or parameter == _second(signature):
        _check_call(signature, None, None, **arguments)
        return bound
    name = parameter.name
    _check_call(signature, None, **arguments, **{name: None})
    if name == "rng":  # which is quicker than a keyword by its name
        return lambda design, rng: bound(design, rng=rng)
    return lambda design, rng: bound(design, **{name: rng})


def defaults_of(function: Any) -> dict[str, Any]:
    """Return the default of each of a model's parameters, as far as it tells."""
    signature = _signature(function)
    return {name: one.default for name, one in signature.parameters.items()} if signature else {}


def _signature(function: Any) -> Signature | None:
    try:
        if inspect.isfunction(function):
            # A decorator's wrapper that spells out its parameters needn't have those it wraps.
            own = inspect.signature(function, follow_wrapped=False)
            if all(one.kind in _POSITIONAL for one in own.parameters.values()):
                return own
        return inspect.signature(function)
    except (TypeError, ValueError):  # compiled functions may not say
        return None


def _taken_arguments(
    signature: Signature, arguments: dict[str, Any], defined_from: tuple[str, ...]
) -> dict[str, Any]:
    """Return the arguments without those that only --define uses, and refuse unknown ones."""
    parameters = list(signature.parameters.values())
    if any(one.kind == Parameter.VAR_KEYWORD for one in parameters):
        return arguments
    named = [one.name for one in parameters[1:] if one.kind != Parameter.VAR_POSITIONAL]
    names = [name for name in named if name != "rng"]
    for name in arguments:
        if name not in names and name not in defined_from:
            raise unknown("--argument of the simulator", name, names or ["(it takes none)"])
    return {name: value for name, value in arguments.items() if name in names}


def _second(signature: Signature) -> Parameter | None:
    """Return the parameter that a second positional argument would go to."""
    for place, parameter in enumerate(signature.parameters.values()):
        if parameter.kind == Parameter.VAR_POSITIONAL:
            return parameter
        if place == 1 and parameter.kind in _POSITIONAL:
            return parameter
    return None


def _generator_parameter(signature: Signature, arguments: dict[str, Any]) -> Parameter | None:
    """Return the parameter that gets the generator, if any does."""
    free = [one for one in list(signature.parameters.values())[1:] if one.name not in arguments]
    for parameter in free:
        if parameter.name == "rng":
            return parameter
    second = _second(signature)
    if second and second.name not in arguments and _takes_generator(second):
        return second
    for parameter in free:
        if parameter.default is Parameter.empty and _is_for_a_generator(parameter):
            return parameter
    return None


def _takes_generator(second: Parameter) -> bool:
    """Say whether the second parameter gets the generator. Refuse if that is unclear."""
    default = second.default
    if default is Parameter.empty:
        return True
    is_a_generator = isinstance(default, _GENERATORS) or default is random or default is np.random
    if _is_for_a_generator(second):
        if default is None or is_a_generator:
            return True
        is_unclear = not isinstance(default, bool | str)  # such as a fixed seed
    else:
        is_unclear = is_a_generator or (default is None and second.name in UNCLEAR_NAMES)
    if is_unclear:
        raise InputError(
            f"the simulator's second parameter, {second.name}, has a default of its own, so it is "
            "unclear whether it should get the random generator. If so, name it rng. If not, put "
            f"rng before it, as in (design, rng, {second.name}=...)."
        )
    return False


def _is_for_a_generator(parameter: Parameter) -> bool:
    name = parameter.name.lower().strip("_")
    is_annotated = "random.Generator" in str(parameter.annotation).replace("._generator", "")
    return is_annotated or name in GENERATOR_NAMES or "rng" in name.split("_")


def _check_call(signature: Signature, /, *positional: Any, **keywords: Any) -> None:
    try:
        signature.bind(*positional, **keywords)
    except TypeError:
        raise InputError(
            f"the simulator takes {signature}. Make it take (design, rng), and give the rest with "
            "--argument."
        ) from None
