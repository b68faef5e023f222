// The smoother's loops in the instruction set that simd/select.cpp chose.
#include <cstring>

#include "smoothing.h"

extern const Smoothing smoothing_portable, smoothing_avx2, smoothing_avx512;

const Smoothing *smoothing_named([[maybe_unused]] const char *instruction_set) {
#ifdef SIMD_X86
    if (!std::strcmp(instruction_set, "avx512")) return &smoothing_avx512;
    if (!std::strcmp(instruction_set, "avx2")) return &smoothing_avx2;
#endif
    return &smoothing_portable;
}
