"""A program that is started once a worker, and answers each line of JSON with a line."""

import json
import os
import re
import shlex
import subprocess
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from ...core.plain import plain
from ...errors import InputError, tell
from ...options.values import Written, typed
from ...process import launcher
from ...process.interrupts import guard
from ...process.reaper import descendants, end, remove
from ..model import Blueprint
from ..outputs.reading import Failure
from .answers import shown
from .command import CommandModel
from .listener import MOST_BYTES, Listener

_ENCODER = json.JSONEncoder(allow_nan=False)
_JSON_NUMBER = re.compile(r"-?(0|[1-9][0-9]*)(\.[0-9]+)?([eE][-+]?[0-9]+)?")
# When a first answer is missed: if the program is seen to wait for input, and in any case.
WAITING_SECONDS, SILENT_SECONDS = 1.0, 20.0


class PersistentModel(CommandModel):
    def __init__(self, function: Any, blueprint: Blueprint) -> None:
        options = blueprint.options
        if options.template or options.result_file or options.stdin or options.success_status:
            raise InputError(
                "--persistent talks in lines, and has no use for --template, --result-file, "
                "--stdin or --success-status. Remove them."
            )
        super().__init__(function, blueprint)
        for name in self._used - self._arguments.keys():
            raise InputError(
                f"a --persistent program gets {name} in each line. Remove {{{name}}} from the "
                "command."
            )
        self._child: subprocess.Popen[bytes] | None = None
        self._folder: Path | None = None
        self._missing = blueprint.missing
        self._may_warn = launcher.announced_rank() <= 1  # one worker speaks for all

    def close(self) -> None:
        if self._child:
            end(self._child)

    def unused_columns(self) -> None:
        return None  # it is sent them all

    def _ask(self, design: dict[str, Any], seed: int, index: int, number: int, place: int) -> float:
        if self._child is None or self._child.returncode is not None:
            self._words, self._folder = self._prepare(self._arguments)
            self._child = self._start(self._words, self._folder, subprocess.PIPE)
            self._listener = Listener(self._child)
        try:
            guard.watchdog.enter(index, number)
            request = self._request(design, seed)
            answer = self._reader.in_line(self._exchange(self._child, request))
            guard.watchdog.leave()
            self._listener.pass_on_errors()
            if self.explaining:
                read = {name: shown(line) for name, line in self._reader.lines.items()}
                self.explanation = {
                    "command": shlex.join(self._words),
                    "sent": request,
                    "read": read,
                }
            return self.outputs.read(answer, place)
        except BaseException:  # its next line might belong to this observation
            guard.watchdog.leave()
            end(self._child)
            if self._folder:
                remove(self._folder)
            raise

    def _request(self, design: dict[str, Any], seed: int) -> str:
        if Written not in map(type, design.values()):
            return _encoded({"design": design, "seed": seed})
        cells = (f"{_encoded(name)}: {self._cell(cell)}" for name, cell in design.items())
        return f'{{"design": {{{", ".join(cells)}}}, "seed": {seed}}}'

    def _cell(self, cell: Any) -> str:
        """Write a cell as JSON. A number goes as it was written, wherever JSON allows that."""
        if not isinstance(cell, Written):
            return _encoded(cell)
        if self._missing is not None and cell in ("", self._missing):
            return "null"
        if _JSON_NUMBER.fullmatch(cell):
            return cell
        return _encoded(None if cell.lower().endswith("inf") else typed(cell))

    def _exchange(self, child: subprocess.Popen[bytes], line: str) -> str:
        assert child.stdin
        listener, out = self._listener, self._listener.out
        listener.hear(0)
        if not out.strip():
            with suppress(BrokenPipeError):  # it has ended, which is reported below
                rest = memoryview(f"{line}\n".encode())
                while rest:
                    rest = rest[os.write(child.stdin.fileno(), rest) :]
            asked = time.monotonic()

            def answered() -> bool:
                if b"\n" in out.lstrip() or len(out) == MOST_BYTES:
                    self._may_warn = False
                    return True
                if self._may_warn:
                    self._warn_if_unflushed(child, time.monotonic() - asked)
                return False

            listener.hear(0.05)
            listener.until(answered, self._timeout)
            answer = out.decode(errors="replace").strip()
            if answer and "\n" not in answer and len(out) < MOST_BYTES:
                out.clear()
                return answer
        if not out.strip():
            raise listener.failure()
        raise Failure(
            f"printed {out[-200:].decode(errors='replace')!r}. It must answer each line with one "
            "line, and print anything else to standard error."
        )

    def _warn_if_unflushed(self, child: subprocess.Popen[bytes], waited: float) -> None:
        if waited > SILENT_SECONDS or (waited > WAITING_SECONDS and _waits_for_input(child)):
            self._may_warn = False
            tell(
                f"the program hasn't answered its first line after {waited:.0f} s. It may need to "
                "end each answer with a newline and flush its output: print(..., flush=True) in "
                "Python, fflush(stdout) in C, flush(stdout()) in R, $| = 1 in Perl."
            )


def _encoded(value: Any) -> str:
    try:
        return _ENCODER.encode(value)
    except (TypeError, ValueError):
        return _ENCODER.encode(plain(value))


def _waits_for_input(child: subprocess.Popen[bytes]) -> bool:
    """Say whether Linux shows the program, or a child of it, blocked in reading what we send."""
    assert child.stdin
    ours = f"pipe:[{os.fstat(child.stdin.fileno()).st_ino}]"
    for pid in (child.pid, *descendants(child.pid)):
        with suppress(OSError, ValueError):
            call, descriptor = Path(f"/proc/{pid}/syscall").read_text().split()[:2]
            is_read = call == {"x86_64": "0", "aarch64": "63"}.get(os.uname().machine)
            if is_read and os.readlink(f"/proc/{pid}/fd/{int(descriptor, 16)}") == ours:
                return True
    return False
