"""The flow line: numbering of its designs, the choice of kernel, and exact throughputs."""

from libc.stdint cimport int32_t, int64_t
from libc.stdlib cimport calloc, free, malloc
from streams cimport as_stream_key, stream_key

import numpy as np


cdef extern from "flowline.h" nogil:
    ctypedef struct flowline_request:
        int64_t design, first, count, offset
        int32_t rate[3]
        int32_t b2, b3
    ctypedef struct flowline_model:
        int64_t warmup, jobs
        int32_t s2
    ctypedef int (*flowline_kernel)(const flowline_model *, const stream_key *,
                                    const flowline_request *, int64_t, double *) noexcept nogil
    int flowline_portable(const flowline_model *, const stream_key *,
                          const flowline_request *, int64_t, double *) noexcept
    flowline_kernel flowline_find_avx2()
    flowline_kernel flowline_find_avx512()


cdef extern from "flowline_chain.h" nogil:
    double steady_state_throughput(const int32_t *rate, int b2, int b3)


cdef flowline_kernel find_kernel(str name):
    if name == "avx512":
        return flowline_find_avx512()
    if name == "avx2":
        return flowline_find_avx2()
    if name == "portable":
        return flowline_portable
    return NULL


def available_kernels():
    """The kernels that this processor can run, fastest first."""
    return [name for name in ("avx512", "avx2", "portable") if find_kernel(name) != NULL]


cdef class Line:
    """All designs with total service rate s1 and total buffer size s2."""

    cdef flowline_model model
    cdef flowline_kernel kernel
    cdef int32_t s1

    def __init__(self, s1, s2, warmup, jobs, kernel):
        self.s1 = s1
        self.model = flowline_model(warmup, jobs, s2)
        self.kernel = find_kernel(kernel)
        if self.kernel == NULL:
            raise ValueError(f"this processor cannot run the {kernel} kernel")

    cdef inline int64_t splits_before(self, int64_t x1) noexcept nogil:
        return (x1 - 1) * (2 * self.s1 - 2 - x1) // 2

    cdef void decode(self, int64_t design, flowline_request *request) noexcept nogil:
        """Designs are ordered by x1, then x2, then b2."""
        cdef int64_t split = design // (self.model.s2 - 1)
        cdef int32_t x1 = 1, high = self.s1 - 2, middle
        while x1 < high:
            middle = (x1 + high + 1) // 2
            if self.splits_before(middle) <= split:
                x1 = middle
            else:
                high = middle - 1
        request.design = design
        request.rate[0] = x1
        request.rate[1] = split - self.splits_before(x1) + 1
        request.rate[2] = self.s1 - x1 - request.rate[1]
        request.b2 = design % (self.model.s2 - 1) + 1
        request.b3 = self.model.s2 - request.b2

    def columns(self, int64_t k):
        """x1, x2, x3, b2 and b3 of the first k designs, as five rows."""
        table = np.empty((5, k), np.int32)
        cdef int32_t[:, ::1] view = table
        cdef flowline_request request
        cdef int64_t design
        for design in range(k):
            self.decode(design, &request)
            view[0, design], view[1, design] = request.rate[0], request.rate[1]
            view[2, design] = request.rate[2]
            view[3, design], view[4, design] = request.b2, request.b3
        return table

    def observe(self, key, const int64_t[:, ::1] requests, double[::1] out):
        """Fill `out` with the observations of each (design, first, count), in order."""
        cdef stream_key c_key = as_stream_key(key)
        cdef int64_t i, offset = 0, n = requests.shape[0], kinds = self.model.s2 - 1
        cdef flowline_request *request
        cdef flowline_request *ordered = <flowline_request *>malloc(n * sizeof(flowline_request))
        cdef int64_t *place = <int64_t *>calloc(kinds + 1, sizeof(int64_t))
        cdef int status = -1
        if ordered != NULL and place != NULL:
            with nogil:
                # A counting sort by buffer size, since a vector of equal buffers runs fastest.
                for i in range(n):
                    place[requests[i, 0] % kinds + 1] += 1
                for i in range(kinds):
                    place[i + 1] += place[i]
                for i in range(n):
                    request = ordered + place[requests[i, 0] % kinds]
                    place[requests[i, 0] % kinds] += 1
                    self.decode(requests[i, 0], request)
                    request.first, request.count = requests[i, 1], requests[i, 2]
                    request.offset = offset
                    offset += request.count
                status = self.kernel(&self.model, &c_key, ordered, n, &out[0])
        free(ordered)
        free(place)
        if status:
            raise MemoryError("no memory left for the flow line's buffers")

    def throughputs(self, const int64_t[:] designs):
        """Steady-state throughputs; NaN where the Markov chain is too large to solve."""
        result = np.empty(designs.shape[0])
        cdef double[::1] view = result
        cdef flowline_request request
        cdef Py_ssize_t i
        with nogil:
            for i in range(designs.shape[0]):
                self.decode(designs[i], &request)
                view[i] = steady_state_throughput(request.rate, request.b2, request.b3)
        return result
