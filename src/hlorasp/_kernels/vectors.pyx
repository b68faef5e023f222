"""Rows of a block of vectors on their way into and out of a factor's order, on the runtime's threads."""

from libc.stdint cimport int64_t

from .runtime cimport over_rows
from .scalars cimport prefetch, wide

cdef enum:
    AHEAD = 96     # rows by which a scattered access is announced
    STREAMED = 40  # flops that take as long as a number from memory


cdef struct Move:
    bint scatters
    int64_t width        # real numbers in a row
    const int* rows
    const double* scale  # or NULL
    const double* source
    double* target


cdef int move_rows(const void* context, int piece, int first, int last) except -1 nogil:
    cdef Move move = (<const Move*>context)[0]
    cdef const double* scattered = move.target if move.scatters else move.source
    cdef int64_t j, there, here, to, at
    cdef int i
    cdef double scale
    for i in range(first, last):
        prefetch(scattered + move.rows[i + min(<int>AHEAD, last - 1 - i)] * move.width)
        there, here, scale = move.rows[i] * move.width, i * move.width, move.scale[i] if move.scale else 1
        to, at = there if move.scatters else here, here if move.scatters else there
        move.target[to] = move.source[at] * scale  # mostly there is just one, which is not worth entering a loop for
        for j in range(1, move.width):
            move.target[to + j] = move.source[at + j] * scale
    return 0


cdef int run(bint scatters, const int[::1] rows, const double[::1] scale, const wide[:, ::1] source,
             wide[:, ::1] target) except -1:
    cdef Move move
    if not (rows.shape[0] and source.shape[1]):
        return 0
    move = Move(scatters, source.shape[1] * (1 if wide is double else 2), &rows[0], NULL,
                <const double*>&source[0, 0], <double*>&target[0, 0])
    if scale is not None:
        move.scale = &scale[0]
    with nogil:
        return over_rows(move_rows, &move, rows.shape[0], STREAMED * rows.shape[0] * (2.0 * move.width + 2))


def gather(const int[::1] rows, const double[::1] scale, const wide[:, ::1] source, wide[:, ::1] target):
    """target[i] = scale[i] source[rows[i]]. `scale` may be None."""
    run(False, rows, scale, source, target)


def scatter(const int[::1] rows, const double[::1] scale, const wide[:, ::1] source, wide[:, ::1] target):
    """target[rows[i]] = scale[i] source[i], where no row is named twice. `scale` may be None."""
    run(True, rows, scale, source, target)
