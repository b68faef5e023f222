"""Block products: vectorized loops for small real blocks, BLAS for the rest."""

from libc.math cimport isfinite

from .lapack cimport gemm, geru, larf
from .memory cimport Arena, give_back, spend, take
from .scalars cimport column, conjugate, copy, is_double, parts_of, real_part, scalar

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
    FEW_ENTRIES = 64            # a smaller block is transposed faster entry by entry
    BLAS_COLUMNS = 128          # the fewest that are worth a call
    GRAM_BAND_BYTES = 128       # of a column: the rows that one product of a small Gram matrix takes
    LEAST_DEPTH = 4             # rows of a block that the vectorized transposition reads at once
    GRAM_COLUMNS = 64           # as many as stay in the first-level cache

cdef bytes ceiling = os.fsencode(os.environ.get("HLORASP_SIMD", "avx512"))
cdef const Simd* chosen = simd_select(ceiling)


def instruction_set():
    return chosen.name.decode()


cdef const Simd* simd() noexcept nogil:
    return chosen


cdef unsigned flush_subnormals() noexcept nogil:
    return simd_flush_subnormals()


cdef void restore_mode(unsigned mode) noexcept nogil:
    simd_restore_mode(mode)


cdef inline bint has_own_loops(const scalar* tag) noexcept nogil:
    """Complex blocks, and all blocks on a processor without AVX2, go to BLAS."""
    return parts_of(tag) == 1 and chosen.product[0] != NULL


cdef bint is_small(int rows, int inner, const scalar* tag) noexcept nogil:
    """Whether our own product takes a left operand of this shape."""
    return has_own_loops(tag) and <size_t>rows * inner * sizeof(scalar) <= SMALL_BYTES


cdef inline int listed(const int* indices, int i) noexcept nogil:
    return i if indices == NULL else indices[i]


cdef void add_at_places(const Product* p, int first, int count, const scalar* block, Py_ssize_t step,
                        Py_ssize_t stride, bint conjugated) noexcept nogil:
    """Add a block with entry (i, j) at i * step + j * stride to the product's columns from `first` on."""
    cdef scalar* target
    cdef const scalar* source
    cdef scalar value
    cdef int i, j, top = listed(p.places, 0)
    cdef bint adjacent = step == 1 and not conjugated and listed(p.places, p.rows - 1) - top == p.rows - 1
    for j in range(count):
        source, target = column(block, stride, j), column(<scalar*>p.out, p.out_stride, listed(p.targets, first + j))
        if adjacent:
            for i in range(p.rows):
                target[top + i] += source[i] if p.add > 0 else -source[i]
        else:
            for i in range(p.rows):
                value = conjugate(source[i * step]) if conjugated else source[i * step]
                target[listed(p.places, i)] += value if p.add > 0 else -value


cdef int columns_by_blas(Arena* arena, const Product* p, int first, int count, const scalar* tag) except -1 nogil:
    cdef char flipped = c"C" if p.conjugated else c"T"
    cdef const scalar* right = column(<scalar*>p.right, 1 if p.right_transposed else p.right_stride,
                                      listed(p.sources, first))
    cdef scalar* out = column(<scalar*>p.out, p.out_stride, first)
    cdef int j, stride = p.right_stride
    if listed(p.sources, first + count - 1) - listed(p.sources, first) >= count:  # with gaps: gather them
        right, stride = <scalar*>take(arena, <Py_ssize_t>p.inner * count, sizeof(scalar)), p.inner
        for j in range(count):
            copy(p.inner, column(<scalar*>p.right, p.right_stride, p.sources[first + j]), column(right, stride, j))
    if p.add:
        out = <scalar*>take(arena, <Py_ssize_t>p.rows * count, sizeof(scalar))
    gemm(flipped if p.left_transposed else c"N", flipped if p.right_transposed else c"N", p.rows, count, p.inner,
         <scalar*>p.left, p.left_stride, right, stride, out, p.rows if p.add else p.out_stride)
    if p.add:
        add_at_places(p, first, count, out, 1, p.rows, False)
    return 0


