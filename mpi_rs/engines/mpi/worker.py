"""A worker rank: it carries out rank 0's orders, in turn, until told to stop."""

import math
import os
import pickle
import time
import traceback
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

import numpy as np
from mpi4py import MPI

from ..._native.estimates import Estimates
from ...core.arrays import Floats, Requests
from ...core.work import Functions, Observations, Task, Work
from ...errors import MpiRsError, SimulatorError, out_of_memory, tell
from ...process.interrupts import guard, last_words
from ...process.open_files import finish_open_files, flush_open_files
from ..local import Computed, Pace
from . import messages
from .messages import CONTROL, GATHER_HEADER, ORDER_BYTES, REPORT, Control, Order, Report, Tag
from .transport import Inbox, Outbox, Waiter, parts

# How long a dying worker lives on, so that rank 0 can save before the launcher ends the job.
LAST_WAIT_SECONDS = 45
# How long a leaving worker waits for its transfers, which may never finish if a rank is lost.
LEAVING_SECONDS = 3
LISTENING_SECONDS = 0.02  # between an idle worker's looks for control messages
SLOW_SECONDS = 0.7  # after which a worker says which design its spare task is at
MOST_ERROR_CHARACTERS = 1 << 14  # from each end of a message

# The places in the header of a worker's part of a gather.
_SECONDS = 0
_STATE = 1

# Looking up an enum's member is a noticeable part of the cost of a message.
_TASK = Order.TASK
_VALUES = Report.VALUES
_REPORT_TAG = Tag.REPORT

_unfinished: list[Outbox] = []  # MPI may still use their buffers


class _Cancelled(BaseException):
    """Ends the task under way, since rank 0 wants no more work."""


