"""Works out from a model's signature how to give it its arguments and its generator."""

import inspect
import random
from collections.abc import Callable
from functools import partial
from inspect import Parameter, Signature
from typing import Any

import numpy as np

from ...errors import InputError, unknown
from ...options.values import typed
from ..model import Blueprint

#: A parameter with one of these names, or with rng as a word of its name, is for a generator.
GENERATOR_NAMES = (
    *("gen", "generator", "prng", "rand", "random", "rnd", "rs", "seed"),
    *("np_random", "random_generator", "random_seed", "random_state"),
)
#: With a default of None, these may stand for a generator as well as for a rate or the like.
UNCLEAR_NAMES = ("g", "r", "state", "stream")
_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)
_POSITIONAL = (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD)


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
