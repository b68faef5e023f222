"""The loops of the vertex level's cycle. Vectors are contiguous (slots, k) arrays in double precision."""

from libc.stdint cimport int64_t

from .dense cimport simd
from .memory cimport address_of
from .runtime cimport over_rows, parallel_for

cdef extern from "smoothing/smoothing.h" nogil:
    ctypedef struct Pass:
        const int64_t* starts
        const int* columns
        const void* values
        const void* inverses
        int size
        int last_node
        int width
        const void* base
        const void* x
        void* out
        void* total

    ctypedef void (*PassLoop)(const Pass*, int, int) noexcept nogil

    ctypedef struct Smoothing:
        PassLoop loops[4]

    const Smoothing* smoothing_named(const char* instruction_set)

cdef double STREAMED = 40  # the runtime's price of a number, in flops


cdef struct Sweep:
    PassLoop loop
    Pass arrays
    const int* chunks  # the first node of each


cdef int some_rows(const void* context, int piece, int first, int last) except -1 nogil:
    cdef const Sweep* sweep = <const Sweep*>context
    sweep.loop(&sweep.arrays, first, last)
    return 0


cdef int one_chunk(const void* context, int chunk) except -1 nogil:
    cdef const Sweep* sweep = <const Sweep*>context
    cdef int first = sweep.chunks[chunk], last = sweep.chunks[chunk + 1], end = sweep.arrays.last_node + 1
    if end:
        first, last = end - last, end - first
    sweep.loop(&sweep.arrays, first, last)
    return 0


cdef class Blocks:
    """Rows of square blocks. With `backwards` the last node's come first, so that a backward sweep streams them."""

    cdef readonly object starts, columns, values
    cdef Sweep sweep
    cdef int rows
    cdef str wide

    def __init__(self, starts, columns, values, int size, bint backwards=False):
        self.starts, self.columns, self.values, self.rows = starts, columns, values, len(starts) - 1
        self.wide = "D" if values.dtype.kind == "c" else "d"
        self.sweep.loop = smoothing_named(simd().name).loops["fdFD".index(values.dtype.char)]
        self.sweep.arrays.starts = <int64_t*>address_of(starts, "i8", len(starts))
        self.sweep.arrays.columns = <int*>address_of(columns, "i4", len(columns))
        self.sweep.arrays.values = address_of(values, values.dtype.char, len(columns) * size * size + (size == 3))
        self.sweep.arrays.size, self.sweep.arrays.last_node = size, self.rows - 1 if backwards else -1

    @property
    def nbytes(self):
        return self.starts.nbytes + self.columns.nbytes + self.values.nbytes

    cdef Sweep bound(self, base, x, out) except *:
        cdef Sweep sweep = self.sweep
        cdef int64_t count = <int64_t>self.rows * sweep.arrays.size * x.shape[1]
        sweep.arrays.width, sweep.arrays.x = x.shape[1], address_of(x, self.wide, x.size)
        sweep.arrays.base = NULL if base is None else address_of(base, self.wide, count)
        sweep.arrays.out = address_of(out, self.wide, count)
        return sweep

    def subtract(self, base, x, out):
        """``out = base - self @ x``. None stands for zero."""
        cdef Sweep sweep = self.bound(base, x, out)
        cdef double flops = STREAMED * self.values.size * x.shape[1]
        with nogil:
            over_rows(some_rows, &sweep, self.rows, flops)

    def substitute(self, inverses, const int[::1] chunks, const int[::1] colours, base, x, total=None):
        """Solve with this triangle and the diagonal blocks in these colours' chunks, and add `x` to `total` there."""
        cdef Sweep sweep = self.bound(base, x, x)
        cdef double flops = STREAMED * self.values.size * x.shape[1] / max(self.rows, 1)
        cdef int step, colour, count, steps = colours.shape[0] - 1
        sweep.arrays.inverses = address_of(inverses, self.values.dtype.char, self.rows * sweep.arrays.size ** 2)
        sweep.arrays.total = NULL if total is None else address_of(total, self.wide, x.size)
        with nogil:
            for step in range(steps):
                colour = step if sweep.arrays.last_node < 0 else steps - 1 - step
                sweep.chunks, count = &chunks[colours[colour]], colours[colour + 1] - colours[colour]
                parallel_for(one_chunk, &sweep, count, flops * (sweep.chunks[count] - sweep.chunks[0]))


cdef struct Weighted:
    const int64_t* starts
    const int* columns
    const double* weights
    const double* x
    double* out
    int64_t lanes
    bint add


cdef int weigh_rows(const void* context, int piece, int first, int last) except -1 nogil:
    cdef Weighted job = (<const Weighted*>context)[0]
    cdef int64_t i, lane, e
    cdef double total
    for i in range(first, last):
        if job.lanes == 1:  # worth a loop of its own, since a row has one or two entries
            total = job.out[i] if job.add else 0
            for e in range(job.starts[i], job.starts[i + 1]):
                total += job.weights[e] * job.x[job.columns[e]]
            job.out[i] = total
            continue
        for lane in range(job.lanes):
            total = job.out[i * job.lanes + lane] if job.add else 0
            for e in range(job.starts[i], job.starts[i + 1]):
                total += job.weights[e] * job.x[job.columns[e] * job.lanes + lane]
            job.out[i * job.lanes + lane] = total
    return 0


def transfer(const int64_t[::1] starts, const int[::1] columns, const double[::1] weights, x, out, bint add=False):
    """``out = W @ x``, or ``out += W @ x``, for a real CSR matrix W."""
    cdef int rows = starts.shape[0] - 1
    cdef Weighted job = Weighted(
        &starts[0], <int*>address_of(columns.base, "i4", 0), <double*>address_of(weights.base, "d", 0),
        <double*>address_of(x, out.dtype.char, 0), <double*>address_of(out, x.dtype.char, rows * x.shape[1]),
        x.shape[1] * x.itemsize // 8, add,
    )
    with nogil:
        over_rows(weigh_rows, &job, rows, 3 * STREAMED * (starts[rows] + rows) * job.lanes)
