"""Forward and backward substitution over a run of fronts, whose factors are triangular.

As in `sweep`, the vectors and the arithmetic are double precision whatever the factor is.
"""

from libc.math cimport log, sqrt
from libc.stdint cimport int64_t

from .dense cimport Trapezoid, simd
from .lapack cimport gemm_onto, solve_from_right
from .layout cimport FrontHeader, front_values
from .memory cimport Arena, Budget, Ledger, address_of, attend, drain, take
from .runtime cimport parallel_for, thread_count, thread_number
from .scalars cimport (DEFINITE, GENERAL, HERMITIAN, Kind, clear, column, complex64, complex128, conjugate, copy,
                       is_double, magnitude, mirror, parts_of, real_part, scalar, sides_of, times, wide)
from .waves cimport Run

cdef enum:
    BLOCK = 48      # columns that are unpacked at a time for several right-hand sides
    ROWS = 512      # and their rows
    PANEL = 288     # columns of a large front whose triangle is one thread's
    LARGE = 1 << 19  # rows times pivots
    FEW = 3         # right-hand sides that are faster one by one
    MOST_IN_LANES = 40  # and real ones that are faster in the vectorized loops than by BLAS
    PADDING = 8     # numbers that the vectorized loops may touch behind a vector


cdef struct Arrays:
    Kind kind
    int count
    const FrontHeader* headers
    const int* slots
    const void* values
    int64_t nslots
    int64_t nvalues
    int largest


cdef struct Pass:
    bint forwards
    bint transposed     # of a general matrix
    int width           # right-hand sides taken at once, with the zeros that fill a vector register
    int count           # without those
    bint by_blas
    int stride          # of a slot in the vector
    void* x             # width x size: the front's part of the vector
    void* block         # ROWS x BLOCK
    int thread          # whose block that is
    int columns         # of a panel, in one job of the backward sweep
    Ledger* ledger


cdef void apply_diagonal(Kind kind, int pivots, const scalar* d, int width, wide* x) noexcept nogil:
    """x = D^-1 x, given D^-1 by its diagonal and then the entries below that. A definite D is split into its roots."""
    cdef int i, k = 0
    cdef wide a = 0, b = 0, c = 0
    cdef wide* y
    while k < pivots:
        y = column(x, width, k)
        if scalar is float or scalar is double:
            a, b = d[k], d[pivots + k]
        elif wide is complex128:
            a, b = d[k], d[pivots + k]
        if b == 0:
            a = sqrt(real_part(a)) if kind == DEFINITE else a
            for i in range(width):
                y[i] *= a
            k += 1
        else:
            if scalar is float or scalar is double:
                c = d[k + 1]
            elif wide is complex128:
                c = d[k + 1]
            for i in range(width):
                y[i], y[width + i] = a * y[i] + mirror(kind, b) * y[width + i], b * y[i] + c * y[width + i]
            k += 2


