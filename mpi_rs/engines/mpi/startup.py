"""The start of a job: it checks that every rank can reach rank 0, and says so if not.

Rank 0 can't learn the host of a rank that it can't reach. So such ranks name their own hosts on
standard error, which the launcher carries by a connection of its own.
"""

import math
import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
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

GREETING_SECONDS = 25.0  # ample, since a greeting takes milliseconds once MPI has started
PATIENCE_SECONDS = 3.0  # after which a rank asks whether the others have skipped the greeting
# MPICH and Intel MPI connect their ranks as they start, and hang there if they can't. But starting
# may also take minutes in a large job, so the limit grows with the number of ranks.
LONGEST_START_SECONDS = 50.0
START_SECONDS_A_RANK = 1.0
SLOW_START_SECONDS = 40.0  # after which the wait is explained
ASSUMED_RANKS = 1000  # where the launcher doesn't give their number
# Workers often wait while rank 0 prepares its data, so only a few of them say so, and later.
RANK_0_WAITING_SECONDS = 10
WORKER_WAITING_SECONDS = 45
WAITING_RANKS_THAT_SPEAK = 4  # besides the first on each host
HOST_BYTES = 256  # room for a host's name
MESSAGE_BYTES = 4096  # room for an alarm's message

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
    """Say the message if the block takes long, and end the process if it takes longer.

    An empty message isn't said. This yields a function that changes the message.
    """
    text = bytearray(MESSAGE_BYTES)

    def reword(message: str) -> None:
        line = f"mpi-rs: {message}\n" if message else ""
        encoded = line.encode(errors="replace")[: MESSAGE_BYTES - 1]  # a zero byte must end it
        text[:] = encoded.ljust(MESSAGE_BYTES, b"\0")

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
    if announced := launcher.announced_size():
        _, ranks = announced
    else:
        ranks = max(ASSUMED_RANKS, 2 * launcher.announced_rank())
    return LONGEST_START_SECONDS + START_SECONDS_A_RANK * ranks


@contextmanager
def explaining_a_slow_start(give_up: bool) -> Iterator[None]:
    """Speak up if MPI_Init takes long.

    A script's ranks may be late on purpose, so it doesn't `give_up`.
    """
    rank = launcher.announced_rank()
    host = os.uname().nodename
    limit = longest_start() if give_up else math.inf
    message = f"rank {rank} on {host} has waited {SLOW_START_SECONDS:.0f} s for MPI to start."
    if rank == 0:
        if give_up:
            message += f" The job ends if that takes {limit:.0f} s."
        message += (
            " Either a host that prints no such line hasn't started its ranks, or the "
            f"hosts can't reach each other. {_WHAT_TO_TRY}"
        )
    elif not launcher.is_first_on_its_host():
        message = ""
    with _alarm(message, SLOW_START_SECONDS, limit):
        yield


def connect(
    world: Any, together: bool, waiter: "Waiter", idle: Callable[[], None]
) -> tuple[Any, list[str]]:
    """Return a communicator of our own, apart from the user's messages, and every rank's host.

    `together` says that MPI was started just now. All ranks are then known to be here, and the
    user has no receives pending that could take a greeting.
    """
    from mpi4py import MPI

    started = time.monotonic()

    @cache
    def start_duplicating() -> tuple[Any, Any]:
        """Return the new communicator and its request. A collective may be started only once."""
        return world.Idup()

    def others_skip_it() -> bool:
        """Say whether all ranks have gone on, as those do that had started MPI themselves."""
        if time.monotonic() <= started + PATIENCE_SECONDS:
            return False
        _, duplicating = start_duplicating()
        return duplicating.Test()

    if together:
        _greet(world, waiter, idle, needless=others_skip_it)
    with _alarm_for_unreachable_ranks(world) if together else _alarm_for_late_ranks(world):
        comm, duplicating = start_duplicating()
        waiter.until(duplicating.Test, idle)
    _greet(comm, waiter, idle, needless=lambda: False)

    hosts = np.empty(comm.size, f"S{HOST_BYTES}")
    with _alarm_for_unreachable_ranks(world):
        gather = comm.Iallgather([_this_host(), MPI.BYTE], [hosts, MPI.BYTE])
        waiter.until(gather.Test, idle)
    ranks_here = int(np.count_nonzero(hosts == hosts[comm.rank]))
    waiter.count_neighbours(ranks_here)
    return comm, [host.decode(errors="replace") for host in hosts]


def _this_host() -> Any:
    return np.array([os.uname().nodename.encode()], f"S{HOST_BYTES}")


