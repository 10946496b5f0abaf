"""The observations that have been computed so far, by design and number."""

cimport cython
from cpython.mem cimport PyMem_Calloc, PyMem_Free, PyMem_Realloc
from libc.math cimport NAN, isnan
from libc.stdint cimport int64_t

import numpy as np


cdef struct Row:
    double *values
    int64_t size


@cython.final
cdef class KnownValues:
    """A growing array for each of k designs, with NaN for what isn't known.

    Together they hold at most `most` values.
    """

    cdef Row *_rows
    cdef int64_t _k, _left

    def __init__(self, int64_t k, int64_t most):
        self._rows = <Row *> PyMem_Calloc(k, sizeof(Row))
        if not self._rows:
            raise MemoryError
        self._k, self._left = k, most

    def __dealloc__(self):
        cdef int64_t design
        for design in range(self._k):
            PyMem_Free(self._rows[design].values)
        PyMem_Free(self._rows)

    def read(self, const int64_t[:, ::1] requests, double[::1] values):
        """Fill in the values, and return requests for those that aren't known."""
        result = np.empty((requests.shape[0] + values.shape[0] // 2, 3), np.int64)
        cdef int64_t[:, ::1] missing = result
        cdef int64_t i, design, number, size, at = 0, n = 0
        cdef bint in_a_gap
        cdef double *own
        for i in range(requests.shape[0]):
            design, in_a_gap = requests[i, 0], False
            own, size = self._rows[design].values, self._rows[design].size
            for number in range(requests[i, 1], requests[i, 1] + requests[i, 2]):
                values[at] = own[number] if number < size else NAN
                if isnan(values[at]):
                    if not in_a_gap:
                        missing[n, 0], missing[n, 1], missing[n, 2] = design, number, 0
                        n += 1
                    missing[n - 1, 2] += 1
                in_a_gap = isnan(values[at])
                at += 1
        return result[:n]

    def write(self, const int64_t[:, ::1] requests, const double[:] values):
        """Keep the values of these requests, as far as there is room."""
        cdef int64_t i, j, design, first, at = 0
        cdef double *own
        for i in range(requests.shape[0]):
            design, first = requests[i, 0], requests[i, 1]
            own = self._with_room(design, first + requests[i, 2])
            for j in range(min(requests[i, 2], self._rows[design].size - first)):
                own[first + j] = values[at + j]
            at += requests[i, 2]

    cdef double *_with_room(self, int64_t design, int64_t size) noexcept:
        cdef double *own = self._rows[design].values
        cdef double *grown = NULL
        cdef int64_t number, before = self._rows[design].size
        if size > before:
            size = max(size, before + before // 4)
            if size - before <= self._left:
                grown = <double *> PyMem_Realloc(own, size * sizeof(double))
        if not grown:
            return own
        for number in range(before, size):
            grown[number] = NAN
        self._rows[design] = Row(grown, size)
        self._left -= size - before
        return grown
