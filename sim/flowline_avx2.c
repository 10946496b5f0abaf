/* Eight lanes. Only these functions use AVX2, so the module still loads on older nodes. */
#include "flowline.h"

#if defined(__x86_64__)
#include <immintrin.h>

#define LANES 8
#define TARGET __attribute__((target("avx2,fma")))
#define KERNEL flowline_avx2
#define EVEN_WORDS 0, 2, 8, 10, 4, 6, 12, 14
#define ODD_WORDS 1, 3, 9, 11, 5, 7, 13, 15
#define MAXIMUM(a, b) _mm256_max_ps(a, b)
#define MULTIPLY_ADD(a, b, c) _mm256_fmadd_ps(a, b, c)
#define MULTIPLY_64(x, factor) (words)multiply_64((__m256i)(x), factor)

/* Both cross products come from one 32-bit multiplication, which compilers don't find. */
static inline TARGET __m256i multiply_64(__m256i x, uint64_t factor) {
    __m256i low = _mm256_mul_epu32(x, _mm256_set1_epi64x(factor));
    __m256i cross = _mm256_mullo_epi32(x, _mm256_set1_epi64x(factor << 32 | factor >> 32));
    __m256i upper = _mm256_and_si256(cross, _mm256_set1_epi64x(0xFFFFFFFF00000000));
    return _mm256_add_epi32(_mm256_add_epi32(low, _mm256_slli_epi64(cross, 32)), upper);
}

#include "flowline_kernel.h"

flowline_kernel flowline_find_avx2(void) {
    return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") ? KERNEL : 0;
}
#else
flowline_kernel flowline_find_avx2(void) { return 0; }
#endif
