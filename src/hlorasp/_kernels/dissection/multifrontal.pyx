"""Exact elimination: merge subdomains into a front, factor it, store the factor, and keep the Schur complement."""

cimport cython
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

from ..workspace cimport Workspace
from ..dense cimport flush_subnormals, restore_mode
from ..layout cimport FrontHeader, front_values
from ..memory cimport Arena, Budget, acquire, address_of, attend, release, rewind, take
from ..runtime cimport RowJob, over_rows
from ..scalars cimport GENERAL, Kind, column, complex64, complex128, mirror, parts_of, scalar, sides_of, times
from .front cimport Front, Tally, factor_panel, schur_complement
from .lower cimport UNTILED, Boundary, Lower, column_of
from .subdomain cimport Addition, Subdomain, add, adopt, free_boundary, new_boundary, plan_addition

import numpy as np

cdef enum:
    SPARE_VALUES = 1 << 21  # the most that a chunk takes beyond what is known to be needed


class Imprecise(ArithmeticError):
    """Too many pivots were lost in rounding."""


# The matrix on a symmetric pattern, in double precision, and its scaling.
cdef struct Matrix:
    const int64_t* indptr
    const int* indices
    const void* values
    const void* transposed
    const double* row_scale
    const double* column_scale
    const int* row_of       # each slot
    const int* slot_of      # each row


@cython.no_gc
cdef class Forest:
    """The fronts of a matrix, children first, and the boundaries that wait for their parents."""

    cdef Matrix matrix
    cdef int count
    cdef const int64_t* first       # pivot of each front
    cdef const int64_t* starts      # of its part of `boundary`
    cdef const int* boundary
    cdef const int* parent
    cdef Boundary** waiting
    cdef int* child                 # the last one, or -1
    cdef int* sibling               # the one before, or -1
    cdef Budget budget
    cdef object borrowed

    def __cinit__(self, Budget budget not None, tree, boundary, rows, transposed, row_scale, column_scale):
        cdef int f, n = len(tree.order), count = len(tree.parents)
        cdef str dtype = rows.data.dtype.char
        self.budget, self.borrowed = budget, (tree, boundary, rows, transposed, row_scale, column_scale)
        self.matrix = Matrix(
            <int64_t*>address_of(rows.indptr, "i8", n + 1), <int*>address_of(rows.indices, "i4", 0),
            address_of(rows.data, dtype, 0), address_of(transposed, dtype, 0), <double*>address_of(row_scale, "d", n),
            <double*>address_of(column_scale, "d", n), <int*>address_of(tree.order, "i4", n),
            <int*>address_of(tree.slots, "i4", n))
        self.first = <int64_t*>address_of(tree.first, "i8", count + 1)
        self.starts = <int64_t*>address_of(tree.starts, "i8", count + 1)
        self.boundary = <int*>address_of(boundary, "i4", self.starts[count])
        self.parent = <int*>address_of(tree.parents, "i4", count)
        self.waiting = <Boundary**>acquire(&budget.ledger, count * (sizeof(Boundary*) + 2 * sizeof(int)))
        self.count, self.child = count, <int*>(self.waiting + count)
        self.sibling = self.child + count
        for f in range(count):
            self.waiting[f], self.child[f] = NULL, -1
        for f in range(count):
            if self.parent[f] >= 0:
                self.sibling[f], self.child[self.parent[f]] = self.child[self.parent[f]], f

    def __dealloc__(self):
        for f in range(self.count):
            free_boundary(&self.budget.ledger, self.waiting[f])
        release(&self.budget.ledger, self.waiting, self.count * (sizeof(Boundary*) + 2 * sizeof(int)))

    def take_root(self, int front, int kind, str dtype):
        """What a front without a parent has left."""
        result = adopt(self.budget, self.waiting[front], kind, dtype)
        self.waiting[front] = NULL
        return result


