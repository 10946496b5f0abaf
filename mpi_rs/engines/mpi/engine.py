"""Rank 0's side of the MPI engine.

Static batches go by scatter and gather, and single tasks point to point. A collective can't finish
without every rank, so while a worker is lost, everything goes point to point. While all are lost,
rank 0 simulates.
"""

import math
import sys
import time
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any

from mpi4py import MPI

from ..._native.cursor import RequestCursor
from ...core.arrays import Columns, Integers, Requests
from ...core.work import Functions, Kind, Task, Work
from ...errors import InputError
from ...process.interrupts import Timeouts, guard
from ...results.warnings import Caveat
from ..engine import Engine, KeepBusy, Reply
from ..local import LocalEngine
from .balance import Balance
from .messages import MOST_VALUES, Control, Order, Report, order_header, pack
from .pool import Assignment, Pool
from .slices import SliceUnderWay
from .transport import BUFFER_BYTES, Waiter, parts

# With several slices under way, a worker that finishes early starts on the next one.
SLICES_UNDER_WAY = 3
TICK_SECONDS = 0.02
LONG_LOOK_SECONDS = 0.25  # between looks for long tasks
# A longer extension of a share lets more slices be summed, and leaves workers less evenly loaded.
EXTENSION_SECONDS = 0.03
# While a second thread computes: how often to see whether it is done, and how long it may keep
# Python's lock, which the main thread needs again after every call of MPI.
LOOK_SECONDS = 0.005
SWITCH_SECONDS = 1e-4
QUICK_SECONDS = 0.002  # that it is left alone at first, since most computations end sooner
# Importing a model may take longer than any observation, so it is given at least this long.
LOADING_SECONDS = 15.0


class _WorkerIsBack(BaseException):
    """Ends rank 0's own simulating."""


