"""Writing files safely: never a half-written one, and never over one by accident."""

import glob
import io
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any, BinaryIO

from ..errors import InputError, OutputError
from ..settings import Settings
from . import storage
from .lock import Lock
from .run import Result
from .study import StudyResult


class _PatientFile(io.FileIO):
    """Keeps a write error until the end. HDF5 can crash when its own writes fail."""

    error: OSError | None = None

    def write(self, data: Any) -> int:
        rest = whole = memoryview(data).cast("B")
        try:
            while rest and not self.error:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.error = error
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            super().truncate(size)
        except OSError as error:
            self.error = error
        return size or 0


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A sibling file that takes `path`'s place once it is whole and on disk."""
    target = Path(os.path.realpath(path))
    sibling = target.with_name(f"{target.name}.{os.getpid()}.tmp")
    try:
        with _PatientFile(sibling, "w+") as file:
            try:
                yield file
            finally:
                if file.error:
                    raise file.error
            os.fsync(file.fileno())
        os.replace(sibling, target)
    except OSError as error:
        raise OutputError(
            f"{path} can't be written: {error.strerror or error}. Any earlier version of it is "
            "intact. Free some space, or name a file in a folder that you can write to."
        ) from error
    finally:
        with suppress(OSError):
            sibling.unlink()


def check_folder(path: Path, flag: str) -> None:
    if not path.parent.is_dir():
        raise InputError(f"the folder of {flag} {path} doesn't exist. Make it, or name another.")


def check_replaceable(path: Path, allowed: bool, remedy: str) -> None:
    if os.path.exists(path) and not os.path.isfile(path):
        raise InputError(f"{path} is a folder or a device. Name a file to write.")
    if os.path.exists(path) and not allowed:
        raise InputError(f"{path} already exists. Name another file, or add {remedy}.")


class OutputFile:
    def __init__(self, path: Path, lock: Lock) -> None:
        self.path, self._lock = path, lock

    def write(self, result: Result | StudyResult, checkpoint: Any) -> None:
        if not self._lock.held():
            raise OutputError(f"{self.path} was taken over by another job, so this one can't save.")
        with replacing(self.path) as file:
            storage.write(file, result, checkpoint)


@contextmanager
def claim(settings: Settings, name_one: bool) -> Iterator[OutputFile | None]:
    """The output file, held against other jobs. None if there is to be none."""
    if settings.output is None and not name_one:
        yield None
        return
    path = Path(settings.output or ".")
    allowed = settings.overwrite or settings.resume
    remedy = "--resume to go on from it, or --overwrite to replace it"
    try:
        if settings.output is None:
            path, lock = _new_name()
        else:
            check_replaceable(path, allowed, remedy)
            inputs = (settings.designs, str(settings.simulator).rpartition(":")[0])
            if any(isinstance(n, str) and Path(n).resolve() == path.resolve() for n in inputs):
                raise InputError(f"{path} is an input of this run. Name another --output.")
            lock = Lock(path.resolve())
            lock.acquire()
    except OSError as error:
        raise InputError(
            f"{path} can't be written: {error.strerror}. Give --output a file in a folder that "
            "exists, has room and is writable."
        ) from None
    try:
        check_replaceable(path, allowed, remedy)  # the job that held the lock may have made it
        for leftover in glob.glob(glob.escape(str(path.resolve())) + ".*.tmp"):
            if leftover.split(".")[-2].isdecimal():
                with suppress(OSError):
                    os.unlink(leftover)
        yield OutputFile(path, lock)
    finally:
        lock.release()


def _new_name() -> tuple[Path, Lock]:
    stem, attempts = time.strftime("mpi_rs-%Y%m%d-%H%M%S"), count(1)
    while True:
        attempt = next(attempts)
        path = Path(f"{stem}.h5" if attempt == 1 else f"{stem}-{attempt}.h5")
        lock = Lock(path.resolve())
        if not path.exists() and lock.acquire(wait=False):
            return path, lock
