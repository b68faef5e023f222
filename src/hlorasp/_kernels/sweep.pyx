"""Forward and backward substitution over a run of clusters (the paper's Algorithm 2).

With the symbols of lorasp/step.pyx, a cluster s whose unknowns split into coarse and fine takes

    forward, y = W y:       y_s = T y_s, and then y_n -= F^H S y_f
    backward, x = W^H x:    x_f = S (x_f - F x_n), and then x_s = T^H x_s

The clusters that dissection compresses have no F.

The factor may be single precision, but the vectors and the arithmetic are double, so a sweep is a linear map to
double precision. One right-hand side streams through vectorized loops; several go through matrix products.
"""

from libc.math cimport log
from libc.stdint cimport int64_t

from .dense cimport Strip, simd
from .lapack cimport blas_int, gemm, lu
from .layout cimport Header, values_of
from .memory cimport Arena, Budget, address_of, drain, rewind, take
from .scalars cimport (GENERAL, HERMITIAN, Kind, clear, column, complex64, complex128, conjugate, copy, is_double,
                       magnitude, parts_of, scalar, sides_of, wide)
from .waves cimport Run

cdef enum:
    SIZE_LIMIT = 1 << 15     # of a cluster, so that the entries of T can be counted in 32 bits
    COLUMN_LIMIT = 1 << 30   # of F, likewise for its columns on both sides


# The two blocks of a cluster.
cdef enum Part:
    TRANSFORM   # T
    FINE_ROWS   # F


cdef struct Arrays:
    Kind kind
    int count
    const Header* headers
    const int* slots
    const void* values
    int64_t nslots
    int64_t nvalues
    int largest_size
    int largest_columns


# One sweep. The vector holds `width` right-hand sides next to each other in every slot.
cdef struct Pass:
    int width
    int left             # the side that plays the rows of the matrix; the other plays its columns
    int right
    bint conjugated      # the other side is the conjugate of this one
    void* z              # width x size
    void* product        # width x max(size, ncolumns)
    void* block          # a block of the factor in double precision


cdef inline const wide* widened(const Pass* p, const Strip* s, bint conjugated, const scalar* values,
                                wide* tag) noexcept nogil:
    """The block in double precision, for BLAS."""
    cdef Py_ssize_t i, count = <Py_ssize_t>s.rows * s.columns * parts_of(values)
    cdef double* block = <double*>p.block
    if is_double(values) and not conjugated:
        return <wide*>values
    if is_double(values):
        copy(count, <double*>values, block)
    else:
        for i in range(count):
            block[i] = (<float*>values)[i]
    if conjugated:
        for i in range(1, count, 2):
            block[i] = -block[i]
    return <wide*>block


cdef void combine(const Pass* p, Strip s, const scalar* tag, const wide* vector, wide* out) noexcept nogil:
    """out = block @ vector[slots]"""
    cdef wide* work = <wide*>p.product
    cdef const scalar* values = <scalar*>s.values
    cdef int i, rows = s.rows
    if p.width > 1:
        if s.slots != NULL:
            for i in range(s.columns):
                copy(p.width, column(vector, p.width, s.slots[i]), column(work, p.width, i))
            vector = work
        # out^T = vector^T @ block^T
        gemm(c"N", c"T", p.width, rows, s.columns, vector, p.width, widened(p, &s, False, values, out), rows,
             out, p.width)
        return
    s.step = parts_of(values)
    s.rows *= s.step
    simd().combine[is_double(values)](&s, <double*>vector, <double*>out)
    if wide is complex128:
        simd().combine[is_double(values)](&s, <double*>vector + 1, <double*>work)
        for i in range(rows):
            out[i] += 1j * work[i]


cdef void project(const Pass* p, Strip s, const scalar* tag, const wide* z, wide* vector) noexcept nogil:
    """vector[slots] -= block.T @ z, with the block conjugated for a Hermitian matrix."""
    cdef wide* work = <wide*>p.product
    cdef wide* target
    cdef const scalar* values = <scalar*>s.values
    cdef int i, j, rows = s.rows
    if p.width > 1:
        # work = z^T @ block
        gemm(c"N", c"N", p.width, s.columns, rows, z, p.width, widened(p, &s, p.conjugated, values, vector), rows,
             work, p.width)
        for j in range(s.columns):
            target = column(vector, p.width, j if s.slots == NULL else s.slots[j])
            for i in range(p.width):
                target[i] -= column(work, p.width, j)[i]
        return
    s.step = parts_of(values)
    s.rows *= s.step
    if wide is double:
        simd().project[is_double(values)](&s, z, vector)
    else:
        for j in range(2):  # the real and the imaginary part are each a real dot product
            for i in range(rows):
                work[i] = z[i] * (-1j if j else 1)
                if not p.conjugated:
                    work[i] = conjugate(work[i])
            simd().project[is_double(values)](&s, <double*>work, <double*>vector + j)


