/* Normal observations, and the statistics of many of them drawn in one step. */
#ifndef MPI_RS_NORMAL_H
#define MPI_RS_NORMAL_H

#include <math.h>

#include "streams.h"

/* Marsaglia's polar method. */
static inline double standard_normal(uint64_t state[4]) {
    for (;;) {
        double u = 2 * unit_interval(sfc64_next(state)) - 1;
        double v = 2 * unit_interval(sfc64_next(state)) - 1;
        double square = u * u + v * v;
        if (square < 1) return u * sqrt(-2 * log(square) / square);
    }
}

static inline double keyed_normal(const stream_key *key, int64_t design, int64_t number) {
    uint64_t state[4];
    sfc64_seed(key, design, number, 0, state);
    return standard_normal(state);
}

/* Marsaglia and Tsang (2000), for two or more degrees of freedom. */
static inline double chi_squared(uint64_t state[4], double freedom) {
    double d = freedom / 2 - 1.0 / 3, c = 1 / sqrt(9 * d);
    for (;;) {
        double z = standard_normal(state), root = 1 + c * z, v = root * root * root;
        if (root <= 0) continue;
        double u = unit_interval(sfc64_next(state));
        if (u < 1 - 0.0331 * z * z * z * z || log(u) < z * z / 2 + d * (1 - v + log(v)))
            return 2 * d * v;
    }
}

#endif
