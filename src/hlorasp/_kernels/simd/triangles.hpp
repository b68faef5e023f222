// Triangular factors of a short block and their inverses, in a workspace whose columns are whole vectors.
#pragma once

#include <cmath>
#include <cstring>

#include "lanes.hpp"
#include "simd.h"

namespace {

template <class T> struct Square {
    using L = Lanes<T>;
    using Vector = typename L::Vector;
    T *values;
    int n, stride;

    T *column(int j) const { return values + ptrdiff_t(j) * stride; }

    // y -= the sum of x[k * step] times column k, over first <= k < last, in TALL vectors from row `top` on.
    template <int TALL> void subtract(int top, int first, int last, const T *x, ptrdiff_t step, T *y) const {
        Vector even[TALL], odd[TALL];
        UNROLLED for (int v = 0; v < TALL; ++v)
            even[v] = L::load(y + top + v * L::WIDTH), odd[v] = L::splat(0);
        const auto term = [&](Vector *sum, int k) {
            UNROLLED for (int v = 0; v < TALL; ++v)
                sum[v] -= L::load(column(k) + top + v * L::WIDTH) * L::splat(x[k * step]);
        };
        for (; first + 1 < last; first += 2) term(even, first), term(odd, first + 1);
        if (first < last) term(even, first);
        UNROLLED for (int v = 0; v < TALL; ++v)
            L::store(y + top + v * L::WIDTH, even[v] + odd[v]);
    }

    // The same for all rows from j on of a lower triangle, whose later columns are zero in the earlier rows.
    void subtract_below(int j, int first, int last, const T *x, ptrdiff_t step, T *y) const {
        int top = j / L::WIDTH * L::WIDTH;
        for (; stride - top >= 4 * L::WIDTH; top += 4 * L::WIDTH)
            subtract<4>(top, first, smaller(last, top + 4 * L::WIDTH), x, step, y);
        switch ((stride - top) / L::WIDTH) {
        case 1: return subtract<1>(top, first, last, x, step, y);
        case 2: return subtract<2>(top, first, last, x, step, y);
        case 3: return subtract<3>(top, first, last, x, step, y);
        }
    }

    // Scales column j from the diagonal down, clears it above, and returns whether no entry reaches `bound`.
    bool finish(int j, T scale, T bound) const {
        T *y = column(j);
        const int top = j / L::WIDTH * L::WIDTH;
        Vector largest = L::splat(0);
        for (int i = top; i < stride; i += L::WIDTH) {
            Vector x = L::load(y + i) * L::splat(scale);
            if (i == top) x = L::without_first(j - top, x);
            L::store(y + i, x);
            largest = L::max(x * x, largest);
        }
        return L::all_below(largest, bound * bound);
    }
};

template <class T> void invert_lower(const Square<T> &lower, const Square<T> &inverse, T *out) {
    using L = Lanes<T>;
    const int n = lower.n;
    std::memset(inverse.values, 0, sizeof(T) * n * inverse.stride);
    for (int j = 0; j < n; ++j) inverse.column(j)[j] = 1;
    for (int j = n - 1; j >= 0; --j) {
        const auto scale = L::splat(1 / lower.column(j)[j]);
        T *y = inverse.column(j);
        inverse.subtract_below(j, j + 1, n, lower.column(j), 1, y);
        for (int i = j / L::WIDTH * L::WIDTH; i < inverse.stride; i += L::WIDTH)
            L::store(y + i, L::load(y + i) * scale);
    }
    for (int j = 0; j < n; ++j) std::memcpy(out + ptrdiff_t(j) * n, inverse.column(j), sizeof(T) * n);
}

// Crout's elimination, with each pivot shared evenly between the two factors.
template <class T> int inverse_factors(const Factors *f) {
    constexpr int WIDTH = Lanes<T>::WIDTH;
    const int n = f->n, stride = (n + WIDTH - 1) / WIDTH * WIDTH, sides = f->inverses[1] ? 2 : 1;
    const T *block = static_cast<const T *>(f->block);
    T *work = static_cast<T *>(f->work);
    const Square<T> factor[2] = {{work, n, stride}, {work + (sides - 1) * n * stride, n, stride}},
                    spare{work + 2 * n * stride, n, stride};
    std::memset(work, 0, sizeof(T) * sides * n * stride);
    for (int j = 0; j < n; ++j) {
        std::memcpy(factor[0].column(j), block + j * n, sizeof(T) * n);
        for (int i = j; i < n && sides == 2; ++i) factor[1].column(j)[i] = block[i * n + j];
    }
    for (int j = 0; j < n; ++j) {
        for (int side = 0; side < sides; ++side)
            factor[side].subtract_below(j, 0, j, factor[1 - side].values + j, stride, factor[side].column(j));
        const T pivot = factor[0].column(j)[j];
        if (!(pivot > f->smallest_pivot)) return 0;
        const T root = std::sqrt(pivot);
        for (int side = 0; side < sides; ++side)
            if (!factor[side].finish(j, 1 / root, root * T(f->largest_multiplier)) && sides == 2) return 0;
    }
    for (int side = 0; side < sides; ++side) invert_lower(factor[side], spare, static_cast<T *>(f->inverses[side]));
    return 1;
}

} // namespace
