"""Loops over the rows of a CSR matrix: all of them, or first .. last."""

from libc.math cimport INFINITY
from libc.stdint cimport int64_t

from .memory cimport address_of
from .runtime cimport RowJob, over_rows
from .scalars cimport complex128, conjugate, magnitude, prefetch, real_part, scalar, times, wide

import numpy as np

ctypedef fused real:
    float
    double

ctypedef fused index:
    int
    int64_t

cdef double FLOPS_AN_ENTRY = 40     # that take as long as an entry takes to stream


cdef struct RowPass:
    const int64_t* indptr
    const int* indices
    const void* values
    bint real
    const void* x       # may be NULL for the norms
    void* out
    bint summed


cdef void multiply_rows(const RowPass* p, int first, int last, const wide* values) noexcept nogil:
    cdef const int* indices = p.indices
    cdef const wide* x = <const wide*>p.x
    cdef int i
    cdef int64_t e, end
    cdef wide total, other
    for i in range(first, last):
        total = other = 0  # two sums, so that a long row does not wait for each addition
        e, end = p.indptr[i], p.indptr[i + 1]
        while e + 1 < end:
            prefetch(<char*>&values[e] + 2048)
            prefetch(<char*>&indices[e] + 1024)
            total += values[e] * x[indices[e]]
            other += values[e + 1] * x[indices[e + 1]]
            e += 2
        (<wide*>p.out)[i] = total + other + values[e] * x[indices[e]] if e < end else total + other


cdef void measure_rows(const RowPass* p, int first, int last, const wide* values) noexcept nogil:
    cdef const double* scale = <const double*>p.x
    cdef int i
    cdef int64_t e
    cdef double size, total
    for i in range(first, last):
        total = 0
        for e in range(p.indptr[i], p.indptr[i + 1]):
            size = magnitude(values[e]) * scale[p.indices[e]] if scale != NULL else magnitude(values[e])
            total = total + size if p.summed else max(total, size)
        (<double*>p.out)[i] = total


cdef int multiply_job(const void* context, int piece, int first, int last) except -1 nogil:
    cdef const RowPass* p = <const RowPass*>context
    if p.real:
        multiply_rows(p, first, last, <double*>p.values)
    else:
        multiply_rows(p, first, last, <complex128*>p.values)
    return 0


cdef int measure_job(const void* context, int piece, int first, int last) except -1 nogil:
    cdef const RowPass* p = <const RowPass*>context
    if p.real:
        measure_rows(p, first, last, <double*>p.values)
    else:
        measure_rows(p, first, last, <complex128*>p.values)
    return 0


cdef int run_pass(RowJob job, rows, const void* x, void* out, bint summed) except -1:
    cdef int n = len(rows.indptr) - 1
    cdef const int64_t* indptr = <int64_t*>address_of(rows.indptr, "i8", n + 1)
    cdef bint real = rows.data.dtype.kind != "c"
    cdef RowPass p = RowPass(indptr, <int*>address_of(rows.indices, "i4", indptr[n]),
                             address_of(rows.data, "d" if real else "D", indptr[n]), real, x, out, summed)
    with nogil:
        return over_rows(job, &p, n, FLOPS_AN_ENTRY * (indptr[n] + n) * (1 if real else 2))


def multiply(rows, x, out):
    """For all `rows`. `x` has the ghosts too."""
    cdef str dtype = rows.data.dtype.char
    run_pass(multiply_job, rows, address_of(x, dtype, len(out)), address_of(out, dtype, rows.count), False)


def row_norms(rows, scale, bint summed, out):
    """The sum or the largest of |a_ij| scale_j in each of all `rows`. `scale` may be None."""
    cdef const void* x = NULL if scale is None else address_of(scale, "d", len(out))
    run_pass(measure_job, rows, x, address_of(out, "d", rows.count), summed)


def column_sums(const int64_t[::1] indptr, const int[::1] indices, const wide[::1] values, const double[::1] weights,
                const int[::1] partners, double[::1] pivots, double[::1] sums):
    """pivots[i] = |a_ij| for the partner j of row i, and sums[j] += weights[i] |a_ij| for all other entries."""
    cdef int i
    cdef int64_t e
    with nogil:
        for i in range(indptr.shape[0] - 1):
            for e in range(indptr[i], indptr[i + 1]):
                if indices[e] == partners[i]:
                    pivots[i] = magnitude(values[e])
                else:
                    sums[indices[e]] += weights[i] * magnitude(values[e])