# One front's input.
cdef struct Merger:
    int own             # slots to eliminate, not counting those that the children have delayed
    const int* pivots   # NULL if they are consecutive from `first` on, and their rows are still to be added
    int first
    int outer
    const int* boundary
    int count
    Boundary*** children    # where each is held: it is freed, and its holder cleared, as soon as it has been added
    Boundary** result


# The arrays that take the factor.
cdef struct Chunk:
    FrontHeader* headers
    int* slots
    char* values
    int64_t used[3]
    int64_t room[3]


cdef inline scalar scaled(const void* values, int64_t e, double row, double col, const scalar* tag) noexcept nogil:
    if scalar is float or scalar is double:
        return <scalar>((<const double*>values)[e] * row * col)
    else:
        return <scalar>times(times((<const complex128*>values)[e], row), col)


cdef void add_rows(const Matrix* a, const Merger* m, const int* place, Front* f, const scalar* tag) noexcept nogil:
    cdef int j, row, other, slot
    cdef int64_t e
    cdef scalar value
    cdef scalar* lower
    cdef scalar* upper
    for j in range(m.own):
        row = a.row_of[m.first + j]
        lower = column(<scalar*>f.panel.values[0], f.panel.size, j)
        upper = column(<scalar*>f.panel.values[1], f.panel.size, j)
        for e in range(a.indptr[row], a.indptr[row + 1]):
            other = a.indices[e]
            slot = a.slot_of[other]
            if slot < m.first + j:
                continue
            value = scaled(a.values, e, a.row_scale[row], a.column_scale[other], tag)
            if f.kind == GENERAL:
                upper[place[slot]] = value
                lower[place[slot]] = scaled(a.transposed, e, a.row_scale[other], a.column_scale[row], tag)
            else:
                lower[place[slot]] = mirror(f.kind, value)


