"""One rank's piece of a dense matrix that several ranks hold: its update, and its move to another layout.

As in `lower`, only the lower triangle is kept, and a general matrix has a second side. A piece has some rows and
columns of each side. Its column j begins at values[side, starts[j]], and is below the diagonal from row tops[j] on.
"""

from libc.stdint cimport int32_t, int64_t

from ..workspace cimport Workspace, share
from ..dense cimport flush_subnormals, restore_mode
from ..lapack cimport gemm_onto
from ..memory cimport Arena, spend
from ..scalars cimport Kind, complex64, complex128, mirror, parts_of, scalar

ctypedef fused offset:
    int32_t
    int64_t

cdef enum:
    STRIPS = 16         # of columns in an update, each from its own diagonal down
    NARROWEST = 16
    WIDEST = 256


# Where a row or a column of the piece goes. Entries that end above the diagonal are mirrored, so it needs both roles.
cdef struct Place:
    int64_t position
    int64_t rank[2]     # the rank of an entry is rank[0] of its row plus rank[1] of its column
    int64_t index[2]    # as a row and as a column of that rank's piece
    int64_t height      # of the pieces that have it as a row


def count_entries(const int64_t[::1] tops, const int64_t[:, ::1] rows, const int64_t[:, ::1] columns,
                  int64_t[::1] counts):
    """Add to `counts` the entries that each rank will get. `rows` and `columns` hold a `Place` each."""
    cdef const Place* down = <const Place*>&rows[0, 0]
    cdef const Place* across
    cdef Py_ssize_t i, j
    with nogil:
        for j in range(columns.shape[0]):
            across = <const Place*>&columns[j, 0]
            for i in range(tops[j], rows.shape[0]):
                if down[i].position >= across.position:
                    counts[down[i].rank[0] + across.rank[1]] += 1
                else:
                    counts[across.rank[0] + down[i].rank[1]] += 1


def deal_entries(int kind, const scalar[:, ::1] values, const int64_t[::1] starts, const int64_t[::1] tops,
                 const int64_t[:, ::1] rows, const int64_t[:, ::1] columns, int own_rank, scalar[:, ::1] own,
                 int64_t[::1] cursors, offset[::1] offsets, scalar[:, ::1] leaving):
    """Add the entries for this rank to its new piece, and list the others from their ranks' cursors on."""
    cdef const Place* down = <const Place*>&rows[0, 0]
    cdef const Place* row
    cdef const Place* column
    cdef Py_ssize_t i, j, side, sides = values.shape[0]
    cdef int64_t rank, at
    cdef bint mirrored
    cdef scalar value
    with nogil:
        for j in range(columns.shape[0]):
            for i in range(tops[j], rows.shape[0]):
                row, column = down + i, <const Place*>&columns[j, 0]
                mirrored = row.position < column.position
                if mirrored:
                    row, column = column, row
                rank, at = row.rank[0] + column.rank[1], column.index[1] * row.height + row.index[0]
                for side in range(sides):
                    value = values[sides - 1 - side if mirrored else side, starts[j] + i]
                    if mirrored:
                        value = mirror(<Kind>kind, value)
                    if rank == own_rank:
                        own[side, at] += value
                    else:
                        leaving[cursors[rank], side] = value
                if rank != own_rank:
                    offsets[cursors[rank]] = <offset>at
                    cursors[rank] += 1


def add_entries(const offset[::1] offsets, const scalar[:, ::1] arrived, scalar[:, ::1] own):
    cdef Py_ssize_t e, side
    with nogil:
        for side in range(own.shape[0]):
            for e in range(offsets.shape[0]):
                own[side, offsets[e]] += arrived[e, side]


# out -= left right^T. All three are column-major.
cdef struct Update:
    int rows
    int columns
    int inner
    int width           # of a strip
    int stride          # of out
    int itemsize
    bint real
    const int64_t* tops
    const void* left
    const void* right
    void* out


cdef int update_strip(const Update* u, int strip, Arena* arena, const scalar* tag) except -1 nogil:
    cdef int first = strip * u.width, width = min(u.width, u.columns - first), top = u.tops[first]
    if top == u.rows:
        return 0
    gemm_onto(-1, c"N", c"T", u.rows - top, width, u.inner, <scalar*>u.left + top, u.rows, <scalar*>u.right + first,
              u.columns, <scalar*>u.out + (<int64_t>first * u.stride + top), u.stride)
    return spend(arena, 2.0 * (u.rows - top) * width * u.inner)


cdef int update_job(const void* context, int strip, Arena* arena) except -1 nogil:
    cdef const Update* u = <const Update*>context
    if u.real and u.itemsize == sizeof(float):
        return update_strip(u, strip, arena, <float*>NULL)
    if u.real:
        return update_strip(u, strip, arena, <double*>NULL)
    if u.itemsize == sizeof(complex64):
        return update_strip(u, strip, arena, <complex64*>NULL)
    return update_strip(u, strip, arena, <complex128*>NULL)


def subtract_product(Workspace space not None, scalar[:, ::1] left, scalar[:, ::1] right, const int64_t[::1] tops,
                     scalar[:, ::1] out):
    """Subtract right^T left from the last columns and rows of out[column, row]; `tops` counts within those."""
    cdef int rows = left.shape[1], columns = right.shape[1]
    if rows == 0 or columns == 0 or left.shape[0] == 0:
        return
    cdef int width = min(max(columns // STRIPS, <int>NARROWEST), <int>WIDEST)
    cdef Update u = Update(rows, columns, left.shape[0], width, out.shape[1], sizeof(scalar),
                           parts_of(&out[0, 0]) == 1, &tops[0], &left[0, 0], &right[0, 0],
                           &out[out.shape[0] - columns, out.shape[1] - rows])
    cdef unsigned mode = flush_subnormals()
    try:
        with nogil:
            share(space, update_job, &u, (columns + width - 1) // width, <double>rows * columns * u.inner)
    finally:
        restore_mode(mode)


def count_flops(Workspace space not None, double flops):
    """For products that NumPy has made."""
    spend(&space.scratch, flops)
