// One vector register of T, for the instruction set this file is compiled for.
#pragma once

#if defined(__AVX2__)
#include <immintrin.h>
#endif

namespace {

template <class T> struct Lanes;

#if defined(__AVX512F__)

constexpr int REGISTERS = 32;

template <> struct Lanes<float> {
    using Vector = __m512;
    using Mask = __mmask16;
    static constexpr int WIDTH = 16;
    static Mask first(int n) { return Mask((1u << n) - 1); }
    static Vector splat(float x) { return _mm512_set1_ps(x); }
    static Vector load(const float *p) { return _mm512_loadu_ps(p); }
    static Vector load(const float *p, Mask m) { return _mm512_maskz_loadu_ps(m, p); }
    static void store(float *p, Vector v) { _mm512_storeu_ps(p, v); }
    static void store(float *p, Vector v, Mask m) { _mm512_mask_storeu_ps(p, m, v); }
    static float sum(Vector v) { return _mm512_reduce_add_ps(v); }
};

template <> struct Lanes<double> {
    using Vector = __m512d;
    using Mask = __mmask8;
    static constexpr int WIDTH = 8;
    static Mask first(int n) { return Mask((1u << n) - 1); }
    static Vector splat(double x) { return _mm512_set1_pd(x); }
    static Vector load(const double *p) { return _mm512_loadu_pd(p); }
    static Vector load(const double *p, Mask m) { return _mm512_maskz_loadu_pd(m, p); }
    static Vector load(const float *p) { return _mm512_cvtps_pd(_mm256_loadu_ps(p)); }
    static Vector load(const float *p, Mask m) { return _mm512_cvtps_pd(_mm256_maskz_loadu_ps(m, p)); }
    static void store(double *p, Vector v) { _mm512_storeu_pd(p, v); }
    static void store(double *p, Vector v, Mask m) { _mm512_mask_storeu_pd(p, m, v); }
    static double sum(Vector v) { return _mm512_reduce_add_pd(v); }
    static __m256d fold(Vector v) { return _mm512_castpd512_pd256(v) + _mm512_extractf64x4_pd(v, 1); }
};

#elif defined(__AVX2__)

constexpr int REGISTERS = 16;

template <> struct Lanes<float> {
    using Vector = __m256;
    using Mask = __m256i;
    static constexpr int WIDTH = 8;
    static Mask first(int n) { return _mm256_cmpgt_epi32(_mm256_set1_epi32(n), _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7)); }
    static Vector splat(float x) { return _mm256_set1_ps(x); }
    static Vector load(const float *p) { return _mm256_loadu_ps(p); }
    static Vector load(const float *p, Mask m) { return _mm256_maskload_ps(p, m); }
    static void store(float *p, Vector v) { _mm256_storeu_ps(p, v); }
    static void store(float *p, Vector v, Mask m) { _mm256_maskstore_ps(p, m, v); }
    static float sum(Vector v) {
        const __m128 half = _mm256_castps256_ps128(v) + _mm256_extractf128_ps(v, 1);
        return (half[0] + half[2]) + (half[1] + half[3]);
    }
};

template <> struct Lanes<double> {
    using Vector = __m256d;
    struct Mask {
        __m256i doubles;
        __m128i floats;
    };
    static constexpr int WIDTH = 4;
    static Mask first(int n) {
        const __m128i floats = _mm_cmpgt_epi32(_mm_set1_epi32(n), _mm_setr_epi32(0, 1, 2, 3));
        return {_mm256_cvtepi32_epi64(floats), floats};
    }
    static Vector splat(double x) { return _mm256_set1_pd(x); }
    static Vector load(const double *p) { return _mm256_loadu_pd(p); }
    static Vector load(const double *p, Mask m) { return _mm256_maskload_pd(p, m.doubles); }
    static Vector load(const float *p) { return _mm256_cvtps_pd(_mm_loadu_ps(p)); }
    static Vector load(const float *p, Mask m) { return _mm256_cvtps_pd(_mm_maskload_ps(p, m.floats)); }
    static void store(double *p, Vector v) { _mm256_storeu_pd(p, v); }
    static void store(double *p, Vector v, Mask m) { _mm256_maskstore_pd(p, m.doubles, v); }
    static double sum(Vector v) { return (v[0] + v[2]) + (v[1] + v[3]); }
    static __m256d fold(Vector v) { return v; }
};

#else

constexpr int REGISTERS = 16;

template <class T> struct Lanes {
    typedef T Vector __attribute__((vector_size(16)));
    using Mask = int;
    static constexpr int WIDTH = 16 / sizeof(T);
    static Mask first(int n) { return n; }
    static Vector splat(T x) { return x - Vector{}; }
    template <class S> static Vector load(const S *p, Mask n = WIDTH) {
        Vector v{};
        for (int i = 0; i < WIDTH; ++i) v[i] = i < n ? p[i] : 0;
        return v;
    }
    static void store(T *p, Vector v, Mask n = WIDTH) {
        for (int i = 0; i < n; ++i) p[i] = v[i];
    }
    static T sum(Vector v) {
        T total = 0;
        for (int i = 0; i < WIDTH; ++i) total += v[i];
        return total;
    }
};

#endif

// The sums of four vectors, sharing the shuffles.
inline void sum_four(const Lanes<double>::Vector v[4], double out[4]) {
    using L = Lanes<double>;
#if defined(__AVX2__)
    const __m256d a = _mm256_hadd_pd(L::fold(v[0]), L::fold(v[1])), b = _mm256_hadd_pd(L::fold(v[2]), L::fold(v[3]));
    _mm256_storeu_pd(out, _mm256_permute2f128_pd(a, b, 0x21) + _mm256_blend_pd(a, b, 0xC));
#else
    for (int i = 0; i < 4; ++i) out[i] = L::sum(v[i]);
#endif
}

} // namespace
