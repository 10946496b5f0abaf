"""The workers that rank 0 can reach by a signal, even in the middle of an observation.

Such a worker hears no message. If it were aborted, its model's open files would lose their ends.
"""

import hashlib
import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ...process.interrupts import guard

if TYPE_CHECKING:
    from .transport import Waiter


def find(comm: Any, waiter: "Waiter", idle: Callable[[], None]) -> list[int]:
    """On rank 0, return the process ids of the workers on its host. Every rank must call it."""
    from mpi4py import MPI

    our_table = _process_table()
    ours = np.array([our_table, os.getpid(), guard.catching], np.int64)
    rows = comm.size if comm.rank == 0 else 0
    everyone = np.zeros((rows, len(ours)), np.int64)
    gather = comm.Igather([ours, MPI.INT64_T], [everyone, MPI.INT64_T])
    waiter.until(gather.Test, idle)
    workers = everyone[1:].tolist()
    return [
        pid for table, pid, catches_signals in workers if table == our_table and catches_signals
    ]


def interrupt(pids: list[int]) -> None:
    """Have these workers leave their observations, as when the job is asked to stop."""
    for pid in pids:
        with suppress(OSError):
            os.kill(pid, signal.SIGUSR1)


@contextmanager
def interrupting(pids: list[int], after_seconds: float) -> Iterator[None]:
    """Interrupt these workers if the block takes so long."""
    timer = threading.Timer(after_seconds, interrupt, [pids])
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
        timer.join()


def _process_table() -> int:
    """Return a number that two processes share only if a process id means the same to both."""
    name = os.uname().nodename
    with suppress(OSError):  # containers may share a host's name
        name += Path("/proc/sys/kernel/random/boot_id").read_text()
        name += os.readlink("/proc/self/ns/pid")
    return int.from_bytes(hashlib.sha256(os.fsencode(name)).digest()[:7])
