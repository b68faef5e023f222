"""The partial factorization F = L D U of a front, with threshold pivoting. U is L^H or L^T unless F is general."""

from ..workspace cimport Workspace, share
from ..dense cimport Product, is_small, require_finite, simd, subtract_outer
from ..lapack cimport gemm_onto, largest, scale
from ..memory cimport Arena, spend, take
from ..pivoting cimport null_substitute, null_threshold
from ..scalars cimport (GENERAL, HERMITIAN, clear, column, complex64, complex128, copy, is_double, magnitude, mirror,
                        real_part, scalar, sides_of, swap)
from .lower cimport TILE, Lower, column_of, stride_at

cdef enum:
    WINDOW = 8          # columns that are eliminated one by one
    STRIP = 48          # columns of a tile's triangle that are updated as a rectangle
    BAND = 960          # the most rows of a tile that are one job
    DEEPEST = 384       # pivots in one product
    SHALLOW = 48        # up to this many, our own product is faster than BLAS

cdef double THRESHOLD = 0.05    # a pivot's least share of its column, and of its row
cdef double STRICT = 0.45       # the same after an unstable factor; from a half on, a matrix may have no such pivot
cdef double HARMLESS = 4        # an update of the equilibrated matrix that needs no look at the pivot's row
cdef double TINY = 16          # times the null threshold


cdef inline scalar* entries(const Front* f, int side, int j, const scalar* tag) noexcept nogil:
    return column(<scalar*>f.panel.values[side], f.panel.size, j)


cdef inline int other_side(const Front* f, int side) noexcept nogil:
    return 1 - side if f.kind == GENERAL else 0


# target[:, j - shift] (+)= -L[:, pivots] D U[pivots, j], on and below the diagonal, for a range of columns j.
cdef struct Update:
    const Front* front
    int first_pivot
    int last_pivot
    int first
    int last
    const Lower* target
    int shift
    bint add
    int bands           # into which the rows of the first tile are cut


cdef void weigh(const Front* f, int side, int top, int count, int first, int last, scalar* out) noexcept nogil:
    """out = -(D U[first:last, top:top + count])^T, or for the second side the like with L."""
    cdef const scalar* x
    cdef const scalar* y
    cdef scalar* w
    cdef scalar a, b, c
    cdef int i, k = first
    while k < last:
        x, w = entries(f, other_side(f, side), k, out) + top, column(out, count, k - first)
        a, b = -(<scalar*>f.diagonal)[k], -(<scalar*>f.beside)[k]
        if b == 0:
            for i in range(count):
                w[i] = a * mirror(f.kind, x[i])
            k += 1
        else:
            y, c = x + f.panel.size, -(<scalar*>f.diagonal)[k + 1]
            for i in range(count):
                w[i] = a * mirror(f.kind, x[i]) + mirror(f.kind, b) * mirror(f.kind, y[i])
                w[count + i] = b * mirror(f.kind, x[i]) + c * mirror(f.kind, y[i])
            k += 2


cdef int multiply_block(Arena* arena, const Product* p, const scalar* tag) except -1 nogil:
    if is_small(0, 0, tag) and min(p.rows, p.inner, p.columns) <= SHALLOW:
        simd().product[is_double(tag)](p)
    else:
        gemm_onto(p.add, c"N", c"T", p.rows, p.columns, p.inner, <scalar*>p.left, p.left_stride, <scalar*>p.right,
                  p.right_stride, <scalar*>p.out, p.out_stride)
    return spend(arena, 2.0 * p.rows * p.columns * p.inner)


cdef int update_tile(const Update* u, int index, Arena* arena, const scalar* tag) except -1 nogil:
    cdef const Front* f = u.front
    cdef int band = index % u.bands, side = index // u.bands % sides_of(f.kind)
    cdef int tile = (u.first - u.shift) // TILE + index // u.bands // sides_of(f.kind)
    cdef int left = max(tile * TILE + u.shift, u.first), right = min((tile + 1) * TILE + u.shift, u.last)
    cdef int bands = (f.panel.size - left + BAND - 1) // BAND
    if band >= bands:
        return 0
    cdef int height = (f.panel.size - left + bands * STRIP - 1) // (bands * STRIP) * STRIP
    cdef int top, stop, k = u.first_pivot, end, bottom = min(left + (band + 1) * height, f.panel.size)
    cdef int parts = (u.last_pivot - k + DEEPEST - 1) // DEEPEST, depth = (u.last_pivot - k + parts - 1) // parts
    cdef scalar* w = <scalar*>take(arena, (right - left) * (depth + 1), sizeof(scalar))
    cdef scalar* out = <scalar*>column_of(u.target, side, left - u.shift)
    cdef Product p = Product(0, 0, 0, NULL, f.panel.size, w, right - left, NULL, stride_at(u.target, left - u.shift),
                             u.add, False, True, False, NULL, NULL, NULL)
    while k < u.last_pivot:
        end = min(k + depth, u.last_pivot)
        end += (<scalar*>f.beside)[end - 1] != 0
        weigh(f, side, left, right - left, k, end, w)
        top = left + band * height
        while top < bottom:
            stop = min(top + STRIP, bottom) if top + STRIP < right else bottom
            p.rows, p.inner, p.columns = stop - top, end - k, min(stop, right) - left
            p.left, p.out = entries(f, side, k, tag) + top, out + (top - u.shift)
            multiply_block(arena, &p, tag)
            top = stop
        k, p.add = end, True
    return 0


