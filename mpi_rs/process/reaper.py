"""Sees that no child process or temporary folder outlives this one, however it ends."""

import os
import select
import shutil
import signal
import subprocess
import tempfile
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any

from .interrupts import sweeps
from .launcher import environment_for_children

# It leads the children's process group, and acts when our end of its input closes.
_SCRIPT = """trap "" TERM INT HUP USR1; read line; kill -TERM 0
chmod -R u+rwX "$1"; rm -rf "$1" || { sleep 1; rm -rf "$1"; }; kill -KILL 0"""
MOMENT_SECONDS = 1.0


class Reaper:
    """The keeper of child processes and the scratch folder, none of which outlasts the job."""

    def __init__(self) -> None:
        self._leader: subprocess.Popen[bytes] | None = None
        self._folder = Path()
        self._lasting: list[subprocess.Popen[bytes]] = []
        self._lock = threading.Lock()  # an executor's threads start children side by side

    def _start(self) -> int:
        with self._lock:
            return self._start_leader()

    def _start_leader(self) -> int:
        if self._leader is None:
            self._folder = Path(tempfile.mkdtemp(prefix="mpi_rs-"))
            command = ["/bin/sh", "-c", _SCRIPT, "mpi-rs-reaper", str(self._folder)]
            nowhere = subprocess.DEVNULL
            self._leader = subprocess.Popen(
                command,
                stdin=subprocess.PIPE,
                stdout=nowhere,
                stderr=nowhere,
                process_group=0,
                env=environment_for_children(),
            )
            sweeps.append(self.sweep)
        return self._leader.pid

    @property
    def folder(self) -> Path:
        """In the node's temporary space."""
        self._start()
        return self._folder

    def start(
        self, words: list[str], lasting: bool = False, **options: Any
    ) -> subprocess.Popen[bytes]:
        """Start a child.

        A `lasting` one later gets a moment to end by itself, once its input has closed.
        """
        options.setdefault("env", environment_for_children())
        child = subprocess.Popen(words, bufsize=0, process_group=self._start(), **options)
        if lasting:
            with self._lock:
                self._lasting = [one for one in self._lasting if one.returncode is None]
                self._lasting.append(child)
        return child

    def sweep(self) -> None:
        leader = self._leader
        if leader is None:
            return
        self._leader = None
        for child in self._lasting:
            dismiss(child)
        with suppress(OSError):
            os.killpg(leader.pid, signal.SIGKILL)
        end(leader)
        remove(self._folder)


def remove(folder: Path) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    if folder.exists():  # a program may have left it read-only
        subprocess.run(["chmod", "-R", "u+rwX", folder], check=False, stderr=subprocess.DEVNULL)
        shutil.rmtree(folder, ignore_errors=True)


def dismiss(child: subprocess.Popen[bytes]) -> None:
    """Close an idle child's input, and give it a moment to end by itself."""
    with suppress(OSError, subprocess.TimeoutExpired):
        if child.stdin:
            child.stdin.close()
        child.wait(MOMENT_SECONDS)
    terminate(child)


def terminate(child: subprocess.Popen[bytes]) -> None:
    """End a child and its descendants, once SIGTERM has given it a moment to save its files."""
    if child.poll() is None:
        family = descendants(child.pid)  # which can't be found once it has ended
        child.terminate()
        with suppress(subprocess.TimeoutExpired):
            child.wait(MOMENT_SECONDS)
        for pid in family:
            kill_with_descendants(pid)
    end(child)


def end(child: subprocess.Popen[bytes]) -> None:
    """End a child and its descendants."""
    if child.poll() is None:
        kill_with_descendants(child.pid)
        # Not `child.wait()`: a signal that interrupts `poll` can leave Popen's lock held for good.
        try:
            child.returncode = os.waitstatus_to_exitcode(os.waitpid(child.pid, 0)[1])
        except ChildProcessError:  # the interrupted call had already collected it
            child.returncode = -signal.SIGKILL
    for pipe in filter(None, (child.stdin, child.stdout, child.stderr)):
        pipe.close()


def _children(pid: int) -> list[int]:
    children: list[str] = []
    with suppress(OSError):
        for thread in Path(f"/proc/{pid}/task").iterdir():
            children += (thread / "children").read_text().split()
    return list(map(int, children))


def descendants(pid: int) -> list[int]:
    return [one for child in _children(pid) for one in (child, *descendants(child))]


def kill_with_descendants(pid: int) -> None:
    with suppress(OSError):
        os.kill(pid, signal.SIGSTOP)  # so that it starts no more
    for child in _children(pid):
        kill_with_descendants(child)
    with suppress(OSError):
        os.kill(pid, signal.SIGKILL)


def is_readable(pipe: Any, seconds: float) -> bool:
    """Wait this long for data or the pipe's end. `select.select` fails past descriptor 1,023."""
    poll = select.poll()
    poll.register(pipe, select.POLLIN)
    return bool(poll.poll(1000 * seconds))


def how_it_ended(status: int) -> str:
    if status >= 0:
        return f"exited with status {status}"
    return f"was killed by signal {-status} ({signal.strsignal(-status)})"


reaper = Reaper()
# A forked process, as in a pool, may outlive this one's job, and so keeps its own children.
os.register_at_fork(after_in_child=reaper.__init__)  # type: ignore[misc]
