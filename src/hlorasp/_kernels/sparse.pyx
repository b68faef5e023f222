"""Loops over the rows first .. last of a CSR matrix."""

from libc.stdint cimport int64_t

from .scalars cimport complex128, conjugate, magnitude, scalar, times, wide

import numpy as np

ctypedef fused real:
    float
    double


def multiply(int first, int last, const int64_t[::1] indptr, const int[::1] indices, const wide[::1] values,
             const wide[::1] x, wide[::1] out):
    cdef int i
    cdef int64_t e
    cdef wide total
    with nogil:
        for i in range(first, last):
            total = 0
            for e in range(indptr[i], indptr[i + 1]):
                total += values[e] * x[indices[e]]
            out[i] = total


def row_norms(int first, int last, const int64_t[::1] indptr, const int[::1] indices, const wide[::1] values,
              const double[::1] scale, bint summed, double[::1] out):
    """The sum or the largest of |a_ij| scale_j in each row. `scale` may be None."""
    cdef int i
    cdef int64_t e
    cdef double size, total
    cdef bint scaled = scale is not None
    with nogil:
        for i in range(first, last):
            total = 0
            for e in range(indptr[i], indptr[i + 1]):
                size = magnitude(values[e]) * scale[indices[e]] if scaled else magnitude(values[e])
                total = total + size if summed else max(total, size)
            out[i] = total


def diagonal(int first, int last, const int64_t[::1] indptr, const int[::1] indices, const wide[::1] values,
             wide[::1] out):
    cdef int i
    cdef int64_t e
    with nogil:
        for i in range(first, last):
            out[i] = 0
            for e in range(indptr[i], indptr[i + 1]):
                if indices[e] == i:
                    out[i] = values[e]
                    break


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


def sample(const int64_t[::1] indptr, const int64_t[::1] indices, const wide[::1] values,
           const int64_t[::1] wider_indptr, const int64_t[::1] wider_indices, wide[::1] out):
    """Spread the entries over a pattern that contains theirs. Both are sorted, and `out` is zero."""
    cdef int i
    cdef int64_t e, at
    with nogil:
        for i in range(indptr.shape[0] - 1):
            at = wider_indptr[i]
            for e in range(indptr[i], indptr[i + 1]):
                while wider_indices[at] != indices[e]:
                    at += 1
                out[at] = values[e]


def mirror_entries(const int64_t[::1] indptr, const int[::1] indices, const wide[::1] values, wide[::1] out):
    """out = the entries of the transpose, if a square matrix with sorted rows has a symmetric pattern; else False."""
    cdef int64_t[::1] cursor = np.array(indptr)
    cdef int i, j
    cdef int64_t e
    with nogil:
        for i in range(indptr.shape[0] - 1):
            for e in range(indptr[i], indptr[i + 1]):
                j = indices[e]
                if cursor[j] == indptr[j + 1] or indices[cursor[j]] != i:
                    with gil:
                        return False
                out[e] = values[cursor[j]]
                cursor[j] += 1
    return True


def find_asymmetry(int first, int last, const int64_t[::1] indptr, const wide[::1] values, const wide[::1] mirrored,
                   bint conjugated, double tolerance):
    """An entry that differs from its mirror image by more than `tolerance` times its row's largest, or -1."""
    cdef int i
    cdef int64_t e, found = -1
    cdef double largest, gap, widest
    with nogil:
        for i in range(first, last):
            largest = widest = 0
            for e in range(indptr[i], indptr[i + 1]):
                largest = max(largest, magnitude(values[e]))
                gap = magnitude(<wide>(values[e] - (conjugate(mirrored[e]) if conjugated else mirrored[e])))
                if gap > widest:
                    widest, found = gap, e
            if widest > tolerance * largest:
                break
            found = -1
    return found
