"""A subdomain's matrix seen by clusters: its diagonal blocks, the Gram matrices of its couplings, and changes of basis.

Each cluster has an entry of a flat array for every quantity: a column-major block at `offset` times its width.
"""


from libc.stdint cimport int64_t
from libc.string cimport memmove

from ..workspace cimport Workspace, share
from ..dense cimport flush_subnormals, restore_mode
from ..lapack cimport add_gram, gemm, multiply_triangular
from ..memory cimport Arena, attend, rewind, spend, take
from ..scalars cimport (GENERAL, HERMITIAN, SYMMETRIC, Kind, column, complex64, complex128, conjugate_all, copy, mirror,
                        scalar, sides_of)
from .lower cimport Boundary, Lower, column_of
from .subdomain cimport Subdomain, adopt, new_boundary

cdef enum Form:     # of a cluster's transform
    IDENTITY
    TRIANGULAR
    FULL

cdef enum Step:
    EXPAND
    COMPLETE
    COLUMNS
    ROWS
    GRAMS

cdef enum:
    BAND = 384      # rows or columns that are one job


cdef struct Cluster:
    int64_t top     # its first row in the subdomain's matrix, once that is sorted by cluster
    int64_t size
    int64_t offset  # of its size x size block in the flat arrays
    int64_t rank    # the rows of its transform that are applied
    int64_t form
    int64_t part    # the offset of the block in which this subdomain leaves its summand


# A subdomain's matrix as a square, sorted by cluster. Unless it is general, blocks above the diagonal are not kept up.
cdef struct Square:
    Kind kind
    int size
    int stride
    void* values
    int count
    const Cluster* clusters
    Step step               # that the jobs take
    const Lower* packed     # the same matrix as the subdomain keeps it
    const int* places       # of its rows in the square
    const void* transforms[2]
    bint diagonal           # whether the diagonal blocks are transformed too
    int least               # unknowns of a cluster that has a Gram matrix
    void* grams


cdef inline scalar* at(const Square* s, int64_t i, int64_t j, const scalar* tag) noexcept nogil:
    return column(<scalar*>s.values, s.stride, j) + i


cdef int expand(Arena* arena, const Square* s, int band, const scalar* tag) except -1 nogil:
    cdef const int* places = s.places
    cdef int i, j, place
    cdef const scalar* lower
    cdef const scalar* upper
    cdef scalar* down
    cdef scalar* along
    for j in range(band * BAND, min((band + 1) * BAND, s.size)):
        lower, upper, place = <scalar*>column_of(s.packed, 0, j), <scalar*>column_of(s.packed, 1, j), places[j]
        down, along = at(s, 0, place, tag), at(s, place, 0, tag)
        for i in range(j, s.size):
            if s.kind == GENERAL:
                down[places[i]], column(along, s.stride, places[i])[0] = lower[i], upper[i]
            elif places[i] >= place:
                down[places[i]] = lower[i]
            else:
                column(along, s.stride, places[i])[0] = mirror(s.kind, lower[i])
    return attend(arena, 50.0 * BAND * s.size)


cdef void complete_diagonal(const Square* s, const Cluster* c, const scalar* tag) noexcept nogil:
    cdef int i, j
    for j in range(c.top, c.top + c.size):
        for i in range(c.top, j):
            at(s, i, j, tag)[0] = mirror(s.kind, at(s, j, i, tag)[0])


cdef int coarse_size(const Square* s) noexcept nogil:
    cdef int i, size = 0
    for i in range(s.count):
        size += s.clusters[i].rank
    return size


cdef int largest_rank(const Square* s) noexcept nogil:
    cdef int i, rank = 0
    for i in range(s.count):
        rank = max(rank, s.clusters[i].rank)
    return rank


cdef int transform_columns(Arena* arena, const Square* s, int band, const scalar* tag) except -1 nogil:
    """In a band of rows, the leading columns = each cluster's columns times T1^T, or T1^H if Hermitian."""
    cdef char flipped = c"C" if s.kind <= HERMITIAN else c"T"
    cdef const Cluster* c
    cdef const scalar* t
    cdef scalar* work = <scalar*>take(arena, <int64_t>BAND * largest_rank(s), sizeof(scalar))
    cdef int i, j, top, rows, to = 0
    for i in range(s.count):
        c, t = s.clusters + i, <scalar*>s.transforms[1] + s.clusters[i].offset
        top = max(band * BAND, 0 if s.kind == GENERAL else c.top if s.diagonal else c.top + c.size)
        rows = min((band + 1) * BAND, s.size) - top
        if rows <= 0:
            break
        if c.form == TRIANGULAR:
            multiply_triangular(c"R", flipped, rows, c.size, t, at(s, top, c.top, t), s.stride)
        if c.form == FULL:
            gemm(c"N", flipped, rows, c.rank, c.size, at(s, top, c.top, t), s.stride, t, c.size, work, rows)
        for j in range(c.rank if c.form == FULL or to != c.top else 0):
            copy(rows, column(work, rows, j) if c.form == FULL else at(s, top, c.top + j, t), at(s, top, to + j, t))
        spend(arena, <double>c.form * rows * c.rank * c.size)
        to += c.rank
    return 0


