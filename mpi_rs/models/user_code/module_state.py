"""Carries what a script has changed in its modules, such as `shop.DEMAND = 3`, to a new process.

Pickling sends an imported function by name, and the new process imports it afresh. So the caller
also takes a snapshot of the modules that the function can reach, and the new process applies it.
"""

import ast
import inspect
import io
import random
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from importlib import import_module
from types import FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple

import numpy as np

from .inspection import Parts, attributes_of, is_users_module, named_in, names_in, parts_of, walk
from .shipping import dump, load

LARGEST_VALUE = 64 << 20  # bytes; a larger one is left to the new process's own import
DEEPEST = 4  # levels into an object that can't be sent whole
MOST_ITEMS = 100  # of a container, that are searched for modules
_PLAIN = (int, float, bool, str, type(None))
_GENERATORS = (np.random.Generator, np.random.RandomState, np.random.BitGenerator, random.Random)
# A name that is assigned from one of these has another value in each process.
_OF_A_PROCESS = re.compile(
    r"getpid|gethostname|uuid[14]|mk[ds]?temp|\w*Temporary\w+|token_hex|(Get_)?rank|\w+_(RANK|PROCID)"
)
_WITHOUT_SETTINGS = {"numpy", "scipy", "pandas", "mpi4py", "mpi_rs", *sys.stdlib_module_names}


class Unsent(NamedTuple):
    """Stands for a value that can't be pickled."""

    kind: str


#: For each name: its pickled value, a snapshot of its parts, or `Unsent`.
Snapshot = dict[Any, Any]


class ModuleState:
    """The values that the user's modules hold in this process, to be set again in a new one."""

    def __init__(self, functions: list[Any]) -> None:
        """Collect what the functions can reach. A function may also be given as its MODULE:NAME."""
        self._modules: dict[str, Snapshot] = {}
        for module in reachable_modules(functions):
            name = module.__name__
            if _may_have_settings(module):
                self._modules[name] = _snapshot(_settings_of(module), name, DEEPEST)

    def unsent(self) -> list[str]:
        """Name the values that were left behind."""
        return [one for name, snapshot in self._modules.items() for one in _unsent(name, snapshot)]

    def apply(self) -> None:
        for name, snapshot in self._modules.items():
            with suppress(Exception):  # if the model needs it, its own import will say so
                _update(import_module(name), snapshot)


# Finding the modules.


def reachable_modules(functions: list[Any]) -> list[ModuleType]:
    """Return the user's modules that the functions can reach, and the packages that those name."""
    roots = [
        sys.modules.get(one.rpartition(":")[0]) if isinstance(one, str) else one
        for one in functions
    ]
    return [
        item
        for _, item in walk(roots, parts=_parts_and_modules)
        if isinstance(item, ModuleType) and sys.modules.get(item.__name__) is item
    ]


def _parts_and_modules(item: Any) -> Parts:
    """Return what leads on to modules. A library's objects would lead to all that is loaded."""
    if isinstance(item, ModuleType):
        is_searched = is_users_module(item) and _may_have_settings(item)
        return list(vars(item).items()) if is_searched else ()
    module = _module_of(item)
    parts: list[tuple[Any, Any]] = [("module", module)]
    if isinstance(item, FunctionType):
        names = names_in(item)
        parts += parts_of(item)
        parts += named_in(item.__globals__, names)
        parts += named_in(sys.modules, names)  # which it may import when it is called
    elif type(item) in (list, tuple, dict, partial, MethodType):
        parts += parts_of(item, MOST_ITEMS)
    elif _is_users(item) or module is sys.modules["__main__"] or _is_our_wrapper(item):
        parts.append(("class", type(item)))
        parts += attributes_of(item).items()
    return parts


def _module_of(item: Any) -> ModuleType | None:
    owner = item if isinstance(item, type | FunctionType) else type(item)
    return sys.modules.get(owner.__module__) if isinstance(owner.__module__, str) else None


def _is_users(item: Any) -> bool:
    """Say whether a function, a class or an object's class is from one of the user's modules."""
    return is_users_module(_module_of(item))


def _is_our_wrapper(item: Any) -> bool:
    return type(item).__module__.startswith("mpi_rs")


def _may_have_settings(module: ModuleType) -> bool:
    """The script has none to carry, since its values travel with its functions."""
    package = module.__name__.partition(".")[0]
    return package != "__main__" and package not in _WITHOUT_SETTINGS


