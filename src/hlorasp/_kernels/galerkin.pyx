"""The vertex level's passes over the values of a CSR matrix."""

from libc.math cimport INFINITY
from libc.stdint cimport int64_t, uint8_t

from .rows cimport AHEAD, fetch_row, same_columns
from .scalars cimport complex128, prefetch, scalar, square, wide
from .sorting cimport sort

import numpy as np

cdef extern from "smoothing/smoothing.h":
    enum: LARGEST_BLOCK

MOST_COMPONENTS = LARGEST_BLOCK


def diagonal_of(int first, int last, const int64_t[::1] indptr, const int[::1] indices, const wide[::1] values,
                int ghosts_from, int earlier_ghosts, wide[::1] diagonal, uint8_t[::1] alone):
    """The diagonal, and the rows whose other entries are all zero. Ghosts before `earlier_ghosts` lead a sorted row."""
    cdef int i, j
    cdef int64_t e, low, high
    with nogil:
        for i in range(first, last):
            low, high = indptr[i], indptr[i + 1]
            while low < high:
                e = (low + high) >> 1
                j = indices[e]
                low, high = (e + 1, high) if j < i or ghosts_from <= j < earlier_ghosts else (low, e)
            diagonal[i] = values[low] if low < indptr[i + 1] and indices[low] == i else 0
            e = indptr[i]
            while e < indptr[i + 1] and (values[e] == 0 or indices[e] == i):
                e += 1
            alone[i] = e == indptr[i + 1]


def row_squares(int first, int last, const int64_t[::1] indptr, const int[::1] indices, const wide[::1] values,
                const double[::1] scale, double[::1] out):
    """The squared norms of the rows, after scaling on both sides."""
    cdef int i
    cdef int64_t e
    cdef double total
    with nogil:
        for i in range(first, last):
            total = 0
            for e in range(indptr[i], indptr[i + 1]):
                prefetch(<const char*>&values[e] + 2048)
                total += square(<wide>(values[e] * (scale[i] * scale[indices[e]])))
            out[i] = total


def select(int first, int last, const int64_t[::1] indptr, const int[::1] indices, const wide[::1] values,
           const int[::1] rows, const int[::1] names, const double[::1] row_scale, const double[::1] scale):
    """The lengths, columns and scaled values of some rows, in the columns that have a name. Row -1 is empty."""
    cdef int k, i
    cdef int64_t e, begin, filled = 0, room = 0
    for k in range(first, last):
        room += indptr[rows[k] + 1] - indptr[rows[k]] if rows[k] >= 0 else 0
    arrays = np.empty(last - first, np.int32), np.empty(room, np.int32), np.empty(room, values.base.dtype)
    cdef int[::1] lengths = arrays[0], columns = arrays[1]
    cdef wide[::1] out = arrays[2]
    with nogil:
        for k in range(first, last):
            i, begin = rows[k], filled
            for e in range(indptr[i] if i >= 0 else 0, indptr[i + 1]):
                if names[indices[e]] >= 0:
                    columns[filled], out[filled] = names[indices[e]], values[e] * (row_scale[i] * scale[indices[e]])
                    filled += 1
            lengths[k - first] = <int>(filled - begin)
    return arrays[0], arrays[1][:filled], arrays[2][:filled]


def relax(const int64_t[::1] indptr, const int[::1] indices, const wide[::1] values, const int[::1] rows,
          const int[::1] label, wide[::1] x):
    """A Gauss-Seidel sweep over these rows for a zero load, through the entries between unknowns of one label."""
    cdef int k, i
    cdef int64_t e
    cdef wide total, pivot
    with nogil:
        for k in range(rows.shape[0]):
            i, total, pivot = rows[k], 0, 0
            for e in range(indptr[i], indptr[i + 1]):
                if indices[e] == i:
                    pivot = values[e]
                elif label[indices[e]] == label[i]:
                    total -= values[e] * x[indices[e]]
            if pivot != 0:
                x[i] = total / pivot


