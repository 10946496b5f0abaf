"""Sees that the program ends, even if a model has left a thread or a child process running."""

import atexit
import os
import sys
import threading
import time
from typing import Any

from .launcher import mpi_is_running
from .open_files import finish_open_files, flush_open_files

# Python waits for such threads, and then runs the exit handlers. Each gets this long.
THREADS_SECONDS = 2.0
HANDLERS_SECONDS = 10.0
FILES_SECONDS = 2.0  # more, since a thread that hangs may hold a file's lock


def exit_despite_threads(status: int) -> None:
    """Call it from the main thread, as the last thing before the program returns its status."""
    main = threading.main_thread()
    threads = [one for one in threading.enumerate() if one is not main and not one.daemon]
    # JPype's exit handler waits for Java's threads, which Python doesn't know.
    if not threads and not _children() and "jpype" not in sys.modules:
        return
    handlers_have_run = threading.Event()

    def run_handlers() -> None:
        time.sleep(THREADS_SECONDS)
        for child in _children():
            child.terminate()
        if any(one.is_alive() for one in threads):  # else the main thread runs them itself
            atexit._run_exitfuncs()
            handlers_have_run.set()

    def end_after_handlers() -> None:
        handlers_have_run.wait(THREADS_SECONDS + HANDLERS_SECONDS)
        finish_open_files()
        sys.stderr.flush()
        os._exit(status)

    def end_at_the_latest() -> None:
        time.sleep(THREADS_SECONDS + HANDLERS_SECONDS + FILES_SECONDS)
        os._exit(status)

    finalize_mpi()
    # All start now, since Python 3.12.0 to 3.12.2 starts no thread once the main one has returned.
    for task in (run_handlers, end_after_handlers, end_at_the_latest):
        threading.Thread(target=task, daemon=True).start()
    flush_open_files()  # a launcher may end this rank as soon as another has exited


def finalize_mpi() -> None:
    """End MPI if it runs. Only the main thread may, and an exit without it is taken for a crash."""
    if mpi_is_running():
        sys.modules["mpi4py.MPI"].Finalize()


def _children() -> list[Any]:
    processes = sys.modules.get("multiprocessing.process")
    return processes.active_children() if processes else []
