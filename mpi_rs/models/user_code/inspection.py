"""Looks into a user's function: what it can reach, and what it was set up with.

`walk` goes through all that a function holds or names. It finds the generators to key, the modules
to carry to a new process, and the objects that a design shares with its model.

Stored runs depend on this file. A generator's path or place decides its stream, and descriptions of
values are compared when a run is resumed. So neither may change from one release to the next.
"""

import gc
import hashlib
import numbers
import random
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from itertools import islice
from pathlib import PurePath
from types import BuiltinMethodType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple

import numpy as np

from .loading import is_users_file, name_of

GENERATORS = (
    np.random.Generator,
    np.random.RandomState,
    np.random.BitGenerator,
    np.random.SeedSequence,
    random.Random,
)
#: The types whose values hold nothing, and can't change.
ATOMS = frozenset({int, float, complex, bool, str, bytes, range, type(None)})

# A walk through the user's code ends at these limits, and one through a package far sooner.
MOST_OBJECTS = 100_000
MOST_ITEMS = 10_000  # of one container
DEEPEST = 30
DEEPEST_PLAIN_CLASS = 12
MOST_ITEMS_IN_PACKAGE = 50
DEEPEST_IN_PACKAGE = 2

# The description of a value rests on a sample of this size.
MOST_ITEMS_DESCRIBED = 2000
MOST_ELEMENTS_DESCRIBED = 100_000  # of an array
DEEPEST_DESCRIBED = 4

#: What an object holds, each thing with its name or its place.
Parts = Iterable[tuple[Any, Any]]
#: An object, after the dotted path that leads to it. The path is the same on every rank.
Found = tuple[str, Any]


# The walk. It tests `type(item)`, since `isinstance` and `getattr` could run the user's code.


def parts_of(item: Any, most: int = MOST_ITEMS, in_any_class: bool = False) -> Parts:
    """Return what an object holds, or a function names. A container gives only its `most` first."""
    kind = type(item)
    if issubclass(kind, GENERATORS):
        return ()
    if issubclass(kind, dict):
        entries = enumerate(islice(dict.items(item), most))
        return [(key if type(key) in ATOMS else place, value) for place, (key, value) in entries]
    if kind in (list, tuple, deque):
        return enumerate(islice(item, most))
    if kind is np.ndarray and item.dtype == object:
        return enumerate(islice(item.flat, most))
    if kind is FunctionType:
        return _parts_of_function(item)
    if kind in (MethodType, BuiltinMethodType):
        return [("self", item.__self__), ("function", getattr(item, "__func__", None))]
    if kind is partial:
        return [("function", item.func), *enumerate(item.args), *item.keywords.items()]
    if issubclass(kind, ModuleType | set | frozenset | np.ndarray):
        return ()
    if issubclass(kind, type):
        if in_any_class or _has_users_methods(item) or "__main__" in str(item.__module__):
            return [*vars(item).items(), *enumerate(item.__bases__)]
        return [(name, one) for name, one in vars(item).items() if is_generator(one)]
    attributes = attributes_of(item)
    if attributes and kind.__module__ != "functools":
        return [("class", kind), *attributes.items()]
    return enumerate(gc.get_referents(item)[:most])  # slots, caches and compiled classes


def walk(
    root: Any, path: str = "", parts: Callable[[Any], Parts] = parts_of, deepest: int = DEEPEST
) -> Iterator[Found]:
    """Yield the root and all that its parts lead to, nearest first, and each object once."""
    seen = {id(root): root}  # which also keeps an id from being used again
    waiting = deque([(path, root, 0)])
    while waiting and len(seen) < MOST_OBJECTS:
        path, item, depth = waiting.popleft()
        yield path, item
        if depth == deepest:
            continue
        for name, part in parts(item):
            if type(part) not in ATOMS and id(part) not in seen:
                seen[id(part)] = part
                waiting.append((f"{path}.{name}", part, depth + 1))


def _parts_of_function(function: FunctionType) -> Parts:
    parts: list[tuple[Any, Any]] = []
    parts += enumerate(_defaults_and_closure(function))
    parts += (function.__kwdefaults__ or {}).items()
    parts += vars(function).items()
    names = dict.fromkeys(names_in(function))
    namespaces = [function.__globals__]
    for namespace in namespaces:  # which grow by the user's modules that the code names
        # A file that is named like a loaded module gets underscores after its name.
        module_name = str(namespace.get("__name__", "")).rstrip("_")
        for name, value in named_in(namespace, names):
            if not issubclass(type(value), ModuleType):
                parts.append((f"{module_name}.{name}", value))
            elif is_users_module(value) and all(vars(value) is not one for one in namespaces):
                namespaces.append(vars(value))
    return parts


