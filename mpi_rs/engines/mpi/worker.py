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
from ...core.observations import Observations
from ...core.work import Functions, Task, Work
from ...errors import MpiRsError, SimulatorError, out_of_memory, tell
from ...process.deaths import last_words
from ...process.interrupts import guard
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

# Looking up an enum's member is a noticeable part of the cost of a message.
_TASK, _VALUES, _REPORT_TAG = Order.TASK, Report.VALUES, Tag.REPORT
_unfinished: list[Outbox] = []  # MPI may still use their buffers


class _Cancelled(BaseException):
    pass


class Worker:
    """One worker's loop. After an error it still joins every collective, so that none hangs."""

    def __init__(self, comm: MPI.Comm, waiter: Waiter, functions: Functions) -> None:
        self._comm, self._waiter, self._functions = comm, waiter, functions
        self._orders = Inbox(comm, 0, Tag.ORDER, ORDER_BYTES)
        self._outbox, self._collectives = Outbox(comm), Outbox(comm)
        self._control_buffer = bytearray(CONTROL.size)
        self._control = comm.Irecv(self._control_buffer, 0, Tag.CONTROL)
        self._work, self._pace, self._watch = Work(), Pace(), ExitStack()
        self._tasks = self._recalled = self._loaded = self._steps = 0
        self._skipped: float = 0  # the first collective order that hasn't been given up
        self._working, self._cancelled = True, False
        self._listened = self._task_started = 0.0
        self._reported_slow: tuple[int, int] | None = None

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
                    return self._leave(serial, self._payload(message, math.inf, units))
                else:
                    self._attempt(self._load, serial, self._payload(message, serial, units))

    def _joined(self, collective: MPI.Request, serial: float) -> bool:
        """Wait for a collective, and return False if rank 0 gives it up first."""
        self._waiter.until(lambda: collective.Test() or serial < self._skipped, self._idle)
        self._collectives.keep(collective)
        return not collective

    def _payload(self, order: bytearray, serial: float, size: int) -> bytearray:
        """Return what follows the order, or nothing if its broadcast was given up."""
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
        self._pace, self._loaded = Pace(), serial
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
                        return self._report(Report.NO_VALUES)
                    results, seconds = self._evaluate(task, requests, units)
            else:
                results, seconds = self._evaluate(task, requests, units)
        except SimulatorError as error:
            was_recalled = task.spare and self._tasks <= self._recalled
            return self._report(Report.NO_VALUES, 0, None if was_recalled else _shortened(error))
        details = messages.pack(results[1:]) if results.has_details else b"\0"
        content = results.values.tobytes() + details
        self._outbox.send(0, _REPORT_TAG, REPORT.pack(_VALUES, self._steps, seconds), content)

    def _take_part_in_slice(self, task: Task, serial: int, rows: int, units: int) -> None:
        requests = np.empty((rows, 3), np.int64)
        share = np.zeros(
            GATHER_HEADER + (messages.SUMS_A_REQUEST * rows if task.summed else units * task.width)
        )
        share[1] = messages.NOT_DONE

        def simulate() -> None:
            results, share[0] = self._evaluate(task, requests, units)
            if results.has_details:
                share[1] = messages.WITH_DETAILS
                self._report(Report.SLICE_DETAILS, serial, results)
            else:
                share[GATHER_HEADER:] = (
                    sums_of(requests, results) if task.summed else results.values
                )
                share[1] = messages.PLAIN

        scatter = self._comm.Iscatterv(None, [requests, MPI.INT64_T])
        if self._joined(scatter, serial) and serial >= self._skipped:
            self._attempt(simulate)
        self._collectives.keep(self._comm.Igatherv([share, MPI.DOUBLE], None))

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
                self._cancelled, self._skipped = True, math.inf
                break
            self._control = self._comm.Irecv(self._control_buffer, 0, Tag.CONTROL)
            if control == Control.PING:
                self._report(Report.ALIVE)
            elif control == Control.RECALL:
                self._recalled = number
            else:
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
        try:
            if self._working and not self._cancelled:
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
        self._working = False
        self._report(Report.ERROR, 0, (_shortened(error), dying))

    def _die(self, error: MpiRsError) -> None:
        """Report a crash, and live on while rank 0 saves, since our end would end the job."""
        self._fail(error, dying=True)
        self._outbox.flush()
        finish_open_files()
        give_up = time.monotonic() + LAST_WAIT_SECONDS
        self._waiter.until(lambda: time.monotonic() > give_up, self._outbox.flush)
        tell(f"error: {error}")

    def _leave(self, serial: int, outcome: bytearray) -> bytearray:
        self._orders.close()
        self._finish(self._collectives)
        self._report(Report.GOODBYE, serial)
        self._finish(self._outbox)
        return outcome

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
    text, most = str(error), MOST_ERROR_CHARACTERS
    if len(text) > 2 * most:
        error.args = (f"{text[:most]}\n[...]\n{text[-most:]}",)
    return error