# Taking a snapshot.


def _settings_of(module: ModuleType) -> dict[str, Any]:
    """Return a module's settings. Of an installed package, only plain public values count."""
    if is_users_module(module):
        own = _made_by_each_process(module)
        return {name: one for name, one in _values_in(module).items() if name not in own}
    return {
        name: one for name, one in vars(module).items() if name[0] != "_" and type(one) in _PLAIN
    }


def _made_by_each_process(module: ModuleType) -> set[str]:
    """Return the names that each import gives another value, such as a temporary folder's."""
    names: set[str] = set()
    with suppress(OSError, SyntaxError, TypeError, ValueError):
        waiting = list(ast.parse(inspect.getsource(module)).body)
        for node in waiting:
            if isinstance(node, ast.If | ast.Try | ast.With):
                waiting += node.body
            elif isinstance(node, ast.Assign | ast.AnnAssign) and node.value:
                words = set(re.findall(r"\w+", ast.unparse(node.value)))
                if words & names or any(map(_OF_A_PROCESS.fullmatch, words)):
                    targets = node.targets if isinstance(node, ast.Assign) else [node.target]
                    names.update(re.findall(r"\w+", " ".join(map(ast.unparse, targets))))
    return names


def _values_in(item: Any) -> dict[Any, Any]:
    if isinstance(item, dict):
        return dict(item)
    parts = getattr(item, "__dict__", {}).items()
    return {name: one for name, one in parts if not (name.startswith("__") and name.endswith("__"))}


def _snapshot(parts: dict[Any, Any], module: str, depth: int) -> Snapshot:
    snapshot: Snapshot = {}
    for name, value in parts.items():
        if type(name) not in _PLAIN or isinstance(value, (ModuleType, property, *_GENERATORS)):
            continue
        # Pickling would send only the name of a class that the module defines.
        is_own_class = isinstance(value, type) and value.__module__ == module
        if not is_own_class and (data := _pickled(value)):
            snapshot[name] = data
        elif depth and (is_own_class or _can_be_sent_in_parts(value)):
            snapshot[name] = _snapshot(_values_in(value), module, depth - 1)
        elif not _is_a_method(value):
            snapshot[name] = Unsent(type(value).__name__)
    return snapshot


def _can_be_sent_in_parts(value: Any) -> bool:
    return isinstance(value, dict) or (_is_users(value) and bool(_values_in(value)))


def _is_a_method(value: Any) -> bool:
    return hasattr(type(value), "__get__") or isinstance(value, MethodType)


def _unsent(path: str, snapshot: Snapshot) -> Iterator[str]:
    for name, entry in snapshot.items():
        if isinstance(entry, Unsent):
            yield f"{path}.{name} (a {entry.kind})"
        elif isinstance(entry, dict):
            yield from _unsent(f"{path}.{name}", entry)


class _LimitedFile(io.BytesIO):
    def write(self, data: Any) -> int:
        if self.tell() + memoryview(data).nbytes > LARGEST_VALUE:
            raise OverflowError
        return super().write(data)


def _pickled(value: Any) -> bytes | None:
    """Pickle a value, unless it holds a generator, whose copy would get another stream."""
    file = _LimitedFile()
    try:
        dump(value, file, refused=_GENERATORS)
    except Exception:
        return None
    return file.getvalue()


# Applying it.


def _update(target: Any, snapshot: Snapshot) -> None:
    """Give a module, an object or a dict the values in a snapshot."""
    values = _values_in(target)
    for name, entry in snapshot.items():
        own = values.get(name)
        with suppress(Exception):  # the comparison of both sides notices what this misses
            if isinstance(entry, dict):
                _update(own, entry)
            elif isinstance(entry, bytes) and (name not in values or entry != _pickled(own)):
                _set(target, name, own, load(io.BytesIO(entry)))


def _set(target: Any, name: Any, own: Any, value: Any) -> None:
    """Containers and objects are changed in place, since other names may share them."""
    is_alike = type(own) is type(value)
    if is_alike and isinstance(own, list):
        own[:] = value
    elif is_alike and isinstance(own, dict | set):
        own.clear()
        own.update(value)
    elif is_alike and _is_users(type(own)) and hasattr(own, "__dict__"):
        vars(own).clear()
        vars(own).update(vars(value))
    elif isinstance(target, dict):
        target[name] = value
    else:
        setattr(target, name, value)
