from libc.stdint cimport int64_t, uint8_t


cpdef enum SlotState:
    EMPTY  # nobody has asked for the observation
    ORDERED  # a worker has it
    FAILED  # it was computed ahead and failed, which matters only if it is needed later
    ARRIVED


# Consecutive observations of one design that are in the same state.
cdef struct Span:
    int64_t first, end  # the first observation number, and one past the last
    double *values  # from `first` on, once they have arrived
    double *memory  # in which the values lie, and which the span owns
    float seconds  # in the simulator, of each
    uint8_t state
    uint8_t dropped  # whether it is one observation that drops its design


cdef struct DesignSpans:
    Span *spans  # those from `head` to `end` are in use, in order of their numbers
    int64_t head, end, room
    int64_t used  # one past the highest number that has been removed


cdef class ColumnBuffer:
    cdef DesignSpans *designs
    cdef int64_t room
    cdef readonly int64_t size, arrived, taken
    cdef readonly double taken_seconds

    cdef Span look(self, int64_t design, int64_t first, int64_t end) noexcept
    cdef int64_t arrived_until(self, int64_t design, int64_t first, int64_t end) noexcept
    cdef int remove(self, int64_t design, const Span *span) except -1
    cdef int64_t clear(self, int64_t design, int64_t first, int64_t end) except -1
    cdef int store(self, int64_t design, Span span) except -1
