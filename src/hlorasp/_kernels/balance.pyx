"""One side of a step of equilibration, in one pass over the matrix."""

from libc.math cimport sqrt
from libc.stdint cimport int64_t

from .memory cimport address_of
from .runtime cimport MOST_PIECES, over_rows, pieces_of
from .scalars cimport complex128, magnitude, wide

import numpy as np

cdef double FLOPS_AN_ENTRY = 40     # that take as long as an entry takes to stream
cdef double EMPTY = 1e-300          # a row with a smaller norm keeps its scale


cdef struct Step:
    const int64_t* indptr
    const int* indices
    const void* values
    bint real
    const double* rows
    const double* columns
    double* out
    double crowd        # 0 for the sums of the rows
    bint halved
    double* worst       # for each piece


cdef double rescale_rows(const Step* s, int first, int last, const wide* values) noexcept nogil:
    cdef int i
    cdef int64_t e
    cdef double norm, low = 1, high = 1
    for i in range(first, last):
        norm = 0
        if s.crowd == 0:
            for e in range(s.indptr[i], s.indptr[i + 1]):
                norm += magnitude(values[e]) * s.columns[s.indices[e]]
        else:
            for e in range(s.indptr[i], s.indptr[i + 1]):
                norm = max(norm, magnitude(values[e]) * s.columns[s.indices[e]])
            if s.indptr[i + 1] - s.indptr[i] > s.crowd:
                norm *= sqrt((s.indptr[i + 1] - s.indptr[i]) / s.crowd)
        norm *= s.rows[i]
        norm = norm if norm > EMPTY else 1
        s.out[i], low, high = s.rows[i] / (sqrt(norm) if s.halved else norm), min(low, norm), max(high, norm)
    return max(high, 1 / low)


cdef int rescale_job(const void* context, int piece, int first, int last) except -1 nogil:
    cdef const Step* s = <const Step*>context
    if s.real:
        s.worst[piece] = rescale_rows(s, first, last, <double*>s.values)
    else:
        s.worst[piece] = rescale_rows(s, first, last, <complex128*>s.values)
    return 0


def rescale(matrix, rows, columns, double crowd, bint halved):
    """The row scales under which each row has the norm one, or goes half way there; and the factor by which the worst
    was off. The norm is the sum if `crowd` is 0, or else the largest entry, raised in a row with more entries."""
    cdef int i, n = matrix.count
    cdef const int64_t* indptr = <int64_t*>address_of(matrix.indptr, "i8", n + 1)
    cdef bint real = matrix.data.dtype.kind != "c"
    cdef double worst[MOST_PIECES]
    cdef double off = 1, flops = FLOPS_AN_ENTRY * (indptr[n] + 4 * <int64_t>n) * (1 if real else 2)
    out = np.empty(n)
    cdef Step s = Step(
        indptr, <int*>address_of(matrix.indices, "i4", indptr[n]),
        address_of(matrix.data, "d" if real else "D", indptr[n]), real, <double*>address_of(rows, "d", n),
        <double*>address_of(columns, "d", n), <double*>address_of(out, "d", n), crowd, halved, &worst[0])
    with nogil:
        over_rows(rescale_job, &s, n, flops)
    for i in range(pieces_of(n, flops)):
        off = max(off, worst[i])
    return out, off
