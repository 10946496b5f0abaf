from libc.stdint cimport int64_t


cdef struct Entry:
    double score
    int64_t design


cdef class Leaderboard:
    cdef Entry *heap
    cdef int64_t *place
    cdef int64_t size
    cdef const double[::1] tie_breakers

    cdef bint ahead(self, Entry a, Entry b) noexcept
    cdef void sink(self, int64_t at, Entry entry) noexcept
    cdef void rise(self, int64_t at, Entry entry) noexcept
    cpdef void update(self, int64_t design, double score) noexcept
    cdef void find_leaders(self, int64_t[::1] leaders) noexcept
