"""Cuts a list of requests into consecutive parts, which the paper calls sequential filling."""

from libc.stdint cimport int64_t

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

    def take(self, int64_t units, int64_t slack=0):
        """Return the requests for the next `units`, and move past them.

        If at most `slack` observations of the last request would be left, they are taken too.
        """
        units = min(units, self.left)
        self.left -= units
        cdef int64_t count = 0 if self.whole else -self.used, n = 0
        while count < units:  # an array that is too long would cost more than this pass
            count, n = count + (1 if self.whole else self.requests[self.row + n, 2]), n + 1
        result, n = np.empty((n, 3), np.int64), 0
        cdef int64_t[:, ::1] view = result
        while units:
            count = self.requests[self.row, 2] - self.used
            if not self.whole:
                if units < count <= units + slack:
                    self.left, units = self.left - (count - units), count
                count = min(count, units)
            if count or self.whole:
                view[n, 0] = self.requests[self.row, 0]
                view[n, 1] = self.requests[self.row, 1] + self.used
                view[n, 2] = count
                n += 1
                units -= 1 if self.whole else count
                self.used += count
            if self.used == self.requests[self.row, 2]:
                self.row, self.used = self.row + 1, 0
        return result[:n]
