"""One slice of a static batch, with a share for each worker, on its way out and back."""

from collections.abc import Iterator
from functools import partial
from itertools import groupby

import numpy as np
from mpi4py import MPI

from ...core.arrays import Floats, Integers, Mask, Requests, size_of
from ...core.work import Observations, Task, join
from ..engine import Reply
from .messages import GATHER_HEADER, NOT_DONE, SUMS_A_REQUEST, WITH_DETAILS, Order, order_header
from .pool import Assignment, Pool


class SliceUnderWay:
    """A slice that travels by scatter and gather, or as one task a share while a worker is lost."""

    def __init__(
        self, task: Task, requests: Requests, rows: Integers, units: Integers, summed: Mask
    ) -> None:
        """The shares have so many `rows` and `units`. Their workers add up those `summed`."""
        self.task = task
        self.units = units
        self._requests = requests
        self._rows = rows
        self._summed = summed
        self._first_rows = np.r_[0, np.cumsum(rows)]
        #: The observations in each share.
        self.observations = units.tolist()
        if task.whole:
            self.observations = [size_of(self._share(worker)) for worker in range(len(rows))]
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
        self.serial = serial
        self._gathered = np.empty(sum(self._sizes))
        unsummed = self.task._replace(summed=False)
        parts = zip(self._rows.tolist(), self.units.tolist(), self._summed.tolist(), strict=True)
        for worker, (rows, units, summed) in enumerate(parts):
            task = self.task if summed else unsummed
            pool.order(worker, order_header(Order.SLICE, task, serial, rows, units))
        sent = [0, *(3 * self._rows).tolist()]
        nothing = np.empty(0)  # rank 0's own share
        self.transfers = [
            comm.Iscatterv([self._requests, sent, MPI.INT64_T], [nothing, MPI.INT64_T]),
            comm.Igatherv(nothing, [self._gathered, self._sizes, MPI.DOUBLE]),
        ]

    def assign(self, pool: Pool) -> None:
        """Send each share as a task. An unfinished gather can't be read, so all are sent."""
        self.serial = 0
        self.transfers = []
        self.details = {}
        self._gathered = np.zeros(sum(self._sizes))
        self._tasks_left = int(np.count_nonzero(self.units))
        for worker in np.flatnonzero(self.units).tolist():
            take = partial(self._take, worker)
            units = self.units.item(worker)
            pool.assign(worker, Assignment(self.task, self._share(worker), units, take))

    def _take(self, share: int, reply: Reply) -> None:
        if reply.error:  # as a worker does, whose share of a gather fails
            raise reply.error
        assert reply.results and self._tasks_left
        self._gathered[self._starts[share]] = reply.seconds
        self.details[share] = reply.results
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
        has_all_details = np.count_nonzero(states == WITH_DETAILS) == len(self.details)
        return NOT_DONE not in states and has_all_details

    @property
    def seconds(self) -> Floats:
        """The time that each share took to simulate."""
        return self._gathered[self._starts]

    def replies(self) -> Iterator[Reply]:
        """Yield the results in order, with adjacent shares joined if they are of one kind."""
        summed = self._summed.tolist()
        starts = (self._starts + GATHER_HEADER).tolist()
        ends = (self._starts + self._sizes[1:]).tolist()
        seconds = self.seconds

        def is_summed(worker: int) -> bool:
            return summed[worker] and worker not in self.details

        for are_sums, adjacent in groupby(np.flatnonzero(self.units).tolist(), is_summed):
            workers = list(adjacent)
            parts = [self._gathered[starts[worker] : ends[worker]] for worker in workers]
            if self.details and not are_sums:
                pairs = zip(workers, parts, strict=True)
                results = join([self.details.get(w) or Observations(part) for w, part in pairs])
            else:
                results = _read(np.concatenate(parts), are_sums)
            shares = np.zeros(len(summed), np.int64)
            shares[workers] = (self._rows if are_sums else self.units)[workers]
            rows = slice(self._first_rows[workers[0]], self._first_rows[workers[-1] + 1])
            yield Reply(
                workers[-1],
                self.task,
                self._requests[rows],
                results,
                float(seconds[workers].sum()),
                is_slice=True,
                shares=shares,
            )


def _read(numbers: Floats, summed: bool) -> Observations:
    rows = numbers.reshape(-1, SUMS_A_REQUEST if summed else 1)
    return Observations(rows[:, 0], sums=rows[:, 1:] if summed else None)
