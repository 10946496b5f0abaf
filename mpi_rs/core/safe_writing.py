"""Writing files safely: never a half-written one, and never over one by accident."""

import io
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from ..errors import InputError, OutputError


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
def replacing(path: Path, folder: str = "") -> Iterator[BinaryIO]:
    """Yield a sibling file that takes `path`'s place once it is whole and on disk."""
    target = Path(os.path.realpath(folder / path))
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


def stamp(path: Path) -> tuple[int, ...] | None:
    """Return what changes when a file is written to, or None if it is missing."""
    with suppress(OSError):
        status = path.stat()
        return status.st_ino, status.st_size, status.st_mtime_ns
    return None


def check_folder(path: Path, flag: str) -> None:
    if not path.parent.is_dir():
        raise InputError(f"the folder of {flag} {path} doesn't exist. Make it, or name another.")


def check_replaceable(path: Path, allowed: bool, remedy: str) -> None:
    if os.path.exists(path) and not os.path.isfile(path):
        raise InputError(f"{path} is a folder or a device. Name a file to write.")
    if os.path.exists(path) and not allowed:
        raise InputError(f"{path} already exists. Name another file, or add {remedy}.")


def kept_folder(output: str) -> Path:
    """Return the folder in which failed observations' working folders are kept."""
    return Path(f"{output or os.path.abspath('mpi_rs')}.failed")
