"""Rank 0's point-to-point traffic: it gives tasks to workers, and sees that each is answered.

The tasks of a lost worker go to another. An observation is a pure function, so whichever answer
comes first counts, and the result is the same.
"""

import pickle
import time
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI

from ...core.arrays import Requests
from ...core.work import Observations, Task
from ..engine import IDLE, LongTask, Reply, WorkerLoads
from .liveness import Liveness
from .messages import CONTROL, REPORT, Control, Order, Report, Tag, order_header
from .transport import Inbox, Outbox

# The least delay among a worker's first tasks is taken for the network's.
TIMED_TASKS = 8
STRAGGLER_SECONDS = 1.0  # a task is a straggler once it has taken this long,
STRAGGLER_FACTOR = 8  # and this many times the usual
# A worker in compiled code can't say which design it is at. After this long, all its task's count.
SILENT_SECONDS = 3.0
NOBODY = -1
# Looking up an enum's member is a noticeable part of the cost of a message.
_VALUES = Report.VALUES
_LAST_ANSWER = Report.NO_VALUES  # the reports up to this one answer a task
_GOODBYE = Report.GOODBYE
_TASK = Order.TASK
_ORDER_TAG = Tag.ORDER


@dataclass(slots=True)
class Assignment:
    """A task that waits for its answer."""

    task: Task
    requests: Requests
    units: int
    #: Gets the first answer. It is None once nobody waits for one.
    deliver: Callable[[Reply], None] | None
    #: The worker that was last given the task.
    worker: int = NOBODY
    #: The design that the worker is at, if it has said so.
    slow_design: int | None = None

    def answer(self, reply: Reply) -> None:
        deliver = self.deliver
        self.deliver = None
        if deliver:
            deliver(reply)


class _Running(NamedTuple):
    """The task that a worker is at, and when it was first seen there."""

    assignment: Assignment
    since: float


