"""Measures how long a script's interpreter takes to start, without running the script."""

import ast
import os
import re
import shlex
import subprocess
import time
from contextlib import suppress
from pathlib import Path

from ...process.launcher import environment_for_children

# The arguments with which each interpreter does nothing.
_NOTHING = dict.fromkeys(("Rscript", "julia", "node", "perl", "ruby"), ["-e", "0"])
_NOTHING |= {"octave": ["--eval", "0;"], "java": ["-version"]}


def start_seconds(command: str) -> float | None:
    """Return the time of the interpreter, with a Python script's imports; None if it is unknown."""
    words = shlex.split(command)
    with suppress(OSError, IndexError), open(words[0], "rb") as file:
        if (first := file.readline(200)).startswith(b"#!"):
            words = [*(one for one in first[2:].decode().split() if not one.endswith("/env"))][
                :1
            ] + words
    name = os.path.basename(words[0])
    arguments = (
        ["-c", _imports(words[1:])] if re.match(r"python[0-9.]*$", name) else _NOTHING.get(name)
    )
    if not arguments:
        return None
    started, nowhere = time.perf_counter(), subprocess.DEVNULL
    with suppress(OSError, subprocess.TimeoutExpired):
        idle, environment = [words[0], *arguments], environment_for_children()
        subprocess.run(idle, stdin=nowhere, capture_output=True, env=environment, timeout=60)
        return time.perf_counter() - started
    return None


def _imports(words: list[str]) -> str:
    """Return the import statements at the top level of the script that these words name."""
    for word in words:
        with suppress(OSError, SyntaxError, ValueError):
            nodes = ast.parse(Path(word).read_bytes()).body
            imports = (one for one in nodes if isinstance(one, ast.Import | ast.ImportFrom))
            return "\n".join(map(ast.unparse, imports)) or "pass"
    return "pass"