def row_influences(int first, int last, const int64_t[::1] indptr, const int[::1] indices, const wide[::1] values,
                   const double[::1] weights, double[::1] largest, double[::1] influences):
    """Write the largest |a_ij| of each row, and the sum of weights[j] |a_ij| beside the diagonal, over |a_ii|.

    Return the least and the greatest real part on the diagonal, and the same beside it; and there, the least share of
    a row's largest entry that is more than rounding.
    """
    cdef int i
    cdef int64_t e
    cdef double size, most, least, pivot, total, weakest = 1
    cdef double low = 0, high = 0, lowest = 0, highest = 0
    with nogil:
        for i in range(first, last):
            most, least, pivot, total = 0, INFINITY, 0, 0
            for e in range(indptr[i], indptr[i + 1]):
                size = magnitude(values[e])
                most = max(most, size)
                if indices[e] == i:
                    pivot, low, high = size, min(low, real_part(values[e])), max(high, real_part(values[e]))
                else:
                    total += weights[indices[e]] * size
                    lowest, highest = min(lowest, real_part(values[e])), max(highest, real_part(values[e]))
                    least = min(least, size)
            largest[i], influences[i] = most, total / pivot if pivot else INFINITY
            if 1e-14 * most < least < weakest * most:
                weakest = least / most
    return low, high, lowest, highest, weakest


def count_zeros(int first, int last, const int64_t[::1] indptr, const int[::1] indices, const wide[::1] values,
                int64_t ncolumns):
    """The stored zeros, or -1 unless the rows lie in the arrays, their columns ascend within range, and all entries
    are finite. It is -1 too if zeros hide that a row has one entry or none."""
    cdef int64_t e, zeros = 0, own, stored = min(indices.shape[0], values.shape[0])
    cdef int i, previous
    cdef bint sound = True
    cdef double size
    with nogil:
        for i in range(first, last):
            if not (sound and 0 <= indptr[i] <= indptr[i + 1] <= stored):
                sound = False
                break
            previous, own = -1, 0
            for e in range(indptr[i], indptr[i + 1]):
                size = magnitude(values[e])
                sound &= (indices[e] > previous) & (size < INFINITY)
                previous, own = indices[e], own + (size == 0)
            sound &= previous < ncolumns and (own == 0 or indptr[i + 1] - indptr[i] - own > 1)
            zeros += own
    return zeros if sound else -1


def drop_zeros(int first, int last, int64_t dropped, const int64_t[::1] indptr, const int[::1] indices,
               const wide[::1] values, int64_t[::1] starts, int[::1] columns, wide[::1] out):
    """Copy the other entries of these rows, before which so many were `dropped`."""
    cdef int i
    cdef int64_t e, at = indptr[first] - dropped
    with nogil:
        for i in range(first, last):
            for e in range(indptr[i], indptr[i + 1]):
                if values[e] != 0:
                    columns[at], out[at] = indices[e], values[e]
                    at += 1
            starts[i + 1] = at


def survey(int first, int last, const int64_t[::1] indptr, const int[::1] indices, const wide[::1] values,
           double balance, double spread, wide[::1] diagonal):
    """Write the diagonal, and count rows: not empty; with a positive and with a negative diagonal entry; dominated by
    it; and with a sum within `balance` times its size and absolute values that sum to `spread` times at most."""
    cdef int i, occupied = 0, positive = 0, negative = 0, dominant = 0, balanced = 0
    cdef int64_t e, at
    cdef wide total
    cdef double size, sizes
    with nogil:
        for i in range(first, last):
            total, sizes, at = 0, 0, -1
            for e in range(indptr[i], indptr[i + 1]):
                total += values[e]
                sizes += magnitude(values[e])
                at = e if indices[e] == i else at
            diagonal[i] = values[at] if at >= 0 else 0
            size = magnitude(diagonal[i])
            occupied += indptr[i + 1] > indptr[i]
            positive += real_part(diagonal[i]) > 0
            negative += real_part(diagonal[i]) < 0
            dominant += sizes <= (2 + 1e-12) * size
            balanced += (magnitude(total) <= balance * size) & (sizes <= spread * size)
    return occupied, positive, negative, dominant, balanced


