"""The one-observation-at-a-time greedy loop, fed directly or from observations computed ahead."""

from libc.stdint cimport int64_t
from libc.stdlib cimport calloc, free, malloc
from libc.string cimport memcpy

from mpi_rs._native.estimates cimport Estimates, Source
from mpi_rs._native.leaderboard cimport Leaderboard

import numpy as np


cdef struct Queue:
    double *values
    int64_t head, end
    int64_t drawn  # all that were ever queued


cdef class GreedyLoop:
    """Each step takes one observation from each of the `width` designs with the highest means."""

    cdef Estimates estimates
    cdef Leaderboard board
    # Ranks designs by the lowest mean that they reach on their queued observations. The loop
    # runs out of observations in just that order.
    cdef Leaderboard frontier
    cdef int64_t[::1] leaders
    cdef Queue *queues
    cdef int64_t size, offset, streak
    cdef set last_stalled
    cdef readonly int64_t queued

    def __init__(self, Estimates estimates, lots, int64_t offset, int64_t width):
        """`offset` is the observation number at which the estimates begin."""
        self.estimates, self.offset, self.size = estimates, offset, len(lots)
        self.board = Leaderboard(estimates.mean, lots)
        self.leaders = np.empty(width, np.int64)
        self.queues = <Queue *>calloc(self.size, sizeof(Queue))
        if self.queues == NULL:
            raise MemoryError

    def __dealloc__(self):
        cdef int64_t design
        if self.queues != NULL and self.frontier is not None:
            for design in range(self.size):
                free(self.queues[design].values)
        free(self.queues)

    def leader(self):
        return self.board.leader()

    cdef inline void take(self, int64_t design, double value) noexcept:
        self.estimates.push(design, value)
        self.estimates.refresh(design)
        self.board.update(design, self.estimates._mean[design])

    def run_on(self, Source source, double sign, int64_t limit):
        """Take `limit` observations straight from the simulator."""
        cdef int64_t i, design, width
        while limit:
            self.board.find_leaders(self.leaders)
            width = min(self.leaders.shape[0], limit)
            for i in range(width):
                design = self.leaders[i]
                self.take(design,
                          sign * source.draw(design, self.offset + self.estimates._count[design]))
            limit -= width

    def run(self, int64_t limit):
        """Take up to `limit` queued observations, stopping where a leader has none."""
        cdef int64_t i, width, taken = 0
        cdef Queue *queue
        while taken < limit:
            self.board.find_leaders(self.leaders)
            width = min(self.leaders.shape[0], limit - taken)
            for i in range(width):
                queue = self.queues + self.leaders[i]
                if queue.head == queue.end:
                    return taken
            for i in range(width):
                queue = self.queues + self.leaders[i]
                self.take(self.leaders[i], queue.values[queue.head])
                queue.head += 1
            taken += width
            self.queued -= width
        return taken

    cdef inline void write_request(self, int64_t[::1] row, int64_t design,
                                   int64_t count) noexcept:
        cdef Queue *queue = self.queues + design
        row[0] = design
        row[1] = self.offset + self.estimates._count[design] + queue.end - queue.head
        row[2] = count

    def wanted(self, int64_t limit, int64_t fill, int64_t most, int64_t room):
        """Requests that let `run(limit)` go on, and those it will probably need next.

        They come to about `fill` observations, with at most `most` for a leader. At most `room`
        of them can go unused. A design's share grows with what it has had, which bounds the waste.
        """
        if self.frontier is None:
            self.frontier = Leaderboard(self.estimates.mean, self.board.lots)
        cdef int64_t i, design, count, n = 0, total = 0
        cdef int64_t width = min(self.leaders.shape[0], limit)
        requests = np.empty((width + fill, 3), np.int64)
        cdef int64_t[:, ::1] view = requests
        cdef set stalled = set()
        for i in range(width):
            design = self.leaders[i]
            if self.queues[design].head == self.queues[design].end:
                count = self.queues[design].drawn // 2 + min(fill // 8, room // 256) // width
                count = min(count, most, limit)
                count = max(1, min(count, room // (4 * width)))
                self.write_request(view[n], design, count)
                stalled.add(design)
                n += 1
                total += count
        # Runners-up are less sure to be used, so they leave room for the leaders.
        fill = min(fill, total + (room - total) // 4, limit)
        # Behind a leader that holds its place, their observations would only pile up.
        self.streak = self.streak + 1 if stalled == self.last_stalled else 0
        self.last_stalled = stalled
        if total >= fill or self.streak >= 3:
            return requests[:n]
        cdef int64_t[::1] next_up = self.frontier.leaders(width + (fill - total + 1) // 2)
        for i in range(next_up.shape[0]):
            design = next_up[i]
            if total < fill and design not in stalled:
                count = self.queues[design].drawn // 2 + self.estimates._count[design] // 16 + 1
                count = min(count, fill - total, fill // 8 + 1)
                self.write_request(view[n], design, count)
                n += 1
                total += count
        return requests[:n]

    def supply(self, const int64_t[:, ::1] requests, const double[::1] values):
        """Queue the observations of `requests`."""
        cdef int64_t i, j, design, count, kept, at = 0
        cdef double total, lowest
        cdef double *merged
        cdef Queue *queue
        for i in range(requests.shape[0]):
            design, count = requests[i, 0], requests[i, 2]
            queue = self.queues + design
            kept = queue.end - queue.head
            merged = <double *>malloc((kept + count) * sizeof(double))
            if merged == NULL:
                raise MemoryError
            if kept:
                memcpy(merged, queue.values + queue.head, kept * sizeof(double))
            memcpy(merged + kept, &values[at], count * sizeof(double))
            free(queue.values)
            queue[0] = Queue(merged, 0, kept + count, queue.drawn + count)
            at += count

            lowest = self.estimates._mean[design]
            total = lowest * self.estimates._count[design]
            for j in range(queue.end):
                total += merged[j]
                lowest = min(lowest, total / (self.estimates._count[design] + j + 1))
            self.frontier.update(design, lowest)
        self.queued += at
