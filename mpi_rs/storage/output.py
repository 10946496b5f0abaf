"""The output file of a job: its name, and holding it against other jobs.

NFS and Lustre lack file locks. So the owner rewrites a counter in a sibling file every second. A
lock whose process is gone, or whose counter has stopped, belonged to a killed job and is taken
over. A lock library can't do this for us: the renewal must go on while a simulator holds Python's
global lock, must not compare the clocks of two hosts, and must be understood by jobs of earlier
releases.
"""

import glob
import json
import os
import secrets
import sys
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any

from .._native import heartbeat
from ..core.safe_writing import check_replaceable, replacing, stamp
from ..errors import InputError, OutputError, tell
from ..options.groups import JobOptions
from ..results.run import Run
from ..results.study import Study
from . import hdf5
from .spool import Spool

BEAT_MILLISECONDS = 1000
SILENCE_SECONDS = 15.0
# A shared file system fails a read now and then, as with EIO or ESTALE.
READ_PAUSES = (0.05, 0.2, 0.5, 1.0, 2.0)


class Lock:
    def __init__(self, guarded: Path) -> None:
        self._guarded = guarded
        self._path = guarded.with_name(guarded.name + ".lock")
        self._token = secrets.token_hex(8)

    def acquire(self, wait: bool = True) -> bool:
        """Take the lock, and say whether that worked.

        Without `wait`, give up if there is any lock.
        """
        while True:
            try:
                descriptor = os.open(self._path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o666)
                break
            except FileExistsError:
                if not wait:
                    return False
                self._clear_if_dead()
        owner = {"host": os.uname().nodename, "pid": os.getpid(), "token": self._token}
        owner["process_ids"] = _process_ids()
        try:
            size = os.write(descriptor, json.dumps({**owner, "beat": 0}).encode())
        except OSError:
            os.close(descriptor)
            self._path.unlink()
            raise
        stop, self._stopper = os.pipe()
        self._descriptors = descriptor, stop, self._stopper
        arguments = descriptor, size - len("0}"), stop, BEAT_MILLISECONDS
        self._heart = threading.Thread(target=heartbeat.beat, args=arguments, daemon=True)
        self._heart.start()
        return True

    def held(self) -> bool:
        """Say whether the lock is still ours, which it may not be after a long suspension.

        Raises `OSError` if it can't be read.
        """
        return self._owner().get("token") == self._token

    def release(self) -> None:
        os.write(self._stopper, b"\0")
        self._heart.join()
        for descriptor in self._descriptors:
            os.close(descriptor)
        with suppress(OSError):
            if self.held():
                self._path.unlink()

    def _owner(self) -> dict[str, Any]:
        """Return what the lock says, or nothing if there is none or it has yet to be written."""
        for pause in (*READ_PAUSES, None):
            try:
                owner = json.loads(self._path.read_bytes())
                return owner if isinstance(owner, dict) else {}
            except (FileNotFoundError, ValueError):
                break
            except OSError:
                if pause is None:
                    raise
                time.sleep(pause)
        return {}

    def _clear_if_dead(self) -> None:
        seen = self._owner()
        give_up = time.monotonic() + SILENCE_SECONDS
        while os.path.lexists(self._path) and not _known_dead(seen) and time.monotonic() < give_up:
            time.sleep(0.1)
            if (now := self._owner()) and now != seen:
                raise InputError(
                    f"{self._guarded} is being written by a live job (process {now.get('pid')} on "
                    f"{now.get('host')}). Wait for it, stop it, or name another --output."
                )
        if (_known_dead(seen) or time.monotonic() >= give_up) and self._owner() == seen:
            self._path.unlink(missing_ok=True)


def _process_ids() -> str | None:
    """Name the set of process ids that this process sees. A container has one of its own."""
    if sys.platform != "linux":
        return "the host's"
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        return f"{boot} {os.readlink('/proc/self/ns/pid')}"
    except OSError:
        return None