cdef inline char* put(int64_t nbytes, const void* source, char* target, bint narrow) noexcept nogil:
    cdef int64_t i
    if not narrow:
        return <char*>memcpy(target, source, nbytes) + nbytes
    for i in range(nbytes // 8):
        (<float*>target)[i] = <float>(<const double*>source)[i]
    return target + nbytes // 2


cdef void invert_diagonal(Front* f, int pivots, const scalar* tag) noexcept nogil:
    cdef scalar* d = <scalar*>f.diagonal
    cdef scalar* b = <scalar*>f.beside
    cdef scalar determinant
    cdef int k = 0
    while k < pivots:
        if b[k] == 0:
            d[k] = 1 / d[k]
            k += 1
        else:
            determinant = d[k] * d[k + 1] - b[k] * mirror(f.kind, b[k])
            d[k], d[k + 1], b[k] = d[k + 1] / determinant, d[k] / determinant, -b[k] / determinant
            k += 2


@cython.no_gc
cdef class Eliminator:
    """One thread's fronts, in order. It computes in `dtype`, and stores the factor in `stored`."""

    cdef readonly Workspace space
    cdef Kind kind
    cdef bint definite, narrow
    cdef public bint strict
    cdef Py_UCS4 code
    cdef str dtype
    cdef object stored, arrays
    cdef list runs
    cdef Chunk chunk
    cdef int itemsize, patience
    cdef int* place     # of each slot in the front in hand
    cdef readonly Tally tally

    def __cinit__(self, Workspace space not None, int kind, bint definite, dtype, stored, int length, int patience):
        """Imprecise is raised after more than `patience` pivots near rounding."""
        self.space, self.kind, self.definite, self.dtype, self.stored = space, <Kind>kind, definite, dtype.char, stored
        self.code, self.itemsize, self.narrow, self.patience = dtype.char, stored.itemsize, stored != dtype, patience
        self.runs, self.place = [], <int*>take(&space.lasting, length, sizeof(int))

    def store_in(self, headers, slots, values):
        """Begin a chunk of the factor in these arrays, which are booked already. Others follow if they overflow."""
        self.close_chunk()
        self.arrays = headers, slots, values
        self.chunk.headers = <FrontHeader*>address_of(self.arrays[0], "i4", 0)
        self.chunk.slots = <int*>address_of(self.arrays[1], "i4", 0)
        self.chunk.values = <char*>address_of(self.arrays[2], self.stored.char, 0)
        self.chunk.room[0], self.chunk.room[1], self.chunk.room[2] = len(headers), len(slots), len(values)

    cdef int add_chunk(self, int64_t fronts, int64_t slots, int64_t values) except -1:
        self.close_chunk()
        self.space.budget.reserve(sizeof(FrontHeader) * fronts + 4 * slots + self.itemsize * values)
        self.store_in(np.empty((fronts, 4), np.int32), np.empty(slots, np.int32), np.empty(values, self.stored))
        return 0

    cdef int close_chunk(self) except -1:
        cdef Chunk* c = &self.chunk
        if c.used[0]:
            self.runs.append((self.arrays[0][:c.used[0]], self.arrays[1][:c.used[1]], self.arrays[2][:c.used[2]]))
        self.space.budget.refund(4 * (c.room[1] - c.used[1]) + self.itemsize * (c.room[2] - c.used[2]))
        memset(c, 0, sizeof(Chunk))
        self.arrays = None
        return 0

    def finish(self):
        """The headers, slots and values of each chunk so far."""
        self.close_chunk()
        runs, self.runs = self.runs, []
        return runs

    def eliminate(self, Forest forest not None, int first, int last):
        """The fronts first .. last, whose other children have been eliminated."""
        cdef unsigned mode = flush_subnormals()
        cdef int f
        try:
            with nogil:
                for f in range(first, last):
                    self.eliminate_front(forest, f)
        finally:
            restore_mode(mode)

    cdef int eliminate_front(self, Forest forest, int f) except -1 nogil:
        cdef Merger m = Merger(forest.first[f + 1] - forest.first[f], NULL, forest.first[f],
                               forest.starts[f + 1] - forest.starts[f], forest.boundary + forest.starts[f], 0, NULL,
                               forest.waiting + f)
        cdef int i, child = forest.child[f]
        while child >= 0:
            m.count, child = m.count + 1, forest.sibling[child]
        rewind(&self.space.scratch)
        m.children, child = <Boundary***>take(&self.space.scratch, m.count, sizeof(Boundary**)), forest.child[f]
        for i in range(m.count):
            m.children[i], child = forest.waiting + child, forest.sibling[child]
        return self.dispatch(&m, &forest.matrix)

    def merge(self, list children, pivots, boundary):
        """Sum the subdomains, which that empties, and eliminate `pivots` and all that they have delayed.

        Each lists its slots among those two first, and the others in the order of `boundary`.
        """
        cdef Subdomain result = adopt(self.space.budget, NULL, self.kind, self.dtype)
        rewind(&self.space.scratch)
        cdef Merger m = Merger(
            len(pivots), <int*>address_of(pivots, "i4", 0), 0, len(boundary), <int*>address_of(boundary, "i4", 0),
            len(children), <Boundary***>take(&self.space.scratch, len(children), sizeof(Boundary**)), &result.boundary)
        for i in range(m.count):
            m.children[i] = &(<Subdomain?>children[i]).boundary
        cdef unsigned mode = flush_subnormals()
        try:
            with nogil:
                self.dispatch(&m, NULL)
        finally:
            restore_mode(mode)
        return result

    cdef int dispatch(self, const Merger* m, const Matrix* a) except -1 nogil:
        if self.code == "f":
            step(self, m, a, <float*>NULL)
        elif self.code == "d":
            step(self, m, a, <double*>NULL)
        elif self.code == "F":
            step(self, m, a, <complex64*>NULL)
        else:
            step(self, m, a, <complex128*>NULL)
        return self.check_precision()

    def eliminate_panel(self, scalar[:, :, ::1] panel, int[::1] slots, scalar[:, ::1] diagonals):
        """Factor and store panel[side, column, row], the first columns of a front. Returns the number of pivots.

        The panel becomes L and then the delayed columns, `slots` is reordered with it, and `diagonals` takes the
        diagonal of D and the entries below that. The rest of the front is the caller's to update.
        """
        cdef Front f
        cdef scalar* tag = &panel[0, 0, 0]
        cdef unsigned mode = flush_subnormals()
        cdef int pivots, candidates = panel.shape[1], size = panel.shape[2]
        try:
            with nogil:
                rewind(&self.space.scratch)
                begin_front(self, &f, size, candidates, tag)
                f.panel.values[0], f.panel.values[1] = <char*>tag, <char*>&panel[panel.shape[0] - 1, 0, 0]
                memcpy(f.slots, &slots[0], size * sizeof(int))
                memcpy(f.equations, f.slots, candidates * sizeof(int))
                pivots = factor_panel(self.space, &f, tag)
                memcpy(&slots[0], f.slots, candidates * sizeof(int))
                memcpy(&diagonals[0, 0], f.diagonal, 2 * candidates * sizeof(scalar))
                if pivots:
                    store(self, &f, pivots, tag)
                self.check_precision()
        finally:
            restore_mode(mode)
        return pivots

    cdef int check_precision(self) except -1 nogil:
        if self.tally.tiny > self.patience:
            with gil:
                raise Imprecise
        return 0


cdef int begin_front(Eliminator self, Front* f, int size, int candidates, const scalar* tag) except -1 nogil:
    """All but the panel's values. The slots are yet to be listed."""
    f.kind, f.definite, f.candidates, f.odd, f.tally = self.kind, self.definite, candidates, False, &self.tally
    f.strict = self.strict
    f.panel.size, f.panel.bits, f.panel.itemsize, f.panel.real = size, UNTILED, sizeof(scalar), parts_of(tag) == 1
    f.slots = <int*>take(&self.space.scratch, size + candidates, sizeof(int))
    f.equations = f.slots + size
    f.diagonal = take(&self.space.scratch, 2 * candidates, sizeof(scalar))
    f.beside = <scalar*>f.diagonal + candidates
    return 0


cdef int open_front(Eliminator self, const Merger* m, Front* f, const scalar* tag) except -1 nogil:
    """List the slots, and clear the panel."""
    cdef Arena* arena = &self.space.scratch
    cdef int i, side, size, p = m.own
    for i in range(m.count):
        p += m.children[i][0].delayed
    size = p + m.outer
    begin_front(self, f, size, p, tag)
    for i in range(m.own):
        f.slots[i] = m.first + i if m.pivots == NULL else m.pivots[i]
    p = m.own
    for i in range(m.count):
        memcpy(f.slots + p, m.children[i][0].slots, m.children[i][0].delayed * sizeof(int))
        p += m.children[i][0].delayed
    memcpy(f.slots + p, m.boundary, m.outer * sizeof(int))
    memcpy(f.equations, f.slots, p * sizeof(int))
    for i in range(size):
        self.place[f.slots[i]] = i
    for side in range(sides_of(f.kind)):
        f.panel.values[side] = f.panel.values[1] = <char*>take(arena, <int64_t>size * p, sizeof(scalar))
    return over_columns(self, clear_columns, &f.panel, p, <double>size * p)


cdef int over_columns(Eliminator self, RowJob job, const void* context, int count, double entries) except -1 nogil:
    """Most of the time of these loops goes into touching new pages."""
    over_rows(job, context, count, 20 * entries)
    return attend(&self.space.scratch, 20 * entries)


cdef int clear_columns(const void* context, int piece, int first, int last) except -1 nogil:
    cdef const Lower* a = <const Lower*>context
    cdef int64_t side, nbytes = <int64_t>a.size * a.itemsize
    for side in range(1 if a.values[0] == a.values[1] else 2):
        memset(a.values[side] + first * nbytes, 0, (last - first) * nbytes)
    return 0


# The columns of L on their way into the factor.
cdef struct Packing:
    const Lower* panel
    int side
    char* out
    bint narrow


cdef int pack_columns(const void* context, int piece, int first, int last) except -1 nogil:
    cdef const Packing* p = <const Packing*>context
    cdef const Lower* a = p.panel
    cdef int64_t j = first
    cdef char* out = p.out + j * (2 * a.size - j - 1) // 2 * (a.itemsize >> p.narrow)
    for j in range(first, last):
        out = put((a.size - j - 1) * a.itemsize, <char*>column_of(a, p.side, j) + (j + 1) * a.itemsize, out, p.narrow)
    return 0


cdef int store(Eliminator self, Front* f, int pivots, const scalar* tag) except -1 nogil:
    cdef Chunk* c = &self.chunk
    cdef int side, j, n = f.panel.size, moved = 0
    for j in range(f.candidates):
        if f.equations[j] != f.slots[j]:
            moved = f.candidates
    cdef FrontHeader header = FrontHeader(n, pivots, moved, f.odd)
    cdef int64_t values = front_values(&header, sides_of(f.kind)), spare
    if c.used[0] == c.room[0] or c.used[1] + n + moved > c.room[1] or c.used[2] + values > c.room[2]:
        spare = min(<int64_t>SPARE_VALUES, c.used[2] + values)
        with gil:
            self.add_chunk(16 + spare // 64, n + moved + spare // 4, values + spare)
    c.headers[c.used[0]] = header
    memcpy(c.slots + c.used[1], f.slots, (n + moved) * sizeof(int))
    invert_diagonal(f, pivots, tag)
    cdef char* out = put(pivots * sizeof(scalar), f.diagonal, c.values + c.used[2] * self.itemsize, self.narrow)
    cdef Packing packing = Packing(&f.panel, 0, put(pivots * sizeof(scalar), f.beside, out, self.narrow), self.narrow)
    for side in range(sides_of(f.kind)):
        packing.side = side
        over_columns(self, pack_columns, &packing, pivots, <double>n * pivots)
        packing.out += (front_values(&header, 1) - 2 * pivots) * self.itemsize
    c.used[0], c.used[1], c.used[2] = c.used[0] + 1, c.used[1] + n + moved, c.used[2] + values
    return 0


cdef int step(Eliminator self, const Merger* m, const Matrix* a, const scalar* tag) except -1 nogil:
    """F22 is never assembled: the children's parts of it are added to the Schur complement."""
    cdef Arena* arena = &self.space.scratch
    cdef Front f
    cdef const Boundary* child
    cdef int* places
    cdef int i, j, pivots
    open_front(self, m, &f, tag)
    if a != NULL:
        add_rows(a, m, self.place, &f, tag)
    cdef Addition* additions = <Addition*>take(arena, m.count, sizeof(Addition))
    for i in range(m.count):
        child = m.children[i][0]
        places = <int*>take(arena, 2 * child.matrix.size, sizeof(int))
        for j in range(child.matrix.size):
            places[j] = self.place[child.slots[j]]
        additions[i] = plan_addition(f.kind, &child.matrix, places, places + child.matrix.size)
        additions[i].target = &f.panel
        while additions[i].last and places[additions[i].last - 1] >= f.candidates:
            additions[i].last -= 1
        add(self.space, additions + i)

    pivots = factor_panel(self.space, &f, tag)
    cdef Boundary* result = new_boundary(arena.ledger, f.kind, f.panel.size - pivots, tag)
    m.result[0], result.delayed = result, f.candidates - pivots
    memcpy(result.slots, f.slots + pivots, result.matrix.size * sizeof(int))
    schur_complement(self.space, &f, pivots, &result.matrix, tag)

    for i in range(m.count):
        additions[i].first, additions[i].last = additions[i].last, additions[i].source.size
        additions[i].target, additions[i].shift = &result.matrix, pivots
        add(self.space, additions + i)
        free_boundary(arena.ledger, m.children[i][0])
        m.children[i][0] = NULL
    return store(self, &f, pivots, tag) if pivots else 0