cdef int compute(Arena* arena, const Product* p, const scalar* tag) except -1 nogil:
    """out[places, targets] = left @ right[:, sources], or += or -= as `add` says; simd.h has the fields.

    Narrower than there: `sources` ascend, `targets` need `add`, and the identity needs `left_transposed`.
    """
    cdef double flops = 2.0 * p.rows * p.inner
    cdef int count, done = 0
    cdef Arena before
    if p.rows == 0 or p.columns == 0:
        return 0
    if p.right == NULL:
        # out[places, :] += left^H
        if has_own_loops(tag) and p.rows * p.inner >= FEW_ENTRIES and p.inner >= LEAST_DEPTH:
            chosen.product[is_double(tag)](p)
        else:
            add_at_places(p, 0, p.inner, <scalar*>p.left, p.left_stride, 1, p.conjugated)
        return 0
    if is_small(p.rows, p.inner, tag) or (has_own_loops(tag) and p.columns <= READ_ONCE):
        chosen.product[is_double(tag)](p)
        return spend(arena, flops * p.columns)
    while done < p.columns:
        count = <int>min(<double>(p.columns - done), max(<double>BLAS_COLUMNS, FLOPS_AT_ONCE / (flops + 1)))
        before = arena[0]
        columns_by_blas(arena, p, done, count, tag)
        give_back(arena, &before)
        spend(arena, flops * count)
        done += count
    return 0


cdef int multiply(Arena* arena, int rows, int inner, int columns, const scalar* left, int left_stride,
                  const scalar* right, scalar* out) except -1 nogil:
    """out = left @ right, with `right` and `out` contiguous."""
    cdef Product p = product_of(rows, inner, columns, left, left_stride, right, out)
    return compute(arena, &p, left)


cdef int gram(Arena* arena, int rows, int columns, const scalar* x, scalar* out) except -1 nogil:
    """The lower triangle of x @ x^H, band by band; the rest of `out` is undefined."""
    cdef bint small = is_small(rows, rows, x)
    cdef int top, done = 0, band = GRAM_BAND_BYTES // sizeof(scalar) if small else BLAS_COLUMNS
    cdef Product p = product_of(rows, rows, rows, NULL, rows, NULL, NULL)
    p.right_transposed = p.conjugated = True
    while done < columns:
        p.inner = GRAM_COLUMNS if small and columns - done > 3 * GRAM_COLUMNS // 2 else columns - done
        p.right, p.add, p.columns = column(x, rows, done), done > 0, rows
        while p.columns > 0:
            top = max(p.columns - band, 0)
            p.rows, p.left, p.out = p.columns - top, <scalar*>p.right + top, out + top
            # out[top:end, :end] += x[top:end, batch] @ x[:end, batch]^H, where end = p.columns
            compute(arena, &p, x)
            p.columns = top
        done += p.inner
    return 0


cdef void subtract_outer(int rows, int columns, const scalar* x, const scalar* y, int y_step, scalar* a,
                         int stride) noexcept nogil:
    """a -= x @ y^T"""
    cdef RankOne small = RankOne(rows=rows, columns=columns, x=x, y=y, step=y_step, tau=0, a=a, stride=stride)
    if rows == 0:
        return
    if is_small(rows, 1, a):
        chosen.rank_one[is_double(a)](&small)
    else:
        geru(rows, columns, x, y, y_step, a, stride)


cdef void reflect(int rows, int columns, scalar* v, scalar tau, scalar* a, int stride, scalar* work) noexcept nogil:
    """a = (I - tau v v^H)^H a. `work` holds one scalar per column."""
    cdef RankOne small = RankOne(rows=rows, columns=columns, x=v, y=NULL, step=0, tau=real_part(tau), a=a,
                                 stride=stride)
    if is_small(rows, 1, a):
        chosen.rank_one[is_double(a)](&small)
    else:
        larf(rows, columns, v, tau, a, stride, work)


cdef void column_squares(int rows, int columns, const scalar* a, int stride, double* out) noexcept nogil:
    """out[j] = |a[:, j]|^2"""
    chosen.column_squares[is_double(a)](rows * parts_of(a), columns, a, <Py_ssize_t>stride * parts_of(a), out)


cdef void bundle(Bundles plan, const scalar* a, scalar* out) noexcept nogil:
    """out[:, targets[j]] sums weights[j] * a[:, sources[j]]."""
    plan.rows *= parts_of(a)
    chosen.bundle[is_double(a)](&plan, a, out)


cdef int require_finite(double value) except -1 nogil:
    # Some LAPACK routines never return once they meet an infinity.
    if not isfinite(value):
        with gil:
            raise Breakdown("the factorization overflowed")
    return 0
