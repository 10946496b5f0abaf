"""The loop of the greedy phase, which draws from a compiled simulator or from the result buffer."""

from libc.stdint cimport int64_t

from mpi_rs._native.estimates cimport Estimates, CompiledSimulator
from mpi_rs._native.leaderboard cimport Leaderboard
from mpi_rs._native.buffer cimport ARRIVED, ColumnBuffer, Slot

import numpy as np


cdef class GreedyLoop:
    """In each step the `width` designs with the highest means share `stage` observations."""

    cdef Estimates estimates
    cdef Leaderboard board
    # Ranks designs by the lowest mean that they reach on their buffered observations. The loop
    # runs out of observations in just that order.
    cdef Leaderboard frontier
    cdef int64_t[::1] leaders
    cdef int64_t[::1] drawn  # for each design, the observations that were ever guessed
    cdef int64_t offset, stage, streak
    cdef set last_stalled
    cdef public bint has_dropped

    def __init__(self, Estimates estimates, tie_breakers, int64_t offset, int64_t width,
                 int64_t stage):
        """`offset` is the observation number at which the estimates begin."""
        self.estimates, self.offset, self.stage = estimates, offset, max(stage, width)
        self.board = Leaderboard(estimates.mean, tie_breakers)
        self.leaders = np.empty(width, np.int64)

    def leader(self):
        return self.board.leader()

    cdef inline int64_t next_number(self, int64_t design) noexcept:
        return self.offset + self.estimates._count[design]

    cdef inline int64_t share(self, int64_t place, int64_t limit) noexcept:
        """Return the observations for the leader in this place. The last step is cut to fit."""
        cdef int64_t size = min(self.stage, limit), width = min(self.leaders.shape[0], size)
        return size if width == 1 else (size + width - 1 - place) // width

    cdef inline void rerank(self, int64_t design) noexcept:
        self.estimates.refresh(design)
        self.board.update(design, self.estimates._mean[design])

    def run_on(self, CompiledSimulator source, double sign, int64_t limit, int64_t enough):
        """Take whole steps straight from the simulator, until `enough` or the limit."""
        cdef int64_t i, design, taken = 0
        while taken < min(limit, enough):
            self.board.find_leaders(self.leaders)
            for i in range(min(self.leaders.shape[0], limit - taken)):
                design = self.leaders[i]
                for _ in range(self.share(i, limit - taken)):
                    self.estimates.push(design, sign * source.draw(design, self.next_number(design)))
                self.rerank(design)
            taken += min(self.stage, limit - taken)
        return taken

    def run(self, ColumnBuffer buffer, int64_t limit, list used=None):
        """Take whole steps from the buffer, until it lacks one's observations or a design drops out.

        If `used` is given, it gets their requests, and the caller removes them from the buffer.
        """
        cdef const Slot *slot
        cdef int64_t i, design, width, first, number, share, left, taken = 0
        while taken < limit and not self.has_dropped:
            self.board.find_leaders(self.leaders)
            left = limit - taken
            width = min(self.leaders.shape[0], left)
            for i in range(width):
                design = self.leaders[i]
                if not buffer.has(design, self.next_number(design), self.share(i, left)):
                    return taken
            for i in range(width):
                design, share = self.leaders[i], self.share(i, left)
                first = self.next_number(design)
                for number in range(first, first + share):
                    slot = buffer.look(design, number)
                    if slot.dropped:
                        self.estimates.drop(design)
                        self.has_dropped = True
                    self.estimates.push(design, slot.value)
                    if used is None:
                        buffer.remove(design, number)
                self.rerank(design)
                taken += self.next_number(design) - first
                if used is not None:
                    used.append((design, first, share))
        return taken

    def needed(self, int64_t limit):
        """Return the requests of the step at which `run` has stopped."""
        requests = np.empty((min(self.leaders.shape[0], limit), 3), np.int64)
        cdef int64_t[:, ::1] view = requests
        cdef int64_t i
        for i in range(view.shape[0]):
            view[i, 0], view[i, 1] = self.leaders[i], self.next_number(self.leaders[i])
            view[i, 2] = self.share(i, limit)
        return requests

    cdef void guess(self, ColumnBuffer buffer, int64_t[::1] row, int64_t design,
                    int64_t count) noexcept:
        row[0], row[1], row[2] = design, self.next_number(design), count
        while buffer.has(design, row[1], 1):
            row[1] += 1
        self.drawn[design] += count

    def likely(self, ColumnBuffer buffer, int64_t limit, int64_t fill, int64_t most, int64_t room):
        """Return requests that let `run` go on, and those that it will probably need next.

        They come to about `fill` observations, with at most `most` for a leader. At most `room`
        of them can go unused. A design's share grows with what it has had, which bounds the waste.
        """
        if self.frontier is None:
            self.frontier = Leaderboard(self.estimates.mean, self.board.tie_breakers)
            self.drawn = np.zeros(self.board.size, np.int64)
        cdef int64_t i, design, count, share, n = 0, total = 0
        cdef int64_t width = min(self.leaders.shape[0], limit)
        requests = np.empty((width + fill, 3), np.int64)
        cdef int64_t[:, ::1] view = requests
        cdef set stalled = set()
        for i in range(width):
            design, share = self.leaders[i], self.share(i, limit)
            if not buffer.has(design, self.next_number(design), share):
                count = self.drawn[design] // 2 + min(fill // 8, room // 256) // width
                count = max(share, min(count, most, limit, room // (4 * width)) // share * share)
                self.guess(buffer, view[n], design, count)
                stalled.add(design)
                n += 1
                total += count
        # Runners-up are less sure to be used, so they leave room for the leaders.
        fill = min(fill, total + (room - total) // 4, limit)
        # Behind a leader that holds its place, their observations would only pile up.
        self.streak = self.streak + 1 if stalled == self.last_stalled else 0
        self.last_stalled, share = stalled, self.share(0, limit)
        if total + share > fill or self.streak >= 3 or 8 * share > fill:
            return requests[:n]
        cdef int64_t[::1] next_up = self.frontier.leaders(width + (fill - total) // share // 2 + 1)
        for i in range(next_up.shape[0]):
            design = next_up[i]
            if total < fill and design not in stalled:
                count = self.drawn[design] // 2 + self.estimates._count[design] // 16 + 1
                count = max(share, min(count, fill - total, fill // 8 + 1) // share * share)
                self.guess(buffer, view[n], design, count)
                n += 1
                total += count
        return requests[:n]

    def note_arrivals(self, ColumnBuffer buffer, const int64_t[:, ::1] requests):
        """Rank the designs for the next guesses, once the requests of `likely` have arrived."""
        cdef int64_t i, design, count
        cdef double total, lowest
        cdef const Slot *slot
        for i in range(requests.shape[0]):
            design = requests[i, 0]
            lowest, count = self.estimates._mean[design], self.estimates._count[design]
            total, slot = lowest * count, buffer.look(design, self.offset + count)
            while slot.state == ARRIVED and not slot.dropped:
                total, count = total + slot.value, count + 1
                lowest, slot = min(lowest, total / count), buffer.look(design, self.offset + count)
            self.frontier.update(design, lowest)
