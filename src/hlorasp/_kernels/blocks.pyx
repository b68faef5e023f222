"""Substitution in a block triangular matrix, whose small diagonal blocks are factored as dense matrices.

The matrix is read where it lies. A *position* counts its rows, or its columns, block by block.
"""

from libc.stdint cimport int64_t

from .pivoting cimport null_threshold
from .runtime cimport poll
from .scalars cimport clear, column, conjugate, magnitude, swap, times, wide

import numpy as np

cdef enum:
    BETWEEN_POLLS = 4096    # blocks

cdef double LEAST_ENTRY = 1e-300  # whose reciprocal is safe


cdef void measure_distances(const int[::1] starts, const int[::1] rows, const int* column_of, const int* row_of,
                            int* distance, int* queue) noexcept nogil:
    """The rows that must move on before each column is free, or n if none can. The pattern is given by columns."""
    cdef int j, e, head = 0, tail = 0, n = starts.shape[0] - 1
    for j in range(n):
        distance[j], queue[tail] = 0 if row_of[j] < 0 else n, j
        tail += row_of[j] < 0
    while head < tail:
        for e in range(starts[queue[head]], starts[queue[head] + 1]):
            j = column_of[rows[e]]
            if j >= 0 and distance[j] == n:
                distance[j], queue[tail] = distance[queue[head]] + 1, j
                tail += 1
        head += 1


def complete_matching(const int64_t[::1] indptr, const int[::1] indices, const int[::1] starts, const int[::1] rows):
    """Each row's column in a pattern that is given by rows and by columns, or None. By pushing and relabelling: a free
    row takes the column that seems nearest to a free one, and frees the row that held it."""
    cdef int i, j, best, nearest, second, head = 0, n = indptr.shape[0] - 1, free = 0
    cdef int64_t e, work = 0
    result = np.full(n, -1, np.int32)
    cdef int[::1] column_of = result, row_of = result.copy(), waiting = np.empty(n, np.int32)
    cdef int[::1] distance = np.zeros(n, np.int32), queue = np.empty(n, np.int32)
    with nogil:
        for i in range(n):
            for e in range(indptr[i], indptr[i + 1]):
                if indices[e] == i:
                    column_of[i] = row_of[i] = i
            waiting[free] = i
            free += column_of[i] < 0
        while free:
            if work > indptr[n]:
                measure_distances(starts, rows, &column_of[0], &row_of[0], &distance[0], &queue[0])
                work = 0
                poll()
            i, best, nearest, second = waiting[head], -1, n, n
            for e in range(indptr[i], indptr[i + 1]):
                j = indices[e]
                if distance[j] < nearest:
                    best, nearest, second = j, distance[j], nearest
                else:
                    second = min(second, distance[j])
            if best < 0:
                break
            if row_of[best] < 0:
                free -= 1
            else:
                column_of[row_of[best]], waiting[(<int64_t>head + free) % n] = -1, row_of[best]
            column_of[i], row_of[best], distance[best] = best, i, min(second + 1, n)
            head, work = head + 1 if head + 1 < n else 0, work + indptr[i + 1] - indptr[i]
    return None if free else result


def count_stages(const int64_t[::1] indptr, const int[::1] indices, const int[::1] rows, const int[::1] row_blocks,
                 const int[::1] column_blocks, const int[::1] large):
    """For each block, the most large ones in a chain of dependencies that ends with it. `rows` go block by block.

    None if a block depends on a later one.
    """
    result = np.array(large)
    cdef int[::1] stages = result
    cdef int i, own, other
    cdef int64_t e
    for i in range(rows.shape[0]):
        own = row_blocks[rows[i]]
        for e in range(indptr[rows[i]], indptr[rows[i] + 1]):
            other = column_blocks[indices[e]]
            if other > own:
                return None
            if other < own:
                stages[own] = max(stages[own], stages[other] + large[own])
    return result


def diagonal_part(const int64_t[::1] indptr, const int[::1] indices, const wide[::1] values, const int[::1] matching,
                  const int[::1] row_blocks, const int[::1] column_blocks, const int[::1] large):
    """The CSR arrays of the large diagonal blocks. A row of a small one has only its largest size there, in its
    matched column."""
    cdef int i, own, n = matching.shape[0]
    cdef int64_t e, at = 0, room = values.shape[0] + n  # pages that are not touched cost nothing
    arrays = np.zeros(n + 1, np.int64), np.empty(room, np.int32), np.empty(room, "d" if wide is double else "D")
    cdef int64_t[::1] starts = arrays[0]
    cdef int[::1] columns = arrays[1]
    cdef wide[::1] out = arrays[2]
    cdef double size
    with nogil:
        for i in range(n):
            own, size = row_blocks[i], 0
            for e in range(indptr[i], indptr[i + 1]):
                if column_blocks[indices[e]] == own:
                    columns[at], out[at], size = indices[e], values[e], max(size, magnitude(values[e]))
                    at += large[own]
            if not large[own]:
                columns[at], out[at] = matching[i], size
                at += 1
            starts[i + 1] = at
    return arrays[0], arrays[1][:at], arrays[2][:at]