class MpiEngine(Engine):
    """An engine whose workers are all the other ranks."""

    has_watchdogs = True
    can_scatter = True

    def __init__(
        self, comm: MPI.Comm, waiter: Waiter, hosts: list[str], functions: Functions
    ) -> None:
        """`hosts` has the host of every rank, and `functions` are rank 0's own."""
        super().__init__(comm.size - 1)
        self.hosts = hosts[1:]
        self._comm = comm
        self._waiter = waiter
        self._functions = functions
        self._pool = Pool(comm, self.hosts, self.loads, self._take_report)
        self.liveness = self._pool.liveness
        self._timeouts = Timeouts()
        self._balance = Balance(self.workers)
        self._local: LocalEngine | None = None
        self._replies: deque[Reply] = deque()
        self._slices: deque[SliceUnderWay] = deque()
        #: The parts of the last slice to arrive that haven't been collected.
        self._gathered: deque[Reply] = deque()
        self._serial = 0  # of the last order that went to all workers
        #: The order and payload of a broadcast under way, in case it can't finish.
        self._broadcast: tuple[bytes, bytes] | None = None
        #: The workers that have yet to confirm the last order to load, cancel or stop.
        self._awaited: set[int] = set()
        self._awaited_report: tuple[int, int] | None = None
        self._ending = False
        self._worker_dying = False
        self._workers_changed = False
        self._next_tick = 0.0
        self._next_long_look = 0.0

    def load(self, work: Work, timeouts: Timeouts) -> None:
        try:
            payload = pack((work, timeouts))
        except Exception as error:
            raise InputError(
                f"the designs can't be sent to the workers: {error}. "
                "Use numbers and text as values."
            ) from error
        self.work = work
        self._timeouts = timeouts
        self._local = None
        self.kernels = [""] * self.workers
        self.signatures = [work.signature] * self.workers
        self._balance = Balance(self.workers)
        self.uneven = False
        self.least_seconds = math.inf
        self.liveness.stuck_after = max(timeouts.warn_after, LOADING_SECONDS)
        self._send_to_all(Order.LOAD, payload, Report.READY, self.liveness.lost)
        self._wait_for(lambda: self._awaited <= self.liveness.lost)
        self.liveness.stuck_after = timeouts.warn_after

    def add_designs(self, columns: Columns, stream_ids: Integers) -> None:
        super().add_designs(columns, stream_ids)
        payload = pack((columns, stream_ids))
        for worker in range(self.workers):
            self._pool.order(worker, order_header(Order.ADD_DESIGNS), payload)

    def _send_to_all(
        self, order: Order, payload: bytes, confirmation: Report, absent: set[int]
    ) -> None:
        """Send an order. A long payload is broadcast, unless `absent` workers can't pass it on."""
        self._serial += 1
        self._awaited = set(range(self.workers))
        self._awaited_report = confirmation, self._serial
        header = order_header(order, serial=self._serial)
        if len(payload) <= BUFFER_BYTES or absent:
            self._broadcast = None
            for worker in range(self.workers):
                self._pool.order(worker, header, payload)
            return
        self._broadcast = header, payload
        announcement = order_header(order, serial=self._serial, units=len(payload))
        for worker in range(self.workers):
            self._pool.order(worker, announcement)
        for part in parts(payload):
            self._pool.outbox.keep(self._comm.Ibcast([part, MPI.BYTE]))

    def _take_report(self, worker: int, kind: int, number: int, content: Any) -> None:
        if (kind, number) == self._awaited_report:
            self._awaited.discard(worker)
            if not self._awaited:
                self._broadcast = None
            if kind == Report.READY:
                self._take_ready(worker, *content)
        elif kind == Report.SLICE_DETAILS:
            for one in self._slices:
                if one.serial == number:
                    one.details[worker] = content
        elif kind == Report.ERROR:
            error, dying = content
            self._worker_dying |= dying
            if not self._ending:
                raise error

    def _take_ready(self, worker: int, kernel: str, signature: str) -> None:
        self.kernels[worker] = kernel
        self.signatures[worker] = signature
        if signature.partition(":")[0] != self.work.signature.partition(":")[0]:
            raise InputError(
                f"rank {worker + 1} has another simulator than rank 0: their code differs. Give "
                "every rank the same one."
            )

    def scatter(self, task: Task, cursor: RequestCursor) -> bool:
        if len(self._slices) >= self._balance.depth(task, SLICES_UNDER_WAY):
            return False
        self._start_slice(task, cursor)
        return True

    def _gather(self) -> Iterator[Reply]:
        """Take in the oldest slice, which has arrived, and learn from its times."""
        arrived = self._slices.popleft()
        seconds = arrived.seconds
        for worker, taken in enumerate(seconds.tolist()):
            self.book(worker, taken, arrived.observations[worker])
        self.liveness.seconds += float(seconds.sum())
        self.liveness.steps += int(arrived.units.sum())
        if arrived.task.kind == Kind.OBSERVE:
            had_share = arrived.units > 0
            each = (seconds + 1e-9)[had_share] / arrived.units[had_share]
            self.least_seconds = min(self.least_seconds, float(each.min()))
        self._balance.record(arrived.task, arrived.units, seconds)
        self.uneven = self._balance.uneven
        return arrived.replies()

    def _start_slice(self, task: Task, cursor: RequestCursor) -> None:
        """Send out the next slice, in which each worker takes up where the one before left off."""
        units = self._balance.next_slice(task, cursor.left, MOST_VALUES, self.liveness.lost)
        # Sums have the same bits only if one worker adds up a whole request, so a share is extended
        # to the end of its last request, as long as that is soon.
        slack = int(min(EXTENSION_SECONDS / self.least_seconds, MOST_VALUES)) if task.summed else 0
        requests, rows, taken, starts = cursor.share_out(units, slack)
        self._balance.note_start(units, taken)
        one = SliceUnderWay(task, requests, rows, taken, starts & task.summed)
        self._slices.append(one)
        if self.liveness.lost:
            one.assign(self._pool)
        else:
            self._serial += 1
            one.scatter(self._comm, self._pool, self._serial)

    def submit(self, worker: int, task: Task, requests: Requests, units: int) -> None:
        self.unanswered += 1
        self._pool.assign(worker, Assignment(task, requests, units, self._replies.append))

    def collect(self, until: float = math.inf) -> Reply | None:
        if self._gathered or self._slices:
            return self._next_of_batch()
        replies = self._replies
        receive = self._pool.receive
        self._workers_changed = False
        if time.monotonic() > self._next_tick:
            self._idle()
        if not (replies or receive()):
            self._waiter.until(
                lambda: receive() or replies or self._workers_changed or self.now() > until,
                self._idle,
            )
        if not replies:
            return None
        reply = replies.popleft()
        self.unanswered -= 1
        if reply.results:
            self.book(reply.worker, reply.seconds, len(reply.results.values) // reply.task.width)
        return reply

    def _next_of_batch(self) -> Reply:
        """Return the next part of the static batch. Replies to tasks are kept until it is over."""
        if not self._gathered:
            self._wait_for(self._slices[0].has_arrived)
            self._gathered.extend(self._gather())
        return self._gathered.popleft()

    def recall(self) -> None:
        arrived = [reply for reply in self._replies if reply.task.recallable]
        needed = [reply for reply in self._replies if not reply.task.recallable]
        self._replies.clear()
        self._replies.extend(needed)
        self.unanswered -= len(arrived) + self._pool.recall()

    def compute_beside(self, compute: Callable[[], Any], keep_busy: KeepBusy) -> Any:
        """Compute in a second thread, since only the main one may call MPI."""
        from concurrent.futures import ThreadPoolExecutor, wait  # which few runs need

        usual = sys.getswitchinterval()
        sys.setswitchinterval(SWITCH_SECONDS)
        try:
            with ThreadPoolExecutor(1) as thread:
                answer = thread.submit(compute)
                wait([answer], QUICK_SECONDS)
                try:
                    while not answer.done():
                        until = self.now() + LOOK_SECONDS
                        keep_busy(answer.done, until)
                        if not self.unanswered:  # an idle worker may still report a signal
                            self._pool.receive_all()
                        wait([answer], max(0, until - self.now()))
                except BaseException:  # as a worker's error, after which no plan is needed
                    with guard.stopping_other_threads():
                        wait([answer])
                    raise
                return answer.result()
        finally:
            sys.setswitchinterval(usual)

    def warnings(self) -> list[Caveat]:
        return self.liveness.warnings()

    def _wait_for(self, condition: Callable[[], bool]) -> None:
        def done() -> bool:
            self._pool.receive_all()
            return condition()

        self._idle()
        self._waiter.until(done, self._idle)

    def _idle(self) -> None:
        alone = len(self.liveness.lost) == self.workers
        if alone or time.monotonic() > self._next_tick:
            self._next_tick = time.monotonic() + TICK_SECONDS
            self._workers_changed |= self._pool.review()
            if self.liveness.lost:
                self._give_up_collectives()
            if self.on_long_tasks and time.monotonic() > self._next_long_look:
                self._next_long_look = time.monotonic() + LONG_LOOK_SECONDS
                if self.on_long_tasks([*self._pool.long_tasks()]):
                    self._pool.interrupt()
            self.tick()
            if alone and len(self.liveness.lost) == self.workers:
                self._simulate_here()

    def _give_up_collectives(self) -> None:
        """Send their work point to point.

        They stay posted, and finish if the lost worker returns.
        """
        scattered = [one for one in self._slices if one.serial and not one.has_arrived()]
        if scattered or self._broadcast:
            for worker in range(self.workers):
                self._pool.control(worker, Control.SKIP, self._serial)
        for one in scattered:
            for transfer in one.transfers:
                self._pool.outbox.keep(transfer)
            one.assign(self._pool)
        if self._broadcast:
            for worker in self._awaited:
                self._pool.order(worker, *self._broadcast)
            self._broadcast = None

    def _simulate_here(self) -> None:
        """Do one task of the lost workers, unless one of them is heard first."""
        if not (one := self._pool.next_orphan()):
            return

        worker_is_back = self._pool.has_reports

        def tick() -> None:
            self.tick()
            if worker_is_back():
                raise _WorkerIsBack

        if self._local is None:
            self._local = LocalEngine(self._functions)
            self._local.load(self.work, self._timeouts)
        self._local.tick = tick
        self._local.submit(0, one.task, one.requests, one.units)
        try:
            with guard.abandoning_if(worker_is_back):
                reply = self._local.collect()
        except _WorkerIsBack:
            self._pool.return_orphan(one)
            return
        if reply.error and worker_is_back():  # for which the observation was abandoned
            self._pool.return_orphan(one)
        else:
            reply.worker = one.worker
            one.answer(reply)

    def cancel(self, grace_seconds: float) -> bool:
        """Stop all work. Return whether every worker has confirmed that within the grace."""
        self._ending = True
        for one in self._slices:
            for transfer in one.transfers:
                self._pool.outbox.keep(transfer)
        self._slices.clear()
        self._gathered.clear()
        self._pool.cancel()
        self._awaited = set(range(self.workers))
        self._awaited_report = Report.CANCELLED, 0
        return self._confirmed(grace_seconds, self.liveness.lost)

    def dismiss(self, outcome: bytes) -> bool:
        """After `cancel`, send the pickled outcome. Return whether every worker has taken it."""
        late = self._awaited
        self._send_to_all(Order.STOP, outcome, Report.GOODBYE, late)
        return self._confirmed(max(self._timeouts.warn_after, LOADING_SECONDS), late)

    def wait_for_late_workers(self) -> bool:
        """After `dismiss`, wait for those that aren't lost. Return whether all have left."""
        return self._confirmed(self._timeouts.warn_after, self.liveness.lost)

    def _confirmed(self, seconds: float, absent: set[int]) -> bool:
        deadline = time.monotonic() + seconds

        def confirmed() -> bool:
            self._pool.receive_all()
            return self._pool.outbox.flush() and not self._awaited and not self._worker_dying

        def hopeless() -> bool:
            only_absent = bool(self._awaited) and self._awaited <= absent
            return only_absent or self._worker_dying or time.monotonic() > deadline

        self._waiter.until(lambda: confirmed() or hopeless())
        return confirmed()
