"""The loop of the greedy phase, which draws from a compiled simulator or from the result buffer."""

from libc.stdint cimport INT64_MAX, int64_t

from mpi_rs._native.estimates cimport Estimates, CompiledSimulator
from mpi_rs._native.leaderboard cimport Leaderboard
from mpi_rs._native.buffer cimport ARRIVED, ORDERED, ColumnBuffer, Span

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
    cdef int64_t offset, stage
    cdef set last_stalled
    cdef set unranked  # the designs whose latest guesses the frontier has yet to take in
    cdef object contenders
    cdef public bint has_dropped
    cdef readonly bint is_steady  # the same leaders have run out of observations twice in a row

    def __init__(self, Estimates estimates, tie_breakers, contenders, int64_t offset,
                 int64_t width, int64_t stage):
        """Only the `contenders` can lead. The estimates begin at observation number `offset`."""
        self.estimates, self.offset, self.stage = estimates, offset, max(stage, width)
        self.board = Leaderboard(estimates.mean, tie_breakers, contenders)
        self.contenders = contenders
        self.leaders = np.empty(width, np.int64)

    def leader(self):
        return self.board.leader()

    cdef inline int64_t next_number(self, int64_t design) noexcept:
        return self.offset + self.estimates._count[design]

    cdef inline int64_t share(self, int64_t place, int64_t limit) noexcept:
        """Return the observations for the leader in this place. The last step is cut to fit."""
        cdef int64_t size = min(self.stage, limit), width = min(self.leaders.shape[0], size)
        return size if width == 1 else (size + width - 1 - place) // width

    cdef inline bint has_next(self, ColumnBuffer buffer, int64_t design, int64_t count) noexcept:
        cdef int64_t first = self.next_number(design)
        return buffer.arrived_until(design, first, first + count) == first + count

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
        cdef Span span
        cdef int64_t i, design, width, first, share, left, taken = 0
        while taken < limit and not self.has_dropped:
            self.board.find_leaders(self.leaders)
            left = limit - taken
            width = min(self.leaders.shape[0], left)
            for i in range(width):
                if not self.has_next(buffer, self.leaders[i], self.share(i, left)):
                    return taken
            for i in range(width):
                design, share = self.leaders[i], self.share(i, left)
                span.end = first = self.next_number(design)
                while span.end < first + share:
                    span = buffer.look(design, span.end, first + share)
                    if span.dropped:
                        self.estimates.drop(design)
                        self.has_dropped = True
                    self.estimates.push_all(design, span.values, span.end - span.first)
                    if used is None:
                        buffer.remove(design, &span)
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

    cdef int64_t guess(self, ColumnBuffer buffer, int64_t[::1] row, int64_t design, int64_t count,
                       int64_t limit) noexcept:
        """Ask for a design's first observations that are neither here nor under way."""
        cdef Span span = buffer.look(design, self.next_number(design), INT64_MAX)
        while span.state == ARRIVED or span.state == ORDERED:
            span = buffer.look(design, span.end, INT64_MAX)
        count = max(0, min(count, self.next_number(design) + limit - span.first))
        row[0], row[1], row[2] = design, span.first, count
        self.drawn[design] += count
        return count

    def likely(self, ColumnBuffer buffer, int64_t limit, int64_t fill, int64_t most, int64_t room):
        """Return requests that let `run` go on, and those that it will probably need next.

        They come to about `fill` observations, with at most `most` for a leader. At most `room`
        of them can go unused. A design's share grows with what it has had, which bounds the waste.
        """
        if self.frontier is None:
            self.frontier = Leaderboard(self.estimates.mean, self.board.tie_breakers, self.contenders)
            self.drawn, self.unranked = np.zeros(len(self.estimates.mean), np.int64), set()
        cdef int64_t i, design, count, had, drawn, share, n = 0, total = 0
        cdef int64_t width = min(self.leaders.shape[0], limit)
        requests = np.empty((2 * width + fill // self.share(0, limit) + 1, 3), np.int64)
        cdef int64_t[:, ::1] view = requests
        cdef set stalled = set()
        for i in range(width):
            design, share = self.leaders[i], self.share(i, limit)
            if not self.has_next(buffer, design, share):
                drawn = self.drawn[design]
                count = min(drawn // 2, drawn // 8 + fill // 2) + min(fill // 8, room // 256) // width
                count = max(share, min(count, most, limit, room // (4 * width)) // share * share)
                total += self.guess(buffer, view[n], design, count, limit)
                stalled.add(design)
                n += 1
        # Runners-up are less sure to be used, so they leave room for the leaders.
        fill = min(fill, total + (room - total) // 4, limit)
        # Behind a leader that holds its place, their observations would only pile up.
        self.is_steady = stalled == self.last_stalled
        self.last_stalled, share = stalled, self.share(0, limit)
        if total + share > fill or self.is_steady or 8 * share > fill:
            self.unranked.update(stalled)
            return requests[:n]
        for design in self.unranked:
            self.rank_for_guesses(buffer, design)
        cdef int64_t[::1] next_up = self.frontier.leaders(width + (fill - total) // share // 2 + 1)
        for i in range(next_up.shape[0]):
            design = next_up[i]
            if total < fill and design not in stalled:
                had, drawn = self.estimates._count[design], self.drawn[design]
                # The first few are likely to lead for long, so a large round favours them.
                count = max(drawn // 2 + had // 16 + 1, min(fill // (4 * i + 8), (had + drawn) // 2))
                count = max(share, min(count, fill - total, fill // 8 + 1) // share * share)
                total += self.guess(buffer, view[n], design, count, limit)
                n += 1
        self.unranked = set(requests[:n, 0].tolist())
        return requests[:n]

    cdef void rank_for_guesses(self, ColumnBuffer buffer, int64_t design) noexcept:
        """Give the frontier the lowest mean that a design has after any of its buffered steps."""
        cdef int64_t count = self.estimates._count[design]
        cdef int64_t share = self.stage // self.leaders.shape[0], step_end = count + share
        cdef double lowest = self.estimates._mean[design], total = lowest * count
        cdef Span span = buffer.look(design, self.offset + count, self.offset + step_end)
        while span.state == ARRIVED and not span.dropped:
            total, count = total + total_of(&span), span.end - self.offset
            if count == step_end:
                lowest, step_end = min(lowest, total / count), step_end + share
            span = buffer.look(design, self.offset + count, self.offset + step_end)
        self.frontier.update(design, lowest)


cdef inline double total_of(const Span *span) noexcept:
    """Add up a span's values in four parts, so that no addition waits for the one before."""
    cdef double a = 0, b = 0, c = 0, d = 0
    cdef int64_t i, count = span.end - span.first
    cdef const double *values = span.values
    for i in range(0, count - 3, 4):
        a, b, c, d = a + values[i], b + values[i + 1], c + values[i + 2], d + values[i + 3]
    for i in range(count - count % 4, count):
        a += values[i]
    return (a + b) + (c + d)
