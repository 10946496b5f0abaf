/* The departure-time recursion of the flow line. */
#include <string.h>

/* Each job waits on the one before. Drawing fills that wait; with stored draws, only running
 * several vectors together does. */
#ifndef TOGETHER
#define TOGETHER 2
#endif

/* From the generator to a departure is a chain of dependent instructions that is longer than some
 * processors look ahead. With two passes, a stretch's uniforms are drawn first, and each job's
 * logarithms are taken during the job before.
 * On a Zen 3, that saves an eighth with AVX2 and with SSE2. */
#ifndef TWO_PASSES
#define TWO_PASSES 1
#endif

/* Clocks are single precision, so they are set back to zero after every stretch of jobs. */
#define STRETCH 128

typedef struct {
    floats scale[3];     /* from a draw to a service time */
    floats clock[3];     /* the last departure from each station */
    /* Departures from stations 2 and 3. Negative indexes hold the last `longest` of them: in order
     * where the lanes' buffers differ, and else as a ring, which is small enough to stay in cache. */
    floats *left[2], *oldest[2];
    int32_t buffer[2][LANES], longest[2];
    int mixed;           /* the lanes' buffers differ */
    double elapsed[LANES];
    double *out[LANES];
    floats *draws;
} lines;

/* KEEPING_DRAWS is for the first designs of a shared block: they draw it as they go, in the time
 * that their recursion would only wait, and store it for the others. */
enum { FRESH_DRAWS, KEEPING_DRAWS, DRAW_PER_LANE, ONE_DRAW_FOR_ALL };

INLINE floats earlier_departure(const lines *v, int station, int64_t job) {
    floats result;
    UNROLLED for (int lane = 0; lane < LANES; lane++)
        result[lane] = v->left[station][job - v->buffer[station][lane]][lane];
    return result;
}

/* `mixed`, `layout` and `vectors` are constants at each call, so each combination gets its own loop. */
INLINE void advance(lines *group, generators *state, int jobs, const int mixed, const int layout,
                     const int vectors) {
    generators g = *state;
    floats clock[TOGETHER][3], *left[TOGETHER][2], *start[TOGETHER][2], *oldest[TOGETHER][2];
    floats *draws[TOGETHER];
    UNROLLED for (int i = 0; i < vectors; i++) {
        draws[i] = group[i].draws;
        UNROLLED for (int s = 0; s < 3; s++) clock[i][s] = group[i].clock[s];
        UNROLLED for (int s = 0; s < 2; s++) {
            left[i][s] = group[i].left[s];
            start[i][s] = left[i][s] - group[i].longest[s];
            oldest[i][s] = group[i].oldest[s];
        }
    }
    const int ahead = TWO_PASSES && layout == FRESH_DRAWS;
    integers uniforms[TWO_PASSES * STRETCH + 1][3];
    floats draw[3] = {{0}};
    if (ahead) {
        for (int job = 0; job < jobs; job++) draw_uniforms(&g, uniforms[job]);
        UNROLLED for (int s = 0; s < 3; s++) draw[s] = exponential(uniforms[jobs][s] = uniforms[0][s]);
    }
    for (int64_t job = 0; job < jobs; job++) {
        if (layout <= KEEPING_DRAWS && !ahead) draw_job(&g, draw);
        if (layout == KEEPING_DRAWS) UNROLLED for (int s = 0; s < 3; s++) draws[0][3 * job + s] = draw[s];
        UNROLLED for (int i = 0; i < vectors; i++) {
            floats *d = clock[i];
            const floats *scale = group[i].scale;
            if (layout > KEEPING_DRAWS) UNROLLED for (int s = 0; s < 3; s++)
                draw[s] = layout == DRAW_PER_LANE
                              ? draws[i][3 * job + s]
                              : broadcast(((const float *)draws[i])[(3 * job + s) * LANES]);
            floats room2 = mixed ? earlier_departure(group + i, 0, job) : *oldest[i][0];
            floats room3 = mixed ? earlier_departure(group + i, 1, job) : *oldest[i][1];
            d[0] = MAXIMUM(MULTIPLY_ADD(draw[0], scale[0], d[0]), room2);
            d[1] = MAXIMUM(MULTIPLY_ADD(draw[1], scale[1], MAXIMUM(d[1], d[0])), room3);
            d[2] = MULTIPLY_ADD(draw[2], scale[2], MAXIMUM(d[2], d[1]));
            UNROLLED for (int s = 0; s < 2; s++) {
                if (mixed) left[i][s][job] = d[s + 1];
                else {
                    *oldest[i][s]++ = d[s + 1];
                    oldest[i][s] = oldest[i][s] == left[i][s] ? start[i][s] : oldest[i][s];
                }
            }
        }
        if (ahead) UNROLLED for (int s = 0; s < 3; s++) draw[s] = exponential(uniforms[job + 1][s]);
    }
    UNROLLED for (int i = 0; i < vectors; i++) {
        UNROLLED for (int s = 0; s < 3; s++) group[i].clock[s] = clock[i][s];
        UNROLLED for (int s = 0; s < 2; s++) group[i].oldest[s] = oldest[i][s];
    }
    if (layout <= KEEPING_DRAWS) *state = g;
}

INLINE void empty_line(lines *v) {
    v->mixed = 0;
    for (int s = 0; s < 2; s++) {
        v->longest[s] = v->buffer[s][0];
        for (int lane = 1; lane < LANES; lane++) {
            v->mixed |= v->buffer[s][lane] != v->buffer[s][0];
            if (v->buffer[s][lane] > v->longest[s]) v->longest[s] = v->buffer[s][lane];
        }
        v->oldest[s] = v->left[s] - v->longest[s];
        memset(v->oldest[s], 0, v->longest[s] * sizeof(floats));
    }
    memset(v->clock, 0, sizeof v->clock);
    memset(v->elapsed, 0, sizeof v->elapsed);
}

INLINE void rebase(lines *v, int shift, int measured) {
    floats now = v->clock[2];
    for (int s = 0; s < 3; s++) v->clock[s] -= now;
    for (int s = 0; s < 2; s++) {
        floats *left = v->left[s];
        for (int64_t i = -v->longest[s]; i < 0; i++) left[i] = left[i + shift] - now;
    }
    if (measured)
        for (int lane = 0; lane < LANES; lane++) v->elapsed[lane] += now[lane];
}

/* Run a group from empty lines to their throughputs. */
INLINE void simulate(const flowline_model *model, lines *group, generators *g, const int layout,
                     const int vectors) {
    int mixed = 0;
    for (int i = 0; i < vectors; i++) {
        empty_line(group + i);
        mixed |= group[i].mixed;
    }
    for (int64_t done = 0, total = model->warmup + model->jobs; done < total;) {
        int measured = done >= model->warmup;
        int64_t ahead = (measured ? total : model->warmup) - done;
        int jobs = ahead < STRETCH ? ahead : STRETCH;
        if (mixed) advance(group, g, jobs, 1, layout, vectors);
        else advance(group, g, jobs, 0, layout, vectors);
        for (int i = 0; i < vectors; i++) {
            rebase(group + i, mixed ? jobs : 0, measured);
            if (layout != FRESH_DRAWS) group[i].draws += 3 * jobs;
        }
        done += jobs;
    }
    for (int i = 0; i < vectors; i++)
        for (int lane = 0; lane < LANES; lane++)
            *group[i].out[lane] = model->jobs / group[i].elapsed[lane];
}
