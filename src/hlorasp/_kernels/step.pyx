"""The splitting of one cluster into coarse and fine unknowns.

The outcome is a transform T under which the fine unknowns have pivots of +-1, no coupling to the coarse ones, and a
coupling to well-separated clusters that is small enough to drop. For a positive definite block T = Q^H L^-1.
"""

from libc.stdint cimport int64_t
from libc.string cimport memchr, memset

from .compress cimport (Basis, Truncation, condense, condense_product, conjugate_basis, find_basis, rotate,
                        truncate_by_svd)
from .dense cimport column_squares, multiply, require_finite
from .lapack cimport blas_int, lu, lu_solve_adjoint
from .memory cimport Arena, take
from .pivoting cimport diagonalize, inverse_cholesky, inverse_lu, null_substitute, null_threshold, repair
from .scalars cimport (DEFINITE, GENERAL, HERMITIAN, clear, column, conjugate_all, copy, inverse_root, real_part,
                       scalar, scale_row, set_identity, sides_of, square, swap, times, transpose)
from .schur cimport assemble
from .store cimport Level, Segment

cdef double STABLE_PIVOT = 0.01  # of its row's largest entry; a smaller pivot is delayed
cdef double HARMLESS_GROWTH = 2  # rows of L^-1 A up to this size need no second look at the pivots


# Some columns of one side of the panel, times the transform.
cdef struct Sample:
    int count
    int* columns
    void* values


cdef inline scalar* new_block(Arena* arena, Py_ssize_t rows, Py_ssize_t columns, const scalar* tag) except NULL nogil:
    return <scalar*>take(arena, rows * columns, sizeof(scalar))


cdef inline bint is_neighbour(const Level* level, int s, int t) noexcept nogil:
    cdef int64_t middle, low = level.indptr[s], high = level.indptr[s + 1]
    while low < high:
        middle = (low + high) >> 1
        if level.neighbours[middle] < t:
            low = middle + 1
        else:
            high = middle
    return low < level.indptr[s + 1] and level.neighbours[low] == t


cdef int gather(Arena* arena, const Level* level, Step* step, const scalar* tag) except -1 nogil:
    """Assemble the panel, and tell the neighbours' columns from the well-separated ones."""
    cdef int i, j, side, m = step.panel.rows
    cdef scalar* values
    cdef Segment segment
    step.ncolumns = step.panel.ncolumns - m
    step.block.kind, step.block.size = level.kind, m
    step.block.middle = new_block(arena, m, m, tag)
    for side in range(sides_of(level.kind) - 1, -1, -1):
        step.diagonal = values = new_block(arena, m, step.panel.ncolumns, tag)
        assemble(arena, level, &step.panel, side, values)
        step.outer[side] = column(values, m, m)
        step.work[side] = new_block(arena, m, step.ncolumns, tag)
        step.block.transform[side] = new_block(arena, m, m, tag)
    if level.kind != GENERAL:
        step.block.transform[1] = step.block.transform[0]
    step.slots = <int*>take(arena, step.ncolumns, sizeof(int))
    step.near = <char*>take(arena, step.ncolumns, 1)
    for i in range(step.panel.nsegments):
        segment = step.panel.segments[i]
        memset(step.near + segment.first - m, is_neighbour(level, step.panel.cluster, segment.cluster), segment.count)
        for j in range(segment.first, segment.first + segment.count):
            step.slots[j - m] = level.start[segment.cluster] + step.panel.offsets[j]
    return 0


