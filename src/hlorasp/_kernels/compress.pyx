"""Low-rank compression of the well-separated block, and the orthogonal complement of its range.

The block is short and wide. `condense` trades it for a narrow one with the same left singular vectors and values;
the interpolative decomposition (`find_basis`) or the SVD then works on that.
"""

from libc.math cimport sqrt

from .dense cimport column_squares, gram
from .lapack cimport apply_q_adjoint, blas_int, left_singular_vectors, make_reflector, pivoted_cholesky, qr, reflect
from .memory cimport Arena, spend, take
from .scalars cimport clear, column, conjugate, copy, inverse_root, real_part, roundoff, scalar, swap, times

cdef double OVERSAMPLING = 0.15  # condensing stops this far below the tolerance


cdef int condense_by_gram(Arena* arena, int rows, int columns, scalar* x, Truncation rule) except -2 nogil:
    """Pivoted Cholesky of x x^H. Returns -1, with x untouched, if the answer would lie in that product's noise."""
    cdef scalar* product = <scalar*>take(arena, <Py_ssize_t>rows * rows, sizeof(scalar))
    cdef blas_int* pivots = <blas_int*>take(arena, rows, sizeof(blas_int))
    cdef double top = 0, wanted = rule.tolerance * rule.tolerance
    cdef int i, j
    gram(arena, rows, columns, x, product)
    for i in range(rows):
        top = max(top, real_part(column(product, rows, i)[i]))
    cdef double noise = 4 * roundoff(x) * top
    cdef double stop = max(OVERSAMPLING * OVERSAMPLING * wanted, noise)
    if top <= stop:
        return 0
    cdef int rank = min(columns, pivoted_cholesky(arena, rows, product, pivots, stop))
    if wanted < 4 * noise and rank <= rule.cap:
        return -1
    clear(<Py_ssize_t>rows * rank, x)
    for j in range(rank):
        for i in range(j, rows):
            column(x, rows, j)[pivots[i] - 1] = column(product, rows, j)[i]
    return rank


cdef int condense_by_qr(Arena* arena, int rows, int columns, scalar* x) except -1 nogil:
    """R^H of x^H = Q R, folding in a batch of columns at a time."""
    cdef int batch = min(columns, max(1024, rows)), height = rows + batch, done = 0, held = 0, count, i, j
    cdef scalar* stack = <scalar*>take(arena, <Py_ssize_t>height * rows, sizeof(scalar))
    while done < columns:
        count = min(batch, columns - done)
        for j in range(count):
            for i in range(rows):
                column(stack, height, i)[held + j] = conjugate(column(x, rows, done + j)[i])
        qr(arena, held + count, rows, stack, height)
        for i in range(rows):
            clear(rows - i - 1, column(stack, height, i) + i + 1)
        done += count
        held = rows
    for j in range(rows):
        for i in range(rows):
            column(x, rows, j)[i] = conjugate(column(stack, height, i)[j])
    return rows


cdef int condense(Arena* arena, int rows, int columns, scalar* x, Truncation rule) except -1 nogil:
    """Overwrite x with at most `rows` columns y such that y y^H = x x^H, to well within the tolerance."""
    cdef int rank = -1
    if columns > 0 and (rule.tolerance > sqrt(roundoff(x)) / 16 or rule.cap < rows):
        rank = condense_by_gram(arena, rows, columns, x, rule)
    if rank >= 0:
        return rank
    return condense_by_qr(arena, rows, columns, x) if columns > rows else columns


cdef int truncate_by_svd(Arena* arena, int rows, int columns, scalar* x, Truncation rule) except -1 nogil:
    """The paper's rule: overwrite x with the left singular vectors above tolerance times the largest value."""
    columns = condense(arena, rows, columns, x, Truncation(0, rows))
    if columns == 0:
        return 0
    cdef double* values = <double*>take(arena, columns, sizeof(double))
    cdef int rank = 0
    left_singular_vectors(arena, rows, columns, x, values)
    while rank < min(columns, rule.cap) and values[rank] > max(rule.tolerance, 8 * roundoff(x)) * values[0]:
        rank += 1
    return rank


cdef int extend(Arena* arena, Basis* basis, scalar* vectors, int candidates, int columns,
                Truncation rule) except -1 nogil:
    """Pivoted QR that stops early. Pivots come from the first `candidates` columns; all columns are updated."""
    cdef int n = basis.size, used = 0, top, best, j
    cdef double* squares = <double*>take(arena, columns, sizeof(double))
    cdef scalar* work = <scalar*>take(arena, columns, sizeof(scalar))
    cdef scalar* reflector
    cdef double floor = rule.tolerance * rule.tolerance
    while used < candidates and basis.rank < min(n, rule.cap):
        top, best = basis.rank, used
        column_squares(n - top, candidates - used, column(vectors, n, used) + top, n, squares + used)
        for j in range(used + 1, candidates):
            if squares[j] > squares[best]:
                best = j
        if not squares[best] > floor:
            break
        floor = max(floor, squares[best] * (16 * roundoff(vectors)) ** 2)
        swap(n, column(vectors, n, best), column(vectors, n, used), 1)
        reflector = column(<scalar*>basis.reflectors, n, top)
        copy(n, column(vectors, n, used), reflector)
        (<scalar*>basis.tau)[top] = make_reflector(n - top, reflector + top)
        used += 1
        basis.rank += 1
        if used < columns:
            reflect(n - top, columns - used, reflector + top, (<scalar*>basis.tau)[top],
                    column(vectors, n, used) + top, n, work)
        spend(arena, 6.0 * (n - top) * (columns - used))
    return 0


cdef int find_basis(Arena* arena, Basis* basis, int kept, int columns, scalar* vectors,
                    Truncation rule) except -1 nogil:
    """Span the first `kept` vectors exactly and the others to the tolerance. The vectors are destroyed."""
    cdef int n = basis.size, i, j
    cdef double length
    basis.rank = 0
    basis.reflectors = take(arena, <Py_ssize_t>n * min(n, columns), sizeof(scalar))
    basis.tau = take(arena, n, sizeof(scalar))
    for j in range(kept):
        column_squares(n, 1, column(vectors, n, j), n, &length)
        length = inverse_root(length) if length > 0 else 0
        for i in range(n):
            column(vectors, n, j)[i] = times(column(vectors, n, j)[i], length)
    if kept:
        extend(arena, basis, vectors, kept, columns, Truncation(0, n))
    return extend(arena, basis, column(vectors, n, kept), columns - kept, columns - kept, rule)


cdef int rotate(Arena* arena, const Basis* basis, scalar* block) except -1 nogil:
    """block = Q^H block, which puts the coarse rows first."""
    if basis.rank > 0:
        apply_q_adjoint(arena, basis.size, basis.rank, <scalar*>basis.reflectors, <scalar*>basis.tau, block)
    return 0
