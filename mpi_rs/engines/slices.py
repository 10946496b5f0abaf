"""One slice of a static batch, with a share for each worker, on its way out and back."""

from functools import partial
from typing import Any

import numpy as np
from mpi4py import MPI

from ..core.arrays import Floats, Integers, Requests, size_of
from ..core.observations import Observations, join
from ..core.work import Task
from .engine import Reply, Slice
from .messages import GATHER_HEADER, NOT_DONE, WITH_DETAILS, Order, order_header
from .pool import Assignment, Pool


class SliceUnderWay:
    """A slice that travels by scatter and gather, or as one task a share while a worker is lost."""

    def __init__(self, task: Task, shares: list[Requests], units: Integers) -> None:
        self._task, self._shares, self.units = task, shares, units
        self._requests = np.concatenate(shares)
        self.observations = [size_of(share) for share in shares]
        #: Its number among the job's collective orders, and its unfinished collectives.
        self.serial = 0
        self.transfers: list[MPI.Request] = []
        #: By worker, the fields of its `Observations` after the values. They come point to point.
        self.details: dict[int, tuple[Any, ...]] = {}
        self._sizes = [0, *(units * task.width + GATHER_HEADER).tolist()]
        self._starts = np.cumsum(self._sizes)[:-1]
        self._gathered = np.zeros(0)
        self._tasks_left: int | None = None

    def scatter(self, comm: MPI.Comm, pool: Pool, serial: int) -> None:
        self.serial, self._gathered = serial, np.empty(sum(self._sizes))
        for worker, (share, units) in enumerate(zip(self._shares, self.units, strict=True)):
            pool.order(worker, order_header(Order.SLICE, self._task, serial, len(share), units))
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
        start = self._starts[share]
        self._gathered[start] = reply.seconds
        self._gathered[start + GATHER_HEADER : start + self._sizes[share + 1]] = (
            reply.results.values
        )
        self.details[share] = reply.results[1:]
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

    def result(self) -> Slice:
        shares = enumerate(np.split(self._gathered, self._starts[1:]))
        parts = [Observations(one[GATHER_HEADER:], *self.details.get(w, ())) for w, one in shares]
        return Slice(self._requests, join(parts), self.units)
