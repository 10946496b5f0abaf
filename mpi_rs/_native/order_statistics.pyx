"""The observations near one percentile of each design, which are all that estimating it takes."""

cimport cython
from cpython.mem cimport PyMem_Free, PyMem_Realloc
from libc.math cimport NAN, ceil, log, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memmove, memset

import numpy as np

# A row keeps so many standard deviations of the percentile's rank on each side, and so many ranks
# more. The chance that the percentile ever leaves them is under one in a million.
cdef double DEVIATIONS = 5, SPARE = 6
# Trimming at fixed counts makes what is kept independent of batches and checkpoints.
cdef int64_t TRIM_EVERY = 8


cdef struct Row:
    # The observations in all, those that were dropped for being low, and those that are kept.
    int64_t count, below
    int size, room
    double *kept


@cython.final
cdef class OrderStatistics:
    """For each of `size` rows, a sorted run of its observations around the `share` quantile.

    Its length grows with the square root of the row's count.
    """

    cdef Row *_rows
    cdef int64_t _size
    cdef readonly double share

    def __init__(self, double share, int64_t size):
        self.share = share
        self.grow(size)

    def __dealloc__(self):
        cdef int64_t row
        for row in range(self._size):
            PyMem_Free(self._rows[row].kept)
        PyMem_Free(self._rows)

    def grow(self, int64_t size):
        """Add empty rows, up to `size` in all."""
        cdef Row *rows = <Row *> PyMem_Realloc(self._rows, max(size, 1) * sizeof(Row))
        if not rows:
            raise MemoryError
        memset(rows + self._size, 0, (size - self._size) * sizeof(Row))
        self._rows, self._size = rows, size

    def add(self, const int64_t[:] rows, const double[:] values):
        """Give each value to its row."""
        cdef Py_ssize_t i
        cdef Row *row
        for i in range(rows.shape[0]):
            row = &self._rows[rows[i]]
            push(row, values[i])
            if row.count % TRIM_EVERY == 0:
                trim(row, self.share)

    def at_rank(self, int64_t row, int64_t rank):
        """Return a row's observation of this rank from 0, or NaN if it isn't kept."""
        rank -= self._rows[row].below
        return self._rows[row].kept[rank] if 0 <= rank < self._rows[row].size else NAN

    def estimates(self, const int64_t[:] rows):
        """Return the rows' counts, their quantiles, and those estimates' variances times the counts.

        The quantile is definition 7 of Hyndman and Fan (1996), as in NumPy, R and Excel.
        """
        counts, found = np.zeros(rows.shape[0], np.int64), np.full((2, rows.shape[0]), np.nan)
        cdef int64_t[::1] count_of = counts
        cdef double[:, ::1] figures = found
        cdef double place, low, share = self.share
        cdef Py_ssize_t i
        cdef Row *row
        for i in range(rows.shape[0]):
            row = &self._rows[rows[i]]
            count_of[i] = row.count
            if row.count:
                place = (row.count - 1) * share
                low = nearest(row, <int64_t> place)
                figures[0, i] = low + place % 1 * (nearest(row, <int64_t> place + 1) - low)
            if row.count > 1:
                figures[1, i] = slope(row, share) ** 2 / (share * (1 - share))
        return counts, found[0], found[1]

    def arrays(self):
        """Return each row's `count`, `below` and `size`, and all kept `values` end to end."""
        table = np.empty((3, self._size), np.int64)
        cdef int64_t[:, ::1] columns = table
        cdef int64_t i, at = 0
        for i in range(self._size):
            columns[0, i], columns[1, i] = self._rows[i].count, self._rows[i].below
            columns[2, i] = self._rows[i].size
        values = np.empty(table[2].sum())
        cdef double[::1] flat = values
        for i in range(self._size):
            if self._rows[i].size:
                memcpy(&flat[at], self._rows[i].kept, self._rows[i].size * sizeof(double))
            at += self._rows[i].size
        return {"count": table[0], "below": table[1], "size": table[2], "values": values}

    def restore(self, arrays, const int64_t[:] rows):
        """Put what `arrays` gave into these rows. One that is negative is left out."""
        cdef const int64_t[:] count = arrays["count"], below = arrays["below"], size = arrays["size"]
        cdef const double[::1] flat = arrays["values"]
        cdef int64_t i, at = 0
        cdef Row *row
        if arrays["size"].sum() != flat.shape[0] or arrays["size"].min(initial=0) < 0:
            raise ValueError("the order statistics don't add up")
        for i in range(min(rows.shape[0], size.shape[0])):
            if 0 <= rows[i] < self._size and size[i]:
                row = &self._rows[rows[i]]
                make_room(row, size[i])
                memcpy(row.kept, &flat[at], size[i] * sizeof(double))
                row.count, row.below, row.size = count[i], below[i], size[i]
            at += size[i]


cdef int make_room(Row *row, int room) except -1:
    cdef double *kept = <double *> PyMem_Realloc(row.kept, room * sizeof(double))
    if not kept:
        raise MemoryError
    row.kept, row.room = kept, room
    return 0


cdef int push(Row *row, double value) except -1:
    cdef bint any_above = row.count > row.below + row.size
    cdef int low = 0, high = row.size, middle
    row.count += 1
    if row.below and value < row.kept[0]:
        row.below += 1
        return 0
    if any_above and value > row.kept[row.size - 1]:
        return 0
    while low < high:
        middle = (low + high) // 2
        if row.kept[middle] <= value:
            low = middle + 1
        else:
            high = middle
    if row.size == row.room:
        make_room(row, row.room + row.room // 8 + 8)
    memmove(row.kept + low + 1, row.kept + low, (row.size - low) * sizeof(double))
    row.kept[low] = value
    row.size += 1
    return 0


cdef void trim(Row *row, double share) noexcept:
    cdef double reach = DEVIATIONS * sqrt(row.count * share * (1 - share)) + SPARE
    cdef double centre = (row.count - 1) * share - row.below
    cdef int64_t first = min(max(<int64_t> (centre - reach), 0), row.size - 1)
    cdef int64_t end = max(min(<int64_t> (centre + reach) + 2, row.size), first + 1)
    if first:
        memmove(row.kept, row.kept + first, (end - first) * sizeof(double))
    row.below += first
    row.size = end - first


cdef double nearest(Row *row, int64_t rank) noexcept:
    return row.kept[min(max(rank - row.below, 0), row.size - 1)]


cdef double slope(Row *row, double share) noexcept:
    """Return how fast the quantile grows with the logit of its share, on which tails are straight."""
    cdef int64_t centre = <int64_t> ((row.count - 1) * share + 0.5)
    cdef int64_t reach = 2 + <int64_t> ceil(2 * sqrt(row.count * share * (1 - share)))
    cdef int64_t low = max(centre - reach, 0), high = min(centre + reach, row.count - 1)
    return (nearest(row, high) - nearest(row, low)) / (logit(row, high) - logit(row, low))


cdef double logit(Row *row, int64_t rank) noexcept:
    """Return the logit of a rank's median share, by Benard's approximation."""
    return log((rank + 0.7) / (row.count - rank - 0.3))
