"""Congruences that turn a diagonal block into the identity, or into signs and a remainder with no stable pivot."""

from libc.math cimport fabs, sqrt

from .dense cimport is_small, subtract_outer
from .lapack cimport cholesky, eigh, invert_lower, largest, solve_unit_upper
from .memory cimport Arena, spend, take
from .scalars cimport (GENERAL, HERMITIAN, Kind, clear, column, complex128, conjugate, copy, inverse_root, is_double,
                       magnitude, mirror, real_part, roundoff, scalar, set_identity, sides_of, square, swap, times,
                       transpose)

cdef extern from "<complex.h>" nogil:
    complex128 csqrt(complex128)

cdef double DIAGONAL_PREFERENCE = 0.4  # a diagonal pivot is taken if it is this share of the largest entry beside it

cdef enum:
    SHORT = 128  # rows; up to here rank-one updates in our own loops beat potrf and trtri

cdef struct Pivot:
    int row
    int column


cdef double null_threshold(const scalar* tag) noexcept nogil:
    """Below this a pivot of the equilibrated matrix is rounding noise."""
    return (512 if is_double(tag) else 4) * roundoff(tag)


cdef double null_substitute(const scalar* tag) noexcept nogil:
    """What stands in for such a pivot: a small change to the matrix, which does not blow noise up either."""
    return sqrt(roundoff(tag))


cdef bint invert_without_pivoting(int n, scalar* a, bint definite) noexcept nogil:
    """Overwrite a short real block L D U with |D|^(-1/2) L^-1. False if a pivot is unsafe, or negative.

    The elimination runs over the block and an identity beside it; the two share the array.
    """
    cdef scalar multipliers[SHORT]
    cdef scalar scales[SHORT]
    cdef scalar inverse
    cdef int i, k
    for k in range(n):
        if definite:  # work from one triangle, so that the two cannot drift apart
            for i in range(k + 1, n):
                column(a, n, i)[k] = column(a, n, k)[i]
        if not real_part(column(a, n, k)[k]) > null_threshold(a):
            return False
        inverse = 1 / column(a, n, k)[k]
        scales[k] = <scalar>sqrt(real_part(inverse))
        for i in range(k + 1, n):
            multipliers[i] = column(a, n, k)[i] * inverse
        if not definite and k + 1 < n:
            if not DIAGONAL_PREFERENCE * magnitude(multipliers[k + 1 + largest(n - k - 1, multipliers + k + 1, 1)]) < 1:
                return False
        clear(n, column(a, n, k))
        column(a, n, k)[k] = 1
        subtract_outer(n - k - 1, n, multipliers + k + 1, a + k, n, a + k + 1, n)
    for k in range(n):
        for i in range(k, n):
            column(a, n, k)[i] *= scales[i]
    return True


cdef bint inverse_lu(int n, const scalar* block, scalar* left, scalar* right) noexcept nogil:
    """The common case of `diagonalize` for a general block, faster: left block right^T = I. False if it is not that."""
    if n > SHORT or not is_small(n, 1, block):
        return False
    copy(n * n, block, left)
    copy(n * n, block, right)
    transpose(n, right)
    return invert_without_pivoting(n, left, False) and invert_without_pivoting(n, right, False)


cdef bint inverse_cholesky(int n, const scalar* block, scalar* transform) noexcept nogil:
    """transform = L^-1, where block = L L^H. False if the block is not safely positive definite."""
    cdef int j
    copy(<Py_ssize_t>n * n, block, transform)
    if n <= SHORT and is_small(n, 1, block):
        return invert_without_pivoting(n, transform, True)
    if not cholesky(n, transform):
        return False
    for j in range(n):
        if not square(column(transform, n, j)[j]) > null_threshold(block):
            return False
        clear(j, column(transform, n, j))
    invert_lower(n, transform)
    return True


cdef int repair(Arena* arena, int n, const scalar* block, scalar* transform, int* null) except -1 nogil:
    """The transform of the block with its eigenvalues made positive. Adds the vanishing ones to `null`, and
    returns how many were negative."""
    cdef scalar* vectors = <scalar*>take(arena, <Py_ssize_t>n * n, sizeof(scalar))
    cdef double* values = <double*>take(arena, n, sizeof(double))
    cdef int i, j, negative = 0
    cdef double factor
    copy(<Py_ssize_t>n * n, block, vectors)
    eigh(arena, n, vectors, values)
    for i in range(n):
        if fabs(values[i]) <= null_threshold(block):
            values[i] = null_substitute(block)
            null[0] += 1
        negative += values[i] < 0
        factor = inverse_root(fabs(values[i]))
        for j in range(n):
            column(transform, n, j)[i] = times(conjugate(column(vectors, n, i)[j]), factor)
    return negative


cdef inline double size_at(int n, const scalar* a, Pivot at) noexcept nogil:
    return magnitude(column(a, n, at.column)[at.row])


cdef Pivot rook_search(int n, const scalar* a, const int* first, int end, Pivot at) noexcept nogil:
    """Walk from `at` to an entry that is not small in its row or in its column."""
    cdef Pivot other
    while True:
        other = Pivot(first[0] + largest(end - first[0], column(a, n, at.column) + first[0], 1), at.column)
        if not DIAGONAL_PREFERENCE * size_at(n, a, other) > size_at(n, a, at):
            other = Pivot(at.row, first[1] + largest(end - first[1], column(a, n, first[1]) + at.row, n))
            if not DIAGONAL_PREFERENCE * size_at(n, a, other) > size_at(n, a, at):
                return at
        at = other


