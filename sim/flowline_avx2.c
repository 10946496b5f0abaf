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
#include "flowline_kernel.h"

flowline_kernel flowline_find_avx2(void) {
    return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") ? KERNEL : 0;
}
#else
flowline_kernel flowline_find_avx2(void) { return 0; }
#endif
