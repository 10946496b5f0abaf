/* The three-station flow line, simulated one observation a vector lane. */
#ifndef MPI_RS_FLOWLINE_H
#define MPI_RS_FLOWLINE_H

#include "streams.h"

/* Observations first .. first + count - 1 of one design. They go to out[offset ...]. */
typedef struct {
    int64_t design, first, count, offset;
    int32_t rate[3], b2, b3;
} flowline_request;

typedef struct {
    int64_t warmup, jobs;
    int32_t s2;
} flowline_model;

/* Requests with equal buffers should be adjacent. Returns -1 when memory runs out. */
typedef int (*flowline_kernel)(const flowline_model *model, const stream_key *key,
                               const flowline_request *requests, int64_t n, double *out);

int flowline_portable(const flowline_model *, const stream_key *, const flowline_request *,
                      int64_t, double *);

/* NULL where this processor, or the compiler's target, lacks the instructions. */
flowline_kernel flowline_find_avx2(void);
flowline_kernel flowline_find_avx512(void);

#endif
