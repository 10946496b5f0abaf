# cython: language_level=3, boundscheck=False, wraparound=False
"""The paper's way to make an observation: three NumPy calls, then a compiled scalar recursion."""

import numpy as np

cdef enum:
    WARMUP = 1000
    JOBS = 1050


def observe(double x1, double x2, double x3, int b2, int b3):
    cdef double[::1] first = np.random.exponential(1 / x1, JOBS)
    cdef double[::1] second = np.random.exponential(1 / x2, JOBS)
    cdef double[::1] third = np.random.exponential(1 / x3, JOBS)
    cdef double[JOBS + 1] left2, left3
    cdef double left1 = 0
    cdef int n
    left2[0] = left3[0] = 0
    for n in range(1, JOBS + 1):
        left1 = max(left1 + first[n - 1], left2[max(n - b2, 0)])
        left2[n] = max(max(left2[n - 1], left1) + second[n - 1], left3[max(n - b3, 0)])
        left3[n] = max(left3[n - 1], left2[n]) + third[n - 1]
    return (JOBS - WARMUP) / (left3[JOBS] - left3[WARMUP])
