"""Designs with normal observations."""

from libc.math cimport sqrt
from libc.stdint cimport int64_t, uint64_t
from streams cimport as_stream_key, sfc64_seed, stream_key

from mpi_rs._native.estimates cimport CompiledSimulator


cdef extern from "normal.h" nogil:
    double standard_normal(uint64_t *state)
    double keyed_normal(const stream_key *key, int64_t design, int64_t number)
    double chi_squared(uint64_t *state, double freedom)


cdef class NormalSimulator(CompiledSimulator):
    """The observations of one stream, for given means and standard deviations."""

    cdef stream_key key
    cdef const double[::1] means, deviations

    def __init__(self, key, means, deviations):
        self.key = as_stream_key(key)
        self.means, self.deviations = means, deviations

    cdef double draw(self, int64_t design, int64_t number) noexcept:
        return (self.means[design]
                + self.deviations[design] * keyed_normal(&self.key, design, number))

    def observe(self, const int64_t[:, ::1] requests, double[::1] out):
        cdef int64_t i, j, at = 0
        for i in range(requests.shape[0]):
            for j in range(requests[i, 2]):
                out[at] = self.draw(requests[i, 0], requests[i, 1] + j)
                at += 1

    def summarize(self, const int64_t[:, ::1] requests, double[::1] out):
        """Draw each request's mean and sum of squared deviations from their own distributions."""
        cdef int64_t i, design, first, count
        cdef uint64_t state[4]
        cdef double a, b, deviation
        for i in range(requests.shape[0]):
            design, first, count = requests[i, 0], requests[i, 1], requests[i, 2]
            if count <= 2:
                a = self.draw(design, first)
                b = self.draw(design, first + 1) if count == 2 else a
                out[2 * i], out[2 * i + 1] = (a + b) / 2, (a - b) * (a - b) / 2
                continue
            deviation = self.deviations[design]
            sfc64_seed(&self.key, design, first, count, state)
            out[2 * i] = self.means[design] + deviation * standard_normal(state) / sqrt(count)
            out[2 * i + 1] = deviation * deviation * chi_squared(state, count - 1)
