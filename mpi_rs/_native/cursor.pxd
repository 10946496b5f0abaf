from libc.stdint cimport int64_t


cdef class RequestCursor:
    cdef const int64_t[:, ::1] requests
    cdef int64_t row
    cdef readonly int64_t used  # of the request at `row`
    cdef bint whole
    cdef readonly int64_t left

    cdef int64_t rows_for(self, int64_t units) noexcept
    cdef int64_t move(self, int64_t units, int64_t slack, int64_t[:, ::1] out, int64_t n) noexcept