cdef Pivot complete_search(int n, const scalar* a, const int* first, int end) noexcept nogil:
    cdef Pivot other, best = Pivot(end - 1, end - 1)
    cdef int j
    for j in range(first[1], end):
        other = Pivot(first[0] + largest(end - first[0], column(a, n, j) + first[0], 1), j)
        if size_at(n, a, other) > size_at(n, a, best):
            best = other
    return best


cdef Pivot find_pivot(int n, const scalar* a, const int* first, int end, double threshold) noexcept nogil:
    cdef Pivot at = rook_search(n, a, first, end, Pivot(end - 1, end - 1))
    return at if size_at(n, a, at) >= threshold else complete_search(n, a, first, end)


cdef int bring_to_diagonal(Kind kind, int n, scalar* a, scalar* transform, Pivot at) noexcept nogil:
    """Turn an off-diagonal pivot of a symmetric block into a diagonal one, and return its index.

    Adding row and column q to row and column p does the work of a 2 x 2 pivot.
    """
    cdef int i, p = at.row, q = at.column
    cdef scalar pp = column(a, n, p)[p], qq = column(a, n, q)[q], qp = column(a, n, p)[q], alpha = 1
    if max(magnitude(pp), magnitude(qq)) >= magnitude(qp):
        return p if magnitude(pp) >= magnitude(qq) else q
    if kind <= HERMITIAN:
        alpha = times(conjugate(qp), 1 / magnitude(qp))
    if real_part(<scalar>(conjugate(<scalar>(pp + qq)) * alpha * qp)) < 0:
        alpha = -alpha
    for i in range(n):
        column(a, n, i)[p] += alpha * column(a, n, i)[q]
        column(transform, n, i)[p] += alpha * column(transform, n, i)[q]
    for i in range(n):
        column(a, n, p)[i] += mirror(kind, alpha) * column(a, n, q)[i]
    return p


cdef void eliminate_pivot(Reduction* block, Pivot at, int last, const scalar* tag) noexcept nogil:
    """Move the pivot to (last, last), update the block before it, and leave the multipliers in its row and column."""
    cdef int i, n = block.size
    cdef scalar* a = <scalar*>block.middle
    cdef scalar* left = <scalar*>block.transform[0]
    cdef scalar* right = <scalar*>block.transform[1]
    if block.kind != GENERAL and at.row != at.column:
        at.row = at.column = bring_to_diagonal(block.kind, n, a, left, at)
    swap(n, a + at.row, a + last, n)
    swap(n, left + at.row, left + last, n)
    swap(n, column(a, n, at.column), column(a, n, last), 1)
    if block.kind == GENERAL:
        swap(n, right + at.column, right + last, n)
    cdef scalar inverse = 1 / column(a, n, last)[last]
    for i in range(last):
        column(a, n, last)[i] *= inverse
    subtract_outer(last, last, column(a, n, last), a + last, n, a, n)
    for i in range(last):
        column(a, n, i)[last] *= inverse


cdef int absorb_multipliers(Arena* arena, Reduction* block, int remainder, const scalar* tag) except -1 nogil:
    cdef int side, i, j, n = block.size
    cdef scalar* a = <scalar*>block.middle
    cdef scalar* upper = <scalar*>take(arena, <Py_ssize_t>n * n, sizeof(scalar))
    for side in range(sides_of(block.kind)):
        set_identity(n, upper)
        for j in range(remainder, n):
            for i in range(j):
                column(upper, n, j)[i] = column(a, n, i)[j] if side else column(a, n, j)[i]
        solve_unit_upper(n, upper, <scalar*>block.transform[side])
    for j in range(n):
        if j >= remainder:
            clear(j, column(a, n, j))
        i = max(j + 1, remainder)
        clear(n - i, column(a, n, j) + i)
    return spend(arena, <double>n * n * n)


cdef int normalize_pivots(Arena* arena, Reduction* block, int remainder, const scalar* tag) except -1 nogil:
    """Share each pivot evenly between the two sides. Only a Hermitian block keeps its sign."""
    cdef int side, i, j, n = block.size
    cdef scalar* factors = <scalar*>take(arena, 2 * n, sizeof(scalar))
    cdef scalar* pivot
    for i in range(remainder, n):
        pivot = column(<scalar*>block.middle, n, i) + i
        factors[i] = <scalar>inverse_root(magnitude(pivot[0]))
        if block.kind <= HERMITIAN:
            pivot[0] = 1 if real_part(pivot[0]) > 0 else -1
            continue
        if scalar is not float and scalar is not double:
            factors[i] = <scalar>(1 / csqrt(pivot[0]))
        factors[n + i] = 1 / (factors[i] * pivot[0])
        pivot[0] = 1
    for side in range(sides_of(block.kind)):
        for j in range(n):
            for i in range(remainder, n):
                column(<scalar*>block.transform[side], n, j)[i] *= factors[side * n + i]
    return 0


cdef int diagonalize(Arena* arena, Reduction* block, const int* first, double threshold,
                     const scalar* tag) except -1 nogil:
    """Eliminate pivots of at least `threshold` among the rows from first[0] and the columns from first[1] on.

    Returns the size of the remainder: afterwards the middle is that leading block, followed by signs.
    """
    cdef int n = block.size, end = block.size
    cdef Pivot at
    while end > max(first[0], first[1]):
        at = find_pivot(n, <scalar*>block.middle, first, end, threshold)
        if not size_at(n, <scalar*>block.middle, at) >= threshold:
            break
        end -= 1
        eliminate_pivot(block, at, end, tag)
        spend(arena, 2.0 * end * end)
    if end < n:
        absorb_multipliers(arena, block, end, tag)
        normalize_pivots(arena, block, end, tag)
    return end
