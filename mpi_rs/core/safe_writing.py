"""Writing files safely: never a half-written one, and never over one by accident."""

import io
import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from ..errors import InputError, OutputError

_ACCESS_LIST = "system.posix_acl_access"  # the extended attribute in which Linux keeps an ACL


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
    """Yield a sibling file that takes `path`'s place once it is whole and on disk.

    From the start, it has the permissions of the file that it will replace.
    """
    target = Path(os.path.realpath(folder / path))
    sibling = target.with_name(f"{target.name}.{os.getpid()}.tmp")
    try:
        with _create_like(target, sibling) as file:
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


def _create_like(target: Path, sibling: Path) -> _PatientFile:
    sibling.unlink(missing_ok=True)  # a killed job's leftover would keep its own mode
    try:
        old = target.stat()
    except FileNotFoundError:
        return _PatientFile(sibling, "x+")
    # Nobody else may open it before it has its group, since they could go on reading afterwards.
    private = old.st_mode & stat.S_IRWXU
    file = _PatientFile(sibling, "x+", opener=lambda name, flags: os.open(name, flags, private))
    with suppress(OSError):  # some file systems have no permissions to set
        _copy_permissions(target, old, file.fileno())
    return file


def _copy_permissions(target: Path, old: os.stat_result, new: int) -> None:
    with suppress(OSError):  # only a member of the group may
        os.fchown(new, -1, old.st_gid)
    with suppress(OSError):  # only root may
        os.fchown(new, old.st_uid, -1)
    mode = stat.S_IMODE(old.st_mode)
    has_group = os.fstat(new).st_gid == old.st_gid
    if not has_group:  # so its new group and the others get only what both had before
        shared = (mode >> 3) & mode & stat.S_IRWXO
        mode = (mode & stat.S_IRWXU) | (shared << 3) | shared
    if _has_access_list(new):  # which it has inherited from the folder
        os.removexattr(new, _ACCESS_LIST)
    if has_group and _has_access_list(target):
        os.setxattr(new, _ACCESS_LIST, os.getxattr(target, _ACCESS_LIST))
    os.fchmod(new, mode)


def _has_access_list(file: Path | int) -> bool:
    with suppress(OSError):
        return hasattr(os, "listxattr") and _ACCESS_LIST in os.listxattr(file)
    return False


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


def publish(path: Path, data: bytes) -> None:
    """Write a scratch file that another process sees whole or not at all."""
    unfinished = path.with_suffix(".part")
    unfinished.write_bytes(data)
    unfinished.rename(path)
