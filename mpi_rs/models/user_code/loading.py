"""Finds the user's function from FILE.py:NAME or MODULE:NAME."""

import importlib
import os
import random
import sys
import sysconfig
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import reduce
from pathlib import Path
from types import FrameType, ModuleType
from typing import Any, NamedTuple

import numpy as np

from ...errors import (
    PACKAGE_FOLDER,
    InputError,
    MpiRsError,
    ProcedureError,
    SimulatorError,
    harmless,
    is_ours,
    unknown,
)
from .folders import OwnFolder

_INSTALLED = (*(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")), "<frozen")


class Role(NamedTuple):
    """What a function is for, in the words of its error messages."""

    noun: str
    example: str
    arguments: str
    failure: type[MpiRsError]


SIMULATOR = Role("simulator", "model.py:simulate", "(design, rng)", SimulatorError)
PROCEDURE = Role("procedure", "idea.py:top_two", "(sampler)", ProcedureError)


def load_function(given: Any, role: Role) -> Callable[..., Any]:
    if callable(given):
        return given
    place, _, name = str(given).rpartition(":")
    if not isinstance(given, str) or not place or not name:
        raise InputError(
            f"the {role.noun} is {given!r}. Name a function, as in {role.example} or "
            "package.module:name."
        )
    is_file = place.endswith(".py") or os.sep in place
    if is_file and not os.path.isfile(place):
        raise InputError(f"there is no file {place}. Check its name and the working directory.")
    try:
        with _same_draws_on_every_rank(), (folder := OwnFolder()):
            module = _run_file(Path(place).resolve()) if is_file else _import(place)
    except (Exception, SystemExit) as error:
        if isinstance(error, ModuleNotFoundError) and f"{place}.".startswith(f"{error.name}."):
            raise InputError(
                f"there is no module {place}. Install it, or name its file, as in model.py:{name}."
            ) from None
        raise role.failure(
            f"{place} failed while it was imported:\n{users_traceback(error)}"
        ) from None
    try:
        function = reduce(getattr, name.split("."), module)
    except AttributeError:
        known = [name for name, item in vars(module).items() if callable(item) and name[0] != "_"]
        raise unknown(f"function in {place}", name, known) from None
    if not callable(function):
        raise InputError(f"{given} is not a function. Name one that takes {role.arguments}.")
    _folders[id(function)] = folder.folder or _folders.get(id(function))
    return function


_folders: dict[int, str | None] = {}


def folder_of(function: Any) -> OwnFolder:
    """Return a function's working folder, which starts wherever its module's import left it."""
    return OwnFolder(_folders.get(id(function)))


@contextmanager
def _same_draws_on_every_rank() -> Iterator[None]:
    """Fix the global generators, so that data drawn at import are alike on all ranks."""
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
    """Import a file. It is run again only if it has been edited since, as happens in a notebook."""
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
    return bool(name) and not str(name).startswith((*_INSTALLED, PACKAGE_FOLDER))


def name_of(function: Any) -> str:
    return getattr(function, "__name__", type(function).__name__)


def users_traceback(error: BaseException) -> str:
    """Format an error's traceback without the package's own frames."""
    frames = error.__traceback__
    while frames and frames.tb_frame.f_code.co_filename.startswith((PACKAGE_FOLDER, "<frozen")):
        frames = frames.tb_next
    return harmless("".join(traceback.format_exception(type(error), error, frames)).rstrip())


def users_line(frame: FrameType | None) -> str:
    """Return the innermost of the user's lines at or above a frame, as a traceback shows it."""
    while frame and is_ours(frame.f_code.co_filename):
        frame = frame.f_back
    return "".join(traceback.format_stack(frame, 1)).rstrip() if frame else ""


def outermost_users_frame(frame: FrameType) -> FrameType:
    """Return the frame of the user's function that we called, from one within it."""
    while frame.f_back and not is_ours(frame.f_back.f_code.co_filename):
        frame = frame.f_back
    return frame