cdef int factor_diagonal(Arena* arena, Step* step, Tally* tally, const scalar* tag) except -1 nogil:
    cdef int side, i, m = step.block.size
    cdef int first[2]
    cdef const scalar* diagonal = <scalar*>step.diagonal
    cdef scalar* middle = <scalar*>step.block.middle
    cdef double norm
    column_squares(m * m, 1, diagonal, 0, &norm)
    require_finite(norm)
    step.exact = step.block.kind <= HERMITIAN and inverse_cholesky(m, diagonal, <scalar*>step.block.transform[0])
    step.identity = step.exact or step.block.kind == DEFINITE
    if step.identity:
        if not step.exact:
            tally.repairs += repair(arena, m, diagonal, <scalar*>step.block.transform[0], &tally.null) > 0
        return 0
    if step.block.kind == GENERAL and inverse_lu(m, diagonal, <scalar*>step.block.transform[0],
                                                 <scalar*>step.block.transform[1]):
        set_identity(m, middle)
        step.identity = step.exact = True
        return 0
    copy(m * m, diagonal, middle)
    for side in range(sides_of(step.block.kind)):
        set_identity(m, <scalar*>step.block.transform[side])
    first[0] = first[1] = 0
    cdef int remainder = diagonalize(arena, &step.block, first, null_threshold(diagonal), tag)
    step.identity = remainder == 0 and step.block.kind > HERMITIAN
    if step.ncolumns == 0:  # nothing outside the cluster can supply the missing pivots
        tally.null += remainder
        for i in range(remainder):
            clear(remainder, column(middle, m, i))
            column(middle, m, i)[i] = 1
            for side in range(sides_of(step.block.kind)):
                scale_row(m, <scalar*>step.block.transform[side], i, inverse_root(null_substitute(diagonal)))
    return 0


cdef int limit_rows(Arena* arena, const Level* level, Step* step, int side, const Sample* sample,
                    const scalar* tag) except -1 nogil:
    """Scale down the rows that a small pivot has blown up.

    An indefinite block keeps the small pivot in its middle, to be delayed. In a repaired block the middle is taken
    for the identity all the same, which raises the pivot until its update cannot ruin the neighbours.
    """
    cdef int i, j, m = step.block.size
    cdef const scalar* scaled = <scalar*>sample.values
    cdef scalar* middle = <scalar*>step.block.middle
    cdef double* factors = <double*>take(arena, m, sizeof(double))
    cdef double weight, worst = 1
    for i in range(m):
        factors[i] = 1
    for j in range(sample.count):
        weight = square(level.weights[step.slots[sample.columns[j]]]) if level.kind == DEFINITE else 1
        for i in range(m):
            factors[i] = max(factors[i], weight * square(column(scaled, m, j)[i]))
    for i in range(m):
        worst = max(worst, factors[i])
        factors[i] = inverse_root(factors[i])
    if worst <= HARMLESS_GROWTH * HARMLESS_GROWTH and level.kind != DEFINITE:
        return 0
    if step.identity and level.kind != DEFINITE:
        set_identity(m, middle)
        step.identity = step.exact = False
    for i in range(m):
        scale_row(m, <scalar*>step.block.transform[side], i, factors[i])
    if step.identity:
        return 0
    for j in range(m):
        for i in range(m):
            weight = factors[i] * factors[j] if level.kind != GENERAL else factors[j] if side else factors[i]
            column(middle, m, j)[i] = times(column(middle, m, j)[i], weight)
    return 0


cdef int examine_columns(Arena* arena, const Level* level, const Rule* rule, Step* step,
                         const scalar* tag) except -1 nogil:
    """Guard against growth, and hand the weak columns of neighbours to the compression.

    After a factorization without trouble, only the neighbours' columns need a look.
    """
    cdef int side, i, m = step.block.size
    cdef Sample sample = Sample(0, <int*>take(arena, step.ncolumns + 1, sizeof(int)), NULL)
    for i in range(step.ncolumns):
        sample.columns[sample.count] = i
        sample.count += (step.near[i] != 0) | (not step.exact)
    sample.values = new_block(arena, m, sample.count, tag)
    cdef double* squares = <double*>take(arena, 2 * sample.count, sizeof(double))
    cdef double total = 0, top
    for side in range(sides_of(level.kind)):
        for i in range(sample.count):
            copy(m, column(<scalar*>step.outer[side], m, sample.columns[i]), column(<scalar*>step.work[side], m, i))
        multiply(arena, m, m, sample.count, <scalar*>step.block.transform[side], m, <scalar*>step.work[side],
                 <scalar*>sample.values)
        column_squares(m, sample.count, <scalar*>sample.values, m, squares + side * sample.count)
        top = 0
        for i in range(side * sample.count, (side + 1) * sample.count):
            total, top = total + squares[i], max(top, squares[i])
        require_finite(total)
        if not step.exact if level.kind == DEFINITE else top > HARMLESS_GROWTH * HARMLESS_GROWTH:
            limit_rows(arena, level, step, side, &sample, tag)
    for i in range(sample.count):
        top = max(squares[i], squares[sample.count + i]) if level.kind == GENERAL else squares[i]
        if top * square(level.weights[step.slots[sample.columns[i]]]) <= rule.weak * rule.weak:
            step.near[sample.columns[i]] = False
    return 0


