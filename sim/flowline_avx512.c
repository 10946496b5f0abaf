/* Sixteen lanes. Only these functions use AVX-512, so the module still loads on older nodes.
 * The tests define WITHOUT_INTRINSICS to run the same lane layout on any processor. */
#include "flowline.h"

#define LANES 16
#define TWO_PASSES 0 /* since they have not been timed with AVX-512 */
#define KERNEL flowline_avx512
#define EVEN_WORDS 0, 2, 16, 18, 4, 6, 20, 22, 8, 10, 24, 26, 12, 14, 28, 30
#define ODD_WORDS 1, 3, 17, 19, 5, 7, 21, 23, 9, 11, 25, 27, 13, 15, 29, 31

#if defined(WITHOUT_INTRINSICS)
#define TARGET
#include "flowline_kernel.h"

#elif defined(__x86_64__)
#include <immintrin.h>

#define TARGET __attribute__((target("avx512f,avx512dq")))
#define MAXIMUM(a, b) _mm512_max_ps(a, b)
#define MULTIPLY_ADD(a, b, c) _mm512_fmadd_ps(a, b, c)
#define ROTATE_27(x) (words)_mm512_rol_epi64((__m512i)(x), 27)
#include "flowline_kernel.h"

flowline_kernel flowline_find_avx512(void) {
    return __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") ? KERNEL : 0;
}
#else
flowline_kernel flowline_find_avx512(void) { return 0; }
#endif