cdef bint factor_dense(int m, wide* a, int* rows, int* columns, double* units, wide* pivots) noexcept nogil:
    """L U of a block by rows, with complete pivoting in these units of its columns. False if it is singular.

    The diagonal takes the reciprocals of the pivots. `pivots` has the determinant as its product.
    """
    cdef int i, j, k, p, q
    cdef double best, size
    cdef wide inverse
    cdef wide* row
    cdef wide* top
    for k in range(m):
        best, p, q = 0, k, k
        for i in range(k, m):
            for j in range(k, m):
                size = magnitude(column(a, m, i)[j])
                if size > best * units[j]:
                    best, p, q = size / units[j], i, j
        size = magnitude(column(a, m, p)[q])
        if not (best > null_threshold(a) and size > LEAST_ENTRY):
            return False
        top = column(a, m, k)
        swap(m, top, column(a, m, p), 1)
        swap(m, a + k, a + q, m)
        rows[k], rows[p] = rows[p], rows[k]
        columns[k], columns[q] = columns[q], columns[k]
        units[k], units[q] = units[q], units[k]
        pivots[k] = top[k] if (p == k) == (q == k) else -top[k]
        top[k] = inverse = times(times(conjugate(top[k]), 1 / size), 1 / size)
        for i in range(k + 1, m):
            row = column(a, m, i)
            row[k] *= inverse
            for j in range(k + 1, m if row[k] != 0 else 0):
                row[j] -= row[k] * top[j]
    return True


def factor_blocks(blocks, wide[::1] factors, wide[::1] pivots):
    """Factor the small blocks, with their rows weighted, and reorder their positions. False if one is singular."""
    cdef const int64_t[::1] indptr = blocks.matrix.indptr, starts = blocks.starts, offsets = blocks.offsets
    cdef const int[::1] indices = blocks.matrix.indices
    cdef const wide[::1] values = blocks.matrix.data
    cdef const double[::1] weights = blocks.weights
    cdef int[::1] rows = blocks.rows, columns = blocks.columns, positions = blocks.positions
    cdef double[::1] units = np.zeros(rows.shape[0])
    cdef int b, i, j, first, m
    cdef int64_t e
    cdef wide* a
    cdef bint regular = True
    with nogil:
        for b in range(starts.shape[0] - 1):
            if offsets[b] == offsets[b + 1] or not regular:
                continue
            first, m, a = starts[b], starts[b + 1] - starts[b], &factors[offsets[b]]
            clear(m * m, a)
            for i in range(m):
                for e in range(indptr[rows[first + i]], indptr[rows[first + i] + 1]):
                    j = positions[indices[e]] - first
                    if j >= 0:
                        column(a, m, i)[j] = times(values[e], weights[rows[first + i]])
                        units[first + j] = max(units[first + j], magnitude(column(a, m, i)[j]))
            regular = factor_dense(m, a, &rows[first], &columns[first], &units[first], &pivots[first])
            for j in range(first, first + m):
                positions[columns[j]] = j
            if b % BETWEEN_POLLS == 0:
                poll()
    return regular


cdef inline void subtract(int width, wide factor, const wide* x, wide* y) noexcept nogil:
    cdef int k
    if width == 1:
        y[0] -= factor * x[0]
    else:
        for k in range(width):
            y[k] -= factor * x[k]


cdef inline void multiply(int width, wide factor, wide* y) noexcept nogil:
    cdef int k
    for k in range(width):
        y[k] *= factor


cdef void solve_dense(int m, const wide* a, bint transposed, int width, wide* y) noexcept nogil:
    cdef int i, j, down = 1 if transposed else m, across = m if transposed else 1
    for i in range(m):
        for j in range(i):
            subtract(width, a[i * down + j * across], column(y, width, j), column(y, width, i))
        if transposed:
            multiply(width, a[i * (m + 1)], column(y, width, i))
    for i in range(m - 1, -1, -1):
        for j in range(i + 1, m):
            subtract(width, a[i * down + j * across], column(y, width, j), column(y, width, i))
        if not transposed:
            multiply(width, a[i * (m + 1)], column(y, width, i))


def substitute(blocks, int first_block, int last_block, wide[:, ::1] vector, bint transposed):
    """In place, by positions. A large block is the caller's to solve: afterwards, or if transposed beforehand."""
    cdef const int64_t[::1] indptr = blocks.matrix.indptr, starts = blocks.starts, offsets = blocks.offsets
    cdef const int[::1] indices = blocks.matrix.indices, rows = blocks.rows, positions = blocks.positions
    cdef const wide[::1] values = blocks.matrix.data, factors = blocks.factors
    cdef const double[::1] weights = blocks.weights
    cdef int step, b, i, j, first, last, width = vector.shape[1]
    cdef int64_t e
    cdef wide* y = &vector[0, 0]
    cdef bint small
    with nogil:
        for step in range(last_block - first_block):
            b = last_block - 1 - step if transposed else first_block + step
            first, last, small = starts[b], starts[b + 1], offsets[b] < offsets[b + 1]
            if small and transposed:
                solve_dense(last - first, &factors[offsets[b]], True, width, column(y, width, first))
            for i in range(first, last):
                if small and transposed:
                    multiply(width, <wide>weights[rows[i]], column(y, width, i))
                for e in range(indptr[rows[i]], indptr[rows[i] + 1]):
                    j = positions[indices[e]]
                    if j < first and transposed:
                        subtract(width, values[e], column(y, width, i), column(y, width, j))
                    elif j < first:
                        subtract(width, values[e], column(y, width, j), column(y, width, i))
                if small and not transposed:
                    multiply(width, <wide>weights[rows[i]], column(y, width, i))
            if small and not transposed:
                solve_dense(last - first, &factors[offsets[b]], False, width, column(y, width, first))
            if step % BETWEEN_POLLS == BETWEEN_POLLS - 1:
                poll()
