// The loops of simd.h. CMake compiles this file once per instruction set, naming the table through SIMD_TABLE.
#include <cstdint>

#include "lanes.hpp"
#include "simd.h"

#define UNROLLED _Pragma("GCC unroll 24")

namespace {

constexpr int smaller(int a, int b) { return a < b ? a : b; }

// Vector v of a stretch of TALL vectors, whose last one may be partial.
template <class L, int TALL, class S> inline auto load_part(const S *p, int v, typename L::Mask tail) {
    return v == TALL - 1 ? L::load(p + v * L::WIDTH, tail) : L::load(p + v * L::WIDTH);
}

template <class L, int TALL, class T> inline void store_part(T *p, int v, typename L::Mask tail, typename L::Vector x) {
    v == TALL - 1 ? L::store(p + v * L::WIDTH, x, tail) : L::store(p + v * L::WIDTH, x);
}

inline void prefetch(const void *p, ptrdiff_t offset) {
    __builtin_prefetch(reinterpret_cast<const void *>(reinterpret_cast<uintptr_t>(p) + offset), 0, 2);
}

inline ptrdiff_t entry_of(const Strip &s, int j) { return ptrdiff_t(s.step) * (s.slots ? s.slots[j] : j); }

#if defined(__AVX2__)
// Rows top .. top + rows of the product, in register tiles of TALL vectors by WIDE columns.
template <class T, int TALL> void product_rows(const Product p, int top, int rows) {
    using L = Lanes<T>;
    constexpr int WIDE = smaller(8, REGISTERS * 3 / 4 / TALL);
    const auto tail = L::first(rows - (TALL - 1) * L::WIDTH);
    for (int j0 = 0; j0 < p.columns; j0 += WIDE) {
        const T *right[WIDE];
        typename L::Vector sum[WIDE][TALL];
        UNROLLED for (int j = 0; j < WIDE; ++j) {
            right[j] = static_cast<const T *>(p.right) + smaller(j0 + j, p.columns - 1) * p.right_stride;
            UNROLLED for (int v = 0; v < TALL; ++v) sum[j][v] = L::splat(0);
        }
        const T *left = static_cast<const T *>(p.left) + top;
        for (ptrdiff_t k = 0, at = 0; k < p.inner; ++k, at += p.right_step) {
            typename L::Vector column[TALL];
            UNROLLED for (int v = 0; v < TALL; ++v) column[v] = load_part<L, TALL>(left + k * p.left_stride, v, tail);
            UNROLLED for (int j = 0; j < WIDE; ++j) {
                const auto factor = L::splat(right[j][at]);
                UNROLLED for (int v = 0; v < TALL; ++v) sum[j][v] += column[v] * factor;
            }
        }
        UNROLLED for (int j = 0; j < WIDE; ++j) {
            const int target = j0 + j >= p.columns ? -1 : p.targets ? p.targets[j0 + j] : j0 + j;
            if (target < 0) continue;
            T *out = static_cast<T *>(p.out) + target * p.out_stride + top;
            UNROLLED for (int v = 0; v < TALL; ++v)
                store_part<L, TALL>(out, v, tail, p.targets ? load_part<L, TALL>(out, v, tail) - sum[j][v] : sum[j][v]);
        }
    }
}

template <class T> void product(const Product *p) {
    constexpr int WIDTH = Lanes<T>::WIDTH, TALLEST = REGISTERS == 32 ? 4 : 3;
    for (int top = 0; top < p->rows;) {
        const int left = (p->rows - top + WIDTH - 1) / WIDTH;
        const int tall = left == TALLEST + 1 ? TALLEST - 1 : smaller(left, TALLEST); // a lone vector runs at half speed
        const int rows = smaller(tall * WIDTH, p->rows - top);
        switch (tall) {
        case 1: product_rows<T, 1>(*p, top, rows); break;
        case 2: product_rows<T, 2>(*p, top, rows); break;
        case 3: product_rows<T, 3>(*p, top, rows); break;
        default: product_rows<T, TALLEST>(*p, top, rows);
        }
        top += rows;
    }
}

template <class T> void rank_one(const RankOne *update) {
    using L = Lanes<T>;
    const RankOne u = *update;
    const T *x = static_cast<const T *>(u.x), *y = static_cast<const T *>(u.y);
    const int whole = (u.rows - 1) / L::WIDTH * L::WIDTH;
    const auto tail = L::first(u.rows - whole);
    const auto last = L::load(x + whole, tail);
    // Odd columns follow even ones: a load right after a masked store that overlaps it would stall.
    for (int parity = 0; parity < 2; ++parity)
        for (int j = parity; j < u.columns; j += 2) {
            T *a = static_cast<T *>(u.a) + j * u.stride;
            const auto end = L::load(a + whole, tail);
            auto dot = end * last;
            for (int i = 0; !y && i < whole; i += L::WIDTH) dot += L::load(a + i) * L::load(x + i);
            const auto factor = L::splat(y ? y[j * u.step] : T(u.tau) * L::sum(dot));
            for (int i = 0; i < whole; i += L::WIDTH) L::store(a + i, L::load(a + i) - L::load(x + i) * factor);
            L::store(a + whole, end - last * factor, tail);
        }
}
#endif

template <class S, int TALL> struct Combine {
    static void rows(const Strip s, int top, int rows, const double *vector, double *out) {
        using L = Lanes<double>;
        const auto tail = L::first(rows - (TALL - 1) * L::WIDTH);
        typename L::Vector sum[TALL];
        UNROLLED for (int v = 0; v < TALL; ++v) sum[v] = L::splat(0);
        for (int j = 0; j < s.columns; ++j) {
            const S *column = static_cast<const S *>(s.values) + ptrdiff_t(j) * s.rows + top;
            const auto factor = L::splat(vector[entry_of(s, j)]);
            UNROLLED for (unsigned at = 0; at < TALL * L::WIDTH * sizeof(S); at += 64) prefetch(column, s.lookahead + at);
            UNROLLED for (int v = 0; v < TALL; ++v) sum[v] += load_part<L, TALL>(column, v, tail) * factor;
        }
        UNROLLED for (int v = 0; v < TALL; ++v) store_part<L, TALL>(out + top, v, tail, sum[v]);
    }
};

template <class S, int TALL> struct Project {
    static void rows(const Strip s, int top, int rows, const double *z, double *vector) {
        using L = Lanes<double>;
        const auto tail = L::first(rows - (TALL - 1) * L::WIDTH);
        typename L::Vector factor[TALL];
        UNROLLED for (int v = 0; v < TALL; ++v) factor[v] = load_part<L, TALL>(z + top, v, tail);
        const auto times_column = [&](int j) {
            const S *column = static_cast<const S *>(s.values) + ptrdiff_t(j) * s.rows + top;
            UNROLLED for (unsigned at = 0; at < TALL * L::WIDTH * sizeof(S); at += 64) prefetch(column, s.lookahead + at);
            auto sum = load_part<L, TALL>(column, 0, tail) * factor[0];
            UNROLLED for (int v = 1; v < TALL; ++v) sum += load_part<L, TALL>(column, v, tail) * factor[v];
            return sum;
        };
        int j = 0;
        for (; j + 4 <= s.columns; j += 4) {
            const typename L::Vector partial[4] = {times_column(j), times_column(j + 1), times_column(j + 2), times_column(j + 3)};
            double dots[4];
            sum_four(partial, dots);
            UNROLLED for (int i = 0; i < 4; ++i) vector[entry_of(s, j + i)] -= dots[i];
        }
        for (; j < s.columns; ++j) vector[entry_of(s, j)] -= L::sum(times_column(j));
    }
};

// Runs a strip loop over as many rows at a time as the registers hold.
template <template <class, int> class Loop, class S, int TALL = REGISTERS / 2>
void over_rows(const Strip &s, int top, const double *in, double *out) {
    constexpr int WIDTH = Lanes<double>::WIDTH;
    for (; s.rows - top > (TALL - 1) * WIDTH; top += TALL * WIDTH)
        Loop<S, TALL>::rows(s, top, smaller(TALL * WIDTH, s.rows - top), in, out);
    if constexpr (TALL > 1)
        if (top < s.rows) over_rows<Loop, S, TALL - 1>(s, top, in, out);
}

template <template <class, int> class Loop, class S> void strip_loop(const Strip *s, const double *in, double *out) {
    over_rows<Loop, S>(*s, 0, in, out);
}

template <class T> void column_squares(const Strip *s, double *out) {
    using L = Lanes<T>;
    const int whole = s->rows / L::WIDTH * L::WIDTH;
    const auto tail = L::first(s->rows - whole);
    for (int j = 0; j < s->columns; ++j) {
        const T *column = static_cast<const T *>(s->values) + ptrdiff_t(j) * s->step;
        auto sum = L::load(column + whole, tail);
        sum *= sum;
        for (int i = 0; i < whole; i += L::WIDTH) sum += L::load(column + i) * L::load(column + i);
        out[j] = L::sum(sum);
    }
}

template <class T> double multiply_adds(long rounds) {
    using L = Lanes<T>;
    constexpr int CHAINS = 12;
    volatile T opaque = T(0.5);
    const auto factor = L::splat(opaque);
    typename L::Vector sum[CHAINS];
    UNROLLED for (int i = 0; i < CHAINS; ++i) sum[i] = L::splat(opaque);
    for (long round = 0; round < rounds; ++round)
        UNROLLED for (int i = 0; i < CHAINS; ++i) sum[i] = sum[i] * factor + factor;
    UNROLLED for (int i = 0; i < CHAINS; ++i) opaque = L::sum(sum[i]);
    return 2.0 * CHAINS * L::WIDTH * rounds;
}

double peak(int doubles, long rounds) { return doubles ? multiply_adds<double>(rounds) : multiply_adds<float>(rounds); }

} // namespace

extern const Simd SIMD_TABLE = {
    SIMD_NAME,
#if defined(__AVX2__)
    {product<float>, product<double>},
    {rank_one<float>, rank_one<double>},
#else
    {nullptr, nullptr},
    {nullptr, nullptr},
#endif
    {strip_loop<Combine, float>, strip_loop<Combine, double>},
    {strip_loop<Project, float>, strip_loop<Project, double>},
    {column_squares<float>, column_squares<double>},
    peak,
};