cdef inline void apply_signs(const Header* h, Py_ssize_t width, wide* z) noexcept nogil:
    """z_f = S z_f"""
    cdef Py_ssize_t i
    for i in range((h.rank + h.positive) * width, h.size * width):
        z[i] = -z[i]


# A cluster's place in a run.
cdef struct Position:
    const Header* header
    const int* slots
    const void* values


cdef inline Strip block_at(const Position* at, int sides, Part part, int side, const scalar* tag) noexcept nogil:
    cdef int m = at.header.size, fine = m - at.header.rank, n = at.header.ncolumns
    cdef const scalar* values = <scalar*>at.values
    if part == TRANSFORM:
        return Strip(rows=m, columns=m, values=column(values, m, side * m), slots=NULL, step=1, next=NULL, next_bytes=0)
    values = column(column(values, m, sides * m), fine, side * n)
    return Strip(rows=fine, columns=n, values=values, slots=at.slots, step=1, next=NULL, next_bytes=0)


cdef inline Strip strip_at(const Position* at, const Position* coming, int sides, Part part, int side,
                           const scalar* tag) noexcept nogil:
    """The block, set to prefetch its like in the cluster that comes next."""
    cdef Strip strip = block_at(at, sides, part, side, tag), ahead = block_at(coming, sides, part, side, tag)
    strip.next, strip.next_bytes = ahead.values, <Py_ssize_t>ahead.rows * ahead.columns * sizeof(scalar)
    return strip


cdef inline Position after(Position at, int sides, const scalar* tag) noexcept nogil:
    return Position(at.header + 1, at.slots + at.header.ncolumns, <scalar*>at.values + values_of(at.header, sides))


cdef void forward(const Arrays* run, const Pass* p, const scalar* values, wide* vector) noexcept nogil:
    cdef Position at, coming = Position(run.headers, run.slots, values)
    cdef const Header* h
    cdef wide* z = <wide*>p.z
    cdef wide* own
    cdef int i, sides = sides_of(run.kind)
    for i in range(run.count):
        at, h = coming, coming.header
        if i + 1 < run.count:
            coming = after(at, sides, values)
        own = column(vector, p.width, h.start)
        # y_s = z = T y_s
        combine(p, strip_at(&at, &coming, sides, TRANSFORM, p.left, values), values, own, z)
        copy(<Py_ssize_t>h.size * p.width, z, own)
        # y_n -= F^H S z_f
        apply_signs(h, p.width, z)
        project(p, strip_at(&at, &coming, sides, FINE_ROWS, p.right, values), values, column(z, p.width, h.rank),
                vector)


cdef inline Position before(Position at, int sides, const scalar* tag) noexcept nogil:
    return Position(at.header - 1, at.slots - (at.header - 1).ncolumns,
                    <scalar*>at.values - values_of(at.header - 1, sides))


cdef void backward(const Arrays* run, const Pass* p, const scalar* values, wide* vector) noexcept nogil:
    cdef Position at, coming = Position(run.headers + run.count, run.slots + run.nslots, values + run.nvalues)
    cdef const Header* h
    cdef wide* z = <wide*>p.z
    cdef wide* own
    cdef int i, sides = sides_of(run.kind)
    cdef Py_ssize_t j
    if run.count:
        coming = before(coming, sides, values)
    for i in range(run.count):
        at, h = coming, coming.header
        if i + 1 < run.count:
            coming = before(at, sides, values)
        own = column(vector, p.width, h.start)
        # z = [0; F x_n] - x_s: minus what is wanted, since `project` subtracts
        clear(<Py_ssize_t>h.rank * p.width, z)
        combine(p, strip_at(&at, &coming, sides, FINE_ROWS, p.left, values), values, vector,
                column(z, p.width, h.rank))
        for j in range(<Py_ssize_t>h.size * p.width):
            z[j] -= own[j]
            own[j] = 0
        # x_s = -T^H [z_c; S z_f]
        apply_signs(h, p.width, z)
        project(p, strip_at(&at, &coming, sides, TRANSFORM, p.right, values), values, z, own)


cdef int sweep(Arena* arena, const Arrays* run, Pass* p, bint forwards, const scalar* values,
               wide* vector) except -1 nogil:
    cdef int64_t longest = max(run.largest_size, run.largest_columns)
    p.conjugated = run.kind <= HERMITIAN and wide is complex128
    p.z = take(arena, <int64_t>p.width * run.largest_size, sizeof(wide))
    p.product = take(arena, p.width * longest, sizeof(wide))
    p.block = take(arena, run.largest_size * longest if p.width > 1 else 0, sizeof(wide))
    if forwards:
        forward(run, p, values, vector)
    else:
        backward(run, p, values, vector)
    return 0


