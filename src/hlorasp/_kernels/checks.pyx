"""Passes over the rows first .. last of a CSR matrix, by which it is analysed."""

from libc.math cimport fabs, sqrt
from libc.stdint cimport int64_t, uint8_t, uint64_t
from libc.string cimport memcpy

from .hashing cimport scramble
from .scalars cimport complex128, magnitude, real_part, wide

cdef extern from * nogil:
    const uint64_t ROW_KEY "0x9E3779B97F4A7C15ULL"
    const uint64_t COLUMN_KEY "0xC2B2AE3D27D4EB4FULL"

GAP_UNIT = 2.0 ** -56               # in which `mirror_sums` counts; its weights are a key times 2^-63
cdef double KEY_SCALE = 2.0 ** -7
cdef double LOPSIDED = 1e-3         # so that a huge diagonal entry hides no asymmetry from its neighbour's row


cdef struct Sums:
    uint64_t exact
    uint64_t near


def diagonal_scales(int first, int last, const int64_t[::1] indptr, const int[::1] indices, const wide[::1] values,
                    double[::1] out):
    """1 / sqrt |a_ii|, or 0."""
    cdef int i
    cdef int64_t e
    with nogil:
        for i in range(first, last):
            out[i] = 0
            for e in range(indptr[i], indptr[i + 1]):
                if indices[e] == i:
                    out[i] = 1 / sqrt(magnitude(values[e])) if values[e] != 0 else 0
                    break


cdef inline void add(Sums* sums, uint64_t key, int64_t sign, double value, double weight) noexcept nogil:
    cdef uint64_t bits
    if weight > 0 and fabs(value * weight) < 4:
        sums.near += <uint64_t>(sign * <int64_t>(value * weight * KEY_SCALE * <double><int64_t>key))
    elif value != 0:
        memcpy(&bits, &value, sizeof(bits))
        sums.exact += <uint64_t>sign * scramble(key ^ bits ^ bits >> 32)


def mirror_sums(int first, int last, const int64_t[::1] indptr, const int[::1] indices, const wide[::1] values,
                const double[::1] scales, int64_t shift, const int64_t[::1] ghosts, bint conjugated):
    """Three 64-bit sums in which each entry cancels its mirror image, so that no image has to be looked up.

    The first is 0 if the pattern is symmetric, and otherwise only by chance. The third adds the differences of the
    entries, scaled to a unit diagonal, with random weights below one. An entry that cannot be scaled so goes into the
    second, and must equal its image. Own rows and columns have the global numbers from `shift` on.
    """
    cdef int i, j, n = indptr.shape[0] - 1
    cdef int64_t e, row, other, sign
    cdef uint64_t key, pattern = 0
    cdef double weight
    cdef Sums sums = Sums(0, 0)
    with nogil:
        for i in range(first, last):
            row = shift + i
            for e in range(indptr[i], indptr[i + 1]):
                j = indices[e]
                other, weight = shift + j if j < n else ghosts[j - n], max(scales[i], scales[j])
                sign = (other > row) - (other < row)
                key = scramble(ROW_KEY * <uint64_t>min(row, other) + COLUMN_KEY * <uint64_t>max(row, other))
                weight = max(scales[i] * scales[j], LOPSIDED * weight * weight) if scales[i] * scales[j] > 0 else 0
                pattern += key * <uint64_t>sign
                add(&sums, key, sign, real_part(values[e]), weight)
                if wide is complex128:
                    if conjugated and sign == 0:
                        add(&sums, ROW_KEY * key, values[e].imag != 0, values[e].imag, weight)
                    else:
                        add(&sums, ROW_KEY * key, sign, values[e].imag * (sign if conjugated else 1), weight)
    return pattern, sums.exact, sums.near


def sum_couplings(int first, int last, const int64_t[::1] indptr, const int[::1] indices, const wide[::1] values,
                  const wide[::1] transposed, const double[::1] rows, const double[::1] columns, double least,
                  const uint8_t[::1] wanted, const double[::1] weights, double[::1] out):
    """For each wanted row i, the sum of weights[j] wherever the scaled |a_ij a_ji| is at least `least`."""
    cdef int i, j
    cdef int64_t e
    cdef double total
    with nogil:
        for i in range(first, last):
            total = 0
            for e in range(indptr[i], indptr[i + 1] if wanted[i] else 0):
                j = indices[e]
                if weights[j] != 0 and (magnitude(values[e]) * rows[i] * columns[j]
                                        * (magnitude(transposed[e]) * rows[j] * columns[i]) >= least):
                    total += weights[j]
            out[i] = total


def count_marked(int first, int last, const int64_t[::1] indptr, const int[::1] indices, const uint8_t[::1] marked,
                 int[::1] out):
    """The entries of each row in marked columns, off the diagonal."""
    cdef int i, count
    cdef int64_t e
    with nogil:
        for i in range(first, last):
            count = 0
            for e in range(indptr[i], indptr[i + 1]):
                count += marked[indices[e]] & (indices[e] != i)
            out[i] = count


def part_marked(int first, int last, const int64_t[::1] indptr, const int[::1] indices, const wide[::1] values,
                const uint8_t[::1] marked, const int64_t[::1] starts, int[::1] new_indices, wide[::1] new_values):
    """Write the other entries first, and then those, whose rows begin at `starts` among themselves."""
    cdef int i
    cdef int64_t e, at, n = starts.shape[0] - 1
    cdef int64_t rest = indptr[first] - starts[first], taken = indptr[n] - starts[n] + starts[first]
    cdef bint hit
    with nogil:
        for i in range(first, last):
            for e in range(indptr[i], indptr[i + 1]):
                hit = marked[indices[e]] & (indices[e] != i)
                at, taken, rest = taken if hit else rest, taken + hit, rest + 1 - hit
                new_indices[at], new_values[at] = indices[e], values[e]
