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

// The same for real entries and several right-hand sides, which fill the lanes. Unpacking for BLAS would take longer.
template <class S> struct BlockSubstitution {
    using L = Lanes<double>;
    using Vector = L::Vector;
    const Trapezoid &t;

    const S *column(ptrdiff_t j) const { return static_cast<const S *>(t.values) + (j * t.size - j * (j + 3) / 2 - 1); }

    template <int WIDE, bool FORWARDS> void step(int j, double *x) const {
        const ptrdiff_t width = t.width, first = t.top ? t.top : j + WIDE, last = t.bottom;
        const S *c[WIDE];
        Vector own[WIDE];
        UNROLLED for (int k = 0; k < WIDE; ++k) c[k] = column(j + k), own[k] = L::load(x + (j + k) * width);
        if (FORWARDS && !t.top) {
            UNROLLED for (int k = 0; k < WIDE; ++k) {
                UNROLLED for (int i = k + 1; i < WIDE; ++i) own[i] -= L::splat(c[k][j + i]) * own[k];
                L::store(x + (j + k) * width, own[k]);
            }
        }
        auto coming = reinterpret_cast<uintptr_t>(FORWARDS ? c[WIDE - 1] + t.size : c[0] + j);
        for (ptrdiff_t i = first; i < last; ++i) {
            prefetch<2>(coming += (FORWARDS ? 1 : -1) * ptrdiff_t(WIDE * sizeof(S)));
            Vector row = L::load(x + i * width);
            UNROLLED for (int k = 0; k < WIDE; ++k) {
                if constexpr (FORWARDS)
                    row -= L::splat(c[k][i]) * own[k];
                else
                    own[k] -= L::splat(c[k][i]) * row;
            }
            if constexpr (FORWARDS) L::store(x + i * width, row);
        }
        if constexpr (!FORWARDS) {
            UNROLLED for (int k = WIDE - 1; k >= 0; --k) {
                UNROLLED for (int i = k + 1; i < WIDE; ++i) if (!t.top) own[k] -= L::splat(c[k][j + i]) * own[i];
                L::store(x + (j + k) * width, own[k]);
            }
        }
    }

    template <int WIDE, bool FORWARDS> void all_lanes(int j, double *x) const {
        for (int lane = 0; lane < t.width; lane += L::WIDTH) step<WIDE, FORWARDS>(j, x + lane);
    }

    void run(bool forwards, double *x) const {
        const int eights = t.pivots & -8, twos = t.pivots & -2;
        if (forwards) {
            for (int j = 0; j < eights; j += 8) all_lanes<8, true>(j, x);
            for (int j = eights; j < twos; j += 2) all_lanes<2, true>(j, x);
            if (twos < t.pivots) all_lanes<1, true>(twos, x);
        } else {
            if (twos < t.pivots) all_lanes<1, false>(twos, x);
            for (int j = twos - 2; j >= eights; j -= 2) all_lanes<2, false>(j, x);
            for (int j = eights - 8; j >= 0; j -= 8) all_lanes<8, false>(j, x);
        }
    }
};

template <class S> void substitute(const Trapezoid *t, int forwards, double *x) {
    const S *values = static_cast<const S *>(t->values);
    if (t->width > 1)
        BlockSubstitution<S>{*t}.run(forwards, x);
    else if (t->parts == 1)
        Substitution<S, 1>{values, t->size, t->top, t->bottom, 1, x}.run(t->pivots, forwards);
    else
        Substitution<S, 2>{values, t->size, t->top, t->bottom, t->conjugated ? -1.0 : 1.0, x}
            .run(t->pivots, forwards);
}

} // namespace
