/* Exponential draws for LANES observations at once. One SFC64 output serves one job:
 * it is cut into three 21-bit uniforms, one a station. */
#include "streams.h"

typedef float floats __attribute__((vector_size(4 * LANES)));
typedef int32_t integers __attribute__((vector_size(4 * LANES)));
typedef uint32_t halves __attribute__((vector_size(4 * LANES)));
typedef uint64_t words __attribute__((vector_size(4 * LANES)));

#define INLINE static inline __attribute__((always_inline)) TARGET
#define UNROLLED _Pragma("GCC unroll 16")

#ifndef MULTIPLY_ADD
#define MULTIPLY_ADD(a, b, c) ((a) * (b) + (c))
#endif
#ifndef MAXIMUM
#define MAXIMUM(a, b) (floats)((((a) > (b)) & (integers)(a)) | (((a) <= (b)) & (integers)(b)))
#endif
#ifndef ROTATE_24
#define ROTATE_24(x) ((x) << 24 | (x) >> 40)
#endif
#ifdef __clang__
#define SHUFFLE(a, b, order) __builtin_shufflevector(a, b, order)
#else
#define SHUFFLE(a, b, order) __builtin_shuffle(a, b, (integers){order})
#endif

/* A draw times this is a standard exponential: ln 2 / 2^23. */
#define DRAW_UNIT (0.6931471805599453 * 0x1p-23)

/* A 64-bit state fills half as many lanes, hence two vectors of each word. */
typedef struct {
    words a[2], b[2], c[2], counter;
} generators;

INLINE floats broadcast(float x) { return x - (floats){0}; }

INLINE floats to_floats(integers x) {
    floats result;
#if defined(__clang__) || __GNUC__ >= 9
    result = __builtin_convertvector(x, floats);
#else
    for (int lane = 0; lane < LANES; lane++) result[lane] = x[lane];
#endif
    return result;
}

INLINE void seed_lane(generators *g, int lane, const stream_key *key, int64_t design,
                      int64_t number) {
    uint64_t state[4];
    sfc64_seed(key, design, number, 0, state);
    /* The inverse of EVEN_WORDS, which shuffles within 128 bits because that is cheapest. */
    int half = lane >> 1 & 1, slot = (lane >> 2) * 2 + (lane & 1);
    g->a[half][slot] = state[0];
    g->b[half][slot] = state[1];
    g->c[half][slot] = state[2];
    g->counter[slot] = state[3];
}

/* -log2((u + 1/2) / 2^21) for 21-bit u, in units of 2^-23. A float's bits are a piecewise linear
 * logarithm; a minimax polynomial, exact at both ends and without bias, corrects it to within
 * 1.7e-5. Converting integers is slow on older processors, so bit patterns do it where they can. */
INLINE floats exponential(halves u) {
    integers bits = (integers)((floats)(u | 0x4B000000) - (0x1p23f - 0.5f));
    floats fraction = (floats)((bits & 0x7FFFFF) | 0x3F800000) - 1.0f;
    floats p = broadcast(-0.045111917f * 0x1p23f);
    p = MULTIPLY_ADD(p, fraction, broadcast(0.19338934f * 0x1p23f));
    p = MULTIPLY_ADD(p, fraction, broadcast(-0.41534185f * 0x1p23f));
    p = MULTIPLY_ADD(p, fraction, broadcast(0.70896554f * 0x1p23f));
    p = MULTIPLY_ADD(p, fraction, broadcast(-0.44190112f * 0x1p23f));
    return MULTIPLY_ADD(p, fraction, to_floats(((127 + 21) << 23) - bits));
}

INLINE void draw_job(generators *g, floats draw[3]) {
    words result[2];
    UNROLLED for (int half = 0; half < 2; half++) {
        result[half] = g->a[half] + g->b[half] + g->counter;
        g->a[half] = g->b[half] ^ g->b[half] >> 11;
        g->b[half] = g->c[half] + (g->c[half] << 3);
        g->c[half] = ROTATE_24(g->c[half]) + result[half];
    }
    g->counter += 1;
    halves low = (halves)SHUFFLE((floats)result[0], (floats)result[1], EVEN_WORDS);
    halves high = (halves)SHUFFLE((floats)result[0], (floats)result[1], ODD_WORDS);
    draw[0] = exponential(low & 0x1FFFFF);
    draw[1] = exponential(high & 0x1FFFFF);
    draw[2] = exponential((high >> 11 & 0x1FFC00) | low >> 22);
}

static TARGET void draw_jobs(generators *state, floats *draws, int64_t jobs) {
    generators g = *state;
    for (int64_t job = 0; job < jobs; job++) draw_job(&g, draws + 3 * job);
    *state = g;
}
