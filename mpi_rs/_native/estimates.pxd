from libc.stdint cimport int64_t


cdef class CompiledSimulator:
    cdef double draw(self, int64_t design, int64_t number) noexcept


cdef class Estimates:
    cdef readonly object count, mean, origin, total, squares, cubes
    cdef int64_t[::1] _count
    cdef double[::1] _mean, _origin, _total, _squares, _cubes

    cdef void push(self, int64_t row, double value) noexcept
    cdef void push_all(self, int64_t row, const double *values, int64_t count) noexcept
    cdef void fold(self, int64_t row, int64_t count, double origin, double total,
                   double squares, double cubes) noexcept
    cdef void refresh(self, int64_t row) noexcept
    cpdef double variance_of(self, int64_t row) noexcept
    cpdef void drop(self, int64_t row) noexcept
