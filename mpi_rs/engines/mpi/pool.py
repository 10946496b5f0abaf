"""Rank 0's point-to-point traffic: it gives tasks to workers, and sees that each is answered.

The tasks of a lost worker go to another. An observation is a pure function, so whichever answer
comes first counts, and the result is the same.
"""

import pickle
import time
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from mpi4py import MPI

from ...core.arrays import Requests
from ...core.observations import Observations
from ...core.work import Task
from ..engine import IDLE, LongTask, Reply, WorkerLoads
from .liveness import Liveness
from .messages import CONTROL, REPORT, Control, Order, Report, Tag, order_header
from .transport import Inbox, Outbox

# The least delay among a worker's first tasks is taken for the network's.
TIMED_TASKS = 8
# A task is a straggler once it has taken this long, and this many times the usual.
STRAGGLER_SECONDS, STRAGGLER_FACTOR = 1.0, 8
# A worker in compiled code can't say which design it is at. After this long, all its task's count.
SILENT_SECONDS = 3.0
NOBODY = -1
# Looking up an enum's member is a noticeable part of the cost of a message.
_VALUES, _LAST_ANSWER, _GOODBYE = Report.VALUES, Report.NO_VALUES, Report.GOODBYE
_TASK, _ORDER_TAG = Order.TASK, Tag.ORDER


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
        deliver, self.deliver = self.deliver, None
        if deliver:
            deliver(reply)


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
        self.outbox, self._loads, self._on_report = Outbox(comm), loads, on_report
        self.liveness = Liveness(hosts, lambda worker: self.control(worker, Control.PING))
        self._inboxes = [Inbox(comm, rank, Tag.REPORT, REPORT.size) for rank in range(1, comm.size)]
        self._receives = [inbox.expect() for inbox in self._inboxes]
        self._reports: deque[int] = deque()  # the workers whose receives have completed
        self._queues: list[deque[Assignment]] = [deque() for _ in hosts]
        self._given = [0] * len(hosts)
        self._sent_at: list[list[float]] = [[] for _ in hosts]
        # For each busy worker: the task that it is at, and when that was first seen.
        self._running: dict[int, tuple[Assignment, float]] = {}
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
            if spare := [
                assignment
                for assignment in queue
                if assignment.task.recallable and assignment.deliver
            ]:
                self.control(worker, Control.RECALL, self._given[worker])
                recalled += len(spare)
                for assignment in spare:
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

        A worker's error, or the failure of a task that is needed, is raised here.
        """
        while self.has_reports():
            worker = self._reports.popleft()
            inbox, kind = self._inboxes[worker], None
            self.liveness.heard[worker] = True
            try:
                if message := inbox.message():
                    kind, number, seconds = REPORT.unpack_from(message)
                    if kind <= _LAST_ANSWER:
                        self._take_answer(worker, message, kind, number, seconds)
                        return True
                    if kind == Report.SLOW:
                        self._queues[worker][0].slow_design = number
                    self._on_report(worker, kind, number, pickle.loads(message[REPORT.size :]))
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
            self._loads.note_round_trip(worker, time.perf_counter() - sent_at.pop(0) - seconds)
        results = error = None
        if kind == _VALUES:
            self.liveness.seconds += seconds
            self.liveness.steps += steps
            end = REPORT.size + 8 * assignment.units * assignment.task.width
            details = pickle.loads(memoryview(message)[end:]) if message[end] else ()
            results = Observations(np.frombuffer(message[REPORT.size : end]), *details)
        elif assignment.deliver:
            error = pickle.loads(message[REPORT.size :])
            if not assignment.task.spare:
                raise error
        if deliver := assignment.deliver:
            assignment.deliver = None
            deliver(Reply(worker, assignment.task, assignment.requests, results, seconds, error))
        if self._orphans and worker not in self.liveness.lost and (orphan := self.next_orphan()):
            self.assign(worker, orphan)

    def review(self) -> bool:
        """Give the tasks of lost workers to others. Say whether any worker was lost or is back."""
        self.outbox.flush()
        for worker in (changed := self.liveness.review(time.monotonic())):
            lost = worker in self.liveness.lost
            self._loads.set_lost(worker, lost)
            for assignment in self._queues[worker] if lost else ():
                if assignment.worker == worker:
                    self._orphan(assignment)
        if time.monotonic() > self._next_look:
            self._next_look = time.monotonic() + STRAGGLER_SECONDS / 4
            self._free_queued_tasks()
        self._reassign()
        return bool(changed)

    def _free_queued_tasks(self) -> None:
        """Take back the tasks that are queued behind a straggler, to give them to other workers."""
        now, usual = time.monotonic(), self.liveness.seconds / (self.liveness.steps or 1)
        before, self._running = self._running, {}
        for worker, queue in enumerate(self._queues):
            if queue:
                first, since = before.get(worker, (None, now))
                self._running[worker] = queue[0], (since := since if first is queue[0] else now)
                if now - since > max(STRAGGLER_SECONDS, STRAGGLER_FACTOR * usual):
                    for queued in list(queue)[1:]:
                        if queued.worker == worker and queued.deliver:
                            self._orphan(queued)
                            queued.worker = NOBODY

    def long_tasks(self) -> Iterator[LongTask]:
        now = time.monotonic()
        for worker, (task, since) in self._running.items():
            if not (queue := self._queues[worker]) or queue[0] is not task:
                continue
            if task.slow_design is not None:
                yield LongTask([task.slow_design], now - since)
            elif now - since > SILENT_SECONDS:
                yield LongTask(np.unique(task.requests[:, 0]).tolist(), now - since)

    def _orphan(self, assignment: Assignment) -> None:
        if assignment.task.spare:  # it may be what hangs its worker, and may never be needed
            worker, task, requests = assignment.worker, assignment.task, assignment.requests
            assignment.answer(Reply(worker, task, requests, None, 0.0))
        else:
            self._orphans.append(assignment)

    def _reassign(self) -> None:
        while (worker := self._loads.states.find(IDLE)) >= 0 and (orphan := self.next_orphan()):
            self.assign(worker, orphan)

    def next_orphan(self) -> Assignment | None:
        """Remove and return the oldest task that is still wanted and that no live worker has."""
        while self._orphans:
            assignment = self._orphans.popleft()
            held = assignment.worker not in (NOBODY, *self.liveness.lost) and any(
                assignment is other for other in self._queues[assignment.worker]
            )
            if assignment.deliver and not held:
                return assignment
        return None

    def return_orphan(self, assignment: Assignment) -> None:
        self._orphans.appendleft(assignment)
