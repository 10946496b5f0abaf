/* Four lanes: SSE2 on x86-64, NEON on ARM, and whatever the compiler offers elsewhere. */
#define LANES 4
#define TARGET
#define KERNEL flowline_portable
#define EVEN_WORDS 0, 2, 4, 6
#define ODD_WORDS 1, 3, 5, 7

#if defined(__SSE2__)
#include <emmintrin.h>
#define MAXIMUM(a, b) _mm_max_ps(a, b)
#elif defined(__aarch64__)
#include <arm_neon.h>
#define MAXIMUM(a, b) vmaxq_f32(a, b)
#define MULTIPLY_ADD(a, b, c) vfmaq_f32(c, a, b)
#endif

#include "flowline_kernel.h"
