"""The dense work on one cluster of an interface. Blocks are column-major."""

from libc.math cimport sqrt
from libc.stdint cimport int64_t

from ..workspace cimport Workspace
from ..dense cimport column_squares, require_finite
from ..lapack cimport eigh
from ..memory cimport Arena, rewind, take
from ..pivoting cimport Reduction, diagonalize, inverse_cholesky
from ..scalars cimport GENERAL, HERMITIAN, Kind, copy, real_part, scalar, scale_row, set_identity, sides_of

import numpy as np


cdef int normalize(Arena* arena, Kind kind, int n, const scalar* block, scalar* left, scalar* right,
                   double floor) except -1 nogil:
    cdef Reduction reduction
    cdef int side, i
    cdef int first[2]
    cdef double norm
    column_squares(n * n, 1, block, 0, &norm)
    require_finite(norm)
    if kind <= HERMITIAN and real_part(block[0]) > 0 and inverse_cholesky(arena, n, block, left):
        return True
    reduction.kind, reduction.size, reduction.middle = kind, n, take(arena, <int64_t>n * n, sizeof(scalar))
    reduction.transform[0], reduction.transform[1], first[0], first[1] = left, right, 0, 0
    copy(<int64_t>n * n, block, <scalar*>reduction.middle)
    set_identity(n, left)
    set_identity(n, right)
    for i in range(diagonalize(arena, &reduction, first, floor, block)):
        for side in range(sides_of(kind)):
            scale_row(n, <scalar*>reduction.transform[side], i, 1 / sqrt(floor))
    return False


def normalize_blocks(Workspace space not None, int kind, const int64_t[::1] clusters, const int64_t[::1] sizes,
                     const int64_t[::1] offsets, scalar[::1] blocks, scalar[::1] left, scalar[::1] right, double floor):
    """S0 and S1 with S0 D S1^T = signs, for the clusters' diagonal blocks D. Pivots below `floor` count as that.

    Returns which of the blocks are definite. Their S0 is the inverse of the Cholesky factor.
    """
    result = np.zeros(clusters.shape[0], np.int64)
    cdef int64_t[::1] definite = result
    cdef int64_t i, at
    with nogil:
        for i in range(clusters.shape[0]):
            rewind(&space.scratch)
            at = offsets[clusters[i]]
            definite[i] = normalize(&space.scratch, <Kind>kind, sizes[clusters[i]], &blocks[at], &left[at], &right[at],
                                    floor)
    return result


def eigenvalues_in_place(Workspace space not None, scalar[::1, :] a):
    """Ascending, of a Hermitian block given by its lower triangle. The block becomes the eigenvectors."""
    result = np.empty(a.shape[0])
    cdef double[::1] values = result
    cdef double norm
    with nogil:
        rewind(&space.scratch)
        column_squares(a.shape[0] * a.shape[0], 1, &a[0, 0], 0, &norm)
        require_finite(norm)
        eigh(&space.scratch, a.shape[0], &a[0, 0], &values[0])
    return result


def decouple(Workspace space not None, int kind, scalar[::1, :] block, scalar[::1, :] left, scalar[::1, :] right,
             int coarse, double threshold):
    """Eliminate the pivots of at least `threshold` behind the first `coarse`, keeping block = left D right^T.

    Afterwards the block is a leading one, whose size this returns, followed by signs.
    """
    cdef Reduction reduction
    cdef int first[2]
    reduction.kind, reduction.size, reduction.middle = <Kind>kind, block.shape[0], &block[0, 0]
    reduction.transform[0], reduction.transform[1] = &left[0, 0], &right[0, 0] if kind == GENERAL else &left[0, 0]
    first[0] = first[1] = coarse
    with nogil:
        rewind(&space.scratch)
        coarse = diagonalize(&space.scratch, &reduction, first, threshold, &block[0, 0])
    return coarse
