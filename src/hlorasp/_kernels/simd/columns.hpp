// Loops that take a block column by column.
#pragma once

#include "lanes.hpp"
#include "simd.h"

namespace {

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

template <class T> void column_squares(int rows, int columns, const void *values, ptrdiff_t stride, double *out) {
    using L = Lanes<T>;
    const int whole = (rows - 1) / L::WIDTH * L::WIDTH;
    const auto tail = L::first(rows - whole);
    const T *a = static_cast<const T *>(values);
    int j = 0;
    for (; j + 4 <= columns; j += 4, a += 4 * stride) {
        typename L::Vector sum[4];
        UNROLLED for (int c = 0; c < 4; ++c)
            sum[c] = squared(L::load(a + c * stride + whole, tail));
        for (int i = 0; i < whole; i += L::WIDTH)
            UNROLLED for (int c = 0; c < 4; ++c) sum[c] += squared(L::load(a + c * stride + i));
        sum_four(sum, out + j);
    }
    for (; j < columns; ++j, a += stride) {
        auto sum = squared(L::load(a + whole, tail));
        for (int i = 0; i < whole; i += L::WIDTH) sum += squared(L::load(a + i));
        out[j] = L::sum(sum);
    }
}

template <class T, int TALL> struct Bundle {
    static void rows(const Bundles b, int top, int rows, const T *a, T *out) {
        using L = Lanes<T>;
        const auto tail = L::first(rows - (TALL - 1) * L::WIDTH);
        typename L::Vector sum[TALL] = {};
        // Each partial sum is stored over the last, since a branch at the end of a bundle would be mispredicted.
        for (int j = 0, previous = -1; j < b.count; previous = b.targets[j++]) {
            const T *column = a + ptrdiff_t(b.sources[j]) * b.rows + top;
            const auto weight = L::splat(T(b.weights[j])), carry = L::splat(T(b.targets[j] == previous));
            UNROLLED for (int v = 0; v < TALL; ++v) {
                sum[v] = sum[v] * carry + load_part<L, TALL>(column, v, tail) * weight;
                store_part<L, TALL>(out + ptrdiff_t(b.targets[j]) * b.rows + top, v, tail, sum[v]);
            }
        }
    }
};

template <class T> void bundle(const Bundles *b, const void *a, void *out) {
    over_rows<Bundle, T, Lanes<T>::WIDTH, 8>(*b, 0, static_cast<const T *>(a), static_cast<T *>(out));
}

} // namespace
