from libc.stdint cimport int64_t, uint8_t


cpdef enum SlotState:
    EMPTY  # nobody has asked for the observation
    ORDERED  # a worker has it
    FAILED  # it was computed ahead and failed, which matters only if it is needed later
    ARRIVED


cdef struct Slot:
    double value
    float seconds
    uint8_t state
    uint8_t dropped


cdef struct DesignSlots:
    Slot *slots
    # slots[i] is observation number base + i. Only those from head to end may be in use.
    int64_t base, head, end, room
    int64_t used  # one past the highest number that has been removed


cdef class ColumnBuffer:
    cdef DesignSlots *designs
    cdef int64_t room
    cdef readonly int64_t size, arrived, taken
    cdef readonly double taken_seconds

    cdef const Slot *look(self, int64_t design, int64_t number) noexcept
    cdef Slot *slot(self, int64_t design, int64_t number, int64_t coming=*) except NULL
    cdef bint has(self, int64_t design, int64_t first, int64_t count) noexcept
    cdef void remove(self, int64_t design, int64_t number) noexcept
