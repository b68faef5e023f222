"""Loops over blocks of vectors on the runtime's threads: all that an iteration does between two sweeps.

A block is a C-contiguous (rows, columns) array of doubles, real or complex, with at most `MOST_COLUMNS` columns. Each
column is a problem of its own. Sums are added in an order that depends on the shape alone.
"""

from libc.math cimport fabs, sqrt
from libc.stdint cimport int8_t, int16_t, int32_t, int64_t

from .memory cimport address_of
from .runtime cimport over_rows, pieces_of
from .scalars cimport complex128, conjugate, prefetch, square, times, wide

import numpy as np

cdef enum:
    LANES = 64     # entries that a flat loop takes at a time, at most
    TILE = 2048    # entries of a block that stay in cache while several loops pass over them
    STREAMED = 40  # flops that take as long as a number from memory

MOST_COLUMNS = LANES

cdef enum Operation:
    INNER_PRODUCTS
    COMBINE
    WEIGH
    SQUARES
    PEAKS
    BLEND
    WORST_RATIO
    PRODUCT

cdef extern from * nogil:
    """
    typedef double hlorasp_pair __attribute__((vector_size(16), aligned(8), may_alias));
    typedef long long hlorasp_bits __attribute__((vector_size(16)));
    #define hlorasp_zero_pair ((hlorasp_pair){0, 0})
    #define hlorasp_absolute_pair(x) ((hlorasp_pair)((hlorasp_bits)(x) & 0x7fffffffffffffffLL))
    """
    # Two real columns in one register. Compilers do not find that by themselves in a sum over a sparse row.
    ctypedef double pair "hlorasp_pair"
    const pair ZERO_PAIR "hlorasp_zero_pair"
    pair absolute_pair "hlorasp_absolute_pair"(pair x)

# Its size is a number that the compiler knows.
ctypedef fused several:
    int8_t
    int16_t
    int32_t


cdef struct Loop:
    Operation operation
    bint is_complex
    bint divides
    int width
    const void* x
    const void* y
    void* out
    double* sizes
    int count              # of the items
    const void** items     # blocks, or weights of the rows
    const void* numbers    # for each item and column
    const int* labels      # of the rows, or NULL
    const int64_t* indptr
    const int* indices
    const void* values
    char* results          # a table for each piece
    int64_t table_bytes


cdef inline double size_of(wide x) noexcept nogil:
    if wide is double:
        return fabs(x)
    else:
        return sqrt(square(x))


