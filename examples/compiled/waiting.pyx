# cython: language_level=3
"""Mean waiting times in a single-server queue, by Lindley's recursion."""

import numpy as np


def mean_waits(const double[:, :] gaps, const double[:, :] services):
    result = np.zeros(gaps.shape[0])
    cdef double[:] mean = result
    cdef double wait
    cdef Py_ssize_t row, job
    for row in range(gaps.shape[0]):
        wait = 0
        for job in range(gaps.shape[1]):
            wait = max(0.0, wait + services[row, job] - gaps[row, job])
            mean[row] += wait / gaps.shape[1]
    return result