class Pool:
    """The tasks that each worker holds. Workers are numbered from 0, so worker w is rank w + 1."""

    def __init__(
        self,
        comm: MPI.Comm,
        hosts: list[str],
        loads: WorkerLoads,
        on_report: Callable[[int, int, int, Any], None],
    ) -> None:
        """`on_report` gets the worker, kind, number and content of reports that answer no task."""
        self.outbox = Outbox(comm)
        self._loads = loads
        self._on_report = on_report
        self.liveness = Liveness(hosts, lambda worker: self.control(worker, Control.PING))
        self._inboxes = [Inbox(comm, rank, Tag.REPORT, REPORT.size) for rank in range(1, comm.size)]
        self._receives = [inbox.expect() for inbox in self._inboxes]
        self._reports: deque[int] = deque()  # the workers whose receives have completed
        self._queues: list[deque[Assignment]] = [deque() for _ in hosts]
        self._given = [0] * len(hosts)  # how many tasks each worker has ever been given
        self._sent_at: list[list[float]] = [[] for _ in hosts]  # of the timed tasks under way
        self._running: dict[int, _Running] = {}  # by busy worker, as of the last look
        self._next_look = 0.0
        self._orphans: deque[Assignment] = deque()  # of lost workers, until another is free

    def order(self, worker: int, header: bytes, content: bytes = b"") -> None:
        self.outbox.send(worker + 1, Tag.ORDER, header, content)

    def control(self, worker: int, control: Control, number: int = 0) -> None:
        self.outbox.send(worker + 1, Tag.CONTROL, CONTROL.pack(control, number))

    def assign(self, worker: int, assignment: Assignment) -> None:
        assignment.worker = worker
        if worker in self.liveness.lost:
            self._orphan(assignment)
            self._reassign()
            return
        requests = assignment.requests
        header = order_header(_TASK, assignment.task, 0, len(requests), assignment.units)
        self.outbox.send(worker + 1, _ORDER_TAG, header, requests.tobytes())
        self._queues[worker].append(assignment)
        if self._given[worker] < TIMED_TASKS:
            self._sent_at[worker].append(time.perf_counter())
        self._given[worker] += 1
        self._loads.add(worker, 1)

    def recall(self) -> int:
        """Give up the recallable tasks that have no answer yet, and return their number."""
        recalled = 0
        for worker, queue in enumerate(self._queues):
            unwanted = [
                assignment
                for assignment in queue
                if assignment.task.recallable and assignment.deliver
            ]
            if unwanted:
                self.control(worker, Control.RECALL, self._given[worker])
                recalled += len(unwanted)
                for assignment in unwanted:
                    assignment.deliver = None
        return recalled

    def interrupt(self) -> None:
        """Have every worker abandon its spare tasks, which are then answered without results."""
        for worker, given in enumerate(self._given):
            self.control(worker, Control.RECALL, given)

    def cancel(self) -> None:
        """Tell every worker to stop working, and give up all tasks."""
        for worker, queue in enumerate(self._queues):
            self.control(worker, Control.CANCEL)
            self.order(worker, order_header(Order.CONFIRM_CANCEL))
            for assignment in queue:
                assignment.deliver = None
        self._orphans.clear()

    def has_reports(self) -> bool:
        if not self._reports:
            # One call finds all that have arrived, so a busy rank 0 pays little for many workers.
            self._reports.extend(MPI.Request.Testsome(self._receives) or ())
        return bool(self._reports)

    def receive(self) -> bool:
        """Handle reports until one answers a task, and say whether one did.

        An error of the worker itself is raised here.
        """
        while self.has_reports():
            worker = self._reports.popleft()
            inbox = self._inboxes[worker]
            kind = None
            self.liveness.heard[worker] = True
            try:
                if message := inbox.message():
                    kind, number, seconds = REPORT.unpack_from(message)
                    if kind <= _LAST_ANSWER:
                        self._take_answer(worker, message, kind, number, seconds)
                        return True
                    if kind == Report.SLOW:
                        self._queues[worker][0].slow_design = number
                    content = pickle.loads(message[REPORT.size :])
                    self._on_report(worker, kind, number, content)
            finally:
                if kind != _GOODBYE:
                    self._receives[worker] = inbox.expect()
                else:
                    inbox.close()
        return False

    def receive_all(self) -> None:
        while self.receive():
            pass

    def _take_answer(
        self, worker: int, message: bytearray, kind: int, steps: int, seconds: float
    ) -> None:
        assignment = self._queues[worker].popleft()
        self._loads.add(worker, -1)
        if sent_at := self._sent_at[worker]:
            elapsed = time.perf_counter() - sent_at.pop(0)
            self._loads.note_round_trip(worker, elapsed - seconds)
        results = error = None
        if kind == _VALUES:
            self.liveness.seconds += seconds
            self.liveness.steps += steps
            end = REPORT.size + 8 * assignment.units * assignment.task.width  # 8 bytes a value
            values = np.frombuffer(message[REPORT.size : end])
            # A zero byte follows the values if they have no details.
            details = pickle.loads(memoryview(message)[end:]) if message[end] else ()
            results = Observations(values, *details)
        elif assignment.deliver:
            error = pickle.loads(message[REPORT.size :])
        if deliver := assignment.deliver:
            assignment.deliver = None
            deliver(Reply(worker, assignment.task, assignment.requests, results, seconds, error))
        if self._orphans and worker not in self.liveness.lost:
            orphan = self.next_orphan()
            if orphan:
                self.assign(worker, orphan)

    def review(self) -> bool:
        """Give the tasks of lost workers to others. Say whether any worker was lost or is back."""
        self.outbox.flush()
        changed = self.liveness.review(time.monotonic())
        for worker in changed:
            is_lost = worker in self.liveness.lost
            self._loads.set_lost(worker, is_lost)
            if is_lost:
                self._take_back_all(worker)
        if time.monotonic() > self._next_look:
            self._next_look = time.monotonic() + STRAGGLER_SECONDS / 4
            self._look_for_stragglers()
        self._reassign()
        return bool(changed)

    def _take_back_all(self, worker: int) -> None:
        for assignment in self._queues[worker]:
            if assignment.worker == worker:  # or else it has been given to another already
                self._orphan(assignment)

    def _look_for_stragglers(self) -> None:
        """Note which task each worker is at, and free the tasks that wait behind a slow one."""
        now = time.monotonic()
        limit = max(STRAGGLER_SECONDS, STRAGGLER_FACTOR * self.liveness.usual_step_seconds)
        before = self._running
        self._running = {}
        for worker, queue in enumerate(self._queues):
            if not queue:
                continue
            running = before.get(worker)
            if running is None or running.assignment is not queue[0]:
                running = _Running(queue[0], since=now)
            self._running[worker] = running
            if now - running.since > limit:
                self._take_back_waiting(worker)

    def _take_back_waiting(self, worker: int) -> None:
        for assignment in list(self._queues[worker])[1:]:
            if assignment.worker == worker and assignment.deliver:
                self._orphan(assignment)
                assignment.worker = NOBODY

    def long_tasks(self) -> Iterator[LongTask]:
        now = time.monotonic()
        for worker, (assignment, since) in self._running.items():
            queue = self._queues[worker]
            if not queue or queue[0] is not assignment:  # it has ended since the last look
                continue
            if assignment.slow_design is not None:
                yield LongTask([assignment.slow_design], now - since)
            elif now - since > SILENT_SECONDS:
                designs = np.unique(assignment.requests[:, 0]).tolist()
                yield LongTask(designs, now - since)

    def _orphan(self, assignment: Assignment) -> None:
        if assignment.task.spare:  # it may be what hangs its worker, and may never be needed
            no_results = Reply(assignment.worker, assignment.task, assignment.requests, None, 0.0)
            assignment.answer(no_results)
        else:
            self._orphans.append(assignment)

    def _reassign(self) -> None:
        """Give orphans to idle workers, as long as there are both."""
        while True:
            worker = self._loads.states.find(IDLE)
            if worker < 0:
                return
            orphan = self.next_orphan()
            if orphan is None:
                return
            self.assign(worker, orphan)

    def next_orphan(self) -> Assignment | None:
        """Remove and return the oldest task that is still wanted and that no live worker has."""
        while self._orphans:
            assignment = self._orphans.popleft()
            if assignment.deliver and not self._is_with_live_worker(assignment):
                return assignment
        return None

    def _is_with_live_worker(self, assignment: Assignment) -> bool:
        if assignment.worker == NOBODY or assignment.worker in self.liveness.lost:
            return False
        return any(assignment is other for other in self._queues[assignment.worker])

    def return_orphan(self, assignment: Assignment) -> None:
        self._orphans.appendleft(assignment)