cdef void add_inner_products(const Loop* loop, int64_t first, int64_t last, wide* table) noexcept nogil:
    cdef int c, j, period = LANES // loop.width * loop.width
    cdef int64_t at, lane
    cdef wide[LANES] sums
    cdef const wide* x = <const wide*>loop.x
    cdef const wide* item
    for c in range(loop.count):
        item, at = <const wide*>loop.items[c], first
        for j in range(period):
            sums[j] = 0
        while at < last:
            for j in range(min(period, last - at)):
                sums[j] += conjugate(item[at + j]) * x[at + j]
            at += period
        for lane in range(period // loop.width):
            for j in range(loop.width):
                table[c * loop.width + j] += sums[lane * loop.width + j]


cdef void combine_items(const Loop* loop, int64_t first, int64_t last, wide* out) noexcept nogil:
    cdef int c, j, period = LANES // loop.width * loop.width
    cdef int64_t at
    cdef wide[LANES] factors
    cdef const wide* item
    for c in range(loop.count):
        item, at = <const wide*>loop.items[c], first
        for j in range(period):
            factors[j] = (<const wide*>loop.numbers)[c * loop.width + j] if j < loop.width else factors[j - loop.width]
        while at < last:
            if c:
                for j in range(min(period, last - at)):
                    out[at + j] += factors[j] * item[at + j]
            else:
                for j in range(min(period, last - at)):
                    out[at + j] = factors[j] * item[at + j]
            at += period


cdef void weigh_entries(const Loop* loop, int64_t first, int64_t last, wide* out) noexcept nogil:
    cdef int64_t at
    cdef const wide* x = <const wide*>loop.x
    cdef const double* weights = loop.sizes
    if loop.divides:
        for at in range(first, last):
            out[at] = times(x[at], 1 / weights[at])
    else:
        for at in range(first, last):
            out[at] = times(x[at], weights[at])


cdef void add_norms(const Loop* loop, int first, int last, const wide* x, double* table) noexcept nogil:
    """Sums of squares, or the largest sizes."""
    cdef int c, i, j, width = loop.width
    cdef bint summed = loop.operation == SQUARES
    cdef const double* weights
    cdef const wide* row
    cdef double* found
    cdef double weight
    for c in range(loop.count):
        weights = <const double*>loop.items[c]
        if width == 1 and not loop.labels:
            table[c] = add_norm(first, last, x, weights, summed, table[c])
            continue
        for i in range(first, last):
            row, weight = x + <int64_t>i * width, weights[i] if weights else 1
            found = table + ((loop.labels[i] if loop.labels else 0) * loop.count + c) * width
            if summed:
                for j in range(width):
                    found[j] += square(times(row[j], weight))
            else:
                for j in range(width):
                    found[j] = max(found[j], largest_part(row[j]) * weight)


cdef inline double largest_part(wide x) noexcept nogil:
    """A size that cannot overflow."""
    if wide is double:
        return fabs(x)
    else:
        return max(fabs(x.real), fabs(x.imag))


cdef double add_norm(int first, int last, const wide* x, const double* weights, bint summed,
                     double before) noexcept nogil:
    """The same for a single column, in four sums that do not wait for each other."""
    cdef int i = first, j
    cdef double[4] found = [before, 0, 0, 0]
    cdef wide entry
    while summed and weights and i + 4 <= last:
        for j in range(4):
            found[j] += square(times(x[i + j], weights[i + j]))
        i += 4
    while summed and i + 4 <= last:
        for j in range(4):
            found[j] += square(x[i + j])
        i += 4
    before = (found[0] + found[1]) + (found[2] + found[3])
    for j in range(i, last):
        entry = times(x[j], weights[j]) if weights else x[j]
        before = before + square(entry) if summed else max(before, largest_part(entry))
    return before


cdef void blend_weights(const Loop* loop, int first, int last) noexcept nogil:
    cdef int i, j, width = loop.width
    cdef const double* factors = <const double*>loop.numbers
    cdef double weight, plain
    for i in range(first, last):
        for j in range(width):
            weight = max((<const double*>loop.items[0])[i] * factors[j],
                         (<const double*>loop.items[1])[i] * factors[width + j])
            plain = factors[2 * width + j]
            weight = min(max(plain, weight), factors[3 * width + j] * weight) if weight else plain
            loop.sizes[<int64_t>i * width + j] = weight


cdef void find_worst_ratio(const Loop* loop, int first, int last, const wide* r, double* worst) noexcept nogil:
    cdef int c, i, j, width = loop.width
    cdef int64_t at
    cdef const double* levels
    cdef double floor, weight
    for i in range(first if loop.count else last, last):
        levels = <const double*>loop.numbers + (loop.labels[i] if loop.labels else 0) * loop.count * width
        for j in range(width):
            floor = 1e300
            for c in range(loop.count):
                weight = (<const double*>loop.items[c])[i]
                floor = levels[c * width + j] / weight if levels[c * width + j] < floor * weight else floor
            loop.sizes[<int64_t>i * width + j] += floor
    for i in range(first, last):
        for j in range(width):
            at = <int64_t>i * width + j
            if size_of(r[at]) > worst[j] * loop.sizes[at]:
                worst[j] = size_of(r[at]) / loop.sizes[at]


cdef void multiply_column(const Loop* loop, int first, int last, int column, wide* out) noexcept nogil:
    cdef int i
    cdef int64_t e, at, width = loop.width
    cdef const wide* values = <const wide*>loop.values
    cdef const wide* x = <const wide*>loop.x + column
    cdef const wide* b = <const wide*>loop.y
    cdef wide term, total
    cdef double size
    for i in range(first, last):
        at, total, size = i * width + column, 0, 0
        for e in range(loop.indptr[i], loop.indptr[i + 1]):
            prefetch(<char*>&values[e] + 2048)
            term = values[e] * x[loop.indices[e] * width]
            total += term
            if b:
                size += size_of(term)
        out[at] = b[at] - total if b else total
        if b:
            loop.sizes[at] = size + size_of(b[at])


cdef inline void multiply_pairs(const Loop* loop, int i, int column, const several* tag) noexcept nogil:
    """The same for `several` pairs of real columns, in one row."""
    cdef int j
    cdef int64_t e, at, width = loop.width
    cdef const double* values = <const double*>loop.values
    cdef const double* b = <const double*>loop.y
    cdef const pair* x
    cdef pair[4] sums
    cdef pair[4] sizes
    for j in range(<int>sizeof(several)):
        sums[j] = ZERO_PAIR
        sizes[j] = ZERO_PAIR
    for e in range(loop.indptr[i], loop.indptr[i + 1]):
        x = <const pair*>(<const double*>loop.x + loop.indices[e] * width + column)
        for j in range(<int>sizeof(several)):
            sums[j] += x[j] * values[e]
            if b:
                sizes[j] += absolute_pair(x[j] * values[e])
    for j in range(<int>sizeof(several)):
        at = i * width + column + 2 * j
        if b:
            (<pair*>(<double*>loop.out + at))[0] = (<const pair*>(b + at))[0] - sums[j]
            (<pair*>(loop.sizes + at))[0] = absolute_pair((<const pair*>(b + at))[0]) + sizes[j]
        else:
            (<pair*>(<double*>loop.out + at))[0] = sums[j]


cdef void multiply_rows(const Loop* loop, int first, int last, wide* out) noexcept nogil:
    """As many columns at a time as the registers hold, and a row at a time so that memory is read in its order."""
    cdef int i, group, column, paired = loop.width & ~1 if wide is double else 0
    if loop.width == 1:
        multiply_column(loop, first, last, 0, out)
        return
    for i in range(first, last):
        for group in range(paired // 8):
            multiply_pairs(loop, i, 8 * group, <int32_t*>NULL)
        if paired & 4:
            multiply_pairs(loop, i, paired & ~7, <int16_t*>NULL)
        if paired & 2:
            multiply_pairs(loop, i, paired & ~3, <int8_t*>NULL)
        for column in range(paired, loop.width):
            multiply_column(loop, i, i + 1, column, out)


cdef void run_tile(const Loop* loop, int first, int last, void* table, wide* out) noexcept nogil:
    cdef int64_t begin = <int64_t>first * loop.width, end = <int64_t>last * loop.width
    if loop.operation == INNER_PRODUCTS:
        add_inner_products(loop, begin, end, <wide*>table)
    elif loop.operation == COMBINE:
        combine_items(loop, begin, end, out)
    elif loop.operation == WEIGH:
        weigh_entries(loop, begin, end, out)
    elif loop.operation == BLEND:
        blend_weights(loop, first, last)
    elif loop.operation == WORST_RATIO:
        find_worst_ratio(loop, first, last, <const wide*>loop.x, <double*>table)
    elif loop.operation == PRODUCT:
        multiply_rows(loop, first, last, out)
    else:
        add_norms(loop, first, last, <const wide*>loop.x, <double*>table)


cdef int run_piece(const void* context, int piece, int first, int last) except -1 nogil:
    cdef const Loop* loop = <const Loop*>context
    cdef void* table = loop.results + piece * loop.table_bytes
    cdef int end, step = TILE // loop.width
    while first < last:
        end = first + min(step, last - first)
        if loop.is_complex:
            run_tile(loop, first, end, table, <complex128*>loop.out)
        else:
            run_tile(loop, first, end, table, <double*>loop.out)
        first = end
    return 0


cdef class Call:
    """A loop over blocks that have the shape and the type of one, with the arrays that it points into."""

    cdef Loop loop
    cdef int rows
    cdef str dtype
    cdef list held

    def __cinit__(self, Operation operation, like):
        self.rows, self.loop.width = like.shape
        if not 0 < self.loop.width <= LANES:
            raise ValueError(f"a block has 1 to {MOST_COLUMNS} columns, not {self.loop.width}")
        self.dtype, self.held = like.dtype.char, []
        self.loop.operation, self.loop.is_complex = operation, self.dtype == "D"
        self.loop.x = self.block(like, "D" if self.loop.is_complex else "d")

    cdef void* block(self, array, str dtype) except? NULL:
        return address_of(array, dtype, <int64_t>self.rows * self.loop.width)

    cdef int take_items(self, items, bint are_blocks) except -1:
        cdef int c
        cdef void* address
        self.loop.count = len(items)
        self.held.append(np.zeros(self.loop.count, np.int64))
        self.loop.items = <const void**>address_of(self.held[len(self.held) - 1], "i8", 0)
        for c, item in enumerate(items):
            if item is not None:
                address = self.block(item, self.dtype) if are_blocks else address_of(item, "d", self.rows)
                self.loop.items[c] = address
        return 0

    cdef int take_numbers(self, numbers, str dtype, int rows) except -1:
        numbers = np.ascontiguousarray(numbers, dtype)
        self.held.append(numbers)
        self.loop.numbers = address_of(numbers, dtype, rows * self.loop.width)
        return 0

    cdef int take_labels(self, labels) except -1:
        if labels is not None:
            self.loop.labels = <const int*>address_of(labels, "i4", self.rows)
        return 0

    cdef object run(self, double passes, tuple table=(), str dtype="d"):
        """`passes` over a block are to be made. Returns the pieces' tables, which have a column for each column."""
        cdef double flops = STREAMED * passes * self.rows * self.loop.width
        results = None
        if table:
            results = np.zeros((max(pieces_of(self.rows, flops), 1), *table, self.loop.width), dtype)
            self.loop.results = <char*>address_of(results, dtype, 0)
            self.loop.table_bytes = results.nbytes // len(results)
        with nogil:
            over_rows(run_piece, &self.loop, self.rows, flops)
        return results


def inner_products(items, x):
    """conj(item) . x, for each item and column."""
    cdef Call call = Call(INNER_PRODUCTS, x)
    call.take_items(items, True)
    return call.run(1 + len(items), (len(items),), call.dtype).sum(axis=0)


def combine(items, factors, out=None):
    """The sum of factors[c] * items[c], with a factor for each column. `out` may be the first item."""
    cdef Call call = Call(COMBINE, items[0])
    out = np.empty_like(items[0]) if out is None else out
    call.take_items(items, True)
    call.take_numbers(factors, call.dtype, len(items))
    call.loop.out = call.block(out, call.dtype)
    call.run(1 + len(items))
    return out


def weigh(x, weights, bint divide, out):
    """x * weights, or x / weights, for a real block of weights."""
    cdef Call call = Call(WEIGH, x)
    call.loop.sizes, call.loop.divides = <double*>call.block(weights, "d"), divide
    call.loop.out = call.block(out, call.dtype)
    call.run(3)
    return out


def norms(x, weights, bint squared, labels=None, int count=1):
    """For each of `count` labels of the rows, each of the `weights` (None for ones), and each column: the sum of the
    squares of weights * x, or else the largest real or imaginary part."""
    cdef Call call = Call(SQUARES if squared else PEAKS, x)
    call.take_items(weights, False)
    call.take_labels(labels)
    tables = call.run(1 + len(weights), (count, len(weights)))
    return tables.sum(axis=0) if squared else tables.max(axis=0)


def blend(weights, factors):
    """A real block. With w the larger of weights[c] * factors[c] for c = 0 and 1, it is the value nearest to
    factors[2] between w and w * factors[3], or factors[2] itself where w is zero."""
    out = np.empty((len(weights[0]), len(factors[0])))
    cdef Call call = Call(BLEND, out)
    call.take_items(weights, False)
    call.take_numbers(factors, "d", 4)
    call.loop.sizes = <double*>call.block(out, "d")
    call.run(3)
    return out


def worst_ratio(r, sizes, weights=(), levels=None, labels=None):
    """The largest |r| / sizes of each column. With `weights`, the least levels[label, c] / weights[c] is first added
    to each entry of `sizes`, in place."""
    cdef Call call = Call(WORST_RATIO, r)
    call.loop.sizes = <double*>call.block(sizes, "d")
    if weights:
        call.take_items(weights, False)
        call.take_labels(labels)
        call.take_numbers(levels, "d", len(levels) * len(weights))
    return call.run(2 + len(weights), (1,)).max(axis=0)[0]


def product(matrix, x, out, b=None, sizes=None):
    """out = A x. With b, it is b - A x, and sizes = |A| |x| + |b| in the same pass. x has the ghosts' rows too."""
    cdef Call call = Call(PRODUCT, out)
    cdef int64_t stored = len(matrix.indices)
    call.loop.indptr = <const int64_t*>address_of(matrix.indptr, "i8", call.rows + 1)
    call.loop.indices = <const int*>address_of(matrix.indices, "i4", 0)
    call.loop.values = address_of(matrix.data, call.dtype, stored)
    call.loop.x = address_of(x, call.dtype, <int64_t>matrix.numbering.known * call.loop.width)
    call.loop.out = call.block(out, call.dtype)
    if b is not None:
        call.loop.y, call.loop.sizes = call.block(b, call.dtype), <double*>call.block(sizes, "d")
    call.run(2 + stored / max(call.rows, 1.0) * (0.1 + 1.0 / call.loop.width))
    return out