cdef int transform_rows(Arena* arena, const Square* s, int band, const scalar* tag) except -1 nogil:
    """In a band of those columns, the leading rows = T0 times each cluster's rows."""
    cdef const Cluster* c
    cdef const scalar* t
    cdef const scalar* source
    cdef scalar* work = <scalar*>take(arena, <int64_t>BAND * largest_rank(s), sizeof(scalar))
    cdef int i, j, columns, to = 0, left = band * BAND, total = coarse_size(s)
    for i in range(s.count):
        c, t = s.clusters + i, <scalar*>s.transforms[0] + s.clusters[i].offset
        columns = min(left + BAND, total if s.kind == GENERAL else to + c.rank if s.diagonal else to) - left
        if columns > 0:
            if c.form == TRIANGULAR:
                multiply_triangular(c"L", c"N", c.size, columns, t, at(s, c.top, left, t), s.stride)
            if c.form == FULL:
                gemm(c"N", c"N", c.rank, columns, c.size, t, c.size, at(s, c.top, left, t), s.stride, work, c.rank)
            for j in range(columns if c.form == FULL or to != c.top else 0):
                source = column(work, c.rank, j) if c.form == FULL else at(s, c.top, left + j, t)
                memmove(at(s, to, left + j, t), source, c.rank * sizeof(scalar))
            spend(arena, <double>c.form * columns * c.rank * c.size)
        to += c.rank
    return 0


cdef int add_gram_of(Arena* arena, const Square* s, const Cluster* c, const scalar* tag) except -1 nogil:
    """The lower triangle of R R^H + C^H C, for the cluster's block row R and block column C without their crossing.

    Unless the matrix is general, the two make up one block row.
    """
    cdef int end = c.top + c.size
    cdef scalar* g = <scalar*>s.grams + c.part
    if c.size < s.least:
        return 0
    add_gram(c"C", c.size, s.size - end, at(s, end, c.top, g), s.stride, g)
    if s.kind == SYMMETRIC:
        conjugate_all(c.size * c.size, g)
    add_gram(c"N", c.size, c.top, at(s, c.top, 0, g), s.stride, g)
    if s.kind == GENERAL:
        add_gram(c"C", c.size, c.top, at(s, 0, c.top, g), s.stride, g)
        add_gram(c"N", c.size, s.size - end, at(s, c.top, end, g), s.stride, g)
    return spend(arena, <double>sides_of(s.kind) * c.size * c.size * (s.size - c.size))


cdef int take_step(Arena* arena, const Square* s, int index, const scalar* tag) except -1 nogil:
    if s.step == EXPAND:
        expand(arena, s, index, tag)
    elif s.step == COMPLETE:
        complete_diagonal(s, s.clusters + index, tag)
    elif s.step == COLUMNS:
        transform_columns(arena, s, index, tag)
    elif s.step == ROWS:
        transform_rows(arena, s, index, tag)
    else:
        add_gram_of(arena, s, s.clusters + index, tag)
    return 0


cdef int step_job(const void* context, int index, Arena* arena) except -1 nogil:
    cdef const Square* s = <const Square*>context
    if s.packed.real and s.packed.itemsize == sizeof(float):
        return take_step(arena, s, index, <float*>NULL)
    if s.packed.real:
        return take_step(arena, s, index, <double*>NULL)
    if s.packed.itemsize == sizeof(complex64):
        return take_step(arena, s, index, <complex64*>NULL)
    return take_step(arena, s, index, <complex128*>NULL)


cdef int run_step(Workspace space, Square* s, Step step) except -1 nogil:
    cdef int jobs = ((coarse_size(s) if step == ROWS else s.size) + BAND - 1) // BAND
    s.step = step
    return share(space, step_job, s, s.count if step == COMPLETE or step == GRAMS else jobs,
                 (2.0 if step == COMPLETE else 100.0) * s.size * s.size)


cdef int transform(Workspace space, Square* s) except -1 nogil:
    """The square's leading rows and columns = T0 M T1^T."""
    rewind(&space.scratch)
    s.stride = (s.size + 15 & -16) | 16  # not a power of two, whose columns would share their cache sets
    s.values = take(&space.scratch, <int64_t>s.stride * s.size, s.packed.itemsize)
    run_step(space, s, EXPAND)
    if s.diagonal and s.kind != GENERAL:
        run_step(space, s, COMPLETE)
    run_step(space, s, COLUMNS)
    return run_step(space, s, ROWS)


