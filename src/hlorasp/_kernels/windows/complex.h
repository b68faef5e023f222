/* Stands in for <complex.h> on Windows. Clang has C's complex types there, but Microsoft's library does not. */
#pragma once

#include <math.h>

#define _Complex_I __builtin_complex(0.0f, 1.0f)
#define conj(z) (~(double _Complex)(z))
#define conjf(z) (~(float _Complex)(z))
#undef cabs
#define cabs(z) complex_modulus(z)
#define cabsf(z) ((float)complex_modulus(z))
#define csqrt(z) complex_root(z)

static inline double complex_modulus(double _Complex z) { return hypot(__real__ z, __imag__ z); }

static inline double _Complex complex_root(double _Complex z) {
    const double x = __real__ z, y = __imag__ z;
    const double larger = sqrt(hypot(x, y) / 2 + fabs(x) / 2), smaller = larger ? fabs(y) / (2 * larger) : 0;
    return __builtin_complex(x < 0 ? smaller : larger, copysign(x < 0 ? larger : smaller, y));
}
