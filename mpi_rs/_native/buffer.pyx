"""One output of the observations that have been ordered or computed, and not yet used."""

cimport cython
from libc.math cimport NAN
from libc.stdint cimport int64_t, uint8_t
from libc.stdlib cimport calloc, free, malloc, realloc
from libc.string cimport memcpy, memmove, memset

from mpi_rs._native.cursor cimport RequestCursor

import numpy as np


@cython.final
cdef class ColumnBuffer:
    """The state and the result of each (design, observation number).

    They are kept in spans of consecutive numbers, so a long request costs little more than a copy.

    `size` counts the observations that aren't empty, and `arrived` those with a result. `taken`
    counts the results that have been removed, and `taken_seconds` is their time in the simulator.
    """

    def __dealloc__(self):
        cdef int64_t design, i
        for design in range(self.room if self.size else 0):
            for i in range(self.designs[design].head, self.designs[design].end):
                free(self.designs[design].spans[i].memory)
            free(self.designs[design].spans)
        free(self.designs)

    cdef Span look(self, int64_t design, int64_t first, int64_t end) noexcept:
        """Return the longest span from `first` that ends by `end`. It owns no memory."""
        cdef Span span = Span(first, end, NULL, NULL, 0, EMPTY, False)
        if design >= self.room:
            return span
        cdef DesignSpans *own = self.designs + design
        cdef int64_t place = place_of(own, first)
        if place == own.end:
            return span
        cdef Span *found = own.spans + place
        if found.first > first:
            span.end = min(end, found.first)
            return span
        span = Span(first, min(end, found.end), NULL, NULL, found.seconds, found.state, found.dropped)
        if found.values:
            span.values = found.values + (first - found.first)
        return span

    cdef int64_t arrived_until(self, int64_t design, int64_t first, int64_t end) noexcept:
        """Return the first number from `first` on whose result hasn't arrived, or else `end`."""
        cdef Span span
        while first < end:
            span = self.look(design, first, end)
            if span.state != ARRIVED:
                break
            first = span.end
        return first

    cdef int remove(self, int64_t design, const Span *span) except -1:
        """Take out results that `look` has found."""
        self.taken += span.end - span.first
        self.taken_seconds += (span.end - span.first) * <double>span.seconds
        self.clear(design, span.first, span.end)
        cdef DesignSpans *own = self.designs + design
        own.used = max(own.used, span.end)
        if own.head == own.end:
            free(own.spans)
            own[0] = DesignSpans(NULL, 0, 0, 0, own.used)
        return 0

    cdef int64_t clear(self, int64_t design, int64_t first, int64_t end) except -1:
        """Empty these numbers, and return how many of the design's spans lie before them."""
        cdef DesignSpans *own = self.designs + design
        cdef int64_t count, place = place_of(own, first)
        cdef Span *span
        cdef Span rest
        while place < own.end and own.spans[place].first < end:
            span = own.spans + place
            count = min(end, span.end) - max(first, span.first)
            if span.first < first and end < span.end:
                rest = Span(end, span.end, NULL, NULL, span.seconds, span.state, False)
                if span.values:
                    own_values(&rest, span.values + (end - span.first))
                span = own.spans + insert(own, place + 1 - own.head, rest) - 1
                place = span - own.spans
            self.size -= count
            self.arrived -= count * (span.state == ARRIVED)
            if span.first < first:
                span.end, place = first, place + 1
            elif end < span.end:
                span.first = end
                if span.values:
                    span.values += count
            else:
                free(span.memory)
                if place == own.head:
                    own.head = place = place + 1
                else:
                    own.end -= 1
                    memmove(span, span + 1, (own.end - place) * sizeof(Span))
        return place - own.head

    cdef int store(self, int64_t design, Span span) except -1:
        """Put a span in the place of whatever its numbers had."""
        cdef DesignSpans *designs
        if design >= self.room:
            designs = <DesignSpans *>calloc(2 * design + 1, sizeof(DesignSpans))
            if designs == NULL:
                raise MemoryError
            memcpy(designs, self.designs, self.room * sizeof(DesignSpans))
            free(self.designs)
            self.designs, self.room = designs, 2 * design + 1
        insert(self.designs + design, self.clear(design, span.first, span.end), span)
        self.size += span.end - span.first
        self.arrived += (span.end - span.first) * (span.state == ARRIVED)
        return 0

    def order(self, RequestCursor cursor, int64_t units, bint needed):
        """Mark the cursor's next `units` missing observations as ordered, and return their requests.

        Unless they are `needed` they are guesses, which skip what has failed or been used since.
        """
        result = np.empty((min(units, cursor.left, 16), 3), np.int64)
        cdef int64_t[:, ::1] view = result
        cdef int64_t design, first, end, used, n = 0
        cdef Span span
        while units and cursor.left:
            if cursor.used == cursor.requests[cursor.row, 2]:
                cursor.row, cursor.used = cursor.row + 1, 0
                continue
            design, first = cursor.requests[cursor.row, 0], cursor.requests[cursor.row, 1]
            first, end = first + cursor.used, first + cursor.requests[cursor.row, 2]
            used = 0 if needed or design >= self.room else self.designs[design].used
            span = self.look(design, first, min(end, used) if first < used else end)
            if first >= used and (span.state == EMPTY or (needed and span.state == FAILED)):
                span.end, span.state = min(span.end, first + units), ORDERED
                self.store(design, span)
                units -= span.end - first
                if n and view[n - 1, 0] == design and view[n - 1, 1] + view[n - 1, 2] == first:
                    view[n - 1, 2] += span.end - first
                else:
                    if n == view.shape[0]:
                        view = result = np.concatenate([result] * 4)
                    view[n, 0], view[n, 1], view[n, 2] = design, first, span.end - first
                    n += 1
            cursor.used += span.end - first
            cursor.left -= span.end - first
        return result[:n]

    def put(self, const int64_t[:, ::1] requests, values, const uint8_t[::1] dropped=None,
            double seconds=0):
        """Store results, which took `seconds` in all."""
        cdef const double[::1] view = np.ascontiguousarray(values)
        cdef int64_t design, first, end, count, i = 0, at = 0
        cdef Span span
        while i < requests.shape[0]:
            design, first, end = requests[i, 0], requests[i, 1], requests[i, 1]
            while i < requests.shape[0] and requests[i, 0] == design and requests[i, 1] == end:
                end, i = end + requests[i, 2], i + 1
            while first < end:
                count = end - first if dropped is None else 1
                while count < end - first and not (dropped[at] or dropped[at + count]):
                    count += 1
                span = Span(first, first + count, NULL, NULL, seconds / view.shape[0], ARRIVED,
                            dropped is not None and dropped[at])
                own_values(&span, &view[at])
                self.store(design, span)
                first, at = first + count, at + count

    def fail(self, const int64_t[:, ::1] requests):
        """Note that these ordered observations won't arrive."""
        cdef int64_t i, end
        cdef Span span
        for i in range(requests.shape[0]):
            span.end, end = requests[i, 1], requests[i, 1] + requests[i, 2]
            while span.end < end:
                span = self.look(requests[i, 0], span.end, end)
                if span.state == ORDERED:
                    span.state = FAILED
                    self.store(requests[i, 0], span)

    def ready(self, RequestCursor cursor):
        """Return how many of the cursor's next observations have arrived, without a gap."""
        cdef int64_t first, end, until, row = cursor.row, used = cursor.used, count = 0
        while count < cursor.left:
            first = cursor.requests[row, 1] + used
            end = cursor.requests[row, 1] + cursor.requests[row, 2]
            until = self.arrived_until(cursor.requests[row, 0], first, end)
            row, used, count = row + 1, 0, count + until - first
            if until < end:
                break
        return count

    def ready_of_each(self, const int64_t[:, ::1] requests):
        """Return how many of each request's first observations have arrived, without a gap."""
        result = np.empty(requests.shape[0], np.int64)
        cdef int64_t[::1] view = result
        cdef int64_t i, first
        for i in range(requests.shape[0]):
            first = requests[i, 1]
            view[i] = self.arrived_until(requests[i, 0], first, first + requests[i, 2]) - first
        return result

    def states(self, const int64_t[:, ::1] requests):
        """Return the `SlotState` of each requested observation."""
        result = np.empty(total_count(requests), np.uint8)
        cdef uint8_t[::1] view = result
        cdef int64_t i, end, at = 0
        cdef Span span
        for i in range(requests.shape[0]):
            span.end, end = requests[i, 1], requests[i, 1] + requests[i, 2]
            while span.end < end:
                span = self.look(requests[i, 0], span.end, end)
                memset(&view[at], span.state, span.end - span.first)
                at += span.end - span.first
        return result

    def read(self, const int64_t[:, ::1] requests, bint remove=False):
        """Return the values, NaN where none has arrived, and a mask of the dropping ones or None."""
        values, dropped = np.empty(total_count(requests)), None
        cdef double[::1] view = values
        cdef int64_t i, j, end, at = 0
        cdef Span span
        for i in range(requests.shape[0]):
            span.end, end = requests[i, 1], requests[i, 1] + requests[i, 2]
            while span.end < end:
                span = self.look(requests[i, 0], span.end, end)
                for j in range(span.end - span.first):
                    view[at + j] = span.values[j] if span.state == ARRIVED else NAN
                if span.dropped:
                    dropped = np.zeros(len(values), bool) if dropped is None else dropped
                    dropped[at] = True
                if span.state == ARRIVED and remove:
                    self.remove(requests[i, 0], &span)
                at += span.end - span.first
        return values, dropped

    def contents(self):
        """Return a row of design, number, value and seconds for each result that has arrived."""
        result = np.empty((self.arrived, 4))
        cdef double[:, ::1] view = result
        cdef int64_t design, place, j, n = 0
        cdef Span *span
        for design in range(self.room if self.arrived else 0):
            for place in range(self.designs[design].head, self.designs[design].end):
                span = self.designs[design].spans + place
                for j in range((span.end - span.first) * (span.state == ARRIVED)):
                    view[n, 0], view[n, 1] = design, span.first + j
                    view[n, 2], view[n, 3] = span.values[j], span.seconds
                    n += 1
        return result


