"""One slice of a static batch, with a share for each worker, on its way out and back."""

from collections.abc import Iterator
from functools import partial
from itertools import groupby

import numpy as np
from mpi4py import MPI

from ...core.arrays import Floats, Integers, Mask, Requests, size_of
from ...core.observations import Observations, join
from ...core.work import Task
from ..engine import Reply, Slice
from .messages import GATHER_HEADER, NOT_DONE, SUMS_A_REQUEST, WITH_DETAILS, Order, order_header
from .pool import Assignment, Pool


class SliceUnderWay:
    """A slice that travels by scatter and gather, or as one task a share while a worker is lost."""

    def __init__(
        self, task: Task, requests: Requests, rows: Integers, units: Integers, summed: Mask
    ) -> None:
        """The shares have so many `rows` and `units`. Their workers add up those `summed`."""
        self._task, self._requests, self._rows = task, requests, rows
        self.units, self._summed, self._first_rows = units, summed, np.r_[0, np.cumsum(rows)]
        self.observations = (
            [size_of(self._share(worker)) for worker in range(len(rows))]
            if task.whole
            else units.tolist()
        )
        #: Its number among the job's collective orders, and its unfinished collectives.
        self.serial = 0
        self.transfers: list[MPI.Request] = []
        #: By worker, the shares that have come point to point, since they didn't fit the gather.
        self.details: dict[int, Observations] = {}
        sizes = np.where(summed, SUMS_A_REQUEST * self._rows, units * task.width)
        self._sizes = [0, *(sizes + GATHER_HEADER).tolist()]
        self._starts = np.cumsum(self._sizes)[:-1]
        self._gathered = np.zeros(0)
        self._tasks_left: int | None = None

    def _share(self, worker: int) -> Requests:
        return self._requests[self._first_rows[worker] : self._first_rows[worker + 1]]

    def scatter(self, comm: MPI.Comm, pool: Pool, serial: int) -> None:
        self.serial, self._gathered = serial, np.empty(sum(self._sizes))
        tasks = self._task._replace(summed=False), self._task
        parts = zip(self._rows.tolist(), self.units.tolist(), self._summed.tolist(), strict=True)
        for worker, (rows, units, summed) in enumerate(parts):
            pool.order(worker, order_header(Order.SLICE, tasks[summed], serial, rows, units))
        sent = [0, *(3 * self._rows).tolist()]
        shares, nothing = [self._requests, sent, MPI.INT64_T], np.empty(0)
        self.transfers = [comm.Iscatterv(shares, [nothing, MPI.INT64_T])]
        self.transfers.append(comm.Igatherv(nothing, [self._gathered, self._sizes, MPI.DOUBLE]))

    def assign(self, pool: Pool) -> None:
        """Send each share as a task. An unfinished gather can't be read, so all are sent."""
        self.serial, self.transfers, self.details = 0, [], {}
        self._gathered = np.zeros(sum(self._sizes))
        self._tasks_left = int(np.count_nonzero(self.units))
        for worker in np.flatnonzero(self.units).tolist():
            share, units = self._share(worker), self.units.item(worker)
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

    def results(self) -> Iterator[Slice]:
        """Yield the results in order, with adjacent shares joined if they are of one kind."""
        summed, starts, sizes = self._summed.tolist(), self._starts.tolist(), self._sizes[1:]
        for are_sums, run in groupby(
            np.flatnonzero(self.units).tolist(), lambda w: summed[w] and w not in self.details
        ):
            workers = list(run)
            parts = [
                self._gathered[starts[w] + GATHER_HEADER : starts[w] + sizes[w]] for w in workers
            ]
            if self.details and not are_sums:
                pairs = zip(workers, parts, strict=True)
                results = join([self.details.get(w) or Observations(part) for w, part in pairs])
            else:
                results = _read(np.concatenate(parts), are_sums)
            by = np.zeros(len(summed), np.int64)
            by[workers] = (self._rows if are_sums else self.units)[workers]
            rows = slice(self._first_rows[workers[0]], self._first_rows[workers[-1] + 1])
            yield Slice(self._requests[rows], results, by)


def _read(numbers: Floats, summed: bool) -> Observations:
    rows = numbers.reshape(-1, SUMS_A_REQUEST if summed else 1)
    return Observations(rows[:, 0], sums=rows[:, 1:] if summed else None)
