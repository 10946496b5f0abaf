"""One slice of a static batch, with a share for each worker, on its way out and back."""

from functools import partial

import numpy as np
from mpi4py import MPI

from ..core.arrays import Floats, Integers, Mask, Requests, size_of
from ..core.observations import Observations, join
from ..core.work import Task
from .engine import Reply, Slice
from .messages import GATHER_HEADER, NOT_DONE, SUMS_A_REQUEST, WITH_DETAILS, Order, order_header
from .pool import Assignment, Pool


class SliceUnderWay:
    """A slice that travels by scatter and gather, or as one task a share while a worker is lost."""

    def __init__(self, task: Task, shares: list[Requests], units: Integers, summed: Mask) -> None:
        """`summed` marks the shares that their workers add up."""
        self._task, self._shares, self.units, self._summed = task, shares, units, summed
        self._requests = np.concatenate(shares)
        self.observations = list(map(size_of, shares)) if task.whole else units.tolist()
        #: Its number among the job's collective orders, and its unfinished collectives.
        self.serial = 0
        self.transfers: list[MPI.Request] = []
        #: By worker, the shares that have come point to point, since they didn't fit the gather.
        self.details: dict[int, Observations] = {}
        self._rows = np.array(list(map(len, shares)))
        sizes = np.where(summed, SUMS_A_REQUEST * self._rows, units * task.width)
        self._sizes = [0, *(sizes + GATHER_HEADER).tolist()]
        self._starts = np.cumsum(self._sizes)[:-1]
        self._gathered = np.zeros(0)
        self._tasks_left: int | None = None

    def scatter(self, comm: MPI.Comm, pool: Pool, serial: int) -> None:
        self.serial, self._gathered = serial, np.empty(sum(self._sizes))
        tasks = self._task._replace(summed=False), self._task
        parts = zip(self._shares, self.units.tolist(), self._summed.tolist(), strict=True)
        for worker, (share, units, summed) in enumerate(parts):
            pool.order(worker, order_header(Order.SLICE, tasks[summed], serial, len(share), units))
        sent = [0, *(share.size for share in self._shares)]
        shares, nothing = [self._requests, sent, MPI.INT64_T], np.empty(0)
        self.transfers = [comm.Iscatterv(shares, [nothing, MPI.INT64_T])]
        self.transfers.append(comm.Igatherv(nothing, [self._gathered, self._sizes, MPI.DOUBLE]))

    def assign(self, pool: Pool) -> None:
        """Send each share as a task. An unfinished gather can't be read, so all are sent."""
        self.serial, self.transfers, self.details = 0, [], {}
        self._gathered = np.zeros(sum(self._sizes))
        self._tasks_left = int(np.count_nonzero(self.units))
        for worker in np.flatnonzero(self.units).tolist():
            share, units = self._shares[worker], self.units.item(worker)
            pool.assign(worker, Assignment(self._task, share, units, partial(self._take, worker)))

    def _take(self, share: int, reply: Reply) -> None:
        assert reply.results and self._tasks_left
        self._gathered[self._starts[share]], self.details[share] = reply.seconds, reply.results
        self._tasks_left -= 1

    def has_arrived(self) -> bool:
        """Say whether all shares are in.

        One that failed never is: its worker's error comes instead.
        """
        if self._tasks_left is not None:
            return not self._tasks_left
        if not MPI.Request.Testall(self.transfers):
            return False
        states = self._gathered[self._starts + 1]
        return NOT_DONE not in states and np.count_nonzero(states == WITH_DETAILS) == len(
            self.details
        )

    @property
    def seconds(self) -> Floats:
        """The time that each share took to simulate."""
        return self._gathered[self._starts]

    def results(self) -> list[Slice]:
        """Return the results in order: as one, unless only some of the shares are summed."""
        if not self.details and (self._summed == (summed := self._summed[0])).all():
            numbers = np.delete(self._gathered, np.r_[self._starts, self._starts + 1])
            return [
                Slice(self._requests, _read(numbers, summed), self._rows if summed else self.units)
            ]
        parts = [
            Slice(
                self._shares[w],
                self.details.get(w) or _read(one[GATHER_HEADER:], self._summed[w]),
                w,
            )
            for w, one in enumerate(np.split(self._gathered, self._starts[1:]))
            if self.units[w]
        ]
        if any(one.results.sums is not None for one in parts):
            return parts
        return [Slice(self._requests, join([one.results for one in parts]), self.units)]


def _read(numbers: Floats, summed: bool) -> Observations:
    rows = numbers.reshape(-1, SUMS_A_REQUEST if summed else 1)
    return Observations(rows[:, 0], sums=rows[:, 1:] if summed else None)