cdef inline int64_t place_of(const DesignSpans *own, int64_t number) noexcept:
    """Return the place of the first span that ends after this number."""
    cdef int64_t middle, low = own.head, high = own.end
    while low < high and own.spans[low].end <= number:
        middle = (low + high) // 2
        if own.spans[middle].end <= number:
            low = middle + 1
        else:
            low, high = low + 1, middle
    return low


cdef int64_t insert(DesignSpans *own, int64_t before, Span span) except -1:
    """Insert a span after the design's first `before`, and return its place."""
    cdef int64_t count = own.end - own.head
    cdef Span *spans
    if own.end == own.room:
        if 2 * count >= own.room:
            spans = <Span *>realloc(own.spans, (2 * own.room + 1) * sizeof(Span))
            if spans == NULL:
                free(span.memory)
                raise MemoryError
            own.spans, own.room = spans, 2 * own.room + 1
        memmove(own.spans, own.spans + own.head, count * sizeof(Span))
        own.head, own.end = 0, count
    spans = own.spans + own.head + before
    memmove(spans + 1, spans, (count - before) * sizeof(Span))
    spans[0] = span
    own.end += 1
    return own.head + before


cdef int own_values(Span *span, const double *values) except -1:
    """Give a span its own copy of its values."""
    span.values = span.memory = <double *>malloc((span.end - span.first) * sizeof(double))
    if span.memory == NULL:
        raise MemoryError
    memcpy(span.memory, values, (span.end - span.first) * sizeof(double))
    return 0


cdef int64_t total_count(const int64_t[:, ::1] requests) noexcept:
    cdef int64_t i, total = 0
    for i in range(requests.shape[0]):
        total += requests[i, 2]
    return total
