// The choice among the instruction sets that CMake built.
#include <cstring>

#include "simd.h"

extern const Simd simd_portable;

#ifdef SIMD_X86
#include <cpuid.h>
#include <xmmintrin.h>

extern const Simd simd_avx2, simd_avx512;

static bool has(unsigned bits, unsigned wanted) { return (bits & wanted) == wanted; }

// __builtin_cpu_supports would need a runtime library that clang-cl does not link.
const Simd *simd_select(const char *ceiling) {
    unsigned basic = 0, extended = 0, saved = 0, a, b, c, d;
    __get_cpuid(1, &a, &b, &basic, &d);
    __get_cpuid_count(7, 0, &a, &extended, &c, &d);
    if (has(basic, bit_OSXSAVE)) __asm__ __volatile__("xgetbv" : "=a"(saved), "=d"(d) : "c"(0));
    const unsigned YMM = 0x06, ZMM = 0xE6; // the registers that the operating system must save
    const bool avx2 = has(saved, YMM) && has(basic, bit_FMA) && has(extended, bit_AVX2);
    const bool avx512 = avx2 && has(saved, ZMM) && has(extended, bit_AVX512F | bit_AVX512VL);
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
