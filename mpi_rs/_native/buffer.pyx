"""One output of the observations that have been ordered or computed, and not yet used."""

cimport cython
from libc.math cimport NAN
from libc.stdint cimport int64_t, uint8_t
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy

from mpi_rs._native.cursor cimport RequestCursor

import numpy as np

cdef Slot NO_SLOT = Slot(NAN, 0, EMPTY, False)


@cython.final
cdef class ColumnBuffer:
    """A slot for each (design, observation number), which is made when it is first needed.

    `size` counts the slots that aren't empty, and `arrived` those that hold a result. `taken` counts
    the results that have been removed, and `taken_seconds` is their time in the simulator.
    """

    def __dealloc__(self):
        cdef int64_t design
        for design in range(self.room if self.size else 0):
            free(self.designs[design].slots)
        free(self.designs)

    cdef const Slot *look(self, int64_t design, int64_t number) noexcept:
        if design >= self.room:
            return &NO_SLOT
        cdef DesignSlots *own = self.designs + design
        return own.slots + number - own.base if own.head <= number - own.base < own.end else &NO_SLOT

    cdef Slot *slot(self, int64_t design, int64_t number, int64_t coming=0) except NULL:
        """Return the slot, which the caller must not leave empty.

        If room must be made for it, some is made for the next `coming` numbers too.
        """
        cdef DesignSlots *own
        if design >= self.room:
            own = <DesignSlots *>calloc(2 * design + 1, sizeof(DesignSlots))
            if own == NULL:
                raise MemoryError
            memcpy(own, self.designs, self.room * sizeof(DesignSlots))
            free(self.designs)
            self.designs, self.room = own, 2 * design + 1
        own = self.designs + design
        cdef int64_t i, low = number, high = number + 1
        cdef Slot *slots
        if not own.head <= number - own.base < own.room:
            if own.slots != NULL:
                low, high = min(low, own.base + own.head), max(high, own.base + own.end)
            slots = <Slot *>calloc(2 * (high - low + 2) + coming, sizeof(Slot))
            if slots == NULL:
                raise MemoryError
            for i in range(own.head, own.end):
                slots[own.base + i - low] = own.slots[i]
            free(own.slots)
            own[0] = DesignSlots(slots, low, 0, high - low, 2 * (high - low + 2) + coming, own.used)
        own.end = max(own.end, number - own.base + 1)
        self.size += own.slots[number - own.base].state == EMPTY
        return own.slots + number - own.base

    cdef bint has(self, int64_t design, int64_t first, int64_t count) noexcept:
        cdef int64_t number
        for number in range(first + count - 1, first - 1, -1):
            if self.look(design, number).state != ARRIVED:
                return False
        return True

    cdef void remove(self, int64_t design, int64_t number) noexcept:
        """Empty a slot whose result has arrived."""
        cdef DesignSlots *own = self.designs + design
        cdef Slot *slot = own.slots + number - own.base
        self.size, self.arrived, self.taken = self.size - 1, self.arrived - 1, self.taken + 1
        self.taken_seconds += slot.seconds
        slot.state, own.used = EMPTY, max(own.used, number + 1)
        while own.head < own.end and own.slots[own.head].state == EMPTY:
            own.head += 1
        if own.head == own.end:
            free(own.slots)
            own[0] = DesignSlots(NULL, 0, 0, 0, 0, own.used)

    def order(self, RequestCursor cursor, int64_t units, bint needed):
        """Mark the cursor's next `units` missing observations as ordered, and return their requests.

        Unless they are `needed` they are guesses, which skip what has failed or been used since.
        """
        result = np.empty((min(units, cursor.left), 3), np.int64)
        cdef int64_t[:, ::1] view = result
        cdef int64_t design, number, state, coming, n = 0
        while units and cursor.left:
            if cursor.used == cursor.requests[cursor.row, 2]:
                cursor.row, cursor.used = cursor.row + 1, 0
                continue
            design = cursor.requests[cursor.row, 0]
            number = cursor.requests[cursor.row, 1] + cursor.used
            cursor.used, cursor.left = cursor.used + 1, cursor.left - 1
            state = self.look(design, number).state
            if not needed and design < self.room and number < self.designs[design].used:
                continue
            if state == EMPTY or (needed and state == FAILED):
                coming = cursor.requests[cursor.row, 2] - cursor.used
                self.slot(design, number, coming).state = ORDERED
                units -= 1
                if n and view[n - 1, 0] == design and view[n - 1, 1] + view[n - 1, 2] == number:
                    view[n - 1, 2] += 1
                else:
                    view[n, 0], view[n, 1], view[n, 2] = design, number, 1
                    n += 1
        return result[:n]

    def put(self, const int64_t[:, ::1] requests, const double[:] values,
            const uint8_t[::1] dropped=None, double seconds=0):
        """Store results, which took `seconds` in all."""
        cdef int64_t i, number, at = 0
        cdef Slot *slot
        for i in range(requests.shape[0]):
            for number in range(requests[i, 1], requests[i, 1] + requests[i, 2]):
                slot = self.slot(requests[i, 0], number)
                self.arrived += slot.state != ARRIVED
                slot[0] = Slot(values[at], seconds / values.shape[0], ARRIVED,
                               dropped is not None and dropped[at])
                at += 1

    def fail(self, const int64_t[:, ::1] requests):
        """Note that these ordered observations won't arrive."""
        cdef int64_t i, number
        for i in range(requests.shape[0]):
            for number in range(requests[i, 1], requests[i, 1] + requests[i, 2]):
                if self.look(requests[i, 0], number).state == ORDERED:
                    self.slot(requests[i, 0], number).state = FAILED

    def ready(self, RequestCursor cursor):
        """Return how many of the cursor's next observations have arrived, without a gap."""
        cdef int64_t row = cursor.row, used = cursor.used, count = 0
        while count < cursor.left:
            if used == cursor.requests[row, 2]:
                row, used = row + 1, 0
            elif self.has(cursor.requests[row, 0], cursor.requests[row, 1] + used, 1):
                used, count = used + 1, count + 1
            else:
                break
        return count

    def ready_of_each(self, const int64_t[:, ::1] requests):
        """Return how many of each request's first observations have arrived, without a gap."""
        result = np.zeros(requests.shape[0], np.int64)
        cdef int64_t[::1] view = result
        cdef int64_t i
        for i in range(requests.shape[0]):
            while view[i] < requests[i, 2] and self.has(requests[i, 0], requests[i, 1] + view[i], 1):
                view[i] += 1
        return result

    def states(self, const int64_t[:, ::1] requests):
        """Return the `SlotState` of each requested observation."""
        result = np.empty(total_count(requests), np.uint8)
        cdef uint8_t[::1] view = result
        cdef int64_t i, number, at = 0
        for i in range(requests.shape[0]):
            for number in range(requests[i, 1], requests[i, 1] + requests[i, 2]):
                view[at] = self.look(requests[i, 0], number).state
                at += 1
        return result

    def read(self, const int64_t[:, ::1] requests, bint remove=False):
        """Return the values, NaN where none has arrived, and a mask of the dropping ones or None."""
        values, dropped = np.empty(total_count(requests)), None
        cdef double[::1] view = values
        cdef int64_t i, number, at = 0
        cdef const Slot *slot
        for i in range(requests.shape[0]):
            for number in range(requests[i, 1], requests[i, 1] + requests[i, 2]):
                slot = self.look(requests[i, 0], number)
                view[at] = slot.value if slot.state == ARRIVED else NAN
                if slot.state == ARRIVED and slot.dropped:
                    dropped = np.zeros(len(values), bool) if dropped is None else dropped
                    dropped[at] = True
                if slot.state == ARRIVED and remove:
                    self.remove(requests[i, 0], number)
                at += 1
        return values, dropped

    def contents(self):
        """Return a row of design, number, value and seconds for each result that has arrived."""
        result = np.empty((self.arrived, 4))
        cdef double[:, ::1] view = result
        cdef int64_t design, at, n = 0
        cdef DesignSlots *own
        for design in range(self.room if self.arrived else 0):
            own = self.designs + design
            for at in range(own.head, own.end):
                if own.slots[at].state == ARRIVED:
                    view[n, 0], view[n, 1] = design, own.base + at
                    view[n, 2], view[n, 3] = own.slots[at].value, own.slots[at].seconds
                    n += 1
        return result


cdef int64_t total_count(const int64_t[:, ::1] requests) noexcept:
    cdef int64_t i, total = 0
    for i in range(requests.shape[0]):
        total += requests[i, 2]
    return total
