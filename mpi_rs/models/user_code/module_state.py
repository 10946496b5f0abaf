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
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple

import numpy as np

from .loading import is_users_file
from .shipping import dump, load

LARGEST_VALUE = 64 << 20  # bytes; a larger one is left to the new process's own import
DEEPEST = 4  # levels into an object that can't be sent whole
_PLAIN = (int, float, bool, str, type(None))
_GENERATORS = (np.random.Generator, np.random.RandomState, np.random.BitGenerator, random.Random)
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
        self._modules = {
            module.__name__: _snapshot(_settings_of(module), module.__name__, DEEPEST)
            for module in reachable_modules(functions)
        }

    def unsent(self) -> list[str]:
        """Name the values that were left behind."""

        def names(path: str, snapshot: Snapshot) -> Iterator[str]:
            for name, entry in snapshot.items():
                if isinstance(entry, Unsent):
                    yield f"{path}.{name} (a {entry.kind})"
                elif isinstance(entry, dict):
                    yield from names(f"{path}.{name}", entry)

        return [name for module in self._modules.items() for name in names(*module)]

    def apply(self) -> None:
        for name, snapshot in self._modules.items():
            with suppress(Exception):  # if the model needs it, its own import will say so
                self._update(import_module(name), snapshot)

    def _update(self, target: Any, snapshot: Snapshot) -> None:
        """Set one value.

        Containers and objects are changed in place, since other names may share them.
        """
        parts = _parts_of(target)
        for name, entry in snapshot.items():
            with suppress(Exception):  # the comparison of both sides notices what this misses
                own = parts.get(name)
                if isinstance(entry, dict):
                    self._update(own, entry)
                elif isinstance(entry, bytes) and (name not in parts or entry != _pickled(own)):
                    value = load(io.BytesIO(entry))
                    if _copied_into(own, value):
                        continue
                    if isinstance(target, dict):
                        target[name] = value
                    else:
                        setattr(target, name, value)


def _copied_into(own: Any, value: Any) -> bool:
    if type(own) is not type(value):
        return False
    if isinstance(own, list):
        own[:] = value
    elif isinstance(own, dict | set):
        own.clear()
        own.update(value)
    elif _is_users(type(own)) and hasattr(own, "__dict__"):
        vars(own).clear()
        vars(own).update(vars(value))
    else:
        return False
    return True


def _module_of(item: Any) -> ModuleType | None:
    if isinstance(item, ModuleType):
        return item
    owner = item if isinstance(item, type | FunctionType) else type(item)
    return sys.modules.get(owner.__module__) if isinstance(owner.__module__, str) else None


def _is_users(item: Any) -> bool:
    return is_users_file(getattr(_module_of(item), "__file__", None))


def reachable_modules(functions: list[Any], with_libraries: bool = False) -> list[ModuleType]:
    """Return the user's modules that the functions can reach, and the packages that those name."""
    found, waiting = [], list(functions)
    seen: dict[int, Any] = {}
    while waiting and len(seen) < 100_000:
        item = waiting.pop()
        if id(item) in seen:
            continue
        seen[id(item)] = item
        if isinstance(item, str):
            waiting += [sys.modules.get(item.rpartition(":")[0])] * (item in functions)
        elif isinstance(item, ModuleType):
            library = item.__name__.partition(".")[0] in _WITHOUT_SETTINGS
            if item.__name__ != "__main__" and (with_libraries or not library):
                found += [item] * (sys.modules.get(item.__name__) is item)
                waiting += vars(item).values() if _is_users(item) else ()
        elif type(item) not in _PLAIN:
            waiting += [_module_of(item), *_named_by(item)]
    return found


def _named_by(item: Any) -> list[Any]:
    if isinstance(item, partial):
        return [item.func, *item.args, *item.keywords.values()]
    if isinstance(item, MethodType):
        return [item.__func__, item.__self__]
    if isinstance(item, FunctionType):
        named = list(closure_of(item))
        for name in names_in(item.__code__) if is_users_file(item.__code__.co_filename) else ():
            named += [item.__globals__.get(name), sys.modules.get(name)]
        return [*named, *(item.__defaults__ or ()), *vars(item).values()]
    if type(item) in (list, tuple, dict):
        return list(item.values() if type(item) is dict else item)[:100]
    of_script = _module_of(item) is sys.modules["__main__"]
    if _is_users(item) or of_script or type(item).__module__.startswith("mpi_rs"):
        return [type(item), *getattr(item, "__dict__", {}).values()]
    return []


def names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from names_in(constant)


def closure_of(function: Any) -> Iterator[Any]:
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # not assigned yet
            yield cell.cell_contents


def _settings_of(module: ModuleType) -> dict[str, Any]:
    """Return a module's settings. Of an installed package, only plain public values count."""
    if _is_users(module):
        own = _made_by_each_process(module)
        return {name: one for name, one in _parts_of(module).items() if name not in own}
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


def _parts_of(item: Any) -> dict[Any, Any]:
    if isinstance(item, dict):
        return dict(item)
    parts = getattr(item, "__dict__", {}).items()
    return {name: one for name, one in parts if not (name.startswith("__") and name.endswith("__"))}


def _snapshot(parts: dict[Any, Any], module: str, depth: int) -> Snapshot:
    snapshot: Snapshot = {}
    for name, value in parts.items():
        if type(name) not in _PLAIN or isinstance(value, (ModuleType, property, *_GENERATORS)):
            continue
        own_class = isinstance(value, type) and value.__module__ == module
        if not own_class and (data := _pickled(value)):
            snapshot[name] = data
        elif depth and (
            own_class or isinstance(value, dict) or (_is_users(value) and _parts_of(value))
        ):
            snapshot[name] = _snapshot(_parts_of(value), module, depth - 1)
        elif not (hasattr(type(value), "__get__") or isinstance(value, MethodType)):
            snapshot[name] = Unsent(type(value).__name__)
    return snapshot


class _LimitedFile(io.BytesIO):
    def write(self, data: Any) -> int:
        if self.tell() + memoryview(data).nbytes > LARGEST_VALUE:
            raise OverflowError
        return super().write(data)


def _pickled(value: Any) -> bytes | None:
    """Pickle a value, unless it holds a generator, whose copy would get another stream."""
    with suppress(Exception):
        dump(value, file := _LimitedFile(), refused=_GENERATORS)
        return file.getvalue()
    return None