cdef void unpack(const Trapezoid* t, int first, int last, int top, int bottom, const scalar* values,
                 double* out) noexcept nogil:
    """out = L[top:bottom, first:last] in double precision, where that is below the diagonal."""
    cdef int64_t i, j, parts = parts_of(values)
    cdef const scalar* source
    cdef double* target
    for j in range(first, last):
        source = values + (j * t.size - j * (j + 3) // 2 - 1)
        target = out + parts * ((j - first) * (bottom - top) - top)
        for i in range(parts * max(top, j + 1), parts * bottom):
            target[i] = (<const double*>source)[i] if is_double(values) else (<const float*>source)[i]
        for i in range(max(top, j + 1), bottom if t.conjugated else 0):
            target[2 * i + 1] = -target[2 * i + 1]


cdef void substitute_many(const Pass* p, const Trapezoid* t, const scalar* values, wide* x, wide* block) noexcept nogil:
    """The right-hand sides are the rows of x, so L^-1 acts as L^-T from the right."""
    cdef int number, first, last, top, rows, blocks = (t.pivots + BLOCK - 1) // BLOCK
    cdef wide* own
    for number in range(blocks):
        first = BLOCK * (number if p.forwards else blocks - 1 - number)
        last, own = min(first + BLOCK, t.pivots), column(x, p.width, first)
        if p.forwards and not t.top:
            unpack(t, first, last, first, last, values, <double*>block)
            solve_from_right(c"T", p.width, last - first, block, own)
        top = t.top if t.top else last
        while top < t.bottom:
            rows = min(<int>ROWS, t.bottom - top)
            unpack(t, first, last, top, top + rows, values, <double*>block)
            if p.forwards:
                gemm_onto(-1, c"N", c"T", p.width, rows, last - first, own, p.width, block, rows,
                          column(x, p.width, top), p.width)
            else:
                gemm_onto(-1, c"N", c"N", p.width, last - first, rows, column(x, p.width, top), p.width, block, rows,
                          own, p.width)
            top += rows
        if not p.forwards and not t.top:
            unpack(t, first, last, first, last, values, <double*>block)
            solve_from_right(c"N", p.width, last - first, block, own)


# The columns first .. last of a front's L.
cdef struct Panel:
    const Pass* p
    const Trapezoid* whole
    bint is_double
    int first
    int last


cdef int substitute_part(const Panel* panel, int first, int last, int top, int bottom, void* block) except -1 nogil:
    """With L[top:bottom, first:last], where `top` is `first`, or at least `last`."""
    cdef const Pass* p = panel.p
    cdef Trapezoid t = panel.whole[0]
    cdef double* x = <double*>p.x + <int64_t>first * p.width * t.parts
    cdef int64_t skipped = <int64_t>first * (2 * t.size - first - 1) // 2 * t.parts
    t.values = <char*>t.values + skipped * (sizeof(double) if panel.is_double else sizeof(float))
    t.size, t.pivots, t.top, t.bottom = t.size - first, last - first, top - first, bottom - first
    if not p.by_blas:
        simd().substitute[panel.is_double](&t, p.forwards, x)
    elif t.parts == 1 and panel.is_double:
        substitute_many(p, &t, <double*>t.values, x, <double*>block)
    elif t.parts == 1:
        substitute_many(p, &t, <float*>t.values, x, <double*>block)
    elif panel.is_double:
        substitute_many(p, &t, <complex128*>t.values, <complex128*>x, <complex128*>block)
    else:
        substitute_many(p, &t, <complex64*>t.values, <complex128*>x, <complex128*>block)
    return 0


cdef int below_panel(const void* context, int index) except -1 nogil:
    """Forwards a job has some of the rows below the panel, and backwards some of its columns."""
    cdef const Panel* panel = <const Panel*>context
    cdef const Pass* p = panel.p
    cdef int top = panel.last + index * ROWS, first = panel.first + index * p.columns, size = panel.whole.size
    cdef Arena arena = Arena(p.ledger, NULL, NULL, 0, 0, 0, 0)
    cdef void* block = p.block
    try:
        if p.by_blas and thread_number() != p.thread:
            block = take(&arena, ROWS * BLOCK, sizeof(complex128))
        if p.forwards:
            substitute_part(panel, panel.first, panel.last, top, min(top + ROWS, size), block)
        else:
            substitute_part(panel, first, min(first + p.columns, panel.last), panel.last, size, block)
    finally:
        drain(&arena)
    return 0


cdef int substitute_front(const Pass* p, const Trapezoid* t, bint in_double) except -1 nogil:
    """A large front goes a panel at a time, and threads share the rows below each. Without BLAS that
    changes no sum of the forward sweep, which a single thread therefore streams whole."""
    cdef Panel panel = Panel(p, t, in_double, 0, t.pivots)
    cdef int number, jobs, count = (t.pivots + PANEL - 1) // PANEL
    if <double>t.size * t.pivots < LARGE or (p.forwards and not p.by_blas and thread_count() == 1):
        return substitute_part(&panel, 0, t.pivots, 0, t.size, p.block)
    for number in range(count):
        panel.first = PANEL * (number if p.forwards else count - 1 - number)
        panel.last = min(panel.first + PANEL, t.pivots)
        if p.forwards:
            substitute_part(&panel, panel.first, panel.last, panel.first, panel.last, p.block)
        jobs = (t.size - panel.last + ROWS - 1) // ROWS
        if jobs and not p.forwards:
            jobs = (panel.last - panel.first + p.columns - 1) // p.columns
        parallel_for(below_panel, &panel, jobs,
                     (12.0 + 2 * p.width) * t.parts * (panel.last - panel.first) * (t.size - panel.last))
        if not p.forwards:
            substitute_part(&panel, panel.first, panel.last, panel.first, panel.last, p.block)
    return 0


cdef inline void gather(const Pass* p, const int* slots, int first, int last, const wide* vector) noexcept nogil:
    cdef int i
    for i in range(first, last):
        if p.width == 1:
            (<wide*>p.x)[i] = column(vector, p.stride, slots[i])[0]
        else:
            copy(p.count, column(vector, p.stride, slots[i]), column(<wide*>p.x, p.width, i))


cdef inline void scatter(const Pass* p, const int* slots, int count, wide* vector) noexcept nogil:
    cdef int i
    for i in range(count):
        if p.width == 1:
            column(vector, p.stride, slots[i])[0] = (<wide*>p.x)[i]
        else:
            copy(p.count, column(<wide*>p.x, p.width, i), column(vector, p.stride, slots[i]))


cdef int step(Kind kind, const Pass* p, const FrontHeader* h, const int* slots, const scalar* values,
              wide* vector) except -1 nogil:
    """x = L^-1 x forwards, and x = U^-1 D^-1 x backwards. Transposed, L and U^T change places."""
    cdef wide* x = <wide*>p.x
    cdef int moved = h.moved if p.forwards != p.transposed else 0
    cdef const scalar* lower = values + 2 * h.pivots
    if kind == GENERAL and p.forwards == p.transposed:
        lower += (front_values(h, 1) - 2 * h.pivots)
    cdef Trapezoid t = Trapezoid(h.size, h.pivots, lower, parts_of(values),
                                 parts_of(values) == 2 and kind <= HERMITIAN and not p.forwards, 0, h.size, p.width)
    gather(p, slots + h.size, 0, moved * p.forwards, vector)
    gather(p, slots, moved * p.forwards, h.size, vector)
    if not p.forwards:
        apply_diagonal(kind, h.pivots, values, p.width, x)
    substitute_front(p, &t, is_double(values))
    if p.forwards and kind == DEFINITE:
        apply_diagonal(kind, h.pivots, values, p.width, x)
    if p.forwards:
        scatter(p, slots, h.size, vector)
    elif moved:
        scatter(p, slots + h.size, moved, vector)
    else:
        scatter(p, slots, h.pivots, vector)
    return 0


cdef int sweep(Arena* arena, const Arrays* run, Pass* p, const scalar* values, wide* vector) except -1 nogil:
    cdef int i, j, sides = sides_of(run.kind)
    cdef const FrontHeader* h
    cdef const int* slots = run.slots if p.forwards else run.slots + run.nslots
    cdef bint in_lanes = parts_of(values) == 1 and FEW < p.stride <= MOST_IN_LANES
    p.count = p.stride if p.stride > FEW else 1
    p.width, p.by_blas = p.count + PADDING - 1 & -PADDING if in_lanes else p.count, p.count > 1 and not in_lanes
    p.thread, p.columns, p.ledger = thread_number(), BLOCK // 2 if p.width == 1 else BLOCK, arena.ledger
    p.x = take(arena, <int64_t>p.width * run.largest + PADDING, sizeof(wide))
    p.block = take(arena, ROWS * BLOCK if p.by_blas else 0, sizeof(wide))
    clear(<int64_t>p.width * run.largest if p.count < p.width else 0, <wide*>p.x)
    values += 0 if p.forwards else run.nvalues
    for i in range(run.count):
        h = run.headers + (i if p.forwards else run.count - 1 - i)
        if not p.forwards:
            slots, values = slots - (h.size + h.moved), values - front_values(h, sides)
        for j in range(p.stride // p.count):
            step(run.kind, p, h, slots, values, vector + j)
        if p.forwards:
            slots, values = slots + h.size + h.moved, values + front_values(h, sides)
        attend(arena, 4.0 * h.size * h.pivots * p.stride)
    return 0


cdef void add_determinants(const Arrays* run, const scalar* values, complex128* phase, double* logarithm,
                           int64_t* negative) noexcept nogil:
    cdef int i, k, count
    cdef complex128 inverse, b
    for i in range(run.count):
        k, count = 0, run.headers[i].pivots
        while k < count:
            inverse, b = values[k], values[count + k]
            if b != 0:
                inverse = inverse * <complex128>values[k + 1] - b * mirror(run.kind, b)
                negative[0] += 2 * (inverse.real > 0 and real_part(values[k]) < 0)
            negative[0] += inverse.real < 0
            logarithm[0] -= log(magnitude(inverse))
            phase[0] *= times(conjugate(inverse), 1 / magnitude(inverse))
            k += 1 if b == 0 else 2
        phase[0] *= -1 if run.headers[i].odd else 1
        values += front_values(run.headers + i, sides_of(run.kind))


cdef class Fronts(Run):
    """A run of fronts whose headers and slots have been checked, so that no sweep can leave its arrays."""

    cdef Arrays run
    cdef Budget budget

    def __cinit__(self, int kind, int64_t length, headers, slots, values):
        cdef Arrays* run = &self.run
        self.headers, self.slots, self.values, self.length = headers, slots, values, length
        if values.dtype.char not in "fdFD" or headers.ndim != 2 or headers.shape[1] != 4 or not 0 <= kind <= GENERAL:
            raise ValueError("the factor's arrays have the wrong type or shape")
        self.dtype, self.budget = values.dtype.char, Budget()
        run.kind, run.count, run.nslots, run.nvalues = <Kind>kind, len(headers), slots.size, values.size
        run.headers = <FrontHeader*>address_of(headers, "i4", 0)
        run.slots = <int*>address_of(slots, "i4", 0)
        run.values = address_of(values, values.dtype.char, 0)
        if not self.is_consistent(values.itemsize):
            raise ValueError("the factor's index arrays contradict each other")

    cdef bint is_consistent(self, int itemsize) noexcept:
        cdef Arrays* run = &self.run
        cdef int64_t i, nslots = 0, nvalues = 0
        cdef const FrontHeader* h
        for i in range(run.count):
            h = run.headers + i
            if not (0 < h.pivots <= h.size < 1 << 29 and (h.moved == 0 or h.pivots <= h.moved <= h.size)):
                return False
            if nvalues + front_values(h, sides_of(run.kind)) > run.nvalues:
                return False
            # The last pivot cannot begin a 2 x 2 block.
            if not is_zero(<const char*>run.values + (nvalues + 2 * h.pivots - 1) * itemsize, itemsize):
                return False
            nslots, nvalues = nslots + h.size + h.moved, nvalues + front_values(h, sides_of(run.kind))
            run.largest = max(run.largest, h.size)
        for i in range(run.nslots):
            if not 0 <= run.slots[i] < self.length:
                return False
        return nslots == run.nslots and nvalues == run.nvalues

    cdef int substitute(self, void* vector, int width, bint forwards, bint transposed) except -1 nogil:
        cdef const Arrays* run = &self.run
        cdef Pass p = Pass(forwards, transposed and run.kind == GENERAL, 0, 0, False, width, NULL, NULL, 0, 0, NULL)
        cdef Arena arena = Arena(&self.budget.ledger, NULL, NULL, 0, 0, 0, 1e8)
        try:
            if self.dtype == "f":
                sweep(&arena, run, &p, <float*>run.values, <double*>vector)
            elif self.dtype == "d":
                sweep(&arena, run, &p, <double*>run.values, <double*>vector)
            elif self.dtype == "F":
                sweep(&arena, run, &p, <complex64*>run.values, <complex128*>vector)
            else:
                sweep(&arena, run, &p, <complex128*>run.values, <complex128*>vector)
        finally:
            drain(&arena)
        return 0

    cdef tuple determinant(self, complex128 phase, double logarithm):
        cdef int64_t negative = 0
        if self.dtype == "f":
            add_determinants(&self.run, <float*>self.run.values, &phase, &logarithm, &negative)
        elif self.dtype == "d":
            add_determinants(&self.run, <double*>self.run.values, &phase, &logarithm, &negative)
        elif self.dtype == "F":
            add_determinants(&self.run, <complex64*>self.run.values, &phase, &logarithm, &negative)
        else:
            add_determinants(&self.run, <complex128*>self.run.values, &phase, &logarithm, &negative)
        return phase, logarithm, negative

    def slogdet(self, complex128 phase=1, double logarithm=0):
        """A determinant, as a phase and the logarithm of the modulus, times this run's share."""
        return self.determinant(phase, logarithm)[:2]

    def negatives(self):
        """The negative eigenvalues of D, for a Hermitian matrix."""
        return self.determinant(1, 0)[2]


cdef bint is_zero(const char* bytes, int count) noexcept:
    cdef int i
    for i in range(count):
        if bytes[i]:
            return False
    return True
