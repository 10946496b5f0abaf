"""Sees that what a model has written to its open files reaches them, however the process ends.

Python doesn't promise that. It closes files in no set order as it exits, so a buffer may outlive
its file, and it closes none at all on os._exit, MPI_Abort or SIGTERM.
"""

import atexit
import ctypes
import gc
import io
import os
import signal
import stat
import sys
from contextlib import suppress
from types import FrameType
from typing import Any

# The files of these classes can't be read in full until they are closed.
_ARCHIVES = ("tarfile.TarFile", "zipfile.ZipFile")
_COMPRESSED = ("gzip.GzipFile", "bz2.BZ2File", "lzma.LZMAFile", "compression.zstd.ZstdFile")
# Every file object derives from it. Unlike io.IOBase it is no abstract class, so a test is quick.
_FILE: Any = io.IOBase.__base__


def flush_open_files() -> None:
    """Empty the buffers of Python's and C's files. They can still be written to afterwards."""
    _flush(_instances(_FILE))


def finish_open_files() -> None:
    """Make the files whole, in a process that is about to end."""
    handlers = _imported("logging.Handler")
    archives = _imported(*_ARCHIVES)
    found = _instances(_FILE, *handlers, *archives)
    files = [one for one in found if isinstance(one, _FILE)]
    for handler in found:
        if isinstance(handler, handlers):
            with suppress(Exception):
                handler.flush()
    _flush(files)
    for kinds in (archives, _imported(*_COMPRESSED)):
        for file in found:
            if isinstance(file, kinds):
                with suppress(Exception):
                    file.close()
    _flush(files)


def finish_open_files_at_exit() -> None:
    """Call it before a model is loaded, so that the model's own exit handlers run first.

    It is only for a process of ours. A user's script may have earlier handlers that still write.
    """
    atexit.unregister(flush_open_files)
    atexit.register(finish_open_files)


def finish_open_files_in_child() -> None:
    """Do the same in a child that runs a model, also if its parent ends it with SIGTERM."""

    def finish_and_end(number: int, frame: FrameType | None) -> None:
        signal.signal(number, signal.SIG_IGN)
        if os.getpid() == owner:  # a process that the model forked has copies of the buffers
            flush_open_files()  # first, since the handlers may take longer than the parent waits
            atexit._run_exitfuncs()
        signal.signal(number, signal.SIG_DFL)
        signal.raise_signal(number)

    owner = os.getpid()
    finish_open_files_at_exit()
    signal.signal(signal.SIGTERM, finish_and_end)


def _flush(files: list[Any]) -> None:
    for file in sorted(files, key=_layer):
        # It may be closed, or have no descriptor. A pipe is left out, since it may block for ever.
        with suppress(Exception):
            if file.writable() and stat.S_ISREG(os.fstat(file.fileno()).st_mode):
                file.flush()
    ctypes.CDLL(None).fflush(None)


def _layer(file: Any) -> int:
    """Each layer writes into the next: text, then compression, and last the plain buffer."""
    if isinstance(file, io.TextIOBase):
        return 0
    if isinstance(file, io.BufferedWriter | io.BufferedRandom):
        return 2
    return 1


def _imported(*names: str) -> Any:
    """Return a tuple of those of the classes whose modules have been imported."""
    classes = []
    for name in names:
        module, _, attribute = name.rpartition(".")
        if found := getattr(sys.modules.get(module), attribute, None):
            classes.append(found)
    return tuple(classes)


def _instances(*kinds: type) -> list[Any]:
    # isinstance would also ask for __class__, which runs the code of a user's proxy objects.
    return [one for one in gc.get_objects() if issubclass(type(one), kinds)]


atexit.register(flush_open_files)