def scale_entries(int first, int last, const int64_t[::1] indptr, const int[::1] indices, const wide[::1] values,
                  const double[::1] rows, const double[::1] columns, scalar[::1] out):
    cdef int i
    cdef int64_t e
    if (wide is double and scalar in real) or (wide is complex128 and scalar not in real):
        with nogil:
            for i in range(first, last):
                for e in range(indptr[i], indptr[i + 1]):
                    out[e] = <scalar>times(times(values[e], rows[i]), columns[indices[e]])
    else:
        raise TypeError("real and complex arrays do not mix")


def unite(const int64_t[::1] indptr, const index[::1] indices, const wide[::1] values, const int64_t[::1] other_indptr,
          const index[::1] other_indices, const wide[::1] other_values, int64_t[::1] starts, index[::1] columns,
          wide[::1] first, wide[::1] second):
    """Write two sorted matrices on the union of their patterns. The outputs have room for the entries of both."""
    cdef int i
    cdef int64_t e, f, at = 0
    cdef bint here, there
    with nogil:
        starts[0] = 0
        for i in range(indptr.shape[0] - 1):
            e, f = indptr[i], other_indptr[i]
            while e < indptr[i + 1] or f < other_indptr[i + 1]:
                here = f == other_indptr[i + 1] or (e < indptr[i + 1] and indices[e] <= other_indices[f])
                there = not here or (f < other_indptr[i + 1] and indices[e] == other_indices[f])
                columns[at] = indices[e] if here else other_indices[f]
                first[at], second[at] = values[e] if here else 0, other_values[f] if there else 0
                e, f, at = e + here, f + there, at + 1
            starts[i + 1] = at


cdef inline int64_t find_column(const int* indices, int64_t at, int64_t end, int wanted, int n,
                                int lower_ghosts_end) noexcept nogil:
    """Rows are sorted by global column, so the ghosts numbered below `lower_ghosts_end` come first."""
    cdef int64_t middle
    while at < end:
        middle = (at + end) >> 1
        if indices[middle] < wanted or n <= indices[middle] < lower_ghosts_end:
            at = middle + 1
        else:
            end = middle
    return at


def mirror_entries(int first, int last, const int64_t[::1] indptr, const int[::1] indices, const wide[::1] values,
                   int lower_ghosts_end, wide[::1] out):
    """out = the transpose's entry, for each entry that is not in a ghost column. False if one of them is not stored."""
    cdef int i, j, n = indptr.shape[0] - 1
    cdef int[::1] passed = np.zeros(n, np.int32)  # per row, the entries up to the one found last
    cdef int64_t e, at
    cdef bint holds = True
    with nogil:
        for i in range(first, last):
            for e in range(indptr[i], indptr[i + 1]):
                j = indices[e]
                if j >= n:
                    continue
                at = indptr[j] + passed[j]
                if at == indptr[j + 1] or indices[at] != i:
                    at = find_column(&indices[0], at, indptr[j + 1], i, n, lower_ghosts_end)
                if at == indptr[j + 1] or indices[at] != i:
                    holds = False
                    break
                passed[j] = at + 1 - indptr[j]
                out[e] = values[at]
            if not holds:
                break
    return holds


def find_asymmetry(int first, int last, const int64_t[::1] indptr, const int[::1] indices, const wide[::1] values,
                   const wide[::1] mirrored, const double[::1] scale, bint conjugated, double tolerance):
    """An entry that differs from its mirror image by more than `tolerance` times its row's largest, or -1.

    The columns are multiplied by `scale`, unless that is None.
    """
    cdef int i
    cdef int64_t e, found = -1
    cdef double largest, gap, widest, weight
    cdef bint scaled = scale is not None
    with nogil:
        for i in range(first, last):
            largest = widest = 0
            for e in range(indptr[i], indptr[i + 1]):
                weight = scale[indices[e]] if scaled else 1
                largest = max(largest, weight * magnitude(values[e]))
                gap = weight * magnitude(<wide>(values[e] - (conjugate(mirrored[e]) if conjugated else mirrored[e])))
                if gap > widest:
                    widest, found = gap, e
            if widest > tolerance * largest:
                break
            found = -1
    return found
