"""Passes over the rows first .. last of a CSR matrix, by which it is analysed."""

from libc.math cimport fabs
from libc.stdint cimport int64_t, uint8_t

from .scalars cimport conjugate, magnitude, wide

import numpy as np


cdef inline double size_of(wide x) noexcept nogil:
    """Within a factor of the square root of two, and much faster than a complex modulus."""
    if wide is double:
        return fabs(x)
    else:
        return max(fabs(x.real), fabs(x.imag))


cdef inline int64_t find(const int64_t* indptr, const int* indices, int i, int j) noexcept nogil:
    """The entry (i, j) of a sorted matrix, or -1."""
    cdef int64_t middle, at = indptr[i], end = indptr[i + 1]
    while at < end:
        middle = (at + end) >> 1
        at, end = (middle + 1, end) if indices[middle] < j else (at, middle)
    return at if at < indptr[i + 1] and indices[at] == j else -1


def diagonal_sizes(int first, int last, const int64_t[::1] indptr, const int[::1] indices, const wide[::1] values,
                   double[::1] out):
    cdef int i
    cdef int64_t at
    with nogil:
        for i in range(first, last):
            at = find(&indptr[0], &indices[0], i, i)
            out[i] = size_of(values[at]) if at >= 0 else 0


def count_mirrored(int first, int last, const int64_t[::1] indptr, const int[::1] indices, const wide[::1] values,
                   const double[::1] diagonal, bint conjugated, double tolerance):
    """The entries above the diagonal less those below, if each one above has its mirror image; or else None.

    The two may differ by `tolerance` times their size, or times the smaller of their diagonal entries.
    """
    cdef int[::1] passed = np.zeros(indptr.shape[0], np.int32)  # per row, the entries up to the one found last
    cdef const int64_t* starts = &indptr[0]
    cdef const int* columns = &indices[0]
    cdef int i, j
    cdef int64_t e, at, excess = 0
    cdef double gap
    cdef bint holds = True
    with nogil:
        for i in range(first, last):
            for e in range(starts[i], starts[i + 1]):
                j = columns[e]
                if j < i:
                    excess -= 1
                    continue
                at = starts[j] + passed[j]
                if at == starts[j + 1] or columns[at] != i:
                    at = find(starts, columns, j, i)
                    if at < 0:
                        holds = False
                        break
                passed[j], excess = at + 1 - starts[j], excess + (j > i)
                gap = size_of(<wide>(values[e] - (conjugate(values[at]) if conjugated else values[at])))
                holds &= gap <= tolerance * max(size_of(values[e]), min(diagonal[i], diagonal[j]))
            if not holds:
                break
    return excess if holds else None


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
