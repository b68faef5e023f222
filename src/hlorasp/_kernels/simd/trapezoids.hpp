// Substitution with the packed columns of a front, read once from memory, and a vector in double precision.
#pragma once

#include "lanes.hpp"
#include "simd.h"

namespace {

constexpr int STREAM_AHEAD = 1024; // bytes

// PARTS is 1 for real and 2 for complex entries, and all indices count real numbers.
template <class S, int PARTS> struct Substitution {
    using L = Lanes<double>;
    using Vector = L::Vector;
    const S *values;
    int size, top, bottom;
    double sign; // of the imaginary parts of the entries
    double *x;

    // Entry PARTS * i of the result is in row i.
    const S *column(ptrdiff_t j) const { return values + PARTS * (j * size - j * (j + 3) / 2 - 1); }

    static Vector swapped(Vector v) {
        Vector out;
        UNROLLED for (int i = 0; i < L::WIDTH; ++i) out[i] = v[i ^ 1];
        return out;
    }

    static Vector alternating(double even, double odd) {
        Vector out;
        UNROLLED for (int i = 0; i < L::WIDTH; ++i) out[i] = i & 1 ? odd : even;
        return out;
    }

    // x[to] -= entry * x[from]
    void subtract(const S *entry, int from, int to) const {
        if constexpr (PARTS == 1) {
            x[to] -= entry[0] * x[from];
        } else {
            x[2 * to] -= entry[0] * x[2 * from] - sign * entry[1] * x[2 * from + 1];
            x[2 * to + 1] -= entry[0] * x[2 * from + 1] + sign * entry[1] * x[2 * from];
        }
    }

    template <int WIDE> void forward(int j) const {
        const S *c[WIDE];
        Vector straight[WIDE], crossed[WIDE];
        UNROLLED for (int k = 0; k < WIDE; ++k) {
            c[k] = column(j + k);
            UNROLLED for (int i = k + 1; i < WIDE; ++i) if (!top) subtract(c[k] + PARTS * (j + i), j + k, j + i);
            const double real = x[PARTS * (j + k)], imaginary = x[PARTS * (j + k) + PARTS - 1];
            straight[k] = PARTS == 1 ? L::splat(real) : alternating(real, sign * real);
            crossed[k] = alternating(imaginary, -sign * imaginary);
        }
        const auto product = [&](int i, auto... mask) {
            Vector sum = L::splat(0), other = sum;
            UNROLLED for (int k = 0; k < WIDE; ++k) {
                const Vector entries = L::load(c[k] + i, mask...);
                sum += entries * straight[k];
                if constexpr (PARTS == 2) other += entries * crossed[k];
            }
            return PARTS == 2 ? sum + swapped(other) : sum;
        };
        int i = PARTS * (top ? top : j + WIDE);
        auto coming = reinterpret_cast<uintptr_t>(c[WIDE - 1] + PARTS * size) + STREAM_AHEAD;
        const bool whole = !top && bottom == size;
        for (; i + L::WIDTH <= PARTS * bottom; i += L::WIDTH, coming += WIDE * L::WIDTH * sizeof(S)) {
            if (whole)
                fetch<WIDE>(coming);
            else
                fetch_below<WIDE>(j + WIDE, i);
            L::store(x + i, L::load(x + i) - product(i));
        }
        if (i == PARTS * bottom) return; // the rows behind may be another thread's
        const auto tail = L::first(PARTS * bottom - i);
        L::store(x + i, L::load(x + i) - product(i, tail));
    }

    template <int WIDE> void backward(int j) const {
        const S *c[WIDE];
        Vector straight[WIDE], crossed[WIDE];
        UNROLLED for (int k = 0; k < WIDE; ++k) c[k] = column(j + k), straight[k] = crossed[k] = L::splat(0);
        const auto accumulate = [&](int i, auto... mask) {
            const Vector known = L::load(x + i, mask...), other = swapped(known);
            UNROLLED for (int k = 0; k < WIDE; ++k) {
                const Vector entries = L::load(c[k] + i, mask...);
                straight[k] += entries * known;
                if constexpr (PARTS == 2) crossed[k] += entries * other;
            }
        };
        int i = PARTS * (top ? top : j + WIDE);
        auto coming = reinterpret_cast<uintptr_t>(c[0] + i) - STREAM_AHEAD;
        for (; i + L::WIDTH <= PARTS * bottom; i += L::WIDTH) {
            if (top || bottom == size)
                fetch<WIDE>(coming -= WIDE * L::WIDTH * sizeof(S));
            else
                fetch_below<WIDE>(j - WIDE, i);
            accumulate(i);
        }
        accumulate(i, L::first(PARTS * bottom - i));
        UNROLLED for (int k = WIDE - 1; k >= 0; --k) {
            x[PARTS * (j + k)] -= L::sum(PARTS == 1 ? straight[k] : straight[k] * alternating(1, -sign));
            if constexpr (PARTS == 2) x[2 * (j + k) + 1] -= L::sum(crossed[k] * alternating(1, sign));
            UNROLLED for (int r = k + 1; r < WIDE; ++r) if (!top) subtract(c[k] + PARTS * (j + r), j + r, j + k);
        }
    }

    template <int WIDE> static void fetch(uintptr_t address) {
        UNROLLED for (unsigned line = 0; line < WIDE * L::WIDTH * sizeof(S); line += 64) prefetch<2>(address + line);
    }

    // The same rows of the columns that come next, where they do not follow in memory.
    template <int WIDE> void fetch_below(ptrdiff_t j, int i) const {
        const auto base = reinterpret_cast<uintptr_t>(values) + i * sizeof(S);
        UNROLLED for (ptrdiff_t k = j; k < j + WIDE; ++k)
            prefetch<2>(base + PARTS * (k * size - k * (k + 3) / 2 - 1) * sizeof(S));
    }

    void run(int pivots, bool forwards) const {
        const int whole = pivots & -4;
        for (int j = 0; forwards && j < whole; j += 4) forward<4>(j);
        switch (pivots - whole) {
        case 1: forwards ? forward<1>(whole) : backward<1>(whole); break;
        case 2: forwards ? forward<2>(whole) : backward<2>(whole); break;
        case 3: forwards ? forward<3>(whole) : backward<3>(whole);
        }
        for (int j = whole - 4; !forwards && j >= 0; j -= 4) backward<4>(j);
    }
};

template <class S> void substitute(const Trapezoid *t, int forwards, double *x) {
    const S *values = static_cast<const S *>(t->values);
    if (t->parts == 1)
        Substitution<S, 1>{values, t->size, t->top, t->bottom, 1, x}.run(t->pivots, forwards);
    else
        Substitution<S, 2>{values, t->size, t->top, t->bottom, t->conjugated ? -1.0 : 1.0, x}
            .run(t->pivots, forwards);
}

} // namespace