def names_in(function: FunctionType) -> list[str]:
    """Return the globals and attributes that a function's code names, if it is the user's."""

    def names_in_code(code: CodeType) -> Iterator[str]:
        yield from code.co_names
        for constant in code.co_consts:
            if isinstance(constant, CodeType):
                yield from names_in_code(constant)

    if not is_users_file(function.__code__.co_filename):
        return []
    return list(names_in_code(function.__code__))


def named_in(namespace: dict[str, Any], names: Iterable[str]) -> list[tuple[str, Any]]:
    return [(name, namespace[name]) for name in names if name in namespace]


def _closure_of(function: FunctionType) -> dict[str, Any]:
    closure = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # it isn't assigned yet
            closure[name] = cell.cell_contents
    return closure


def _defaults_and_closure(function: FunctionType) -> list[Any]:
    return [*(function.__defaults__ or ()), *_closure_of(function).values()]


def attributes_of(item: Any) -> dict[str, Any]:
    try:
        return dict(object.__getattribute__(item, "__dict__"))
    except (AttributeError, TypeError):
        return {}


def is_users_module(module: Any) -> bool:
    return is_users_file(attributes_of(module).get("__file__"))


def _has_users_methods(kind: type) -> bool:
    methods = (one for one in vars(kind).values() if isinstance(one, FunctionType))
    return any(is_users_file(method.__code__.co_filename) for method in methods)


# The generators that a function can reach.

# Their only generators are the global ones.
_KNOWN_PACKAGES = {"numpy", "scipy", "pandas", "matplotlib", "h5py", "mpi4py", "mpi_rs"}
_KNOWN_PACKAGES |= sys.stdlib_module_names
_modules_without_generators: set[str] = set()


def is_generator(item: Any) -> bool:
    return issubclass(type(item), GENERATORS)


def held_generators(reachable: list[Found]) -> list[Found]:
    """Return the generators among what a walk has found, and those that packages keep.

    One may come up several times, and then its first path counts.
    """
    found = [*reachable, *_generators_in_packages(), *_in_plain_classes(reachable)]
    return [(path, item) for path, item in found if is_generator(item)]


def _generators_in_packages() -> Iterator[Found]:
    parts = partial(parts_of, most=MOST_ITEMS_IN_PACKAGE, in_any_class=True)
    for module_name, module in sorted(sys.modules.items()):
        if module_name in _modules_without_generators:
            continue
        found: list[Found] = []
        for name, value in _globals_of_package(module_name, module):
            held = walk(value, f"{module_name}.{name}", parts, DEEPEST_IN_PACKAGE)
            found += [(path, item) for path, item in held if is_generator(item)]
        if not found:
            _modules_without_generators.add(module_name)
        yield from found


def _globals_of_package(module_name: str, module: Any) -> Parts:
    if module_name.partition(".")[0] in _KNOWN_PACKAGES:
        return ()
    namespace = attributes_of(module)
    if "__file__" not in namespace or is_users_file(namespace["__file__"]):
        return ()
    return _without_dunders_or_atoms(namespace.items())


def _in_plain_classes(reachable: list[Found]) -> Iterator[Found]:
    """Walk on into the user's classes that have no methods, which `parts_of` doesn't open."""
    for path, item in reachable:
        if not issubclass(type(item), type) or _has_users_methods(item):
            continue
        for base in item.__mro__:
            if not is_users_module(sys.modules.get(str(base.__module__))):
                continue
            for name, part in _without_dunders_or_atoms(vars(base).items()):
                found = list(walk(part, f"{path}.{name}"))
                yield from found
                if path.count(".") < DEEPEST_PLAIN_CLASS:
                    yield from _in_plain_classes([one for one in found if one[1] is not item])


def _without_dunders_or_atoms(parts: Parts) -> Parts:
    return [(x, one) for x, one in parts if not x.startswith("__") and type(one) not in ATOMS]


def named_generators(function: Any) -> Iterator[Any]:
    """Yield the generators that the user's code names, such as a module's `rng`.

    Their places decide their streams. That order is depth first, so `walk` can't give it.
    """
    seen = {}
    waiting = [function]
    while waiting:
        item = waiting.pop()
        if id(item) in seen:
            continue
        seen[id(item)] = item
        is_numpys = isinstance(item, np.random.Generator | np.random.RandomState)
        if is_numpys or type(item) is random.Random:
            yield item
        else:
            waiting += _named_by(item)


def _named_by(item: Any) -> list[Any]:
    if isinstance(item, partial):
        return [item.func, *item.args, *item.keywords.values()]
    if isinstance(item, MethodType):
        return [item.__func__, item.__self__]
    if isinstance(item, FunctionType) and is_users_file(item.__code__.co_filename):
        names = names_in(item)
        named = named_in(item.__globals__, names)
        modules = [value for _, value in named if isinstance(value, ModuleType)]
        for module in filter(is_users_module, modules):
            named += named_in(vars(module), names)
        return [value for _, value in named] + _defaults_and_closure(item)
    if _has_users_methods(item if isinstance(item, type) else type(item)):
        return [type(item), *getattr(item, "__dict__", {}).values()]
    return []