def _alarm_for_unreachable_ranks(world: Any) -> AbstractContextManager[Any]:
    """For a collective that all ranks are known to have come to. It ends the job, rank 0 first."""
    # Later than a greeting's alarm, which has the better explanation if it sounds at all.
    limit = GREETING_SECONDS + 8
    if world.rank > 0:
        return _alarm("", speak_after=limit, exit_after=limit + 2)
    message = f"error: all ranks reach rank 0, but some can't reach each other. {_WHAT_TO_TRY}"
    return _alarm(message, speak_after=limit, exit_after=limit + 1)


def _alarm_for_late_ranks(world: Any) -> AbstractContextManager[Any]:
    """Late ranks may only be busy, so this explains the wait and doesn't end it."""
    message = (
        f"rank {world.rank} of {world.size}, on {os.uname().nodename}, is still waiting for the "
        "others. Every rank must call select or study, or pass comm to use only some of them."
    )
    if world.rank == 0:
        message += f" If they all do, they can't reach each other. {_WHAT_TO_TRY}"
        return _alarm(message, RANK_0_WAITING_SECONDS)
    speaks = world.rank < WAITING_RANKS_THAT_SPEAK or launcher.is_first_on_its_host()
    return _alarm(message if speaks else "", WORKER_WAITING_SECONDS)


def _greet(
    comm: Any, waiter: "Waiter", idle: Callable[[], None], needless: Callable[[], bool]
) -> None:
    """Have each worker send its host's name to rank 0, which answers. End the job if that fails.

    The workers speak first, then rank 0 speaks and ends, and then the workers end.
    """
    if comm.rank == 0:
        _answer_greetings(comm, waiter, idle, needless)
    else:
        _greet_rank_0(comm, waiter, idle, needless)


def _greet_rank_0(
    comm: Any, waiter: "Waiter", idle: Callable[[], None], needless: Callable[[], bool]
) -> None:
    from mpi4py import MPI

    message = ""
    if launcher.is_first_on_its_host():
        message = f"error: rank {comm.rank} on {os.uname().nodename} can't reach rank 0."
    with _alarm(message, speak_after=GREETING_SECONDS, exit_after=GREETING_SECONDS + 6):
        answer = comm.Irecv(bytearray(), 0, Tag.GREETING)
        greeting = comm.Isend([_this_host(), MPI.BYTE], 0, Tag.GREETING)
        waiter.until(lambda: MPI.Request.Testall([answer, greeting]) or needless(), idle)
    _cancel([answer])


def _answer_greetings(
    comm: Any, waiter: "Waiter", idle: Callable[[], None], needless: Callable[[], bool]
) -> None:
    from mpi4py import MPI

    hosts = np.zeros((comm.size, 1), f"S{HOST_BYTES}")
    missing = set(range(1, comm.size))
    answers: list[MPI.Request] = []
    message = _complaint(missing, hosts)
    with _alarm(
        message, speak_after=GREETING_SECONDS + 3, exit_after=GREETING_SECONDS + 4
    ) as reword:
        greetings = [
            comm.Irecv([hosts[rank], MPI.BYTE], rank, Tag.GREETING) for rank in range(1, comm.size)
        ]

        def all_have_come() -> bool:
            arrived = MPI.Request.Testsome(greetings) or []
            for worker in arrived:
                rank = worker + 1
                answers.append(comm.Isend(b"", rank, Tag.GREETING))
                missing.discard(rank)
            if arrived and missing:
                reword(_complaint(missing, hosts))
            return not missing and MPI.Request.Testall(answers)

        waiter.until(lambda: all_have_come() or needless(), idle)
    _cancel(greetings)


def _complaint(missing: set[int], hosts: Any) -> str:
    """Say which ranks haven't greeted rank 0. `hosts` has the names that the others have sent."""
    here = os.uname().nodename
    names = {host.decode(errors="replace") for host in hosts.flat if host}
    reached = sorted(names - {here})
    shown = ", ".join(reached[:MOST_HOSTS_NAMED]) or "no other host"
    if len(reached) > MOST_HOSTS_NAMED:
        shown += ", ..."
    return (
        f"error: {name_ranks(sorted(missing))} didn't reach rank 0 on {here} in "
        f"{GREETING_SECONDS:.0f} s. It was reached from {shown}. {_WHAT_TO_TRY}"
    )


def _cancel(receives: list[Any]) -> None:
    for receive in receives:
        if receive:  # one that has finished is null, and so false
            receive.Cancel()
            receive.Wait()