cdef Boundary* contract(Arena* arena, const Square* s, const scalar* tag) except NULL nogil:
    cdef int i, j, size = coarse_size(s)
    cdef Boundary* b = new_boundary(arena.ledger, s.kind, size, tag)
    for j in range(size):
        copy(size - j, at(s, j, j, tag), <scalar*>column_of(&b.matrix, 0, j) + j)
        for i in range(j, size if s.kind == GENERAL else 0):
            (<scalar*>column_of(&b.matrix, 1, j))[i] = at(s, j, i, tag)[0]
    return b


cdef inline scalar entry(Kind kind, const Lower* a, int i, int j, const scalar* tag) noexcept nogil:
    return (<scalar*>column_of(a, 0, j))[i] if i >= j else mirror(kind, (<scalar*>column_of(a, 1, i))[j])


cdef Square square_of(Subdomain subdomain, const int64_t[:, ::1] clusters) noexcept:
    cdef Square s
    s.kind, s.packed, s.size = <Kind>subdomain.kind, &subdomain.boundary.matrix, subdomain.boundary.matrix.size
    s.count, s.clusters = clusters.shape[0], <const Cluster*>&clusters[0, 0]
    return s


def add_diagonal_blocks(Subdomain subdomain not None, const int[::1] order, const int64_t[:, ::1] clusters,
                        scalar[::1] blocks):
    """`order` sorts the subdomain's rows by cluster."""
    cdef Square s = square_of(subdomain, clusters)
    cdef const Cluster* c
    cdef int i, j, k
    with nogil:
        for k in range(s.count):
            c = s.clusters + k
            for j in range(c.size):
                for i in range(0 if s.kind == GENERAL else j, c.size):
                    blocks[c.part + j * c.size + i] += entry(s.kind, &subdomain.boundary.matrix, order[c.top + i],
                                                             order[c.top + j], &blocks[0])
                for i in range(0 if s.kind == GENERAL else j):
                    blocks[c.part + j * c.size + i] = mirror(s.kind, blocks[c.part + i * c.size + j])


def add_coupling_grams(Workspace space not None, Subdomain subdomain not None, const int[::1] places,
                       const int64_t[:, ::1] clusters, scalar[::1] left, scalar[::1] right, int least,
                       scalar[::1] grams):
    """The Gram matrix of the scaled coupling of each cluster with at least `least` unknowns to all the others."""
    cdef Square s = square_of(subdomain, clusters)
    s.places, s.transforms[0], s.transforms[1] = &places[0], &left[0], &right[0]
    s.diagonal, s.least, s.grams = False, least, &grams[0]
    cdef unsigned mode = flush_subnormals()
    try:
        with nogil:
            transform(space, &s)
            run_step(space, &s, GRAMS)
    finally:
        restore_mode(mode)


def coarsened(Workspace space not None, Subdomain subdomain not None, const int[::1] places,
              const int64_t[:, ::1] clusters, scalar[::1] left, scalar[::1] right):
    """The subdomain on the coarse unknowns of its clusters. Its slots are yet to be set."""
    cdef Square s = square_of(subdomain, clusters)
    cdef Subdomain result = adopt(space.budget, NULL, subdomain.kind, subdomain.dtype)
    s.places, s.transforms[0], s.transforms[1], s.diagonal = &places[0], &left[0], &right[0], True
    cdef unsigned mode = flush_subnormals()
    try:
        with nogil:
            transform(space, &s)
            result.boundary = contract(&space.scratch, &s, &left[0])
    finally:
        restore_mode(mode)
    return result


def sum_parts(int first, int last, const int64_t[::1] starts, const int64_t[::1] sources, const scalar[::1] parts,
              const int64_t[::1] offsets, scalar[::1] blocks):
    """Add to the block of each cluster first .. last the parts at sources[starts[cluster]:starts[cluster + 1]]."""
    cdef int64_t c, e, i
    with nogil:
        for c in range(first, last):
            for e in range(starts[c], starts[c + 1]):
                for i in range(offsets[c + 1] - offsets[c]):
                    blocks[offsets[c] + i] += parts[sources[e] + i]


def write_dense(Subdomain subdomain not None, scalar[::1, :] out):
    """The whole matrix, in the order of the slots."""
    cdef Kind kind = <Kind>subdomain.kind
    cdef int i, j
    with nogil:
        for j in range(out.shape[1]):
            for i in range(out.shape[0]):
                out[i, j] = entry(kind, &subdomain.boundary.matrix, i, j, &out[0, 0])


def times_vectors(Subdomain subdomain not None, scalar[:, ::1] x, scalar[:, ::1] out):
    """out += M x, in the order of the slots."""
    cdef Kind kind = <Kind>subdomain.kind
    cdef const Lower* a = &subdomain.boundary.matrix
    cdef scalar lower, upper
    cdef int i, j, k
    with nogil:
        for j in range(a.size):
            for i in range(j, a.size):
                lower = entry(kind, a, i, j, &x[0, 0])
                upper = entry(kind, a, j, i, &x[0, 0]) if i > j else 0
                for k in range(x.shape[1]):
                    out[i, k] += lower * x[j, k]
                    out[j, k] += upper * x[i, k]