# What tells one function from another, between ranks and between the jobs of a run.

#: For "arguments", "context" and "globals": the description of each value, by its name. Arguments
#: were bound on purpose, while the others may also be mere state.
Setup = dict[str, dict[str, str]]


class Fingerprint(NamedTuple):
    #: A digest of the function's compiled code.
    code: str
    setup: Setup

    @property
    def signature(self) -> str:
        return f"{self.code}:{_digest(self.setup)}"


def fingerprint_of(function: Any) -> Fingerprint:
    codes = []
    setup: Setup = {"arguments": {}, "context": {}, "globals": {}}
    for layer in _layers(function):
        if isinstance(layer, partial):
            setup["arguments"]["the function"] = name_of(layer.func)
            for name, value in _bound_by(layer):
                setup["arguments" if _is_fixed(value) else "context"][name] = describe_value(value)
        elif isinstance(layer, FunctionType):
            codes.append(_content_of_code(layer.__code__))
            setup["context"] |= _described(_defaults_of(layer))
            setup["context"] |= _described(_closure_of(layer).items())
            setup["globals"] |= _described(named_in(layer.__globals__, names_in(layer)))
        elif "__wrapped__" not in attributes_of(layer):
            setup["context"] |= _described(attributes_of(layer).items())
    return Fingerprint(_digest(codes), setup)


def _layers(function: Any) -> Iterator[Any]:
    """Yield something callable, and whatever it wraps."""
    yield function
    if isinstance(function, partial):
        yield from _layers(function.func)
    elif isinstance(function, MethodType):
        yield function.__self__
        yield function.__func__
    elif wrapped := attributes_of(function).get("__wrapped__"):
        yield from _layers(wrapped)
    elif function is not None and isinstance(type(function).__call__, FunctionType):
        yield type(function).__call__


def _parameters_of(function: Any) -> tuple[str, ...]:
    code = getattr(function, "__code__", None)
    return code.co_varnames[: code.co_argcount] if code else ()


def _bound_by(bound: partial[Any]) -> Parts:
    names = list(_parameters_of(bound.func))
    names += [f"argument {place + 1}" for place in range(len(names), len(bound.args))]
    return [*zip(names, bound.args, strict=False), *bound.keywords.items()]


def _defaults_of(function: FunctionType) -> Parts:
    names = reversed(_parameters_of(function))  # since the defaults are those of the last ones
    positional = zip(names, reversed(function.__defaults__ or ()), strict=False)
    return [*positional, *(function.__kwdefaults__ or {}).items()]


_SCALAR = numbers.Number | np.generic | str | bytes | PurePath | None


def _is_fixed(value: Any) -> bool:
    if isinstance(value, tuple | frozenset):
        return all(map(_is_fixed, value))
    return isinstance(value, _SCALAR)


def _described(parts: Parts) -> dict[str, str]:
    return {name: describe_value(value) for name, value in parts}


def describe_value(value: Any) -> str:
    """Spell out a number. Any other value may be large or secret, and gets a digest."""
    is_huge = isinstance(value, int) and value.bit_length() > 64
    if isinstance(value, numbers.Real | None) and not is_huge:
        return str(value).removesuffix(".0")
    return "#" + _digest(_content(value))


def _content(value: Any, depth: int = 0) -> Any:
    """Return a value's content in a form that is free of addresses, and of the order of sets."""
    if isinstance(value, np.ndarray) and value.dtype != object:
        step = max(1, value.size // MOST_ELEMENTS_DESCRIBED)
        return value.shape, hashlib.sha256(value.flat[::step].tobytes()).hexdigest()
    if isinstance(value, int):
        return hex(value)  # since `repr` refuses thousands of digits
    if isinstance(value, _SCALAR):
        return repr(value)
    is_named = callable(value) and hasattr(value, "__qualname__")
    if is_named or depth == DEEPEST_DESCRIBED or type(value).__name__ == "module":
        return getattr(value, "__qualname__", type(value).__name__)
    if isinstance(value, set | frozenset):
        if len(value) >= MOST_ITEMS_DESCRIBED:
            return len(value)
        return sorted(repr(_content(one, DEEPEST_DESCRIBED - 1)) for one in value)
    items: Iterable[Any]
    if isinstance(value, list | tuple | np.ndarray):
        items = value
    elif isinstance(value, dict):
        items = value.items()
    else:
        items = attributes_of(value).items()
    return [_content(one, depth + 1) for one in islice(items, MOST_ITEMS_DESCRIBED // 4**depth)]


def _content_of_code(code: CodeType) -> Any:
    constants = [
        _content_of_code(one) if isinstance(one, CodeType) else _content(one)
        for one in code.co_consts
    ]
    return code.co_code, code.co_names, constants


def _digest(content: Any) -> str:
    return hashlib.sha256(repr(content).encode(errors="replace")).hexdigest()[:12]