cdef scalar* own_modes(Arena* arena, const Level* level, const Step* step, const scalar* tag) except NULL nogil:
    """The cluster's part of the near-nullspace vectors, as columns."""
    cdef int i, j, m = step.block.size, count = level.nmodes
    cdef const scalar* modes = column(<scalar*>level.modes, count, level.start[step.panel.cluster])
    cdef scalar* out = new_block(arena, m, count, tag)
    for j in range(count):
        for i in range(m):
            column(out, m, j)[i] = column(modes, count, i)[j]
    return out


cdef int transformed_product(Arena* arena, const Step* step, int inner, int count, const scalar* block,
                             const scalar* vectors, scalar* out) except -1 nogil:
    """out = T0 block vectors"""
    cdef int m = step.block.size
    cdef scalar* product = new_block(arena, m, count, out)
    multiply(arena, m, inner, count, block, m, vectors, product)
    return multiply(arena, m, m, count, <scalar*>step.block.transform[0], m, product, out)


cdef int kept_vectors(Arena* arena, const Level* level, const Rule* rule, const Step* step,
                      scalar* out) except -1 nogil:
    """Directions that must stay coarse for the sake of the near-nullspace; returns their count.

    With T A_sW phi_W among them, the dropped block vanishes on phi. With T A_ss phi_s, phi has no fine part for the
    dropped block's mirror image to act on.
    """
    cdef int j, k, m = step.block.size, n = step.ncolumns, count = level.nmodes
    cdef scalar* far = new_block(arena, n, count, out)
    for k in range(count):
        for j in range(n):
            column(far, n, k)[j] = 0 if step.near[j] else column(<scalar*>level.modes, count, step.slots[j])[k]
    transformed_product(arena, step, n, count, <scalar*>step.outer[0], far, out)
    if not rule.exact_modes:
        return count
    transformed_product(arena, step, m, count, <scalar*>step.diagonal, own_modes(arena, level, step, out),
                        column(out, m, count))
    return 2 * count


cdef int far_directions(Arena* arena, const Level* level, const Rule* rule, Step* step, int side,
                        scalar* out) except -1 nogil:
    """A few columns with the range of the scaled well-separated block; returns their count."""
    cdef int i, j, count = 0, m = step.block.size
    cdef scalar* far = <scalar*>step.work[side]
    cdef const scalar* source = <scalar*>step.outer[side]
    cdef double weight
    for j in range(step.ncolumns):
        if not step.near[j]:
            weight = 1 if rule.relative else level.weights[step.slots[j]]
            if weight != 1:
                for i in range(m):
                    column(far, m, count)[i] = times(column(source, m, j)[i], weight)
            else:
                copy(m, column(source, m, j), column(far, m, count))
            count += 1
    if rule.relative:
        count = truncate_by_svd(arena, m, count, far, rule.truncation)
        multiply(arena, m, m, count, <scalar*>step.block.transform[side], m, far, out)
    else:
        count = condense_product(arena, m, count, <scalar*>step.block.transform[side], far, rule.truncation)
        copy(m * count, far, out)
    return count


cdef int compress(Arena* arena, const Level* level, const Rule* rule, Step* step, int first, int last, Basis* basis,
                  const scalar* tag) except -1 nogil:
    """Find coarse directions that serve the sides first .. last; a second side enters by its adjoint."""
    cdef int i, side, added, kept = 0, count = 0, m = step.block.size
    cdef scalar* vectors = new_block(arena, m, 2 * m + 2 * level.nmodes, tag)
    basis.size, basis.rank = m, 0
    if memchr(step.near, False, step.ncolumns) == NULL:
        return 0
    if first == 0 and level.nmodes:
        kept = kept_vectors(arena, level, rule, step, vectors)
    cdef scalar* far = column(vectors, m, kept)
    for side in range(first, last):
        added = far_directions(arena, level, rule, step, side, column(far, m, count))
        conjugate_all(m * added * (side - first), column(far, m, count))
        count += added
    if rule.relative:
        return find_basis(arena, basis, kept + count, kept + count, vectors, Truncation(0, m))
    if last - first == 2:
        for i in range(m * count):  # two sides that are alike should not count double
            far[i] = times(far[i], inverse_root(2))
        count = condense(arena, m, count, far, rule.truncation)
    return find_basis(arena, basis, kept, kept + count, vectors, rule.truncation)


