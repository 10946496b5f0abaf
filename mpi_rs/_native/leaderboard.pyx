"""Keeps track of the designs with the highest scores, without a scan of all k."""

cimport cython
from libc.stdint cimport int64_t
from libc.stdlib cimport free, malloc

import numpy as np


@cython.final
cdef class Leaderboard:
    """An indexed binary heap. Of equal scores, the one with the higher tie-breaker leads."""

    def __init__(self, const double[::1] scores, const double[::1] tie_breakers,
                 const int64_t[::1] designs=None):
        """If `designs` is given, no others can lead or be updated."""
        self.size = scores.shape[0] if designs is None else designs.shape[0]
        self.tie_breakers = tie_breakers
        self.heap = <Entry *>malloc(self.size * sizeof(Entry))
        self.place = <int64_t *>malloc(scores.shape[0] * sizeof(int64_t))
        if self.heap == NULL or self.place == NULL:
            raise MemoryError
        cdef int64_t at, design
        for at in range(self.size - 1, -1, -1):
            design = at if designs is None else designs[at]
            self.sink(at, Entry(scores[design], design))

    def __dealloc__(self):
        free(self.heap)
        free(self.place)

    cdef bint ahead(self, Entry a, Entry b) noexcept:
        if a.score != b.score:
            return a.score > b.score
        return self.tie_breakers[a.design] > self.tie_breakers[b.design]

    cdef void sink(self, int64_t at, Entry entry) noexcept:
        cdef int64_t child = 2 * at + 1
        while child < self.size:
            if child + 1 < self.size and self.ahead(self.heap[child + 1], self.heap[child]):
                child += 1
            if not self.ahead(self.heap[child], entry):
                break
            self.heap[at] = self.heap[child]
            self.place[self.heap[at].design] = at
            at, child = child, 2 * child + 1
        self.heap[at] = entry
        self.place[entry.design] = at

    cdef void rise(self, int64_t at, Entry entry) noexcept:
        while at > 0 and self.ahead(entry, self.heap[(at - 1) // 2]):
            self.heap[at] = self.heap[(at - 1) // 2]
            self.place[self.heap[at].design] = at
            at = (at - 1) // 2
        self.heap[at] = entry
        self.place[entry.design] = at

    cpdef void update(self, int64_t design, double score) noexcept:
        cdef int64_t at = self.place[design]
        if score > self.heap[at].score:
            self.rise(at, Entry(score, design))
        else:
            self.sink(at, Entry(score, design))

    cdef void find_leaders(self, int64_t[::1] leaders) noexcept:
        """Pop all but the last of them, then put them back."""
        cdef int64_t i, popped = leaders.shape[0] - 1
        cdef Entry top
        for i in range(popped):
            top = self.heap[0]
            leaders[i] = top.design
            self.size -= 1
            self.sink(0, self.heap[self.size])
            self.heap[self.size] = top
        leaders[popped] = self.heap[0].design
        for _ in range(popped):
            self.size += 1
            self.rise(self.size - 1, self.heap[self.size - 1])

    def leader(self):
        return self.heap[0].design

    def leaders(self, int64_t count):
        """Return the best `count` designs, best first."""
        result = np.empty(min(count, self.size), np.int64)
        self.find_leaders(result)
        return result