def _known_dead(owner: dict[str, Any]) -> bool:
    """Say whether the owner's process is gone. Only one of this host and container can be seen."""
    here = os.uname().nodename, _process_ids() or "unknown"
    if (owner.get("host"), owner.get("process_ids")) != here or type(owner.get("pid")) is not int:
        return False
    try:
        os.kill(owner["pid"], 0)
        state = Path(f"/proc/{owner['pid']}/stat").read_text().rpartition(")")[2].split()[0]
    except OSError as error:
        return isinstance(error, ProcessLookupError)
    return state == "Z"


class OutputFile:
    """The file that a job writes. If another job takes it over, the writes go to a new name."""

    def __init__(self, path: Path, lock: Lock) -> None:
        self.path, self._lock = path, lock
        self._folder = os.getcwd()  # the user's code may leave it
        self.whole_path = path.resolve()
        #: The observations that every write includes, if they are kept.
        self.spool: Spool | None = None
        self._written = stamp(self.whole_path)

    def write(self, result: Run | Study, checkpoint: Any) -> None:
        if self.spool and self.spool.failure:
            raise OutputError(self.spool.failure)
        while True:
            if self._is_lost():
                self._move()
            result.output = str(self.path)
            try:
                with replacing(self.path, self._folder) as file:
                    hdf5.write(file, result, checkpoint, self.spool)
                    if self._is_lost():  # the job may have been suspended while it wrote
                        raise OutputError(f"{self.path} was taken over by another job.")
            except OutputError:
                if not self._is_lost():
                    raise
            else:
                self._written = stamp(self.whole_path)
                return

    def _is_lost(self) -> bool:
        """Say whether another job has or has had the file. A lock that is only gone is renewed."""
        try:
            if self._lock.held():
                return False
        except OSError:  # which says nothing of another job, so only the file itself can
            return stamp(self.whole_path) not in (None, self._written)
        if stamp(self.whole_path) not in (None, self._written):
            return True
        try:
            return not self._take(self.whole_path)
        except OSError:  # the folder is gone or full, which the write will report
            return False

    def _take(self, path: Path) -> bool:
        if not (lock := Lock(path)).acquire(wait=False):
            return False
        self._lock.release()
        self._lock = lock
        return True

    def _move(self) -> None:
        lost = self.path
        try:
            for number in count(2):
                path = lost.with_stem(f"{lost.stem}-{number}")
                whole_path = (self._folder / path).resolve()
                if not whole_path.exists() and self._take(whole_path):
                    break
        except OSError as error:
            raise OutputError(
                f"another job has taken over {lost}, and {path} can't be written: {error.strerror}."
            ) from None
        self.path, self.whole_path, self._written = path, whole_path, None
        tell(f"another job has taken over {lost}, so this one saves to {path}")

    def release(self) -> None:
        self._lock.release()


@contextmanager
def claim(options: JobOptions, inputs: Iterable[str]) -> Iterator[OutputFile]:
    """Yield the output file, held against other jobs. It gets a new name if none is given."""
    path = Path(options.output or ".")
    allowed = options.overwrite or options.resume
    remedy = "--resume to go on from it, or --overwrite to replace it"
    try:
        if options.output is None:
            path, lock = _new_name()
        else:
            check_replaceable(path, allowed, remedy)
            if any(Path(name).resolve() == path.resolve() for name in inputs):
                raise InputError(f"{path} is an input of this run. Name another --output.")
            lock = Lock(path.resolve())
            lock.acquire()
    except OSError as error:
        raise InputError(
            f"{path} can't be written: {error.strerror}. Give --output a file in a folder that "
            "exists, has room and is writable."
        ) from None
    output = OutputFile(path, lock)
    try:
        check_replaceable(path, allowed, remedy)  # the job that held the lock may have made it
        for leftover in glob.glob(glob.escape(str(path.resolve())) + ".*.tmp"):
            if leftover.split(".")[-2].isdecimal():
                with suppress(OSError):
                    os.unlink(leftover)
        yield output
    finally:
        output.release()


def _new_name() -> tuple[Path, Lock]:
    stem = time.strftime("mpi_rs-%Y%m%d-%H%M%S")
    attempts = count(1)
    while True:
        attempt = next(attempts)
        path = Path(f"{stem}.h5" if attempt == 1 else f"{stem}-{attempt}.h5")
        lock = Lock(path.resolve())
        if not path.exists() and lock.acquire(wait=False):
            return path, lock
