// The products of the sweeps: a block of the factor, read once from memory, and a vector in double precision.
#pragma once

#include "lanes.hpp"
#include "simd.h"

namespace {

inline ptrdiff_t entry_of(const Strip &s, int j) { return ptrdiff_t(s.step) * (s.slots ? s.slots[j] : j); }

constexpr ptrdiff_t CACHED_BYTES = 1 << 18, FEW_COLUMNS_BYTES = 4096;

// Walks through the block that will be wanted next, at the pace at which this one is read. If that block would not
// stay in cache, it walks a few columns ahead in this one.
template <class S, int TALL> struct Lookahead {
    uintptr_t at, pace;
    Lookahead(const Strip &s, int top, int rows) {
        if (s.next_bytes > CACHED_BYTES) {
            pace = s.rows * sizeof(S);
            at = reinterpret_cast<uintptr_t>(s.values) + top * sizeof(S) +
                 (FEW_COLUMNS_BYTES / (rows * sizeof(S)) + 1) * pace;
            return;
        }
        const float per_row = float(s.next_bytes) / float(s.rows);
        at = reinterpret_cast<uintptr_t>(s.next) + uintptr_t(per_row * top);
        pace = uintptr_t(per_row * rows / float(s.columns + !s.columns)) + 1;
    }
    void advance() {
        UNROLLED for (unsigned line = 0; line < TALL * Lanes<double>::WIDTH * sizeof(S) + 32; line += 64)
            prefetch<2>(at + line);
        at += pace;
    }
};

template <class S, int TALL> struct Combine {
    static void rows(const Strip s, int top, int rows, const double *vector, double *out) {
        using L = Lanes<double>;
        const auto tail = L::first(rows - (TALL - 1) * L::WIDTH);
        Lookahead<S, TALL> lookahead(s, top, rows);
        typename L::Vector sum[TALL];
        UNROLLED for (int v = 0; v < TALL; ++v)
            sum[v] = L::splat(0);
        for (int j = 0; j < s.columns; ++j) {
            const S *column = static_cast<const S *>(s.values) + ptrdiff_t(j) * s.rows + top;
            const auto factor = L::splat(vector[entry_of(s, j)]);
            lookahead.advance();
            UNROLLED for (int v = 0; v < TALL; ++v)
                sum[v] += load_part<L, TALL>(column, v, tail) * factor;
        }
        UNROLLED for (int v = 0; v < TALL; ++v)
            store_part<L, TALL>(out + top, v, tail, sum[v]);
    }
};

template <class S, int TALL> struct Project {
    static void rows(const Strip s, int top, int rows, const double *z, double *vector) {
        using L = Lanes<double>;
        const auto tail = L::first(rows - (TALL - 1) * L::WIDTH);
        Lookahead<S, TALL> lookahead(s, top, rows);
        typename L::Vector factor[TALL];
        UNROLLED for (int v = 0; v < TALL; ++v)
            factor[v] = load_part<L, TALL>(z + top, v, tail);
        const auto times_column = [&](int j) {
            const S *column = static_cast<const S *>(s.values) + ptrdiff_t(j) * s.rows + top;
            lookahead.advance();
            auto sum = load_part<L, TALL>(column, 0, tail) * factor[0];
            UNROLLED for (int v = 1; v < TALL; ++v)
                sum += load_part<L, TALL>(column, v, tail) * factor[v];
            return sum;
        };
        int j = 0;
        for (; j + 4 <= s.columns; j += 4) {
            const typename L::Vector partial[4] = {times_column(j), times_column(j + 1), times_column(j + 2),
                                                   times_column(j + 3)};
            double dots[4];
            sum_four(partial, dots);
            UNROLLED for (int i = 0; i < 4; ++i)
                vector[entry_of(s, j + i)] -= dots[i];
        }
        for (; j < s.columns; ++j) vector[entry_of(s, j)] -= L::sum(times_column(j));
    }
};

template <template <class, int> class Loop, class S> void strip_loop(const Strip *s, const double *in, double *out) {
    over_rows<Loop, S, Lanes<double>::WIDTH, REGISTERS / 2>(*s, 0, in, out);
}

} // namespace
