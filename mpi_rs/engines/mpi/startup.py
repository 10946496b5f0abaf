"""The start of a job: it checks that every rank can reach rank 0, and says so if not.

Rank 0 can't learn the host of a rank that it can't reach. So such ranks name their own hosts on
standard error, which the launcher carries by a connection of its own.
"""

import math
import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._native import alarm
from ...errors import InputError
from ...process import launcher
from .liveness import MOST_HOSTS_NAMED, name_ranks
from .messages import Tag

if TYPE_CHECKING:
    from .transport import Waiter

# Once MPI has started, a greeting takes milliseconds.
GREETING_SECONDS, PATIENCE_SECONDS = 25.0, 3.0
# MPICH and Intel MPI connect their ranks as they start, and hang there if they can't. But starting
# may also take minutes in a large job, so the limit grows with the number of ranks.
SLOW_START_SECONDS, LONGEST_START_SECONDS, START_SECONDS_A_RANK = 40.0, 50.0, 1.0
ASSUMED_RANKS = 1000  # where the launcher doesn't give their number
HOST_BYTES, MESSAGE_BYTES = 256, 4096

_WHAT_TO_TRY = (
    "Check that no firewall is between the hosts, and name a network interface that they share: "
    "UCX_NET_DEVICES=eth0 or FI_TCP_IFACE=eth0 for MPICH and Intel MPI, and --mca "
    "btl_tcp_if_include eth0 for Open MPI. `python -m mpi_rs info` under the same launcher "
    "repeats this check."
)


@contextmanager
def _alarm(
    message: str, speak_after: float, exit_after: float = math.inf
) -> Iterator[Callable[[str], None]]:
    """Say the message if the block takes long. It yields a function that changes the message."""
    text = bytearray(MESSAGE_BYTES)

    def reword(message: str) -> None:
        line = f"mpi-rs: {message}\n" if message else ""
        text[:] = line.encode(errors="replace")[: MESSAGE_BYTES - 1].ljust(MESSAGE_BYTES, b"\0")

    reword(message)
    stop, stopper = os.pipe()
    arguments = text, speak_after, exit_after, InputError.exit_status, stop
    thread = threading.Thread(target=alarm.sound, args=arguments, daemon=True)
    thread.start()
    try:
        yield reword
    finally:
        os.write(stopper, b"\0")
        thread.join()
        os.close(stop)
        os.close(stopper)


def longest_start() -> float:
    """Return the seconds that MPI may take to start."""
    unknown = "", max(ASSUMED_RANKS, 2 * launcher.announced_rank())
    return LONGEST_START_SECONDS + START_SECONDS_A_RANK * (launcher.announced_size() or unknown)[1]


@contextmanager
def explaining_a_slow_start(give_up: bool) -> Iterator[None]:
    """Speak up if MPI_Init takes long.

    A script's ranks may be late on purpose, so it doesn't `give_up`.
    """
    rank, host = launcher.announced_rank(), os.uname().nodename
    message = f"rank {rank} on {host} has waited {SLOW_START_SECONDS:.0f} s for MPI to start."
    limit = longest_start()
    if rank == 0:
        ending = f" The job ends if that takes {limit:.0f} s." * give_up
        message += (
            f"{ending} Either a host that prints no such line hasn't started its ranks, or the "
            f"hosts can't reach each other. {_WHAT_TO_TRY}"
        )
    speaks = rank == 0 or launcher.is_first_on_its_host()
    with _alarm(message * speaks, SLOW_START_SECONDS, limit if give_up else math.inf):
        yield


