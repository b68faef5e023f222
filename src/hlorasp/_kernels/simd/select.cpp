// The choice among the instruction sets that CMake built.
#include <cstring>

#include "simd.h"

extern const Simd simd_portable;

#ifdef SIMD_X86
#include <xmmintrin.h>

extern const Simd simd_avx2, simd_avx512;

const Simd *simd_select(const char *ceiling) {
    const bool avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
    const bool avx512 = avx2 && __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512vl");
    if (avx512 && !std::strcmp(ceiling, "avx512")) return &simd_avx512;
    return avx2 && std::strcmp(ceiling, "portable") ? &simd_avx2 : &simd_portable;
}

unsigned simd_flush_subnormals(void) {
    const unsigned mode = _mm_getcsr();
    _mm_setcsr(mode | _MM_FLUSH_ZERO_ON);
    return mode;
}

void simd_restore_mode(unsigned mode) { _mm_setcsr(mode); }

#else

const Simd *simd_select(const char *) { return &simd_portable; }
unsigned simd_flush_subnormals(void) { return 0; }
void simd_restore_mode(unsigned) {}

#endif
