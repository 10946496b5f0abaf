"""The messages between rank 0 and the workers, and how they are packed.

Each message is a string of bytes that starts with a fixed header. Requests and values follow as raw
numbers. Pickles carry only the work, errors, the outcome, and the details of observations: their
named outputs and their status.
"""

import pickle
import struct
from enum import IntEnum
from functools import lru_cache
from typing import Any

from ...core.streams import Key
from ...core.work import Task


class Tag(IntEnum):
    ORDER = 1  # to a worker, which carries out its orders in turn
    CONTROL = 2  # to a worker, which reads these in the middle of a task too
    REPORT = 3  # to rank 0
    BODY = 4  # either way: a message too long for the receiver's buffer, after its announcement
    GREETING = 32_000  # either way, at the start, perhaps on the user's communicator


class Order(IntEnum):
    TASK = 0  # the requests follow the header
    SLICE = 1  # a scatter and a gather follow
    LOAD = 2  # the pickled work follows, in the message or by broadcast
    STOP = 3  # the pickled outcome follows likewise
    CONFIRM_CANCEL = 4  # comes after all work, so the answer shows that the worker has stopped
    ADD_DESIGNS = 5  # the pickled columns and stream ids follow


class Control(IntEnum):
    PING = 0  # asks for a sign of life
    RECALL = 1  # the spare tasks among the worker's first n are no longer wanted
    SKIP = 2  # nobody waits for the first n collective orders any more
    CANCEL = 3  # no work is wanted any more; it is the last control message


class Report(IntEnum):
    """A pickle follows each, which is None where nothing is said of it."""

    VALUES = 0  # a task's values follow, and then its pickled details or a zero byte
    NO_VALUES = 1  # a task failed or was recalled; the pickled error or None follows
    SLICE_DETAILS = 2  # the share of the slice with this number has details, and follows pickled
    READY = 3  # the work with this number is loaded; its pickled kernel and signature follow
    ALIVE = 4  # answers a ping
    ERROR = 5  # the worker can't go on; its pickled error follows, and whether it is dying
    CANCELLED = 6  # it has stopped working
    GOODBYE = 7  # it has the outcome, and sends nothing more
    SLOW = 8  # a spare task has been running for long, and is at the design with this number


#: The order, its serial number, how many rows and units it has, and its task; in whole words.
_ORDER = struct.Struct("=4q2q2?Q2q?5x")
ORDER_BYTES = _ORDER.size
#: The control message and its number.
CONTROL = struct.Struct("=2q")
#: The report, a number, and seconds of simulating. With values, the number says in how many steps
#: they were computed; a worker answers pings between steps.
REPORT = struct.Struct("=2qd")

#: A worker's part of a gather starts with its seconds of simulating, and one of the three states.
GATHER_HEADER = 2
PLAIN = 0.0  # its values or sums follow
WITH_DETAILS = 1.0  # its observations come apart, in a report
NOT_DONE = 2.0  # it failed, or was given up

SUMS_A_REQUEST = 4  # in a summed share: its first observation, and three sums about that
MOST_VALUES = 1 << 17  # in a worker's part of a gather

NO_TASK = Task(0, Key(0))


# Nearly every message repeats one of a few headers.
@lru_cache(64)
def order_header(
    order: Order, task: Task = NO_TASK, serial: int = 0, rows: int = 0, units: int = 0
) -> bytes:
    return _ORDER.pack(
        order, serial, rows, units, task.kind, task.width, task.spare, task.summed, *task.key
    )


@lru_cache(64)
def read_order(header: bytes) -> tuple[int, Task, int, int, int]:
    """Return the values that `order_header` was given."""
    order, serial, rows, units, kind, width, spare, summed, *key = _ORDER.unpack(header)
    return order, Task(kind, Key(*key), width, spare, summed), serial, rows, units


def pack(value: Any) -> bytes:
    return pickle.dumps(value, pickle.HIGHEST_PROTOCOL)
