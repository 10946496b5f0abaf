"""Kim and Nelson's procedure KN, run in many small matches at once for `kt`.

Match m is among the entrants from starts[m] up to starts[m + 1].
"""

from libc.stdint cimport int64_t, uint8_t

import numpy as np

cdef enum:
    LARGEST_MATCH = 64


def difference_variances(const double[:, ::1] first, const int64_t[::1] starts, int64_t width):
    """Return the sample variance of each entrant's differences from each other in its match."""
    result = np.zeros((first.shape[0], width))
    cdef double[:, ::1] view = result
    cdef int64_t m, i, j, t, n = first.shape[1]
    cdef double origin, difference, total, squares
    for m in range(starts.shape[0] - 1):
        for i in range(starts[m], starts[m + 1]):
            for j in range(starts[m], i):
                origin, total, squares = first[i, 0] - first[j, 0], 0, 0
                for t in range(n):
                    difference = first[i, t] - first[j, t] - origin
                    total += difference
                    squares += difference * difference
                view[i, j - starts[m]] = max(0.0, squares - total * total / n) / (n - 1)
                view[j, i - starts[m]] = view[i, j - starts[m]]
    return result


def play(const double[:, ::1] values, const int64_t[::1] starts, uint8_t[::1] playing,
         double[::1] sums, const double[::1] origins, const double[:, ::1] reach,
         const double[::1] tie_breakers, double delta, int64_t taken, int64_t first_stage):
    """Use `values`, a row for each entrant that is playing, in order. Return how many each used."""
    result = np.zeros(values.shape[0], np.int64)
    cdef int64_t[::1] used = result
    cdef int64_t m, i, j, a, b, step, alive, kept, row = 0
    cdef int64_t[LARGEST_MATCH] entrants, rows
    cdef double allowance
    for m in range(starts.shape[0] - 1):
        alive = 0
        for i in range(starts[m], starts[m + 1]):
            if playing[i]:
                entrants[alive], rows[alive] = i, row
                alive, row = alive + 1, row + 1
        for step in range(values.shape[1]):
            for a in range(alive):
                sums[entrants[a]] += values[rows[a], step] - origins[m]
                used[rows[a]] += 1
            if taken + step + 1 < first_stage:
                continue
            for a in range(alive):
                for b in range(alive):
                    i, j = entrants[a], entrants[b]
                    allowance = reach[i, j - starts[m]] - delta * (taken + step + 1) / 2
                    if sums[j] - sums[i] > max(allowance, 0.0) or (
                            allowance <= 0 and sums[j] == sums[i]
                            and tie_breakers[j] > tie_breakers[i]):
                        playing[i] = False
            kept = 0
            for a in range(alive):
                if playing[entrants[a]]:
                    entrants[kept], rows[kept] = entrants[a], rows[a]
                    kept += 1
            alive = kept
            if alive <= 1:
                break
    return result