def triple_product(int first, int last, const int64_t[::1] indptr, const int[::1] indices, const wide[::1] values,
                   left, right, const wide[::1] weights, int fine_count, int coarse_count):
    """The lengths, sorted columns and values of rows of ``left @ A @ right``. `weights` are the values of `right`."""
    cdef const int64_t[::1] left_starts = left[0], right_starts = right[0]
    cdef const int[::1] sources = left[1], targets = right[1]
    cdef const double[::1] factors = left[2]
    dtype = values.base.dtype
    sizes, names, entries = np.empty(last - first, np.int32), np.empty(0, np.int32), np.empty(0, dtype)
    cdef int[::1] lengths = sizes, columns, met = np.empty(fine_count + 1, np.int32)
    cdef uint8_t[::1] seen = np.zeros(fine_count, np.uint8), listed = np.zeros(coarse_count, np.uint8)
    cdef wide[::1] out, wide_row = np.zeros(fine_count, dtype), row = np.zeros(coarse_count, dtype)
    cdef int i = first, j, c, k, count, length
    cdef int64_t s, e, room, filled = 0
    cdef double factor
    while i < last:
        room = filled + coarse_count + 1 + (last - i) * (2 * filled // (i - first) if i > first else 128)
        names, entries = _grown(names, filled, room), _grown(entries, filled, room)
        columns, out = names, entries
        with nogil:
            while i < last and filled + coarse_count < room:
                count = length = 0
                for s in range(left_starts[i], left_starts[i + 1]):
                    if s + AHEAD < sources.shape[0]:
                        fetch_row(&indptr[0], &indices[0], &values[0], sizeof(wide), sources[s + AHEAD])
                    factor = factors[s]
                    for e in range(indptr[sources[s]], indptr[sources[s] + 1]):
                        j = indices[e]
                        wide_row[j] += factor * values[e]
                        met[count] = j
                        count += 1 - seen[j]
                        seen[j] = 1
                for k in range(count):
                    j = met[k]
                    for e in range(right_starts[j], right_starts[j + 1]):
                        c = targets[e]
                        row[c] += wide_row[j] * weights[e]
                        columns[filled + length] = c
                        length += 1 - listed[c]
                        listed[c] = 1
                    wide_row[j], seen[j] = 0, 0
                sort(&columns[filled], length)
                for e in range(filled, filled + length):
                    out[e] = row[columns[e]]
                    row[columns[e]], listed[columns[e]] = 0, 0
                lengths[i - first] = length
                i, filled = i + 1, filled + length
    return sizes, names[:filled], entries[:filled]


def _grown(array, filled, room):
    larger = np.empty(room, array.dtype)
    larger[:filled] = array[:filled]
    return larger


# In the next two, slot s of the vectors holds component s % size of node s // size, and `rows` gives its row or -1.
# The nodes before a node are those with lower numbers, and the ghosts from `early` on.

def count_blocks(int first, int last, const int64_t[::1] indptr, const int[::1] indices, const int[::1] rows,
                 const int[::1] node, int size, int nodes, int early, const int[::1] chunks, const int[:, ::1] spans,
                 int[::1] before, int[::1] behind):
    """The blocks on both sides of the diagonal in some chunks. `spans` has the nodes of each chunk's colour.

    Returns whether no block couples two chunks of one colour.
    """
    cdef int[::1] marks = np.full(nodes + 1, -1, np.int32)
    cdef int* mark = &marks[0] + 1
    cdef int chunk, i, j, row, lower, total, fresh, clashes = 0
    cdef unsigned begin, length, colour, span
    cdef int64_t s, e
    with nogil:
        for chunk in range(first, last):
            begin, length = chunks[chunk], chunks[chunk + 1] - chunks[chunk]
            colour, span = spans[chunk, 0], spans[chunk, 1] - spans[chunk, 0]
            for i in range(chunks[chunk], chunks[chunk + 1]):
                lower, total, marks[0], mark[i] = 0, 0, i, i
                for s in range(<int64_t>i * size, <int64_t>(i + 1) * size):
                    row = rows[s]
                    if s + AHEAD < rows.shape[0]:
                        fetch_row(&indptr[0], &indices[0], NULL, 0, rows[s + AHEAD])
                    if row < 0 or s % size and same_columns(&indptr[0], &indices[0], row, rows[s - 1]):
                        continue
                    for e in range(indptr[row], indptr[row + 1]):
                        j = node[indices[e]]
                        if size == 1:
                            fresh = (j >= 0) & (j != i)
                        else:
                            fresh, mark[j] = mark[j] != i, i
                        total += fresh
                        lower += fresh & ((j < i) | (j >= early))
                        clashes |= (<unsigned>j - colour < span) ^ (<unsigned>j - begin < length)
                before[i], behind[i] = lower, total - lower
    return not clashes


def fill_blocks(int first, int last, const int64_t[::1] indptr, const int[::1] indices, const wide[::1] values,
                const int[::1] rows, const int[::1] node, const int[::1] slot, int size, int nodes, int early,
                int longest, const double[::1] row_scale, const double[::1] scale, lower, upper, scalar[::1] inverses):
    """Copy the scaled rows of some nodes into two `Blocks`, and invert their diagonal blocks."""
    cdef const int64_t[::1] lower_starts = lower.starts, upper_starts = upper.starts
    cdef int[::1] lower_columns = lower.columns, upper_columns = upper.columns
    cdef scalar[::1] lower_values = lower.values, upper_values = upper.values
    cdef int[::1] marks = np.full(nodes if size > 1 else 0, -1, np.int32)
    cdef size_t[::1] places = np.empty(marks.shape[0], np.uintp)  # of each node's block in this row
    cdef size_t[::1] targets = np.empty(longest, np.uintp)  # of each entry of the node's first row
    cdef double[::1] factors = np.empty(longest)
    cdef int i, j, r, c, k, row, length, side, area = size * size, end = upper_starts.shape[0] - 2
    cdef int64_t s
    cdef int* columns[2]
    cdef scalar* blocks[2]
    cdef scalar* block
    cdef scalar own[LARGEST_BLOCK * LARGEST_BLOCK]
    cdef scalar discarded[LARGEST_BLOCK]
    with nogil:
        for i in range(first, last):
            columns[0], blocks[0] = &lower_columns[0] + lower_starts[i], &lower_values[lower_starts[i] * area]
            columns[1] = &upper_columns[0] + upper_starts[end - i]
            blocks[1] = &upper_values[upper_starts[end - i] * area]
            for k in range(area):
                own[k] = 0
            for r in range(size):
                s = <int64_t>i * size + r
                row = rows[s]
                if s + AHEAD < rows.shape[0]:
                    fetch_row(&indptr[0], &indices[0], &values[0], sizeof(wide), rows[s + AHEAD])
                if row < 0:
                    own[r * size + r] = 1
                    continue
                length = <int>(indptr[row + 1] - indptr[row])
                for k in range(0 if r and same_columns(&indptr[0], &indices[0], row, rows[s - 1]) else length):
                    c = indices[indptr[row] + k]
                    j, factors[k] = node[c], scale[c]
                    if j < 0 or j == i:
                        block = own
                    elif size > 1 and marks[j] == i:
                        block = <scalar*>places[j]
                    else:
                        side = (j > i) & (j < early)
                        block, columns[side][0] = blocks[side], j
                        columns[side] += 1
                        blocks[side] += area
                        if size > 1:
                            marks[j], places[j] = i, <size_t>block
                    block = block + (slot[c] - j * size) * size if size > 1 else block
                    targets[k] = <size_t>(block if j >= 0 else discarded)
                for k in range(length):
                    store(values[indptr[row] + k] * (row_scale[row] * factors[k]), <scalar*>targets[k] + r)
            invert(size, own, &inverses[<int64_t>i * area])


cdef void invert(int n, const scalar* block, scalar* inverse) noexcept nogil:
    """By Gauss and Jordan in double precision. A singular block is replaced by its diagonal."""
    cdef complex128 a[LARGEST_BLOCK][2 * LARGEST_BLOCK]
    cdef complex128 factor
    cdef int i, j, k, pivot
    if n == 1:
        inverse[0] = 1 / block[0] if block[0] != 0 else 0
        return
    for i in range(n):
        for j in range(n):
            a[i][j], a[i][n + j] = block[j * n + i], i == j
    for k in range(n):
        pivot = k
        for i in range(k + 1, n):
            pivot = i if square(a[i][k]) > square(a[pivot][k]) else pivot
        if not 0 < square(a[pivot][k]) < INFINITY:
            for i in range(n * n):
                inverse[i] = 1 / block[i] if i % (n + 1) == 0 and block[i] != 0 else 0
            return
        factor = 1 / a[pivot][k]
        for j in range(k, 2 * n):
            a[pivot][j], a[k][j] = a[k][j], a[pivot][j] * factor
        for i in range(n):
            factor = a[i][k]
            for j in range(k, 2 * n if i != k else 0):
                a[i][j] -= factor * a[k][j]
    for i in range(n):
        for j in range(n):
            store(a[i][n + j], &inverse[j * n + i])


cdef inline void store(wide value, scalar* target) noexcept nogil:
    if wide is complex128 and (scalar is float or scalar is double):
        target[0] = value.real
    else:
        target[0] = <scalar>value