cdef int update_job(const void* context, int index, Arena* arena) except -1 nogil:
    cdef const Update* u = <const Update*>context
    if u.target.real and u.target.itemsize == sizeof(float):
        return update_tile(u, index, arena, <float*>NULL)
    if u.target.real:
        return update_tile(u, index, arena, <double*>NULL)
    if u.target.itemsize == sizeof(complex64):
        return update_tile(u, index, arena, <complex64*>NULL)
    return update_tile(u, index, arena, <complex128*>NULL)


cdef int update(Workspace space, Update u) except -1 nogil:
    if u.first == u.last or u.first_pivot == u.last_pivot:
        return 0
    cdef int jobs = ((u.last - 1 - u.shift) // TILE - (u.first - u.shift) // TILE + 1) * sides_of(u.front.kind)
    cdef double rows = u.front.panel.size - (u.first + u.last) / 2.0
    cdef double flops = 2 * rows * (u.last - u.first) * (u.last_pivot - u.first_pivot) * (1 if u.target.real else 4)
    u.bands = (u.front.panel.size - u.first + BAND - 1) // BAND
    return share(space, update_job, &u, jobs * u.bands, flops)


cdef void swap_both(Front* f, int i, int j, const scalar* tag) noexcept nogil:
    """Swap the rows and the columns i < j."""
    cdef int side, k, n = f.panel.size
    cdef scalar* a
    cdef scalar* across
    if i == j:
        return
    for side in range(sides_of(f.kind)):
        a = entries(f, side, 0, tag)
        swap(i, a + i, a + j, n)
        swap(n - j - 1, column(a, n, i) + j + 1, column(a, n, j) + j + 1, 1)
        column(a, n, i)[i], column(a, n, j)[j] = column(a, n, j)[j], column(a, n, i)[i]
        for k in range(i + 1, j):
            a, across = entries(f, side, i, tag) + k, entries(f, other_side(f, side), k, tag) + j
            a[0], across[0] = mirror(f.kind, across[0]), mirror(f.kind, a[0])
    a, across = entries(f, 0, i, tag) + j, entries(f, other_side(f, 0), i, tag) + j
    a[0], across[0] = mirror(f.kind, across[0]), mirror(f.kind, a[0])
    f.slots[i], f.slots[j] = f.slots[j], f.slots[i]
    f.equations[i], f.equations[j] = f.equations[j], f.equations[i]


cdef void swap_rows(Front* f, int i, int j, const scalar* tag) noexcept nogil:
    """Swap the rows i < j of a general front."""
    cdef int k, n = f.panel.size
    cdef scalar* lower = entries(f, 0, 0, tag)
    cdef scalar* row = entries(f, 1, i, tag)
    swap(i + 1, lower + i, lower + j, n)
    for k in range(i + 1, j):
        row[k], column(lower, n, k)[j] = column(lower, n, k)[j], row[k]
    swap(n - j, row + j, entries(f, 1, j, tag) + j, 1)
    row[i], column(lower, n, j)[j] = column(lower, n, i)[i], entries(f, 1, j, tag)[j]
    f.equations[i], f.equations[j] = f.equations[j], f.equations[i]
    f.odd = not f.odd


# A candidate's column in what remains of the front, without the diagonal.
cdef struct Survey:
    double largest
    double best     # among the rows of the window
    int partner     # the row of that entry


cdef Survey survey(const Front* f, int side, int k, int j, int last, const scalar* tag) noexcept nogil:
    cdef Survey s = Survey(0, 0, -1)
    cdef const scalar* own = entries(f, side, j, tag)
    cdef int i, n = f.panel.size
    cdef double size
    for i in range(k, last):
        size = 0 if i == j else magnitude(own[i] if i > j else entries(f, other_side(f, side), i, tag)[j])
        if size > s.best:
            s.best, s.partner = size, i
    s.largest = max(s.best, magnitude(own[last + largest(n - last, own + last, 1)]) if last < n else 0)
    return s


cdef void eliminate_one(Front* f, int k, int last, scalar* work) noexcept nogil:
    """F[k + 1:, k + 1:last] -= F[k + 1:, k] F[k, k + 1:last] / F[k, k]"""
    cdef int side, i, n = f.panel.size
    cdef scalar pivot = entries(f, 0, k, work)[k]
    cdef scalar* x
    if f.kind <= HERMITIAN:
        pivot = <scalar>real_part(pivot)
        f.tally.negative += real_part(pivot) < 0
        f.tally.lowest = min(f.tally.lowest, real_part(pivot))
    f.tally.tiny += magnitude(pivot) < TINY * null_threshold(work)
    (<scalar*>f.diagonal)[k], (<scalar*>f.beside)[k] = pivot, 0
    for side in range(sides_of(f.kind)):
        x = entries(f, other_side(f, side), k, work)
        for i in range(k + 1, last):
            work[side * f.candidates + i] = mirror(f.kind, x[i])
    for side in range(sides_of(f.kind) if k + 1 < n else 0):
        x = entries(f, side, k, work) + k + 1
        scale(n - k - 1, <scalar>(1 / pivot), x)
        if k + 1 < last:
            subtract_outer(n - k - 1, last - k - 1, x, work + side * f.candidates + k + 1, 1, x + n, n)


cdef void eliminate_two(Front* f, int k, int last, scalar* work) noexcept nogil:
    """The same with the 2 x 2 pivot [a b^H; b c], or with b^T, of a matrix that is not general."""
    cdef int i, n = f.panel.size
    cdef scalar* x = entries(f, 0, k, work)
    cdef scalar* y = x + n
    cdef scalar a = x[k], b = x[k + 1], c = y[k + 1]
    if f.kind <= HERMITIAN:
        a, c = <scalar>real_part(a), <scalar>real_part(c)
    cdef scalar determinant = a * c - b * mirror(f.kind, b)
    if f.kind <= HERMITIAN:
        f.tally.negative += 1 if real_part(determinant) < 0 else 2 * (real_part(a) < 0)
        f.tally.lowest = min(f.tally.lowest, -magnitude(b))
    f.tally.tiny += magnitude(b) < TINY * null_threshold(work)
    (<scalar*>f.diagonal)[k], (<scalar*>f.diagonal)[k + 1] = a, c
    (<scalar*>f.beside)[k], (<scalar*>f.beside)[k + 1] = b, 0
    x[k + 1] = 0
    for i in range(k + 2, last):
        work[i], work[f.candidates + i] = mirror(f.kind, x[i]), mirror(f.kind, y[i])
    a, b, c = a / determinant, b / determinant, c / determinant
    cdef scalar across = mirror(f.kind, b)
    for i in range(k + 2, n):
        x[i], y[i] = x[i] * c - y[i] * b, y[i] * a - x[i] * across
    if k + 2 < last:
        subtract_outer(n - k - 2, last - k - 2, x + k + 2, work + k + 2, 1, y + n + k + 2, n)
        subtract_outer(n - k - 2, last - k - 2, y + k + 2, work + f.candidates + k + 2, 1, y + n + k + 2, n)


cdef inline double threshold(const Front* f) noexcept nogil:
    return STRICT if f.strict else THRESHOLD


cdef bint suits_row(const Front* f, int k, int i, int last, double pivot, double rest,
                    const scalar* tag) noexcept nogil:
    """For a pivot in row i of a general front, beside which its column holds up to `rest`.

    A test of the column alone lets a border grow by a factor with each link of a chain that is eliminated.
    """
    cdef double row = max(survey(f, 1, k, i, last, tag).largest, magnitude(entries(f, 0, i, tag)[i]))
    return pivot >= threshold(f) * row or (not f.strict and rest * row <= HARMLESS * pivot)


cdef bint is_stable_pair(const Front* f, int k, int i, int j, int last, const scalar* tag) noexcept nogil:
    """Whether the pivot on the columns i < j keeps the multipliers below the threshold's reciprocal."""
    cdef scalar a = entries(f, 0, i, tag)[i], b = entries(f, 0, i, tag)[j], c = entries(f, 0, j, tag)[j]
    cdef double first = survey(f, 0, k, i, last, tag).largest, second = survey(f, 0, k, j, last, tag).largest
    cdef double bound = max(magnitude(c) * first + magnitude(b) * second, magnitude(b) * first + magnitude(a) * second)
    cdef double determinant = magnitude(<scalar>(a * c - b * mirror(f.kind, b)))
    return magnitude(b) > null_threshold(tag) and determinant > threshold(f) * bound


cdef bint mend_pivot(Front* f, int k, int j, int last, double rest, const scalar* tag) noexcept nogil:
    """Replace a diagonal entry that is all rounding, if the rest of its row and column allow that."""
    cdef scalar* pivot = entries(f, 0, j, tag) + j
    cdef double size = magnitude(pivot[0]), null = null_threshold(tag)
    if f.kind == GENERAL and size <= null:
        rest = max(rest, survey(f, 1, k, j, last, tag).largest)
    if size <= null and rest <= null:
        f.tally.null += 1
    elif f.definite and not is_double(tag) and real_part(pivot[0]) <= null and max(size, rest) < null_substitute(tag):
        f.tally.repairs += 1
    else:
        return False
    f.tally.tiny += 1
    pivot[0] = <scalar>null_substitute(tag)
    return True


cdef int try_pivot(Front* f, int k, int j, int last, scalar* work) except -1 nogil:
    """Eliminate column j as pivot k if that is stable, if need be with a partner. Returns the pivots gained."""
    cdef Survey s = survey(f, 0, k, j, last, work)
    cdef scalar pivot = entries(f, 0, j, work)[j]
    cdef double size = magnitude(pivot), null = null_threshold(work)
    require_finite(size + s.largest)
    # In a definite matrix with a unit diagonal no update exceeds one, however small its pivot is.
    cdef bint stable = size >= threshold(f) * s.largest or (f.definite and s.largest ** 2 <= 2 * real_part(pivot))
    if stable and f.kind == GENERAL:
        stable = suits_row(f, k, j, last, size, s.largest, work)
    if mend_pivot(f, k, j, last, s.largest, work) or (stable and size > null):
        swap_both(f, k, j, work)
    elif (f.kind == GENERAL and s.best > null and s.best >= threshold(f) * s.largest
          and suits_row(f, k, s.partner, last, s.best, max(s.largest, size), work)):
        swap_both(f, k, j, work)
        swap_rows(f, k, j if s.partner == k else s.partner, work)
    elif f.kind != GENERAL and s.best > 0 and is_stable_pair(f, k, min(j, s.partner), max(j, s.partner), last, work):
        swap_both(f, k, min(j, s.partner), work)
        swap_both(f, k + 1, max(j, s.partner), work)
        eliminate_two(f, k, last, work)
        return 2
    else:
        return 0
    eliminate_one(f, k, last, work)
    return 1


cdef int factor_window(Arena* arena, Front* f, int k, int fresh, int last, scalar* work) except -1 nogil:
    """The columns before `fresh` have failed once, and come second. In the last window each is tried until all fail."""
    cdef int gained, failures = 0, j = fresh, tries = last - k
    while k < last and failures < last - k and (tries > 0 or last == f.candidates):
        j = j if k <= j < last else k
        gained = try_pivot(f, k, j, last, work)
        k, j, tries, failures = k + gained, j + 1, tries - 1, 0 if gained else failures + 1
        spend(arena, 2.0 * gained * sides_of(f.kind) * (f.panel.size - k) * (last - k))
    return k


cdef int factor_columns(Workspace space, Front* f, int first, int fresh, int last, scalar* work) except -1 nogil:
    """Eliminate what can be of the columns first .. last, and keep the others up to date. Returns the next pivot."""
    if last - fresh <= max(<int>WINDOW, (fresh - first) // 4):
        return factor_window(&space.scratch, f, first, fresh, last, work)
    cdef int step = TILE if last - fresh > 2 * TILE else WINDOW
    cdef int middle = fresh + ((last - fresh) // 2 + step - 1) // step * step
    cdef int done = factor_columns(space, f, first, fresh, middle, work)
    update(space, Update(f, first, done, middle, last, &f.panel, 0, True, 1))
    return factor_columns(space, f, done, middle, last, work)


cdef int factor_panel(Workspace space, Front* f, const scalar* tag) except -1 nogil:
    """Returns the number of pivots. The delayed columns follow them, updated. Without F22 none is delayed."""
    cdef scalar* work = <scalar*>take(&space.scratch, 2 * f.candidates, sizeof(scalar))
    cdef int side, pivots = factor_columns(space, f, 0, 0, f.candidates, work)
    while pivots < f.candidates == f.panel.size:  # what is left lies at the edge of the null threshold
        for side in range(sides_of(f.kind)):
            clear(f.candidates - pivots, entries(f, side, pivots, tag) + pivots)
        pivots = factor_window(&space.scratch, f, pivots, pivots, f.candidates, work)
    f.tally.delayed += f.candidates - pivots
    return pivots


cdef int schur_complement(Workspace space, const Front* f, int pivots, const Lower* out,
                          const scalar* tag) except -1 nogil:
    """out = the delayed columns, and beside them -L21 D U12."""
    cdef int side, j, n = f.panel.size
    for side in range(sides_of(f.kind)):
        for j in range(pivots, f.candidates):
            copy(n - j, entries(f, side, j, tag) + j, <scalar*>column_of(out, side, j - pivots) + (j - pivots))
        for j in range(f.candidates, 0 if pivots else n):
            clear(n - j, <scalar*>column_of(out, side, j) + j)
    return update(space, Update(f, 0, pivots, f.candidates, n, out, pivots, False, 1))