def connect(
    world: Any, together: bool, waiter: "Waiter", idle: Callable[[], None]
) -> tuple[Any, list[str]]:
    """Return a communicator of our own, apart from the user's messages, and every rank's host.

    `together` says that MPI was started just now. All ranks are then known to be here, and the
    user has no receives pending that could take a greeting.
    """
    from mpi4py import MPI

    duplicate, started = cache(world.Idup), time.monotonic()

    def others_skip_it() -> bool:
        """Say whether all ranks have gone on, as those do that had started MPI themselves."""
        return time.monotonic() > started + PATIENCE_SECONDS and duplicate()[1].Test()

    if together:
        _greet(world, waiter, idle, others_skip_it)
    with _alarm_for_joining(world, together):
        comm, duplicating = duplicate()
        waiter.until(duplicating.Test, idle)
    _greet(comm, waiter, idle, lambda: False)
    hosts = np.empty(comm.size, f"S{HOST_BYTES}")
    with _alarm_for_joining(world, True):
        waiter.until(comm.Iallgather([_this_host(), MPI.BYTE], [hosts, MPI.BYTE]).Test, idle)
    waiter.count_neighbours(int(np.count_nonzero(hosts == hosts[comm.rank])))
    return comm, [host.decode(errors="replace") for host in hosts]


def _this_host() -> Any:
    return np.array([os.uname().nodename.encode()], f"S{HOST_BYTES}")


def _alarm_for_joining(world: Any, all_are_here: bool) -> Any:
    if all_are_here:
        message = f"error: all ranks reach rank 0, but some can't reach each other. {_WHAT_TO_TRY}"
        # Later than a greeting's alarm, which has the better explanation if it sounds at all.
        limit = GREETING_SECONDS + 8
        return _alarm(message * (world.rank == 0), limit, limit + 1 + bool(world.rank))
    # Late ranks may only be busy, so this explains the wait and doesn't end it. Workers often
    # wait while rank 0 prepares its data, so only a few of them speak, and later.
    message = (
        f"rank {world.rank} of {world.size}, on {os.uname().nodename}, is still waiting for the "
        "others. Every rank must call select or study, or pass comm to use only some of them."
    )
    if world.rank == 0:
        return _alarm(f"{message} If they all do, they can't reach each other. {_WHAT_TO_TRY}", 10)
    return _alarm(message * (world.rank < 4 or launcher.is_first_on_its_host()), 45)


def _greet(
    comm: Any, waiter: "Waiter", idle: Callable[[], None], needless: Callable[[], bool]
) -> None:
    """Have each worker send its host's name to rank 0, which answers. End the job if that fails."""
    from mpi4py import MPI

    here = os.uname().nodename
    if comm.rank > 0:
        message = f"error: rank {comm.rank} on {here} can't reach rank 0."
        speaks = launcher.is_first_on_its_host()
        with _alarm(message * speaks, GREETING_SECONDS, GREETING_SECONDS + 6):
            both = [
                comm.Irecv(bytearray(), 0, Tag.GREETING),
                comm.Isend([_this_host(), MPI.BYTE], 0, Tag.GREETING),
            ]
            waiter.until(lambda: MPI.Request.Testall(both) or needless(), idle)
        _cancel(both[:1])
        return

    hosts = np.zeros((comm.size, 1), f"S{HOST_BYTES}")
    missing = set(range(1, comm.size))
    answers: list[MPI.Request] = []

    def complaint() -> str:
        reached = sorted({host.decode(errors="replace") for host in hosts.flat if host} - {here})
        shown = ", ".join(reached[:MOST_HOSTS_NAMED]) + ", ..." * (len(reached) > MOST_HOSTS_NAMED)
        return (
            f"error: {name_ranks(sorted(missing))} didn't reach rank 0 on {here} in "
            f"{GREETING_SECONDS:.0f} s. It was reached from {shown or 'no other host'}. "
            + _WHAT_TO_TRY
        )

    with _alarm(complaint(), GREETING_SECONDS + 3, GREETING_SECONDS + 4) as reword:
        greetings = [
            comm.Irecv([hosts[rank], MPI.BYTE], rank, Tag.GREETING) for rank in range(1, comm.size)
        ]

        def all_have_come() -> bool:
            arrived = [index + 1 for index in MPI.Request.Testsome(greetings) or ()]
            answers.extend(comm.Isend(b"", rank, Tag.GREETING) for rank in arrived)
            missing.difference_update(arrived)
            if arrived and missing:
                reword(complaint())
            return not missing and MPI.Request.Testall(answers)

        waiter.until(lambda: all_have_come() or needless(), idle)
    _cancel(greetings)


def _cancel(receives: list[Any]) -> None:
    for one in filter(None, receives):
        one.Cancel()
        one.Wait()