cdef int add_determinants(Arena* arena, const Arrays* run, const scalar* values, complex128* phase,
                          double* logarithm) except -1 nogil:
    """Each step contributes its signs, over the determinants of its two transforms."""
    cdef int i, j, side, m, sides = sides_of(run.kind)
    cdef scalar* block
    cdef blas_int* pivots
    cdef complex128 turn, pivot
    cdef int uses = 1 if run.kind == GENERAL else 2  # a lone transform stands on both sides
    for i in range(run.count):
        m = run.headers[i].size
        rewind(arena)
        block = <scalar*>take(arena, <int64_t>m * m, sizeof(scalar))
        pivots = <blas_int*>take(arena, m, sizeof(blas_int))
        turn = 1
        for side in range(sides):
            copy(<Py_ssize_t>m * m, column(values, m, side * m), block)
            lu(m, block, pivots)
            for j in range(m):
                pivot = column(block, m, j)[j]
                logarithm[0] -= log(magnitude(pivot)) * uses
                turn *= conjugate(pivot) / (magnitude(pivot) if pivots[j] == j + 1 else -magnitude(pivot))
        if run.kind > HERMITIAN:
            phase[0] *= turn if run.kind == GENERAL else turn * turn
        if (m - run.headers[i].rank - run.headers[i].positive) & 1:
            phase[0] = -phase[0]
        values += values_of(run.headers + i, sides)
    return 0


cdef class Sweeper(Run):
    """A run of clusters whose headers and slots have been checked, so that no sweep can leave its arrays."""

    cdef Arrays run
    cdef Budget budget

    def __cinit__(self, int kind, int64_t length, headers, slots, values):
        cdef Arrays* run = &self.run
        self.headers, self.slots, self.values, self.length = headers, slots, values, length
        if values.dtype.char not in "fdFD" or headers.ndim != 2 or headers.shape[1] != 5 or not 0 <= kind <= GENERAL:
            raise ValueError("the factor's arrays have the wrong type or shape")
        self.dtype, self.budget = values.dtype.char, Budget()
        run.kind, run.count, run.nslots, run.nvalues = <Kind>kind, len(headers), slots.size, values.size
        run.headers = <Header*>address_of(headers, "i4", 0)
        run.slots = <int*>address_of(slots, "i4", 0)
        run.values = address_of(values, values.dtype.char, 0)
        if not self.is_consistent():
            raise ValueError("the factor's index arrays contradict each other")

    cdef bint is_consistent(self) noexcept:
        cdef Arrays* run = &self.run
        cdef int64_t i, nslots = 0, nvalues = 0
        cdef const Header* h
        for i in range(run.count):
            h = run.headers + i
            if min(h.start, h.rank, h.positive, h.ncolumns) < 0 or not 0 < h.size < SIZE_LIMIT:
                return False
            if <int64_t>h.rank + h.positive > h.size or <int64_t>h.start + h.size > self.length:
                return False
            nslots += h.ncolumns
            nvalues += values_of(h, sides_of(run.kind))
            if nslots > run.nslots or h.ncolumns >= COLUMN_LIMIT:
                return False
            run.largest_size, run.largest_columns = max(run.largest_size, h.size), max(run.largest_columns, h.ncolumns)
        for i in range(run.nslots):
            if not 0 <= run.slots[i] < self.length:
                return False
        return nslots == run.nslots and nvalues == run.nvalues

    cdef int substitute(self, void* vector, int width, bint forwards, bint transposed) except -1 nogil:
        cdef Pass p
        cdef Arena arena = Arena(&self.budget.ledger, NULL, NULL, 0, 0, 0, 0)
        cdef const Arrays* run = &self.run
        p.width = width
        p.left = transposed and run.kind == GENERAL
        p.right = not transposed and run.kind == GENERAL
        try:
            if self.dtype == "f":
                sweep(&arena, run, &p, forwards, <float*>run.values, <double*>vector)
            elif self.dtype == "d":
                sweep(&arena, run, &p, forwards, <double*>run.values, <double*>vector)
            elif self.dtype == "F":
                sweep(&arena, run, &p, forwards, <complex64*>run.values, <complex128*>vector)
            else:
                sweep(&arena, run, &p, forwards, <complex128*>run.values, <complex128*>vector)
        finally:
            drain(&arena)
        return 0

    def slogdet(self, complex128 phase=1, double logarithm=0):
        """A determinant, as a phase and the logarithm of the modulus, times this run's share."""
        cdef Arena arena = Arena(&self.budget.ledger, NULL, NULL, 0, 0, 0, 0)
        try:
            with nogil:
                if self.dtype == "f":
                    add_determinants(&arena, &self.run, <float*>self.run.values, &phase, &logarithm)
                elif self.dtype == "d":
                    add_determinants(&arena, &self.run, <double*>self.run.values, &phase, &logarithm)
                elif self.dtype == "F":
                    add_determinants(&arena, &self.run, <complex64*>self.run.values, &phase, &logarithm)
                else:
                    add_determinants(&arena, &self.run, <complex128*>self.run.values, &phase, &logarithm)
        finally:
            drain(&arena)
        return phase, logarithm
