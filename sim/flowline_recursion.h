/* The departure-time recursion of the flow line. */
#include <string.h>

/* Each job waits on the one before. Drawing fills that wait; with stored draws, only running
 * several vectors together does. On a Zen 3, three are faster than two or four. */
#define TOGETHER 3

/* From the generator to a departure is a chain of dependent instructions that is longer than some
 * processors look ahead. With two passes, a stretch's uniforms are drawn first, and each job's
 * logarithms are taken during the job before.
 * On a Zen 3, that saves an eighth with AVX2 and with SSE2. */
#ifndef TWO_PASSES
#define TWO_PASSES 1
#endif

/* Clocks are single precision, so they are set back to zero after every stretch of jobs. */
#define STRETCH 128

/* One vector of lines. */
typedef struct {
    floats scale[3]; /* from a draw to a service time */
    floats clock[3]; /* the last departure from each station */
    int32_t buffer[2][LANES], longest[2];
    double elapsed[LANES];
    double *out[LANES];
} lines;

/* The vectors that run together. */
typedef struct {
    lines vector[TOGETHER];
    /* The latest departures from stations 2 and 3, in a ring with a row for each job. The rows'
     * number and size are powers of two, so a mask finds a job's place in bytes. */
    char *ring;
    int64_t mask;
    floats *draws;
    /* If no other group will read the draws, each stretch overwrites the last, within the cache. */
    int keeps_draws;
} group;

#define ROW_BYTES(vectors) (((vectors) == 3 ? 4 : (vectors)) * 2 * (int64_t)sizeof(floats))

/* KEEPING_DRAWS is for the first designs of a shared block: they draw it as they go, in the time
 * that their recursion would only wait, and store it for the others. */
enum { FRESH_DRAWS, KEEPING_DRAWS, DRAW_PER_LANE, ONE_DRAW_FOR_ALL };

INLINE floats *departure(char *ring, int64_t place, int vector, int station) {
    return (floats *)(ring + place) + 2 * vector + station;
}

/* For lanes whose buffers differ: the departures that make room for the job at this place. */
INLINE floats earlier_departures(const group *all, int64_t place, int64_t row, int vector,
                                 int station) {
    floats result = {0};
    UNROLLED for (int lane = 0; lane < LANES; lane++) {
        int64_t earlier = (place - row * all->vector[vector].buffer[station][lane]) & all->mask;
        result[lane] = (*departure(all->ring, earlier, vector, station))[lane];
    }
    return result;
}

/* Inlined, this would lose its registers to the recursion. A spare row is left for reading ahead. */
static __attribute__((noinline, unused)) TARGET void draw_stretch(generators *state,
                                                                  integers uniforms[][3], int jobs) {
    generators g = *state;
    for (int job = 0; job < jobs; job++) draw_uniforms(&g, uniforms[job]);
    for (int s = 0; s < 3; s++) uniforms[jobs][s] = uniforms[0][s];
    *state = g;
}

/* `mixed`, `layout` and `vectors` are constants at each call, so each combination gets its own loop. */
INLINE void advance(group *all, generators *state, int64_t done, int jobs, const int mixed,
                    const int layout, const int vectors) {
    const int64_t row = ROW_BYTES(vectors), mask = all->mask;
    char *ring = all->ring;
    floats *draws = all->draws + (layout > KEEPING_DRAWS || all->keeps_draws ? 3 * done : 0);
    const int ahead = TWO_PASSES && layout <= KEEPING_DRAWS;
    integers uniforms[TWO_PASSES * STRETCH + 1][3];
    if (ahead) draw_stretch(state, uniforms, jobs);
    generators g = *state;
    floats clock[TOGETHER][3], scale[TOGETHER][3];
    int64_t back[TOGETHER][2];
    UNROLLED for (int i = 0; i < vectors; i++) {
        UNROLLED for (int s = 0; s < 3; s++) clock[i][s] = all->vector[i].clock[s];
        UNROLLED for (int s = 0; s < 3; s++) scale[i][s] = all->vector[i].scale[s];
        UNROLLED for (int s = 0; s < 2; s++) back[i][s] = -row * all->vector[i].longest[s];
    }
    floats draw[3] = {{0}};
    if (ahead) UNROLLED for (int s = 0; s < 3; s++) draw[s] = exponential(uniforms[0][s]);
    for (int64_t job = 0, place = done * row & mask; job < jobs; job++, place = (place + row) & mask) {
        if (layout <= KEEPING_DRAWS && !ahead) draw_job(&g, draw);
        UNROLLED for (int s = 0; s < 3; s++) {
            if (layout == KEEPING_DRAWS) draws[3 * job + s] = draw[s];
            if (layout == DRAW_PER_LANE) draw[s] = draws[3 * job + s];
            if (layout == ONE_DRAW_FOR_ALL) draw[s] = broadcast(*(const float *)(draws + 3 * job + s));
        }
        UNROLLED for (int i = 0; i < vectors; i++) {
            floats *d = clock[i], room[2];
            UNROLLED for (int s = 0; s < 2; s++)
                room[s] = mixed ? earlier_departures(all, place, row, i, s)
                                : *departure(ring, (place + back[i][s]) & mask, i, s);
            d[0] = MAXIMUM(MULTIPLY_ADD(draw[0], scale[i][0], d[0]), room[0]);
            d[1] = MAXIMUM(MULTIPLY_ADD(draw[1], scale[i][1], MAXIMUM(d[1], d[0])), room[1]);
            d[2] = MULTIPLY_ADD(draw[2], scale[i][2], MAXIMUM(d[2], d[1]));
            UNROLLED for (int s = 0; s < 2; s++) *departure(ring, place, i, s) = d[s + 1];
        }
        if (ahead) UNROLLED for (int s = 0; s < 3; s++) draw[s] = exponential(uniforms[job + 1][s]);
    }
    UNROLLED for (int i = 0; i < vectors; i++)
        UNROLLED for (int s = 0; s < 3; s++) all->vector[i].clock[s] = clock[i][s];
    if (layout <= KEEPING_DRAWS && !ahead) *state = g;
}

