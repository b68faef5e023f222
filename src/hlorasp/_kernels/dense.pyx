"""Block products: vectorized loops for small real blocks, BLAS for the rest."""

from libc.math cimport isfinite

from .lapack cimport gemm, geru, larf
from .memory cimport Arena, spend, take
from .scalars cimport clear, column, is_double, parts_of, real_part, scalar

import os

from .lapack import Breakdown

cdef extern from "simd/simd.h" nogil:
    const Simd* simd_select(const char* ceiling)
    unsigned simd_flush_subnormals()
    void simd_restore_mode(unsigned mode)

cdef enum:
    SMALL_BYTES = 1 << 18       # a left operand up to this size stays in cache without BLAS's packing
    FLOPS_AT_ONCE = 1 << 30     # larger products are cut up, so that Ctrl-C is noticed
    READ_ONCE = 6               # with this few columns the left operand is read once, whatever its size
    GRAM_COLUMNS = 128

cdef const Simd* chosen = simd_select(os.environb.get(b"HLORASP_SIMD", b"avx512"))


def instruction_set():
    return chosen.name.decode()


cdef const Simd* simd() noexcept nogil:
    return chosen


cdef unsigned flush_subnormals() noexcept nogil:
    return simd_flush_subnormals()


cdef void restore_mode(unsigned mode) noexcept nogil:
    simd_restore_mode(mode)


cdef bint is_small(int rows, int inner, const scalar* tag) noexcept nogil:
    """Whether our own product takes a left operand of this shape."""
    return parts_of(tag) == 1 and chosen.product[0] != NULL and <size_t>rows * inner * sizeof(scalar) <= SMALL_BYTES


cdef int multiply(Arena* arena, int rows, int inner, int columns, const scalar* left, int left_stride,
                  const scalar* right, scalar* out) except -1 nogil:
    """out = left @ right, with `right` and `out` contiguous."""
    cdef Product small = Product(rows, inner, columns, left, left_stride, right, 1, inner, out, rows, NULL)
    cdef double flops = 2.0 * rows * inner
    cdef int count, done = 0
    if is_small(rows, inner if columns > READ_ONCE else 0, left):
        chosen.product[is_double(left)](&small)
        return spend(arena, flops * columns)
    while done < columns:
        count = <int>min(<double>(columns - done), max(128.0, FLOPS_AT_ONCE / (flops + 1)))
        gemm(c"N", c"N", rows, count, inner, left, left_stride, column(right, inner, done), inner,
             column(out, rows, done), rows)
        spend(arena, flops * count)
        done += count
    return 0


cdef int small_gram(Arena* arena, int rows, int columns, const scalar* x, scalar* out) except -1 nogil:
    """Band by band, over as many columns at a time as stay in cache. The product can only subtract from `out`."""
    cdef int i, top, done = 0, band = 128 // sizeof(scalar)
    cdef int* targets = <int*>take(arena, rows, sizeof(int))
    cdef Product p = Product(0, 0, 0, NULL, rows, NULL, rows, 1, NULL, rows, targets)
    for i in range(rows):
        targets[i] = i
    clear(rows * rows, out)
    while done < columns:
        p.inner, p.right, top = min(columns - done, GRAM_COLUMNS), column(x, rows, done), 0
        while top < rows:
            p.rows = band if rows - top > band + band // 2 else rows - top
            p.columns, p.left, p.out = top + p.rows, <scalar*>p.right + top, out + top
            chosen.product[is_double(x)](&p)
            spend(arena, 2.0 * p.rows * p.columns * p.inner)
            top += p.rows
        done += p.inner
    for i in range(rows * rows):
        out[i] = -out[i]
    return 0


cdef int gram(Arena* arena, int rows, int columns, const scalar* x, scalar* out) except -1 nogil:
    """The lower triangle of x @ x^H; the rest of `out` is undefined."""
    cdef int top = 0, count
    if is_small(rows, rows, x):
        return small_gram(arena, rows, columns, x, out)
    while top < rows:
        count = min(GRAM_COLUMNS, rows - top)
        gemm(c"N", c"C", count, top + count, columns, x + top, rows, x, rows, out + top, rows)
        spend(arena, 2.0 * count * (top + count) * columns)
        top += count
    return 0


cdef void subtract_outer(int rows, int columns, const scalar* x, const scalar* y, int y_step, scalar* a,
                         int stride) noexcept nogil:
    cdef RankOne small = RankOne(rows, columns, x, y, y_step, 0, a, stride)
    if rows == 0:
        return
    if is_small(rows, 1, a):
        chosen.rank_one[is_double(a)](&small)
    else:
        geru(rows, columns, x, y, y_step, a, stride)


cdef void reflect(int rows, int columns, scalar* v, scalar tau, scalar* a, int stride, scalar* work) noexcept nogil:
    """Apply the adjoint of a Householder reflector from the left. `work` holds one scalar per column."""
    cdef RankOne small = RankOne(rows, columns, v, NULL, 0, real_part(tau), a, stride)
    if is_small(rows, 1, a):
        chosen.rank_one[is_double(a)](&small)
    else:
        larf(rows, columns, v, tau, a, stride, work)


cdef void column_squares(int rows, int columns, const scalar* a, int stride, double* out) noexcept nogil:
    cdef Strip strip = Strip(rows * parts_of(a), columns, a, NULL, stride * parts_of(a), 0)
    chosen.column_squares[is_double(a)](&strip, out)


cdef int require_finite(double value) except -1 nogil:
    # Some LAPACK routines never return once they meet an infinity.
    if not isfinite(value):
        with gil:
            raise Breakdown("the factorization overflowed")
    return 0
