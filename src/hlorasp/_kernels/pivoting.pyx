"""Congruences that turn a diagonal block into the identity, or into signs and a remainder with no stable pivot."""

from libc.math cimport copysign, fabs, hypot, sqrt

from .dense cimport Factors, column_squares, is_small, simd, subtract_outer
from .lapack cimport cholesky, eigh, invert_lower, largest, solve_unit_upper
from .memory cimport Arena, give_back, spend, take
from .scalars cimport (GENERAL, HERMITIAN, Kind, clear, column, complex128, conjugate, copy, inverse_root, is_double,
                       magnitude, mirror, real_part, roundoff, scalar, set_identity, sides_of, swap, times)

cdef double DIAGONAL_PREFERENCE = 0.4  # a diagonal pivot is taken if it is this share of the largest entry beside it

cdef enum:
    DOUBLE_NOISE = 512  # unit roundoffs that a vanishing pivot can have gathered
    SINGLE_NOISE = 4    # single precision has no digits to spare for such a margin
    PADDING = 15        # rows that the vectorized factorization may add to a column; see simd.h


cdef struct Pivot:
    int row
    int column


cdef inline complex128 complex_root(complex128 z) noexcept nogil:
    """Of z other than 0. Windows has no csqrt for this type."""
    cdef double larger = sqrt((hypot(z.real, z.imag) + fabs(z.real)) / 2), smaller = fabs(z.imag) / (2 * larger)
    if z.real < 0:
        larger, smaller = smaller, larger
    return larger + copysign(smaller, z.imag) * 1j


cdef inline scalar* middle_of(const Reduction* block, const scalar* tag) noexcept nogil:
    return <scalar*>block.middle


cdef inline scalar* transform_of(const Reduction* block, int side, const scalar* tag) noexcept nogil:
    return <scalar*>block.transform[side]


cdef double null_threshold(const scalar* tag) noexcept nogil:
    """Below this a pivot of the equilibrated matrix is rounding noise."""
    return (DOUBLE_NOISE if is_double(tag) else SINGLE_NOISE) * roundoff(tag)


cdef double null_substitute(const scalar* tag) noexcept nogil:
    """What stands in for such a pivot: a small change to the matrix, which does not blow noise up either."""
    return sqrt(roundoff(tag))


cdef int inverse_lu(Arena* arena, int n, const scalar* block, scalar* left, scalar* right) except -1 nogil:
    """The common case of `diagonalize` for a small real block, faster: left block right^T = I, without pivoting.

    False if it is not that case. Without `right`, the block is symmetric.
    """
    if not is_small(n, n, block):
        return False
    cdef Arena before = arena[0]
    cdef Factors job
    job.n, job.block, job.inverses[0], job.inverses[1] = n, block, left, right
    job.work = take(arena, 3 * n * (n + PADDING), sizeof(scalar))
    job.smallest_pivot, job.largest_multiplier = null_threshold(block), 1 / DIAGONAL_PREFERENCE
    cdef bint done = simd().inverse_factors[is_double(block)](&job)
    give_back(arena, &before)
    spend(arena, (2.0 if right == NULL else 4.0) / 3 * n * n * n)
    return done


cdef int inverse_cholesky(Arena* arena, int n, const scalar* block, scalar* transform) except -1 nogil:
    """transform = L^-1, where block = L L^H. False if the block is not safely positive definite.

    A pivot can be n times the smallest eigenvalue, so the norm of the inverse decides.
    """
    cdef double norm
    cdef int j
    if is_small(n, n, block):
        if not inverse_lu(arena, n, block, transform, <scalar*>NULL):
            return False
    else:
        copy(<Py_ssize_t>n * n, block, transform)
        if not cholesky(n, transform):
            return False
        for j in range(n):
            clear(j, column(transform, n, j))
        invert_lower(n, transform)
        spend(arena, 2.0 / 3 * n * n * n)
    column_squares(n * n, 1, transform, 0, &norm)  # the trace of block^-1
    return norm * null_threshold(block) < 1


cdef int repair(Arena* arena, int n, const scalar* block, scalar* transform, int* null) except -1 nogil:
    """transform = |Lambda|^(-1/2) X^H, where block = X Lambda X^H.

    Adds the number of vanishing eigenvalues to `null`, and returns that of the negative ones.
    """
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
    cdef scalar* a = middle_of(block, tag)
    cdef scalar* left = transform_of(block, 0, tag)
    cdef scalar* right = transform_of(block, 1, tag)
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
    # a[:last, :last] -= a[:last, last] @ a[last, :last]
    subtract_outer(last, last, column(a, n, last), a + last, n, a, n)
    for i in range(last):
        column(a, n, i)[last] *= inverse


cdef int absorb_multipliers(Arena* arena, Reduction* block, int remainder, const scalar* tag) except -1 nogil:
    """Move the multipliers from the middle into the transforms."""
    cdef int side, i, j, n = block.size
    cdef scalar* a = middle_of(block, tag)
    cdef scalar* upper = <scalar*>take(arena, <Py_ssize_t>n * n, sizeof(scalar))
    for side in range(sides_of(block.kind)):
        set_identity(n, upper)
        for j in range(remainder, n):
            for i in range(j):
                column(upper, n, j)[i] = column(a, n, i)[j] if side else column(a, n, j)[i]
        # T = upper^-1 T
        solve_unit_upper(n, upper, transform_of(block, side, tag))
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
        pivot = column(middle_of(block, tag), n, i) + i
        factors[i] = <scalar>inverse_root(magnitude(pivot[0]))
        if block.kind <= HERMITIAN:
            pivot[0] = 1 if real_part(pivot[0]) > 0 else -1
            continue
        if scalar is not float and scalar is not double:
            factors[i] = <scalar>(1 / complex_root(pivot[0]))
        factors[n + i] = 1 / (factors[i] * pivot[0])
        pivot[0] = 1
    for side in range(sides_of(block.kind)):
        for j in range(n):
            for i in range(remainder, n):
                column(transform_of(block, side, tag), n, j)[i] *= factors[side * n + i]
    return 0


cdef int diagonalize(Arena* arena, Reduction* block, const int* first, double threshold,
                     const scalar* tag) except -1 nogil:
    """Eliminate pivots of at least `threshold` among the rows from first[0] and the columns from first[1] on.

    Returns the size of the remainder: afterwards the middle is that leading block, followed by signs.
    """
    cdef int n = block.size, end = block.size
    cdef Pivot at
    while end > max(first[0], first[1]):
        at = find_pivot(n, middle_of(block, tag), first, end, threshold)
        if not size_at(n, middle_of(block, tag), at) >= threshold:
            break
        end -= 1
        eliminate_pivot(block, at, end, tag)
        spend(arena, 2.0 * end * end)
    if end < n:
        absorb_multipliers(arena, block, end, tag)
        normalize_pivots(arena, block, end, tag)
    return end