/* The rows of a ring that holds this many jobs. */
static inline int64_t ring_rows(int64_t jobs) {
    int64_t rows = 1;
    while (rows < jobs) rows *= 2;
    return rows;
}

/* Returns whether the lanes of any vector differ in their buffers. */
INLINE int empty_lines(group *all, const int vectors) {
    int32_t mixed = 0, longest = 1;
    for (lines *v = all->vector; v < all->vector + vectors; v++) {
        for (int s = 0; s < 2; s++) {
            v->longest[s] = v->buffer[s][0];
            for (int lane = 1; lane < LANES; lane++) {
                mixed |= v->buffer[s][lane] != v->buffer[s][0];
                if (v->buffer[s][lane] > v->longest[s]) v->longest[s] = v->buffer[s][lane];
            }
            if (v->longest[s] > longest) longest = v->longest[s];
        }
        memset(v->clock, 0, sizeof v->clock);
        memset(v->elapsed, 0, sizeof v->elapsed);
    }
    const int64_t row = ROW_BYTES(vectors), mask = all->mask = (ring_rows(longest) - 1) * row;
    for (int i = 0; i < vectors; i++)
        for (int s = 0; s < 2; s++)
            for (int64_t job = -all->vector[i].longest[s]; job < 0; job++)
                *departure(all->ring, job * row & mask, i, s) = (floats){0};
    return mixed;
}

INLINE void rebase(group *all, int i, int64_t done, int measured, const int64_t row) {
    lines *v = all->vector + i;
    char *ring = all->ring;
    const int64_t mask = all->mask, end = done * row;
    floats now = v->clock[2];
    for (int s = 0; s < 3; s++) v->clock[s] -= now;
    for (int s = 0; s < 2; s++) {
        int64_t first = end - v->longest[s] * row;
        _Pragma("GCC unroll 4") for (int64_t place = first; place < end; place += row)
            *departure(ring, place & mask, i, s) -= now;
    }
    if (measured)
        for (int lane = 0; lane < LANES; lane++) v->elapsed[lane] += now[lane];
}

/* Run a group from empty lines to their throughputs. */
INLINE void simulate(const flowline_model *model, group *all, generators *g, const int layout,
                     const int vectors) {
    int mixed = empty_lines(all, vectors);
    for (int64_t done = 0, total = model->warmup + model->jobs; done < total;) {
        int measured = done >= model->warmup;
        int64_t ahead = (measured ? total : model->warmup) - done;
        int jobs = ahead < STRETCH ? ahead : STRETCH;
        if (mixed) advance(all, g, done, jobs, 1, layout, vectors);
        else advance(all, g, done, jobs, 0, layout, vectors);
        done += jobs;
        for (int i = 0; i < vectors; i++) rebase(all, i, done, measured, ROW_BYTES(vectors));
    }
    for (int i = 0; i < vectors; i++)
        for (int lane = 0; lane < LANES; lane++)
            *all->vector[i].out[lane] = model->jobs / all->vector[i].elapsed[lane];
}
