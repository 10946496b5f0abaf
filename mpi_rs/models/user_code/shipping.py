"""Sends the user's functions to a new process: lambdas, closures and notebook cells too."""

import io
import linecache
import os
import pickle
import random
import sys
from importlib.machinery import ModuleSpec
from importlib.util import spec_from_file_location
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np

from ...errors import InputError
from .loading import users_modules

if TYPE_CHECKING:
    from ...options.groups import ModelOptions

# These must stay each process's own, or they wouldn't be keyed there.
_GLOBALS = {"python": random.seed.__self__, "numpy": np.random.mtrand._rand}  # type: ignore[attr-defined]
_NAMES = {id(generator): name for name, generator in _GLOBALS.items()}


def dump(value: Any, file: BinaryIO, refused: tuple[type, ...] = ()) -> None:
    import cloudpickle

    class Pickler(cloudpickle.Pickler):
        def persistent_id(self, item: Any) -> str | None:
            if issubclass(type(item), refused):
                raise pickle.PicklingError
            return _NAMES.get(id(item))

    Pickler(file).dump(value)


def load(file: BinaryIO) -> Any:
    class Unpickler(pickle.Unpickler):
        def persistent_load(self, name: str) -> Any:
            return _GLOBALS[name]

    return Unpickler(file).load()


def ship(value: Any) -> bytes:
    """Pickle the value, with what a new process needs to find the modules that it names."""
    # A notebook's cells are the cached sources that have no file's time.
    cells = {name: one for name, one in linecache.cache.items() if one[1:2] == (None,)}
    files = users_modules()
    files.pop("__main__", None)
    file = io.BytesIO()
    pickle.dump((sys.path, cells, files), file)
    try:
        dump(value, file)
    except Exception as error:
        raise InputError(
            f"the simulator or its data can't be sent to another process: {error}. Open files and "
            "connections inside the simulator, or name it as FILE.py:NAME."
        ) from error
    return file.getvalue()


class _CallersModules:
    """Imports a module from where the caller has it, which may be on no search path."""

    files: dict[str, str] = {}

    @classmethod
    def find_spec(cls, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name in cls.files and os.path.exists(cls.files[name]):
            return spec_from_file_location(name, cls.files[name])
        return None


def unship(data: bytes) -> Any:
    file = io.BytesIO(data)
    callers_path, cells, files = pickle.load(file)
    # An executor's process may be on another machine, and has imports of its own to make.
    sys.path[:] = dict.fromkeys([*callers_path, *sys.path])
    linecache.cache.update(cells)  # for tracebacks
    _CallersModules.files |= files
    if _CallersModules not in sys.meta_path:
        sys.meta_path.insert(0, _CallersModules)
    try:
        return load(file)
    except Exception as error:
        raise InputError(
            f"the simulator can't be loaded in another process ({type(error).__name__}: {error}). "
            "Make its module importable there, or name it as FILE.py:NAME."
        ) from error


def follow_paths(options: "ModelOptions", folder: str) -> str | None:
    """On a worker: move to rank 0's folder if the model's paths need that.

    Return the simulator's FILE.py:NAME or MODULE:NAME, if it was given in that way.
    """
    words = (options.command or "").replace("'", " ").replace('"', " ").split()
    place = (options.simulator or "").rpartition(":")[0]
    if place:
        package = place.partition(".")[0]
        words += [place, package, f"{package}.py"]
    paths_there = [word for word in words if os.path.exists(os.path.join(folder, word))]
    are_here_too = all(map(os.path.exists, paths_there))
    if not are_here_too or (options.workdir and os.path.isdir(folder)):
        os.chdir(folder)
    if place in paths_there and place.endswith(".py"):
        return os.path.join(folder, options.simulator)
    return options.simulator


def python_running(module: str) -> list[str]:
    """Return the command that calls a module's `serve` in a new Python, with this very package."""
    start = f"import sys; sys.path.insert(0, sys.argv.pop()); from {module} import serve; serve()"
    return [sys.executable, "-c", start, __file__.rpartition("mpi_rs")[0]]
