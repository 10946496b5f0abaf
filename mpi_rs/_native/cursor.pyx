"""Cuts a list of requests into consecutive parts, which the paper calls sequential filling."""

from libc.stdint cimport int64_t, uint8_t

import numpy as np


cdef class RequestCursor:
    """A position in a list of (design, first, count) requests, which moves on as they are taken.

    A unit is one observation. With `whole`, requests are never cut, and each counts as one unit.
    """

    def __init__(self, const int64_t[:, ::1] requests, bint whole=False):
        self.requests, self.whole = requests, whole
        cdef Py_ssize_t i
        for i in range(requests.shape[0]):
            self.left += 1 if whole else requests[i, 2]

    def copy(self):
        cdef RequestCursor other = RequestCursor.__new__(RequestCursor)
        other.requests, other.whole = self.requests, self.whole
        other.row, other.used, other.left = self.row, self.used, self.left
        return other

    def take(self, int64_t units):
        """Return the requests for the next `units`, and move past them."""
        units = min(units, self.left)
        result = np.empty((self.rows_for(units), 3), np.int64)
        return result[:self.move(units, 0, result, 0)]

    def share_out(self, const int64_t[::1] units, int64_t slack):
        """Take a share of about so many `units` for each worker in turn.

        A share goes on to the end of its last request if that is at most `slack` observations away,
        and the next is that much shorter. Return the requests of all, and for each share its number
        of rows, its units, and whether it starts with the start of a request.
        """
        cdef int64_t i, before, n = 0, due = 0, workers = units.shape[0]
        most = self.rows_for(min(np.sum(units), self.left)) + workers
        requests, rows = np.empty((most, 3), np.int64), np.empty(workers, np.int64)
        taken, starts = np.empty(workers, np.int64), np.empty(workers, bool)
        cdef int64_t[:, ::1] request_view = requests
        cdef int64_t[::1] row_view = rows, taken_view = taken
        cdef uint8_t[::1] start_view = starts
        for i in range(workers):
            before, due = self.left, due + units[i]
            start_view[i] = self.used == 0 or due <= 0 or units[i] == 0
            row_view[i] = self.move(min(due, self.left) * (units[i] > 0), slack, request_view, n) - n
            taken_view[i] = before - self.left
            n, due = n + row_view[i], due - taken_view[i]
        return requests[:n], rows, taken, starts

    cdef int64_t rows_for(self, int64_t units) noexcept:
        """Count the rows first, since an array that is too long would cost more than that."""
        cdef int64_t count = 0 if self.whole else -self.used, n = 0
        while count < units:
            count, n = count + (1 if self.whole else self.requests[self.row + n, 2]), n + 1
        return n

    cdef int64_t move(self, int64_t units, int64_t slack, int64_t[:, ::1] out, int64_t n) noexcept:
        """Write the next units' requests to `out` from row `n` on, and return the next free row."""
        cdef int64_t count
        while units > 0:
            count = self.requests[self.row, 2] - self.used
            if not self.whole and count > units + slack:
                count = units
            if count or self.whole:
                out[n, 0] = self.requests[self.row, 0]
                out[n, 1] = self.requests[self.row, 1] + self.used
                out[n, 2] = count
                n += 1
                units -= 1 if self.whole else count
                self.left -= 1 if self.whole else count
                self.used += count
            if self.used == self.requests[self.row, 2]:
                self.row, self.used = self.row + 1, 0
        return n
