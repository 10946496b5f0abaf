from libc.stdint cimport int64_t


cdef class RequestCursor:
    cdef const int64_t[:, ::1] requests
    cdef int64_t row
    cdef readonly int64_t used  # of the request at `row`
    cdef bint whole
    cdef readonly int64_t left
