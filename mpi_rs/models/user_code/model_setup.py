"""Describes the values that a Python simulator holds, to compare them across ranks and resumes."""

import hashlib
import numbers
from collections.abc import Iterator
from functools import partial
from itertools import islice
from pathlib import PurePath
from types import CodeType, FunctionType, MethodType
from typing import Any

import numpy as np

from ..seeding.held_generators import attributes_of
from .loading import is_users_file, name_of
from .module_state import closure_of, names_in

MOST_ITEMS = 2000


def describe_setup(simulator: Any) -> dict[str, dict[str, str]]:
    """Describe the values that a simulator holds, by name.

    `arguments` were bound on purpose, while `context` and `globals` may also be mere state. Only
    numbers are spelled out, since other values may be large or secret.
    """
    setup: dict[str, dict[str, str]] = {"arguments": {}, "context": {}, "globals": {}}
    for layer in _layers(simulator):
        if isinstance(layer, partial):
            code = getattr(layer.func, "__code__", None)
            names = code.co_varnames[: code.co_argcount] if code else ()
            positional = (
                (names[i] if i < len(names) else f"argument {i + 1}", one)
                for i, one in enumerate(layer.args)
            )
            setup["arguments"]["the function"] = name_of(layer.func)
            for name, value in (*positional, *layer.keywords.items()):
                setup["arguments" if _is_fixed(value) else "context"][name] = describe_value(value)
        elif isinstance(layer, FunctionType):
            code = layer.__code__
            arguments = code.co_varnames[: code.co_argcount]
            named = [*zip(arguments[::-1], (layer.__defaults__ or ())[::-1], strict=False)]
            named += (layer.__kwdefaults__ or {}).items()
            named += zip(code.co_freevars, closure_of(layer), strict=False)
            setup["context"] |= {name: describe_value(value) for name, value in named}
            if is_users_file(code.co_filename):
                used = filter(layer.__globals__.__contains__, names_in(code))
                setup["globals"] |= {name: describe_value(layer.__globals__[name]) for name in used}
        elif "__wrapped__" not in attributes_of(layer):
            setup["context"] |= {
                name: describe_value(one) for name, one in attributes_of(layer).items()
            }
    return setup


def code_signature(simulator: Any) -> str:
    functions = (one for one in _layers(simulator) if isinstance(one, FunctionType))
    return _digest([_code(function.__code__) for function in functions])


def _layers(simulator: Any) -> Iterator[Any]:
    """Yield the simulator, and whatever it wraps."""
    yield simulator
    if isinstance(simulator, partial):
        yield from _layers(simulator.func)
    elif isinstance(simulator, MethodType):
        yield from (simulator.__self__, simulator.__func__)
    elif wrapped := attributes_of(simulator).get("__wrapped__"):
        yield from _layers(wrapped)
    elif simulator is not None and isinstance(call := type(simulator).__call__, FunctionType):
        yield call


def _code(code: CodeType) -> Any:
    constants = [
        _code(one) if isinstance(one, CodeType) else _content(one) for one in code.co_consts
    ]
    return code.co_code, code.co_names, constants


def _is_fixed(value: Any) -> bool:
    if isinstance(value, tuple | frozenset):
        return all(map(_is_fixed, value))
    return isinstance(value, numbers.Number | np.generic | str | bytes | PurePath | None)


def describe_value(value: Any) -> str:
    if isinstance(value, numbers.Real | None) and not (
        isinstance(value, int) and value.bit_length() > 64
    ):
        return str(value).removesuffix(".0")
    return "#" + _digest(_content(value))


def _content(value: Any, depth: int = 4) -> Any:
    """Return a value's content in a form that is free of addresses, and of the order of sets."""
    if isinstance(value, np.ndarray) and value.dtype != object:
        step = max(1, value.size // 100_000)
        return value.shape, hashlib.sha256(value.flat[::step].tobytes()).hexdigest()
    if isinstance(value, int):
        return hex(value)
    if isinstance(value, numbers.Number | np.generic | str | bytes | PurePath | None):
        return repr(value)
    named = callable(value) and hasattr(value, "__qualname__")
    if named or not depth or type(value).__name__ == "module":
        return getattr(value, "__qualname__", type(value).__name__)
    if isinstance(value, set | frozenset):
        small = len(value) < MOST_ITEMS
        return sorted(repr(_content(one, 1)) for one in value) if small else len(value)
    parts = value
    if not isinstance(value, list | tuple | np.ndarray):
        parts = (value if isinstance(value, dict) else attributes_of(value)).items()
    return [_content(one, depth - 1) for one in islice(parts, MOST_ITEMS >> 2 * (4 - depth))]


def _digest(content: Any) -> str:
    return hashlib.sha256(repr(content).encode(errors="replace")).hexdigest()[:12]


def setup_signature(setup: dict[str, dict[str, str]]) -> str:
    return _digest(setup)
