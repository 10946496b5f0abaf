/* Packs observations into vector lanes. Included once for each instruction set, which defines
 * LANES, TARGET and KERNEL. No lane's arithmetic depends on its neighbours or on the packing. */
#include <stdlib.h>

#include "flowline.h"
#include "flowline_draws.h"
#include "flowline_recursion.h"

/* Sharing draws keeps a whole run's worth in memory; longer runs draw as they go. */
#define LONGEST_SHARED_RUN 200000

typedef struct {
    group all;
    generators g;
    const flowline_model *model;
    const stream_key *key;
    floats *draws;
    double *out, unused;
    int layout, vectors, used; /* lanes filled so far */
} packer;

INLINE void copy_lane(lines *to, int lane, const lines *from, int source) {
    for (int s = 0; s < 3; s++) to->scale[s][lane] = from->scale[s][source];
    for (int s = 0; s < 2; s++) to->buffer[s][lane] = from->buffer[s][source];
}

/* Fill the rest of the last vector with copies, whose results are discarded. */
INLINE void fill_vector(packer *p) {
    lines *v = p->all.vector + p->used / LANES;
    for (int lane = p->used % LANES; p->used % LANES; lane++, p->used++) {
        copy_lane(v, lane, v, lane - 1);
        v->out[lane] = &p->unused;
    }
}

static TARGET void flush(packer *p) {
    if (!p->used) return;
    fill_vector(p);
    int vectors = p->used / LANES;
#define RUN(layout, vectors) simulate(p->model, &p->all, &p->g, layout, vectors)
#define RUN_ALL(layout) (vectors == 1 ? RUN(layout, 1) : vectors == 2 ? RUN(layout, 2) : RUN(layout, 3))
    if (p->layout == FRESH_DRAWS) RUN(FRESH_DRAWS, 1);
    else if (p->layout == KEEPING_DRAWS) RUN_ALL(KEEPING_DRAWS);
    else if (p->layout == ONE_DRAW_FOR_ALL) RUN_ALL(ONE_DRAW_FOR_ALL);
    else RUN_ALL(DRAW_PER_LANE);
    p->used = 0;
}

/* `column` is where the observation's draws are, when they are shared. */
INLINE void pack(packer *p, const flowline_request *request, int64_t number, int column) {
    int vector = p->used / LANES, lane = p->used % LANES;
    lines *v = p->all.vector + vector;
    int64_t total = p->model->warmup + p->model->jobs;
    for (int s = 0; s < 3; s++) v->scale[s][lane] = (float)DRAW_UNIT / request->rate[s];
    /* A buffer that holds every job never blocks, however large it is. */
    v->buffer[0][lane] = request->b2 < total ? request->b2 : total;
    v->buffer[1][lane] = request->b3 < total ? request->b3 : total;
    v->out[lane] = p->out + request->offset + (number - request->first);
    p->all.draws = (floats *)((float *)p->draws + column);
    if (p->layout == FRESH_DRAWS) seed_lane(&p->g, lane, p->key, request->design, number);
    if (++p->used == p->vectors * LANES) flush(p);
}

INLINE int covers(const flowline_request *request, int64_t first, int64_t count) {
    return request->first <= first && first + count <= request->first + request->count;
}

/* Common random numbers: draw observations block .. block + LANES - 1 once, for all designs. */
static TARGET void share_block(packer *p, const flowline_request **requests, int64_t n,
                               int64_t block) {
    for (int lane = 0; lane < LANES; lane++) seed_lane(&p->g, lane, p->key, 0, block + lane);
    int64_t whole = 0;
    for (int64_t i = 0; i < n; i++) whole += covers(requests[i], block, LANES);
    if (!whole) draw_jobs(&p->g, p->draws, p->model->warmup + p->model->jobs);

    /* A design that wants the whole block gets a vector to itself. Only the first group is short. */
    p->layout = KEEPING_DRAWS, p->vectors = (whole + TOGETHER - 1) % TOGETHER + 1;
    p->all.keeps_draws = n > p->vectors;
    for (int64_t i = 0; i < n; i++) {
        if (!covers(requests[i], block, LANES)) continue;
        for (int lane = 0; lane < LANES; lane++) pack(p, requests[i], block + lane, 0);
        if (!p->used) p->layout = DRAW_PER_LANE, p->vectors = TOGETHER;
    }
    flush(p);
    if (whole == n) return;

    /* The others go a design a lane, one observation number at a time. */
    p->layout = ONE_DRAW_FOR_ALL, p->vectors = TOGETHER;
    for (int column = 0; column < LANES; column++) {
        for (int64_t i = 0; i < n; i++) {
            if (covers(requests[i], block, LANES) || !covers(requests[i], block + column, 1)) continue;
            pack(p, requests[i], block + column, column);
            /* Lanes whose buffers differ are several times slower, so idle ones are often cheaper. */
            int32_t b2 = requests[i]->b2;
            if (i && i + 1 < n && requests[i - 1]->b2 == b2 && requests[i + 1]->b2 != b2) {
                fill_vector(p);
                if (p->used == TOGETHER * LANES) flush(p);
            }
        }
        flush(p);
    }
}

static TARGET int share_draws(packer *p, const flowline_request *requests, int64_t n) {
    const flowline_request **active = malloc(n * sizeof *active);
    if (!active) return -1;
    for (int64_t block = 0, next; block < INT64_MAX; block = next) {
        int64_t found = 0, change = INT64_MAX; /* where a request next starts or ends */
        next = INT64_MAX;
        for (const flowline_request *r = requests; r < requests + n; r++) {
            int64_t end = r->first + r->count;
            if (r->first < block + LANES && end > block) active[found++] = r;
            int64_t wanted = r->first > block + LANES ? r->first : block + LANES;
            if (wanted < end && wanted < next) next = wanted;
            int64_t edge = r->first >= block + LANES ? r->first : end;
            if (end > block && edge < change) change = edge;
        }
        if (!found) continue;
        share_block(p, active, found, block);
        for (; block + 2 * LANES <= change; next = block + LANES)
            share_block(p, active, found, block += LANES);
    }
    free(active);
    return 0;
}

TARGET int KERNEL(const flowline_model *model, const stream_key *key,
                  const flowline_request *requests, int64_t n, double *out) {
    int64_t total = model->warmup + model->jobs;
    packer p = {.model = model, .key = key, .out = out, .layout = FRESH_DRAWS, .vectors = 1};
    int shared = key->common && n > 1 && total <= LONGEST_SHARED_RUN;

    size_t ring = ring_rows(model->s2 < total ? model->s2 : total) * ROW_BYTES(shared ? TOGETHER : 1);
    void *memory;
    if (posix_memalign(&memory, 64, ring + shared * 3 * total * sizeof(floats))) return -1;
    p.all.ring = memory;
    p.draws = (floats *)(p.all.ring + ring);

    int status = 0;
    if (shared) {
        status = share_draws(&p, requests, n);
    } else {
        for (const flowline_request *r = requests; r < requests + n; r++)
            for (int64_t i = 0; i < r->count; i++) pack(&p, r, r->first + i, 0);
        flush(&p);
    }
    free(memory);
    return status;
}
