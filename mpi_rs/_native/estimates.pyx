"""Running statistics of each design's observations."""

cimport cython
from libc.math cimport INFINITY, NAN, isfinite, sqrt
from libc.stdint cimport int64_t, uint8_t

import numpy as np


cdef class CompiledSimulator:
    """A simulator that compiled loops can call for one observation at a time."""

    cdef double draw(self, int64_t design, int64_t number) noexcept:
        return NAN


@cython.final
cdef class Estimates:
    """The count, mean, variance and skewness of the observations in each of `size` rows.

    Sums are taken about each row's first observation. That keeps the variance of outputs near
    1e9, makes ties between integer outputs exact, and gives the same bits however a row's
    observations were cut into messages.

    A row that is dropped counts the observation that dropped it, and ignores all that follow. Its
    mean is -inf, so that it ranks last.
    """

    def __init__(self, size):
        self.grow(size)

    def grow(self, size):
        """Add empty rows, up to `size` in all. The arrays are replaced by new ones."""
        self._count = self.count = padded(self.count, np.zeros(size, np.int64))
        self._mean = self.mean = padded(self.mean, np.full(size, np.nan))
        self._origin = self.origin = padded(self.origin, np.zeros(size))
        self._total = self.total = padded(self.total, np.zeros(size))
        self._squares = self.squares = padded(self.squares, np.zeros(size))
        self._cubes = self.cubes = padded(self.cubes, np.zeros(size))

    cdef void refresh(self, int64_t row) noexcept:
        cdef double count = self._count[row], total = self._total[row]
        if self._mean[row] == -INFINITY:
            return
        self._mean[row] = (self._origin[row] * count + total) / count if total else self._origin[row]

    cpdef void drop(self, int64_t row) noexcept:
        self._count[row] += self._mean[row] != -INFINITY
        self._mean[row] = -INFINITY

    cdef void push(self, int64_t row, double value) noexcept:
        self.push_all(row, &value, 1)

    cdef void push_all(self, int64_t row, const double *values, int64_t count) noexcept:
        """Add values to a row in their order. The sums stay in registers meanwhile."""
        if count == 0 or self._mean[row] == -INFINITY:
            return
        if self._count[row] == 0:
            self._origin[row] = values[0]
        cdef double value, origin = self._origin[row], total = self._total[row]
        cdef double squares = self._squares[row], cubes = self._cubes[row]
        cdef int64_t i
        for i in range(count):
            value = values[i] - origin
            total += value
            squares += value * value
            cubes += value * value * value
        self._count[row] += count
        self._total[row], self._squares[row], self._cubes[row] = total, squares, cubes

    cdef void fold(self, int64_t row, int64_t count, double origin, double total,
                   double squares, double cubes) noexcept:
        if count == 0 or self._mean[row] == -INFINITY:
            return
        if self._count[row] == 0:
            self._origin[row] = origin
        cdef double shift = origin - self._origin[row]
        self._count[row] += count
        self._total[row] += total + count * shift
        self._squares[row] += squares + shift * (2 * total + count * shift)
        self._cubes[row] += cubes + shift * (3 * squares + shift * (3 * total + count * shift))
        self.refresh(row)

    def add(self, const int64_t[:] rows, const int64_t[:] counts, const double[:] values,
            const uint8_t[:] dropped=None):
        """Give each row its next `count` values. One that is marked in `dropped` drops its row."""
        cdef int64_t i, j, at = 0
        for i in range(rows.shape[0]):
            if dropped is None and values.strides[0] == sizeof(double):
                self.push_all(rows[i], &values[at], counts[i])
            else:
                for j in range(at, at + counts[i]):
                    if dropped is not None and dropped[j]:
                        self.drop(rows[i])
                    self.push(rows[i], values[j])
            if counts[i]:
                self.refresh(rows[i])
            at += counts[i]

    def add_to(self, int64_t row, const double[:] values, const uint8_t[:] dropped=None):
        """Do what `add` does for one row, and return its new mean."""
        cdef Py_ssize_t i
        for i in range(values.shape[0]):
            if dropped is not None and dropped[i]:
                self.drop(row)
            self.push(row, values[i])
        self.refresh(row)
        return self._mean[row]

    def add_sums(self, const int64_t[:] rows, const int64_t[:] counts, const double[:] origins,
                 const double[:, :] sums):
        """Do what `add` does, from each row's first value and the sums of powers about that."""
        cdef Py_ssize_t i
        for i in range(rows.shape[0]):
            self.fold(rows[i], counts[i], origins[i], sums[i, 0], sums[i, 1], sums[i, 2])

    def add_summaries(self, const int64_t[:] rows, const int64_t[:] counts,
                      const double[:] summaries):
        """Do what `add` does, from each row's mean and sum of squared deviations."""
        cdef Py_ssize_t i
        for i in range(rows.shape[0]):
            self.fold(rows[i], counts[i], summaries[2 * i], 0, summaries[2 * i + 1], 0)

    def merge(self, const int64_t[:] rows, Estimates other):
        """Add row i of `other` to rows[i]."""
        cdef bint dropped
        cdef Py_ssize_t i
        for i in range(rows.shape[0]):
            dropped = other._mean[i] == -INFINITY
            self.fold(rows[i], other._count[i] - dropped, other._origin[i], other._total[i],
                      other._squares[i], other._cubes[i])
            if dropped:
                self.drop(rows[i])

    def before_drops(self):
        """Return these statistics with each dropped row as it was just before it was dropped."""
        dropped = self.mean == -INFINITY
        if not dropped.any():
            return self
        cdef Estimates result = Estimates.from_arrays(self.arrays())
        result.count[dropped] -= 1
        result.mean[dropped] = NAN
        for row in np.flatnonzero(dropped & (result.count > 0)).tolist():
            result.refresh(row)
        return result

    def refresh_all(self):
        """Compute the means again, after the sums were set from outside."""
        cdef int64_t row
        for row in range(self._count.shape[0]):
            self.refresh(row)

    cpdef double variance_of(self, int64_t row) noexcept:
        """Return the sample variance, or NaN with fewer than two observations."""
        cdef double count = self._count[row], total = self._total[row]
        if self._mean[row] == -INFINITY:
            return 0
        if count < 2:
            return NAN
        return max(self._squares[row] - total * total / count, 0.0) / (count - 1)

    def variance(self):
        result = np.empty(self._count.shape[0])
        cdef double[::1] view = result
        cdef int64_t row
        for row in range(view.shape[0]):
            view[row] = self.variance_of(row)
        return result

    def skewness(self):
        """Return each row's third central moment over its second to the power 1.5, or 0 for none."""
        result = np.zeros(self._count.shape[0])
        cdef double[::1] view = result
        cdef double count, shift, second, third
        cdef int64_t row
        for row in range(view.shape[0]):
            count = self._count[row]
            if count < 3 or self._mean[row] == -INFINITY:
                continue
            shift = self._total[row] / count
            second = self._squares[row] / count - shift * shift
            third = self._cubes[row] / count - shift * (3 * second + shift * shift)
            if second > 0 and isfinite(third) and second * sqrt(second) > 0:
                view[row] = third / (second * sqrt(second))
        return result

    def copy_variances(self, const int64_t[:] rows, double[::1] out):
        cdef Py_ssize_t i
        for i in range(rows.shape[0]):
            out[rows[i]] = self.variance_of(rows[i])

    def arrays(self):
        return {"count": self.count, "mean": self.mean, "origin": self.origin,
                "total": self.total, "squares": self.squares, "cubes": self.cubes}

    @staticmethod
    def from_arrays(arrays):
        estimates = Estimates(len(arrays["count"]))
        if "cubes" not in arrays:  # as in the files of release 1.1, whose rows count as symmetric
            with np.errstate(all="ignore"):
                shift = arrays["total"] / np.maximum(arrays["count"], 1)
                cubes = shift * (3 * arrays["squares"] - 2 * shift * arrays["total"])
            arrays = arrays | {"cubes": cubes}
        for name, array in estimates.arrays().items():
            array[:] = arrays[name]
        return estimates


cdef object padded(old, new):
    if old is not None:
        new[:len(old)] = old
    return new
