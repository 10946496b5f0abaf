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

    def take(self, int64_t units):
        """Return the requests for the next `units`, and move past them."""
        units = min(units, self.left)
        self.left -= units
        result = np.empty((min(units, self.requests.shape[0] - self.row), 3), np.int64)
        cdef int64_t[:, ::1] view = result
        cdef int64_t count, n = 0
        while units:
            count = self.requests[self.row, 2] - self.used
            if not self.whole:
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
