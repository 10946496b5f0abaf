"""The user's source files: loading a function from them, their digest, and their tracebacks."""

import ast
import hashlib
import importlib
import inspect
import os
import random
import sys
import sysconfig
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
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

_INSTALLED = (*(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")), "<frozen")


def is_users_file(name: str | None) -> bool:
    return bool(name) and not str(name).startswith((*_INSTALLED, PACKAGE_FOLDER))


def name_of(function: Any) -> str:
    return getattr(function, "__name__", type(function).__name__)


# Loading a function.


class Role(NamedTuple):
    """What a function is for, in the words of its error messages."""

    noun: str
    example: str
    arguments: str
    failure: type[MpiRsError]


SIMULATOR = Role("simulator", "model.py:simulate", "(design, rng)", SimulatorError)
PROCEDURE = Role("procedure", "idea.py:top_two", "(sampler)", ProcedureError)

# Each file that has been run, with its source at that time.
_loaded: dict[Path, tuple[bytes, ModuleType]] = {}
# By a function's id: the working folder that its module's import has moved to.
_folders: dict[int, str] = {}


def load_function(given: Any, role: Role) -> Callable[..., Any]:
    """Return the function that is given as itself, as FILE.py:NAME or as MODULE:NAME."""
    if callable(given):
        return given
    place, _, name = str(given).rpartition(":")
    if not isinstance(given, str) or not place or not name:
        raise InputError(
            f"the {role.noun} is {given!r}. Name a function, as in {role.example} or "
            "package.module:name."
        )
    with OwnFolder() as working:
        module = _load_module(place, name, role)
    try:
        function = reduce(getattr, name.split("."), module)
    except AttributeError:
        known = [name for name, item in vars(module).items() if callable(item) and name[0] != "_"]
        raise unknown(f"function in {place}", name, known) from None
    if not callable(function):
        raise InputError(f"{given} is not a function. Name one that takes {role.arguments}.")
    if working.folder:
        _folders[id(function)] = working.folder
    return function


def _load_module(place: str, function_name: str, role: Role) -> ModuleType:
    is_file = place.endswith(".py") or os.sep in place
    if is_file and not os.path.isfile(place):
        raise InputError(f"there is no file {place}. Check its name and the working directory.")
    try:
        with _same_draws_on_every_rank():
            if is_file:
                return _run_file(Path(place).resolve())
            _search_first(os.getcwd())
            return importlib.import_module(place)
    except (Exception, SystemExit) as error:
        if isinstance(error, ModuleNotFoundError) and f"{place}.".startswith(f"{error.name}."):
            raise InputError(
                f"there is no module {place}. Install it, or name its file, as in "
                f"model.py:{function_name}."
            ) from None
        raise role.failure(
            f"{place} failed while it was imported:\n{users_traceback(error)}"
        ) from None


@contextmanager
def _same_draws_on_every_rank() -> Iterator[None]:
    """Fix the global generators, so that data drawn at import are alike on all ranks."""
    python_state = random.getstate()
    numpy_state = np.random.get_state(legacy=False)
    random.seed(0)
    np.random.seed(0)
    try:
        yield
    finally:
        random.setstate(python_state)
        np.random.set_state(numpy_state)


def _search_first(folder: str) -> None:
    if folder not in sys.path[:1]:
        sys.path.insert(0, folder)
    importlib.invalidate_caches()


def _run_file(path: Path) -> ModuleType:
    """Import a file. It is run again only if it has been edited since, as happens in a notebook."""
    source = path.read_bytes()
    if path in _loaded and _loaded[path][0] == source:
        return _loaded[path][1]
    _search_first(str(path.parent))
    name = path.stem
    while _is_another_modules(name, path):
        name += "_"
    module = ModuleType(name)
    module.__file__ = str(path)
    sys.modules[name] = module
    exec(compile(source, path, "exec", dont_inherit=True), vars(module))
    _loaded[path] = source, module
    return module


def _is_another_modules(name: str, path: Path) -> bool:
    if name in sys.modules:
        return getattr(sys.modules[name], "__file__", None) != str(path)
    return name in sys.stdlib_module_names


class OwnFolder:
    """A context in which the working folder is wherever the user's code last left it.

    Outside it, every path that the user gave keeps its meaning.
    """

    def __init__(self, folder: str | None = None) -> None:
        #: None while it is the same as ours.
        self.folder = folder

    def __enter__(self) -> "OwnFolder":
        self._ours = _working_folder()
        if self.folder:
            with suppress(OSError):
                os.chdir(self.folder)
        return self

    def __exit__(self, *error: object) -> None:
        now = _working_folder()
        if now == self._ours:
            self.folder = None
            return
        self.folder = now
        if self._ours:
            os.chdir(self._ours)


def folder_of(function: Any) -> OwnFolder:
    """Return a function's working folder, which starts wherever its module's import left it."""
    return OwnFolder(_folders.get(id(function)))


def _working_folder() -> str | None:
    try:
        return os.getcwd()
    except OSError:  # it has been removed
        return None


# The digest of a function's source, which shows whether it was edited between two jobs.

#: Functions that were sent from another process, each with the digest that it had there.
known_digests: list[tuple[Any, str | None]] = []


def code_digest(function: Any) -> str | None:
    """Return the digest of a function's file, and of the loaded modules in its folder.

    It leaves out the script that calls us, and what only that imports, so it is the same on the
    command line.
    """
    for known, digest in known_digests:
        if known is function:
            return digest
    function = inspect.unwrap(getattr(function, "func", function))
    module = sys.modules.get(getattr(function, "__module__", ""))
    file = getattr(module, "__file__", None)
    if not file or not os.path.isfile(file):  # as in a notebook
        try:
            return hashlib.sha256(inspect.getsource(function).encode()).hexdigest()
        except (OSError, TypeError):
            return None
    folder = os.path.dirname(file) + os.sep
    files = {one for one in users_modules().values() if one.startswith(folder)}
    script = getattr(sys.modules.get("__main__"), "__file__", None)
    if script and is_users_file(script):
        files -= _with_imports(script, folder)
    files |= _with_imports(file, folder)
    return digest_of_files(sorted(files))


def digest_of_files(names: list[str]) -> str:
    hasher = hashlib.sha256()
    for name in names:
        with suppress(OSError), open(name, "rb") as file:
            hasher.update(hashlib.file_digest(file, "sha256").digest())
    return hasher.hexdigest()


def users_modules() -> dict[str, str]:
    """Return the file of each of the user's loaded modules, by the module's name."""
    files = {}
    for name, module in list(sys.modules.items()):
        if isinstance(module, ModuleType) and is_users_file(vars(module).get("__file__")):
            files[name] = str(module.__file__)
    return files


def _with_imports(first: str, folder: str) -> set[str]:
    """Return the file, and the files in the folder that its import statements lead to."""
    files = [first]
    for file in files:  # which grow
        with suppress(OSError, SyntaxError, ValueError):
            for module in _imported_by(file, folder):
                for name in (f"{module}.py", f"{module}/__init__.py"):
                    if name not in files and name.startswith(folder) and os.path.isfile(name):
                        files.append(name)
    return set(files)


def _imported_by(file: str, folder: str) -> Iterator[Path]:
    """Yield the path, without a suffix, of all that a file's import statements may stand for."""
    for node in ast.walk(ast.parse(Path(file).read_bytes())):
        if not isinstance(node, ast.Import | ast.ImportFrom):
            continue
        start = Path(folder)
        packages = []
        if isinstance(node, ast.ImportFrom):
            if node.level:
                start = Path(file).parents[node.level - 1]
            if node.module:
                packages = node.module.split(".")
        for alias in node.names:
            path = start
            for name in [*packages, *alias.name.split(".")]:
                path /= name
                yield path


# Tracebacks.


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
