"""Digests of a model's source files, which show whether it was edited between two runs."""

import ast
import hashlib
import inspect
import os
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

from .loading import is_users_file

#: Of functions that were sent from another process.
known_digests: list[tuple[Any, list[str]]] = []


def code_digests(function: Any) -> list[str]:
    """Return the digest to record, and then the one that release 1.0 would have recorded.

    Both cover the function's file, and the loaded modules in its folder. The first leaves out the
    script that calls us, and what only that imports, so it is the same on the command line.
    """
    for known, digests in known_digests:
        if known is function:
            return digests
    function = inspect.unwrap(getattr(function, "func", function))
    file = getattr(sys.modules.get(getattr(function, "__module__", "")), "__file__", None)
    if not file or not os.path.isfile(file):
        with suppress(OSError, TypeError):
            return [hashlib.sha256(inspect.getsource(function).encode()).hexdigest()]
        return []
    folder = os.path.dirname(file) + os.sep
    files = (
        vars(one).get("__file__") for one in list(sys.modules.values()) if inspect.ismodule(one)
    )
    loaded = {
        file,
        *(str(one) for one in files if is_users_file(one) and str(one).startswith(folder)),
    }
    script = getattr(sys.modules.get("__main__"), "__file__", None)
    of_script = _imported_from(script, folder) if script and is_users_file(script) else set()
    own = (loaded - of_script) | _imported_from(file, folder)
    return [digest_of_files(sorted(own)), digest_of_files(sorted(loaded))]


def _imported_from(first: str, folder: str) -> set[str]:
    """Return the file, and the files in the folder that its import statements lead to."""
    found = [first]
    for file in found:
        with suppress(OSError, SyntaxError, ValueError):
            for node in ast.walk(ast.parse(Path(file).read_bytes())):
                found += [one for one in _files_of(node, file, folder) if one not in found]
    return set(found)


def _files_of(node: ast.AST, file: str, folder: str) -> list[str]:
    if not isinstance(node, ast.Import | ast.ImportFrom):
        return []
    names, start = [alias.name for alias in node.names], Path(folder)
    if isinstance(node, ast.ImportFrom):
        names = [f"{node.module or ''}.{name}".strip(".") for name in names]
        start = Path(file).parents[node.level - 1] if node.level else start
    paths = [Path(*name.split(".")) for name in names]
    modules = {start / one for path in paths for one in (path, *path.parents[:-1])}
    files = (name for one in modules for name in (f"{one}.py", f"{one}/__init__.py"))
    return [name for name in files if name.startswith(folder) and os.path.isfile(name)]


def digest_of_files(names: list[str]) -> str:
    hasher = hashlib.sha256()
    for name in names:
        with suppress(OSError), open(name, "rb") as file:
            hasher.update(hashlib.file_digest(file, "sha256").digest())
    return hasher.hexdigest()
