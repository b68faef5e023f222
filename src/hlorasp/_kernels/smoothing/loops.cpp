// The table of smoothing.h. CMake compiles this file once per instruction set, naming the table through SIMD_TABLE.
#include <cstring>
#include <type_traits>

#if defined(__AVX2__)
#include <immintrin.h>
#endif

#include "smoothing.h"

#define INLINE inline __attribute__((always_inline))

namespace {

constexpr int AHEAD = 2048; // bytes that are prefetched

typedef double Two __attribute__((vector_size(16), aligned(8), may_alias));
typedef double Four __attribute__((vector_size(32), aligned(8), may_alias));
typedef double Eight __attribute__((vector_size(64), aligned(8), may_alias));

template <class T> struct Complex {
    T real, imag;
};

// An Item is a few columns of one row of the vectors. A complex number takes two lanes.
template <class Item, class T> INLINE void add_product(Item &sum, T entry, const Item &x) { sum += double(entry) * x; }

template <class T> INLINE void add_product(Two &sum, Complex<T> entry, const Two &x) {
    sum += double(entry.real) * x + double(entry.imag) * Two{-x[1], x[0]};
}

template <class T> INLINE void add_product(Four &sum, Complex<T> entry, const Four &x) {
    sum += double(entry.real) * x + double(entry.imag) * Four{-x[1], x[0], -x[3], x[2]};
}

template <class Entry> constexpr int PARTS = std::is_floating_point_v<Entry> ? 1 : 2;

INLINE int64_t node_of(const Pass &pass, int row) { return pass.last_node < 0 ? row : pass.last_node - row; }

// One row, in the lanes from `lane` on. SIZE is the blocks' size, or 0 if only `pass` knows it.
template <class Entry, int SIZE, class Item>
INLINE void by_columns(const Pass &pass, int row, int64_t stride, int lane) {
    constexpr int ROOM = SIZE ? SIZE : LARGEST_BLOCK;
    const int size = SIZE ? SIZE : pass.size;
    const auto at = [=](const void *vectors, int64_t slot) { return (double *)vectors + slot * stride + lane; };
    const auto add_block = [&](Item *sum, int64_t e) {
        const Entry *block = (const Entry *)pass.values + e * size * size;
        for (int c = 0; c < size; ++c) {
            Item x;
            std::memcpy(&x, at(pass.x, int64_t(pass.columns[e]) * size + c), sizeof x);
            for (int r = 0; r < size; ++r) add_product(sum[r], block[c * size + r], x);
        }
    };
    Item sum[ROOM] = {}, other[ROOM] = {}; // two sums, so that a scalar row does not wait for each addition
    int64_t e = pass.starts[row];
    const int64_t end = pass.starts[row + 1], node = node_of(pass, row);
    for (int line = 0; line < (SIZE == 1 ? 2 : 4); ++line)
        __builtin_prefetch((const char *)pass.values + e * size * size * sizeof(Entry) + AHEAD + 64 * line);
    __builtin_prefetch((const char *)(pass.columns + e) + AHEAD);
    if constexpr (SIZE == 1)
        for (; e + 1 < end; e += 2) {
            add_block(sum, e);
            add_block(other, e + 1);
        }
    for (; e < end; ++e) add_block(sum, e);
    for (int r = 0; r < size; ++r) {
        Item base = {};
        if (pass.base) std::memcpy(&base, at(pass.base, node * size + r), sizeof base);
        sum[r] = base - (sum[r] + other[r]);
    }
    for (int r = 0; r < size; ++r) {
        Item out = sum[r];
        if (pass.inverses) {
            const Entry *inverse = (const Entry *)pass.inverses + node * size * size;
            out = Item{};
            for (int c = 0; c < size; ++c) add_product(out, inverse[c * size + r], sum[c]);
        }
        std::memcpy(at(pass.out, node * size + r), &out, sizeof out);
        if (pass.total) {
            Item total;
            std::memcpy(&total, at(pass.total, node * size + r), sizeof total);
            total += out;
            std::memcpy(at(pass.total, node * size + r), &total, sizeof total);
        }
    }
}

template <class T> INLINE void add_column(Four &sum, const T *column, double x) {
#if defined(__AVX2__)
    if constexpr (std::is_same_v<T, float>) return void(sum += Four(_mm256_cvtps_pd(_mm_loadu_ps(column))) * x);
#endif
    sum += Four{column[0], column[1], column[2], column[3]} * x;
}

// One real vector and blocks of three, as in a solid. A block's column fills a register, whose last lane is idle.
template <class T> INLINE void by_threes(const Pass &pass, int row) {
    Four sums[3] = {};
    for (int64_t e = pass.starts[row]; e < pass.starts[row + 1]; ++e) {
        const T *block = (const T *)pass.values + 9 * e;
        const double *x = (const double *)pass.x + 3 * int64_t(pass.columns[e]);
        __builtin_prefetch((const char *)block + AHEAD);
        for (int c = 0; c < 3; ++c) add_column(sums[c], block + 3 * c, x[c]);
    }
    const int64_t slot = 3 * node_of(pass, row);
    Four out = -(sums[0] + sums[1] + sums[2]);
    if (const double *base = (const double *)pass.base) out += Four{base[slot], base[slot + 1], base[slot + 2], 0};
    if (pass.inverses) {
        const Four residual = out;
        out = Four{};
        for (int c = 0; c < 3; ++c) add_column(out, (const T *)pass.inverses + 3 * (slot + c), residual[c]);
    }
    for (int r = 0; r < 3; ++r) {
        ((double *)pass.out)[slot + r] = out[r];
        if (pass.total) ((double *)pass.total)[slot + r] += out[r];
    }
}

// One complex vector and scalar rows. An entry's two parts have a sum each, so that no lanes are swapped in the loop.
template <class T> INLINE void by_scalars(const Pass &pass, int row, const Complex<T> *values) {
    const Two *x = (const Two *)pass.x;
    Two real = {}, imaginary = {};
    const int64_t first = pass.starts[row], end = pass.starts[row + 1], node = node_of(pass, row);
    for (int line = 0; line < 3; ++line) __builtin_prefetch((const char *)(values + first) + AHEAD + 64 * line);
    __builtin_prefetch((const char *)(pass.columns + first) + AHEAD);
    for (int64_t e = first; e < end; ++e) {
        const Two known = x[pass.columns[e]];
        real += double(values[e].real) * known;
        imaginary += double(values[e].imag) * known;
    }
    Two out = -(real + Two{-imaginary[1], imaginary[0]});
    if (pass.base) out += ((const Two *)pass.base)[node];
    if (pass.inverses) {
        const Two residual = out;
        add_product(out = Two{}, ((const Complex<T> *)pass.inverses)[node], residual);
    }
    ((Two *)pass.out)[node] = out;
    if (pass.total) ((Two *)pass.total)[node] += out;
}

template <class Entry, int SIZE> void one_vector(const Pass pass, int first, int last) {
    using Item = std::conditional_t<PARTS<Entry> == 1, double, Two>;
    for (int row = first; row < last; ++row)
        if constexpr (SIZE == 1 && PARTS<Entry> == 2)
            by_scalars(pass, row, (const Entry *)pass.values);
        else if constexpr (SIZE == 3 && PARTS<Entry> == 1)
            by_threes<Entry>(pass, row);
        else
            by_columns<Entry, SIZE, Item>(pass, row, PARTS<Entry>, 0);
}

template <class Entry, int SIZE> void many_vectors(const Pass pass, int first, int last) {
    const int lanes = pass.width * PARTS<Entry>;
    for (int row = first; row < last; ++row) {
        int lane = 0;
#if defined(__AVX512F__)
        if constexpr (PARTS<Entry> == 1)
            for (; lane + 8 <= lanes; lane += 8) by_columns<Entry, SIZE, Eight>(pass, row, lanes, lane);
#endif
        for (; lane + 4 <= lanes; lane += 4) by_columns<Entry, SIZE, Four>(pass, row, lanes, lane);
        for (; lane + 2 <= lanes; lane += 2) by_columns<Entry, SIZE, Two>(pass, row, lanes, lane);
        if constexpr (PARTS<Entry> == 1)
            if (lane < lanes) by_columns<Entry, SIZE, double>(pass, row, lanes, lane);
    }
}

template <class Entry, int SIZE> void of_size(const Pass *pass, int first, int last) {
    (pass->width == 1 ? one_vector<Entry, SIZE> : many_vectors<Entry, SIZE>)(*pass, first, last);
}

template <class Entry> void loop(const Pass *pass, int first, int last) {
    constexpr PassLoop sized[] = {of_size<Entry, 0>, of_size<Entry, 1>, of_size<Entry, 2>, of_size<Entry, 3>};
    sized[pass->size < 4 ? pass->size : 0](pass, first, last);
}

} // namespace

extern const Smoothing SIMD_TABLE = {{loop<float>, loop<double>, loop<Complex<float>>, loop<Complex<double>>}};
