"""Finds generators inside objects and packages, each with a path that is the same on every rank."""

import gc
import random
import sys
from collections import deque
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import islice
from types import BuiltinMethodType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from ..user_code.loading import is_users_file
from ..user_code.module_state import closure_of, names_in
from .named_generators import is_users_class

GENERATORS = (
    np.random.Generator,
    np.random.RandomState,
    np.random.BitGenerator,
    np.random.SeedSequence,
    random.Random,
)
ATOMS = frozenset({int, float, complex, bool, str, bytes, range, type(None)})
MOST_OBJECTS, MOST_ITEMS = 100_000, 10_000
PACKAGE_DEPTH, PACKAGE_ITEMS = 3, 50
# Their only generators are the global ones.
_KNOWN = {"numpy", "scipy", "pandas", "matplotlib", "h5py", "mpi4py", "mpi_rs"}
_KNOWN |= sys.stdlib_module_names


def walk(
    root: Any, path: str = "", depth: int = 30, items: int = MOST_ITEMS
) -> Iterator[tuple[str, Any]]:
    """Yield what `root` holds or its code names, nearest first. None of the user's code is run."""
    seen, waiting = {id(root): root}, deque([(path, root, depth)])
    while waiting and len(seen) < MOST_OBJECTS:
        path, item, depth = waiting.popleft()
        yield path, item
        if depth and not issubclass(type(item), GENERATORS):
            for name, part in _parts(item, items):
                if type(part) not in ATOMS and id(part) not in seen:
                    seen[id(part)] = part
                    waiting.append((f"{path}.{name}", part, depth - 1))


def in_plain_classes(reachable: list[tuple[str, Any]]) -> Iterator[tuple[str, Any]]:
    """What the user's classes without methods hold, which `walk` doesn't enter.

    A generator's path decides its stream, so this search comes after that one, and changes no path.
    """
    for path, item in reachable:
        if issubclass(type(item), type) and not is_users_class(item):
            spaces = (vars(one) for one in item.__mro__ if _is_in_users_file(one))
            for name, part in (entry for space in spaces for entry in space.items()):
                if type(part) not in ATOMS and not name.startswith("__"):
                    found = list(walk(part, f"{path}.{name}"))
                    yield from found
                    if path.count(".") < 12:
                        yield from in_plain_classes([one for one in found if one[1] is not item])


def _is_in_users_file(kind: type) -> bool:
    return is_users_file(attributes_of(sys.modules.get(str(kind.__module__))).get("__file__"))


def _parts(item: Any, items: int) -> Iterable[tuple[Any, Any]]:
    kind = type(item)
    if issubclass(kind, dict):
        entries = enumerate(islice(dict.items(item), items))
        return [(key if type(key) in ATOMS else place, value) for place, (key, value) in entries]
    if kind in (list, tuple, deque) or (kind is np.ndarray and item.dtype == object):
        return enumerate(islice(item.flat if kind is np.ndarray else item, items))
    if kind is FunctionType:
        return _of_function(item)
    if kind in (MethodType, BuiltinMethodType):
        return [("self", item.__self__), ("function", getattr(item, "__func__", None))]
    if kind is partial:
        return [("function", item.func), *enumerate(item.args), *item.keywords.items()]
    if issubclass(kind, ModuleType | set | frozenset | np.ndarray):
        return ()
    if issubclass(kind, type):
        ours = items == PACKAGE_ITEMS or is_users_class(item) or "__main__" in str(item.__module__)
        if not ours:
            return [
                (name, one) for name, one in vars(item).items() if issubclass(type(one), GENERATORS)
            ]
        return [*vars(item).items(), *enumerate(item.__bases__)]
    if (own := attributes_of(item)) and kind.__module__ != "functools":
        return [("class", kind), *own.items()]
    return enumerate(gc.get_referents(item)[:items])  # slots, caches and compiled classes


def attributes_of(item: Any) -> dict[str, Any]:
    try:
        return dict(object.__getattribute__(item, "__dict__"))
    except (AttributeError, TypeError):
        return {}


def _of_function(function: FunctionType) -> list[tuple[Any, Any]]:
    parts: list[tuple[Any, Any]] = [
        *enumerate([*(function.__defaults__ or ()), *closure_of(function)])
    ]
    parts += [*(function.__kwdefaults__ or {}).items(), *vars(function).items()]
    if is_users_file(function.__code__.co_filename):
        names = list(dict.fromkeys(names_in(function.__code__)))
        spaces = [function.__globals__]
        for space in spaces:  # it grows, by the user's modules that the code names
            for name in filter(space.__contains__, names):
                value = space[name]
                if not issubclass(type(value), ModuleType):
                    parts.append((f"{space.get('__name__', '').rstrip('_')}.{name}", value))
                elif is_users_file(vars(value).get("__file__")) and not any(
                    vars(value) is one for one in spaces
                ):
                    spaces.append(vars(value))
    return parts


_without_generators: set[str] = set()


def in_packages() -> Iterator[tuple[str, Any]]:
    """Find the generators that installed packages keep. A module without any is searched once."""
    for name, module in sorted(sys.modules.items()):
        if name in _without_generators:
            continue
        space, found = attributes_of(module), []
        if name.partition(".")[0] not in _KNOWN and not is_users_file(space.get("__file__", "?")):
            inner = {key: value for key, value in space.items() if not key.startswith("__")}
            held = (
                one
                for key, value in inner.items()
                if type(value) not in ATOMS
                for one in walk(value, f"{name}.{key}", PACKAGE_DEPTH - 1, PACKAGE_ITEMS)
            )
            found = [(path, item) for path, item in held if issubclass(type(item), GENERATORS)]
        if not found:
            _without_generators.add(name)
        yield from found
