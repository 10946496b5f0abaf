/* Exponential draws for LANES observations at once. Each has its own RomuDuoJr generator
 * (Overton, 2020), which passes BigCrush and PractRand in three instructions an output. One output
 * serves one job: it is cut into three 21-bit uniforms, one a station. */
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
#ifndef MULTIPLY_64
#define MULTIPLY_64(x, factor) ((x) * (factor))
#endif
#ifndef ROTATE_27
#define ROTATE_27(x) ((x) << 27 | (x) >> 37)
#endif
#ifdef __clang__
#define SHUFFLE(a, b, order) __builtin_shufflevector(a, b, order)
#else
#define SHUFFLE(a, b, order) __builtin_shuffle(a, b, (integers){order})
#endif

#define ROMU_MULTIPLIER 15241094284759029579ULL

/* A draw times this is a standard exponential: ln 2 / 2^23. */
#define DRAW_UNIT (0.6931471805599453 * 0x1p-23)

/* A 64-bit state fills half as many lanes, hence two vectors of each word. */
typedef struct {
    words x[2], y[2];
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
    hash_key(key, design, number, 0, state);
    /* The inverse of EVEN_WORDS, which shuffles within 128 bits because that is cheapest. */
    int half = lane >> 1 & 1, slot = (lane >> 2) * 2 + (lane & 1);
    g->x[half][slot] = state[0];
    g->y[half][slot] = state[1];
}

/* The bits of the float u + 1/2, for 21-bit u. */
INLINE integers float_bits(halves u) {
    return (integers)((floats)(u | 0x4B000000) - (0x1p23f - 0.5f));
}

/* -log2((u + 1/2) / 2^21), in units of 2^-23, from those bits. They are a piecewise linear
 * logarithm. A minimax polynomial in the mantissa, without bias, corrects it so that a standard
 * exponential is within 1e-4. Its constant term rides on the integer subtraction. */
INLINE floats exponential(integers bits) {
    floats mantissa = (floats)((bits & 0x7FFFFF) | 0x3F800000);
    floats p = MULTIPLY_ADD(broadcast(689840.9f), mantissa, broadcast(-5455210.0f));
    p = MULTIPLY_ADD(p, mantissa, broadcast(17912944.4f));
    p = MULTIPLY_ADD(p, mantissa, broadcast(-25899976.2f));
    return MULTIPLY_ADD(p, mantissa, to_floats(((127 + 21) << 23) + 12752409 - bits));
}

INLINE void draw_uniforms(generators *g, integers bits[3]) {
    words result[2];
    UNROLLED for (int half = 0; half < 2; half++) {
        result[half] = g->x[half];
        g->x[half] = MULTIPLY_64(g->y[half], ROMU_MULTIPLIER);
        g->y[half] = ROTATE_27(g->y[half] - result[half]);
    }
    halves low = (halves)SHUFFLE((floats)result[0], (floats)result[1], EVEN_WORDS);
    halves high = (halves)SHUFFLE((floats)result[0], (floats)result[1], ODD_WORDS);
    bits[0] = float_bits(low & 0x1FFFFF);
    bits[1] = float_bits(high & 0x1FFFFF);
    bits[2] = float_bits((high >> 11 & 0x1FFC00) | low >> 22);
}

INLINE void draw_job(generators *g, floats draw[3]) {
    integers bits[3];
    draw_uniforms(g, bits);
    UNROLLED for (int s = 0; s < 3; s++) draw[s] = exponential(bits[s]);
}

static TARGET void draw_jobs(generators *state, floats *draws, int64_t jobs) {
    generators g = *state;
    for (int64_t job = 0; job < jobs; job++) draw_job(&g, draws + 3 * job);
    *state = g;
}