cdef int choose_bases(Arena* arena, const Level* level, const Rule* rule, Step* step, Basis* bases,
                      const scalar* tag) except -1 nogil:
    """Also notes whether the rotation will leave an identity in the middle as it is."""
    if level.kind == GENERAL and rule.one_basis:
        compress(arena, level, rule, step, 0, 2, bases, tag)
        return conjugate_basis(arena, bases, bases + 1, tag)
    compress(arena, level, rule, step, 0, 1, bases, tag)
    bases[1] = bases[0]
    if level.kind == GENERAL:
        compress(arena, level, rule, step, 1, 2, bases + 1, tag)
    if level.kind > HERMITIAN and max(bases[0].rank, bases[1].rank) > 0:
        step.identity = step.exact = False
    return 0


cdef int rotate_middle(Arena* arena, Step* step, const Basis* bases, scalar* middle) except -1 nogil:
    cdef int side, m = step.block.size
    for side in range(2):
        rotate(arena, bases + side, middle)
        transpose(m, middle)
        if step.block.kind <= HERMITIAN:
            conjugate_all(m * m, middle)
    return 0


cdef void sort_signs(Step* step, const scalar* middle) noexcept nogil:
    """Put the fine unknowns with pivot +1 first."""
    cdef int i, m = step.block.size
    cdef scalar* transform = <scalar*>step.block.transform[0]
    step.positive = 0
    for i in range(step.rank, m):
        if real_part(column(middle, m, i)[i]) > 0:
            swap(m, transform + i, transform + step.rank + step.positive, m)
            step.positive += 1


cdef int pass_modes_on(Arena* arena, const Level* level, const Step* step, const scalar* tag) except -1 nogil:
    """Replace the near-nullspace vectors by their coarse coordinates, T1^-T phi."""
    cdef int i, j, m = step.block.size, count = level.nmodes
    cdef scalar* modes = column(<scalar*>level.modes, count, level.start[step.panel.cluster])
    cdef scalar* coordinates = own_modes(arena, level, step, tag)
    cdef scalar* factors
    cdef blas_int* pivots
    if step.exact:  # T0 A_ss T1^T = I
        transformed_product(arena, step, m, count, <scalar*>step.diagonal, coordinates, coordinates)
    else:
        factors, pivots = new_block(arena, m, m, tag), <blas_int*>take(arena, m, sizeof(blas_int))
        copy(m * m, <scalar*>step.block.transform[1], factors)
        conjugate_all(m * m * (level.kind > HERMITIAN), factors)
        if lu(m, factors, pivots):
            lu_solve_adjoint(m, factors, pivots, count, coordinates)
    for i in range(step.rank):
        for j in range(count):
            column(modes, count, i)[j] = column(coordinates, m, j)[i]
    return 0


cdef int split(Arena* arena, const Level* level, const Rule* rule, Step* step, Tally* tally,
               const scalar* tag) except -1 nogil:
    """Given a panel that has been laid out, find the transform, the rank and the signs."""
    cdef Basis bases[2]
    cdef int first[2]
    cdef int side
    gather(arena, level, step, tag)
    factor_diagonal(arena, step, tally, tag)
    examine_columns(arena, level, rule, step, tag)
    choose_bases(arena, level, rule, step, bases, tag)
    for side in range(sides_of(level.kind)):
        rotate(arena, bases + side, <scalar*>step.block.transform[side])
    if step.identity:
        step.rank, step.positive = bases[0].rank, step.block.size - bases[0].rank
    else:
        first[0], first[1] = bases[0].rank, bases[1].rank
        rotate_middle(arena, step, bases, <scalar*>step.block.middle)
        step.rank = diagonalize(arena, &step.block, first, STABLE_PIVOT, tag)
        tally.delayed += step.rank - max(first[0], first[1])
        sort_signs(step, <scalar*>step.block.middle)
    if level.nmodes and step.rank:
        pass_modes_on(arena, level, step, tag)
    return 0
