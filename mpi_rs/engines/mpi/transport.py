"""Sends and receives messages of any length without ever blocking on one rank.

Every receive names its source. Across hosts, some MPI libraries never complete a receive from
ANY_SOURCE; MPICH 5.0 over UCX is one.
"""

import os
import struct
import time
from collections.abc import Callable, Iterator
from typing import Any

from mpi4py import MPI

from .messages import Tag

# Rank 0 keeps a buffer of this size for each worker. A longer message costs a second one.
BUFFER_BYTES = 1 << 15
PART_BYTES = 1 << 28  # MPI's counts are 32-bit, so longer data travels in parts

#: Stands in for a long message: a first byte that no real message has, and the length.
_ANNOUNCEMENT = struct.Struct("=B7xq")
_LONG = 255

SPIN_SECONDS = 2e-4  # before the first sleep, since waking takes longer than a quick reply
# A sleep delays the message that arrives in it, so it is short while a message may come soon.
SHORT_SLEEP_SECONDS = 1e-3
LONG_WAIT_SECONDS = 0.25  # after which a longer sleep is a small share of the wait
LONG_SLEEP_SECONDS = 5e-3


class Waiter:
    """Waits by polling and sleeping. MPI's own waits spin, which starves the other ranks."""

    def __init__(self) -> None:
        self.spin_seconds = 0.0

    def count_neighbours(self, ranks_here: int) -> None:
        """Spin briefly before sleeping if every rank on this host has a core of its own."""
        cores = os.cpu_count() or 1
        self.spin_seconds = SPIN_SECONDS if ranks_here <= cores else 0.0

    def until(self, done: Callable[[], Any], idle: Callable[[], Any] = lambda: None) -> None:
        """Poll `done`, sleeping for a small share of the time waited so far."""
        if done():
            return
        started = time.perf_counter()
        while not done():
            waited = time.perf_counter() - started
            if waited < self.spin_seconds:
                os.sched_yield()
                continue
            idle()
            # MPI moves data only while it is being called, and may need two calls for a message.
            if done():
                return
            if waited < LONG_WAIT_SECONDS:
                time.sleep(min(waited / 8, SHORT_SLEEP_SECONDS))
            else:
                time.sleep(LONG_SLEEP_SECONDS)


def parts(data: bytes | bytearray) -> Iterator[memoryview]:
    view = memoryview(data)
    return (view[start : start + PART_BYTES] for start in range(0, len(view), PART_BYTES))


class Outbox:
    """Starts sends, and keeps each transfer, and with it its buffer, until it has finished."""

    def __init__(self, comm: MPI.Comm) -> None:
        self._comm = comm
        self._transfers: list[MPI.Request] = []

    def send(self, rank: int, tag: Tag, header: bytes, message: bytes = b"") -> None:
        """Send `header` and `message` as one. Only the header is copied if they are long."""
        size = len(header) + len(message)
        if size <= BUFFER_BYTES:
            transfer = self._comm.Isend(header + message, rank, tag)
            if not transfer.Test():  # as `keep` does, without the cost of a call
                self._transfers.append(transfer)
            return
        self.keep(self._comm.Isend(_ANNOUNCEMENT.pack(_LONG, size) + header, rank, tag))
        for part in parts(message):
            self.keep(self._comm.Isend(part, rank, Tag.BODY))

    def keep(self, transfer: MPI.Request) -> None:
        if not transfer.Test():
            self._transfers.append(transfer)

    def flush(self) -> bool:
        """Move the transfers along, and say whether all have finished."""
        if self._transfers and MPI.Request.Testsome(self._transfers):
            # A request that has finished is null, and so false.
            self._transfers = list(filter(None, self._transfers))
        return not self._transfers


class Inbox:
    """Receives the messages that one rank's `Outbox` sends under one tag, in order."""

    def __init__(self, comm: MPI.Comm, source: int, tag: Tag, header_bytes: int) -> None:
        """`header_bytes` is the length of the header that the sender gives apart."""
        self._comm = comm
        self._source = source
        self._header_bytes = header_bytes
        self._buffer = bytearray(BUFFER_BYTES)
        self._receive = comm.Recv_init(self._buffer, source, tag)
        #: A long message that is on its way, and how many of its bytes have been asked for.
        self._long: bytearray | None = None
        self._received = 0

    def expect(self) -> MPI.Request:
        """Start the next receive. It overwrites the message that `message` last returned."""
        if self._long is None:
            self._receive.Start()
            return self._receive
        part = memoryview(self._long)[self._received : self._received + PART_BYTES]
        self._received += len(part)
        return self._comm.Irecv(part, self._source, Tag.BODY)

    def message(self) -> bytearray | None:
        """After a receive, return the message, perhaps with padding, or None if more is to come."""
        if self._long is not None:
            if self._received < len(self._long):
                return None
            message = self._long
            self._long = None
            return message
        if self._buffer[0] != _LONG:
            return self._buffer
        _, size = _ANNOUNCEMENT.unpack_from(self._buffer)
        header = self._buffer[_ANNOUNCEMENT.size : _ANNOUNCEMENT.size + self._header_bytes]
        self._long = bytearray(size)
        self._long[: self._header_bytes] = header
        self._received = self._header_bytes
        return None

    def close(self) -> None:
        """After the last message, release the receive and make it null."""
        self._receive.Free()
