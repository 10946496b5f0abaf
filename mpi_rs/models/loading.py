"""Finds the user's function from FILE.py:NAME or MODULE:NAME."""

import hashlib
import importlib
import inspect
import os
import random
import sys
import sysconfig
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import reduce
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from ..errors import InputError, SimulatorError, unknown
from .base import users_traceback

_INSTALLED = (*(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")), "<frozen")


def load_function(simulator: Any) -> Callable[..., Any]:
    if callable(simulator):
        return simulator
    place, _, name = str(simulator).rpartition(":")
    if not isinstance(simulator, str) or not place or not name:
        raise InputError(
            f"the simulator is {simulator!r}. Name a function, as in model.py:simulate or "
            "package.module:simulate."
        )
    is_file = place.endswith(".py") or os.sep in place
    if is_file and not os.path.isfile(place):
        raise InputError(f"there is no file {place}. Check its name and the working directory.")
    try:
        with _same_draws_on_every_rank():
            module = _run_file(Path(place).resolve()) if is_file else _import(place)
    except (Exception, SystemExit) as error:
        if isinstance(error, ModuleNotFoundError) and f"{place}.".startswith(f"{error.name}."):
            raise InputError(
                f"there is no module {place}. Install it, or name its file, as in model.py:{name}."
            ) from None
        raise SimulatorError(
            f"{place} failed while it was imported:\n{users_traceback(error)}"
        ) from None
    try:
        function = reduce(getattr, name.split("."), module)
    except AttributeError:
        known = [name for name, item in vars(module).items() if callable(item) and name[0] != "_"]
        raise unknown(f"function in {place}", name, known) from None
    if not callable(function):
        raise InputError(f"{simulator} is not a function. Name one that takes (design, rng).")
    return function


@contextmanager
def _same_draws_on_every_rank() -> Iterator[None]:
    """A module may draw its data as it is imported, and all ranks must get the same model."""
    saved = random.getstate(), np.random.get_state(legacy=False)
    random.seed(0)
    np.random.seed(0)
    try:
        yield
    finally:
        random.setstate(saved[0])
        np.random.set_state(saved[1])


def _search_first(folder: str) -> None:
    if folder not in sys.path[:1]:
        sys.path.insert(0, folder)
    importlib.invalidate_caches()


def _import(name: str) -> ModuleType:
    _search_first(os.getcwd())
    return importlib.import_module(name)


_loaded: dict[Path, tuple[bytes, ModuleType]] = {}


def _run_file(path: Path) -> ModuleType:
    """Once, unless it has been edited since, as happens in a notebook."""
    source = path.read_bytes()
    if path in _loaded and _loaded[path][0] == source:
        return _loaded[path][1]
    _search_first(str(path.parent))
    name = path.stem
    while getattr(sys.modules.get(name), "__file__", None) != str(path) and (
        name in sys.modules or name in sys.stdlib_module_names
    ):
        name += "_"
    sys.modules[name] = module = ModuleType(name)
    module.__file__ = str(path)
    exec(compile(source, path, "exec", dont_inherit=True), vars(module))
    _loaded[path] = source, module
    return module


def is_users_file(name: str | None) -> bool:
    return bool(name) and not str(name).startswith((*_INSTALLED, str(Path(__file__).parents[1])))


def code_digest(function: Any) -> str | None:
    """Of the function's file, and of the loaded modules in the same folder."""
    function = inspect.unwrap(getattr(function, "func", function))
    file = getattr(sys.modules.get(getattr(function, "__module__", "")), "__file__", None)
    if not file or not os.path.isfile(file):
        with suppress(OSError, TypeError):
            return hashlib.sha256(inspect.getsource(function).encode()).hexdigest()
        return None
    folder = os.path.dirname(file) + os.sep
    loaded = (
        vars(one).get("__file__") for one in list(sys.modules.values()) if inspect.ismodule(one)
    )
    files = {file, *(one for one in loaded if is_users_file(one) and str(one).startswith(folder))}
    return digest_of_files(sorted(map(str, files)))


def digest_of_files(names: list[str]) -> str:
    hasher = hashlib.sha256()
    for name in names:
        with suppress(OSError), open(name, "rb") as file:
            hasher.update(hashlib.file_digest(file, "sha256").digest())
    return hasher.hexdigest()
