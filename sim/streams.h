/* Keyed random streams: Philox4x64-10 (Salmon et al., 2011) hashes an observation's key
 * into 256 bits, which seed the generator that the observation draws from.
 * Any change to the bits made here needs a new STREAM_VERSION (mpi_rs/core/streams.py). */
#ifndef MPI_RS_STREAMS_H
#define MPI_RS_STREAMS_H

#include <stdint.h>

/* Stands in for the design under common random numbers. */
#define EVERY_DESIGN UINT64_MAX

typedef struct {
    uint64_t seed, replication, stream;
    int common; /* common random numbers */
} stream_key;

/* `part` separates the uses that one observation has for random bits. */
static inline void hash_key(const stream_key *key, uint64_t design, uint64_t number,
                            uint64_t part, uint64_t bits[4]) {
    uint64_t c0 = number, c1 = key->common ? EVERY_DESIGN : design, c2 = key->stream, c3 = part;
    uint64_t k0 = key->seed, k1 = key->replication;
#pragma GCC unroll 10
    for (int round = 0; round < 10; round++) {
        __uint128_t first = (__uint128_t)0xD2E7470EE14C6C93ULL * c0;
        __uint128_t second = (__uint128_t)0xCA5A826395121157ULL * c2;
        c0 = (uint64_t)(second >> 64) ^ c1 ^ k0;
        c1 = (uint64_t)second;
        c2 = (uint64_t)(first >> 64) ^ c3 ^ k1;
        c3 = (uint64_t)first;
        k0 += 0x9E3779B97F4A7C15ULL;
        k1 += 0xBB67AE8584CAA73BULL;
    }
    bits[0] = c0, bits[1] = c1, bits[2] = c2, bits[3] = c3;
}

/* One step of SFC64 (Doty-Humphrey). The last word of the state is its counter. */
static inline uint64_t sfc64_next(uint64_t state[4]) {
    uint64_t result = state[0] + state[1] + state[3]++;
    state[0] = state[1] ^ (state[1] >> 11);
    state[1] = state[2] + (state[2] << 3);
    state[2] = ((state[2] << 24) | (state[2] >> 40)) + result;
    return result;
}

/* The hash already mixes the state well, so SFC64's usual warm-up isn't needed. */
static inline void sfc64_seed(const stream_key *key, uint64_t design, uint64_t number,
                              uint64_t part, uint64_t state[4]) {
    hash_key(key, design, number, part, state);
    state[3] = 1;
}

/* Strictly inside (0, 1), so that logarithms and quantiles are finite. */
static inline double unit_interval(uint64_t bits) {
    return ((double)(int64_t)(bits >> 12) + 0.5) * 0x1p-52;
}

#endif
