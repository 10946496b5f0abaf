"""The output file of a job: its name, and holding it against other jobs."""

import glob
import os
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any

from ..core.safe_writing import check_replaceable, replacing, stamp
from ..errors import InputError, OutputError, tell
from ..options.groups import JobOptions
from ..results.run import Run
from ..results.study import Study
from . import hdf5
from .lock import Lock
from .spool import Spool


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
    stem, attempts = time.strftime("mpi_rs-%Y%m%d-%H%M%S"), count(1)
    while True:
        attempt = next(attempts)
        path = Path(f"{stem}.h5" if attempt == 1 else f"{stem}-{attempt}.h5")
        lock = Lock(path.resolve())
        if not path.exists() and lock.acquire(wait=False):
            return path, lock
