from libc.stdint cimport uint64_t


cdef extern from "streams.h" nogil:
    ctypedef struct stream_key:
        uint64_t seed, replication, stream
        int common
    void hash_key(const stream_key *key, uint64_t design, uint64_t number, uint64_t part,
                  uint64_t *bits)
    void sfc64_seed(const stream_key *key, uint64_t design, uint64_t number, uint64_t part,
                    uint64_t *state)
    uint64_t sfc64_next(uint64_t *state)
    double unit_interval(uint64_t bits)


cdef inline stream_key as_stream_key(key):
    return stream_key(key.seed, key.replication, key.stream, key.common)