class Worker:
    """One worker's loop. After an error it still joins every collective, so that none hangs."""

    def __init__(self, comm: MPI.Comm, waiter: Waiter, functions: Functions) -> None:
        self._comm = comm
        self._waiter = waiter
        self._functions = functions
        self._orders = Inbox(comm, 0, Tag.ORDER, ORDER_BYTES)
        self._outbox = Outbox(comm)
        self._collectives = Outbox(comm)
        self._control_buffer = bytearray(CONTROL.size)
        self._control = comm.Irecv(self._control_buffer, 0, Tag.CONTROL)
        self._listened = 0.0  # when an idle worker last looked for control messages

        self._work = Work()
        self._loaded = 0  # the serial number of the order that brought the work
        self._pace = Pace()
        self._watch = ExitStack()  # holds the watch over the work's time limits

        self._tasks = 0  # received so far, and so the number of the one under way
        self._steps = 0  # of the task under way
        self._task_started = 0.0  # of the last spare task
        self._reported_slow: tuple[int, int] | None = None  # the task's number, and the design

        self._recalled = 0  # the spare tasks up to this number are no longer wanted
        self._skipped: float = 0  # the first collective order that hasn't been given up
        self._failed = False
        self._cancelled = False

    def serve(self) -> bytes | bytearray:
        """Return the pickled outcome that rank 0 sends last."""
        with self._watch, last_words.delivered_by(self._die):
            while True:
                message = None
                while message is None:
                    self._waiter.until(self._orders.expect().Test, self._idle)
                    message = self._orders.message()
                order, task, serial, rows, units = messages.read_order(bytes(message[:ORDER_BYTES]))
                if order == _TASK:
                    self._tasks += 1
                    requests = np.ndarray((rows, 3), np.int64, message, ORDER_BYTES)
                    self._attempt(self._answer, task, requests, units)
                elif order == Order.SLICE:
                    self._take_part_in_slice(task, serial, rows, units)
                elif order == Order.ADD_DESIGNS:
                    self._attempt(self._add_designs, message[ORDER_BYTES:])
                elif order == Order.CONFIRM_CANCEL:
                    self._waiter.until(self._listen)
                    flush_open_files()  # the job may be aborted for another worker's sake
                    self._report(Report.CANCELLED)
                elif order == Order.STOP:
                    outcome = self._payload(message, math.inf, units)  # which is never given up
                    self._leave(serial)
                    return outcome
                else:  # Order.LOAD
                    payload = self._payload(message, serial, units)
                    self._attempt(self._load, serial, payload)

    def _joined(self, collective: MPI.Request, serial: float) -> bool:
        """Wait for a collective, and return False if rank 0 gives it up first."""
        self._waiter.until(lambda: collective.Test() or serial < self._skipped, self._idle)
        self._collectives.keep(collective)
        return not collective  # a request that has finished is null, and so false

    def _payload(self, order: bytearray, serial: float, size: int) -> bytearray:
        """Return what follows the order, or nothing if its broadcast was given up.

        `size` is the broadcast's length. It is 0 if the payload is in the order's own message.
        """
        if not size:
            return order[ORDER_BYTES:]
        payload = bytearray(size)
        transfers = [self._comm.Ibcast([part, MPI.BYTE]) for part in parts(payload)]
        arrived = [self._joined(transfer, serial) for transfer in transfers]
        return payload if all(arrived) else bytearray()

    def _load(self, serial: int, payload: bytes) -> None:
        if not payload or serial == self._loaded:  # after a loss, it is sent again
            return
        self._work, timeouts = pickle.loads(payload)
        self._loaded = serial
        self._pace = Pace()
        self._watch.close()
        self._watch.enter_context(guard.watching(self._comm.rank, timeouts))
        self._work.start(self._functions, self._poll)
        self._report(Report.READY, serial, (self._work.kernel, self._work.signature))

    def _add_designs(self, payload: bytes) -> None:
        self._work.add_designs(*pickle.loads(payload))

    def _answer(self, task: Task, requests: Requests, units: int) -> None:
        """Compute a task and reply. If it fails, rank 0 decides whether that ends the run."""
        try:
            if task.spare:
                self._task_started = time.monotonic()
                with guard.abandoning_if(self._is_recalled):
                    if self._is_recalled():
                        self._report(Report.NO_VALUES)
                        return
                    results, seconds = self._evaluate(task, requests, units)
            else:
                results, seconds = self._evaluate(task, requests, units)
        except SimulatorError as error:
            if task.spare and self._tasks <= self._recalled:
                self._report(Report.NO_VALUES)
            else:
                self._report(Report.NO_VALUES, content=_shortened(error))
            return
        # The details are the fields of `Observations` that follow the values.
        details = messages.pack(results[1:]) if results.has_details else b"\0"
        content = results.values.tobytes() + details
        self._outbox.send(0, _REPORT_TAG, REPORT.pack(_VALUES, self._steps, seconds), content)

    def _take_part_in_slice(self, task: Task, serial: int, rows: int, units: int) -> None:
        requests = np.empty((rows, 3), np.int64)
        size = messages.SUMS_A_REQUEST * rows if task.summed else units * task.width
        share = np.zeros(GATHER_HEADER + size)
        share[_STATE] = messages.NOT_DONE

        def simulate() -> None:
            results, seconds = self._evaluate(task, requests, units)
            share[_SECONDS] = seconds
            if results.has_details:
                share[_STATE] = messages.WITH_DETAILS
                self._report(Report.SLICE_DETAILS, serial, results)
                return
            share[GATHER_HEADER:] = sums_of(requests, results) if task.summed else results.values
            share[_STATE] = messages.PLAIN

        scatter = self._comm.Iscatterv(None, [requests, MPI.INT64_T])
        if self._joined(scatter, serial) and serial >= self._skipped:
            self._attempt(simulate)
        gather = self._comm.Igatherv([share, MPI.DOUBLE], None)
        self._collectives.keep(gather)

    def _evaluate(self, task: Task, requests: Requests, units: int) -> Computed:
        self._steps = 0
        return self._pace.evaluate_all(self._work, task, requests, units, self._poll)

    def _poll(self) -> None:
        """Move messages along between the steps of a task, and raise if the task should end."""
        self._steps += 1
        self._outbox.flush()
        self._collectives.flush()
        guard.check()
        if self._listen():
            raise _Cancelled

    def _listen(self) -> bool:
        """Handle control messages, and say whether all work has been cancelled."""
        while not self._cancelled and self._control.Test():
            control, number = CONTROL.unpack(self._control_buffer)
            if control == Control.CANCEL:
                self._cancelled = True
                self._skipped = math.inf
                break
            self._control = self._comm.Irecv(self._control_buffer, 0, Tag.CONTROL)
            if control == Control.PING:
                self._report(Report.ALIVE)
            elif control == Control.RECALL:
                self._recalled = number
            else:  # Control.SKIP
                self._skipped = number + 1
        return self._cancelled

    def _is_recalled(self) -> bool:
        """Say whether the spare task under way is no longer wanted.

        This is asked again and again during a long observation, so it also tells rank 0 of that.
        """
        slow = guard.watchdog.busy and time.monotonic() > self._task_started + SLOW_SECONDS
        if slow and self._reported_slow != (self._tasks, guard.watchdog.design):
            self._reported_slow = self._tasks, guard.watchdog.design
            self._report(Report.SLOW, self._work.row_of(guard.watchdog.design))
        return self._listen() or self._tasks <= self._recalled

    def _idle(self) -> None:
        self._outbox.flush()
        self._collectives.flush()
        if guard.reason:
            self._attempt(guard.check)
        if time.monotonic() > self._listened + LISTENING_SECONDS:
            self._listened = time.monotonic()
            self._listen()

    def _attempt(self, action: Callable[..., None], *arguments: Any) -> None:
        """Do something unless the work has ended, and report its error in place of raising it."""
        if self._failed or self._cancelled:
            return
        try:
            action(*arguments)
        except _Cancelled:
            pass
        except MpiRsError as error:
            self._fail(error)
        except MemoryError:
            self._fail(out_of_memory(guard.place or "a worker"))
        except BaseException:
            place = f"rank {self._comm.rank} on {os.uname().nodename}"
            self._fail(MpiRsError(f"{place} failed:\n{traceback.format_exc()}"))

    def _fail(self, error: MpiRsError, dying: bool = False) -> None:
        self._failed = True
        self._report(Report.ERROR, content=(_shortened(error), dying))

    def _die(self, error: MpiRsError) -> None:
        """Report a crash, and live on while rank 0 saves, since our end would end the job."""
        self._fail(error, dying=True)
        self._outbox.flush()
        finish_open_files()
        give_up = time.monotonic() + LAST_WAIT_SECONDS
        self._waiter.until(lambda: time.monotonic() > give_up, self._outbox.flush)
        tell(f"error: {error}")

    def _leave(self, serial: int) -> None:
        self._orders.close()
        self._finish(self._collectives)
        self._report(Report.GOODBYE, serial)
        self._finish(self._outbox)

    def _finish(self, outbox: Outbox) -> None:
        give_up = time.monotonic() + LEAVING_SECONDS
        self._waiter.until(lambda: outbox.flush() or time.monotonic() > give_up)
        if not outbox.flush():
            _unfinished.append(outbox)

    def _report(self, kind: Report, number: int = 0, content: Any = None) -> None:
        self._outbox.send(0, Tag.REPORT, REPORT.pack(kind, number, 0), messages.pack(content))


def sums_of(requests: Requests, results: Observations) -> Floats:
    """Add up each request as rank 0 would, so that the bits are the same."""
    sums = Estimates(len(requests))
    sums.add(np.arange(len(requests)), requests[:, 2], results.values)
    return np.stack([sums.origin, sums.total, sums.squares, sums.cubes], axis=1).ravel()


def _shortened(error: MpiRsError) -> MpiRsError:
    text = str(error)
    if len(text) > 2 * MOST_ERROR_CHARACTERS:
        start = text[:MOST_ERROR_CHARACTERS]
        end = text[-MOST_ERROR_CHARACTERS:]
        error.args = (f"{start}\n[...]\n{end}",)
    return error
