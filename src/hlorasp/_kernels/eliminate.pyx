"""Low-rank elimination of a range of clusters (the loop of the paper's Algorithm 1)."""

from libc.stdint cimport int64_t
from libc.string cimport memcpy

from .compress cimport Truncation
from .dense cimport column_squares, flush_subnormals, multiply, restore_mode
from .layout cimport Header, values_of
from .memory cimport Arena, acquire, address_of, rewind, take
from .panel cimport forget, lay_out
from .scalars cimport GENERAL, column, complex64, complex128, copy, scalar, set_identity, sides_of, square
from .step cimport Rule, Step, Tally, split
from .store cimport Coupling, Level, Record, Segment, Worker, coupling_bytes, coupling_offsets, discard


# The unused rest of the arrays that take the factor.
cdef struct Output:
    Header* headers
    int* slots
    void* values
    int64_t slots_left
    int64_t values_left
    int64_t slots_wanted   # by the cluster that did not fit
    int64_t values_wanted


cdef int write_fine_rows(Arena* arena, Arena* lasting, Level* level, const Step* step, Output* out,
                         const scalar* tag) except -1 nogil:
    """Append T and F = (fine rows of T) A_sN to the factor."""
    cdef Record* record = level.records + step.panel.cluster
    cdef int i, j, first, side, count = 0, m = step.block.size, sides = sides_of(level.kind)
    cdef Segment* segments = <Segment*>take(arena, step.panel.nsegments, sizeof(Segment))
    cdef Segment segment
    record.rank, record.fine, record.positive = step.rank, m - step.rank, step.positive
    record.slots, record.factor = out.slots, column(<scalar*>out.values, m, sides * m)
    for i in range(step.panel.nsegments if record.fine else 0):
        segment, first = step.panel.segments[i], count
        for j in range(segment.first - m, segment.first - m + segment.count):
            if step.near[j]:
                record.slots[count] = step.slots[j]
                for side in range(sides):
                    copy(m, column(<scalar*>step.outer[side], m, j), column(<scalar*>step.work[side], m, count))
                count += 1
        if count > first:
            segments[record.nsegments] = Segment(segment.cluster, first, count - first)
            record.nsegments += 1
    record.ncolumns = count
    record.segments = <Segment*>take(lasting, record.nsegments, sizeof(Segment))
    for i in range(record.nsegments):
        record.segments[i] = segments[i]
    for side in range(sides):
        copy(m * m, <scalar*>step.block.transform[side], column(<scalar*>out.values, m, side * m))
        multiply(arena, record.fine, m, count, <scalar*>step.block.transform[side] + step.rank, m,
                 <scalar*>step.work[side], column(<scalar*>record.factor, record.fine, side * count))
    out.headers[0] = Header(level.start[step.panel.cluster], m, step.rank, step.positive, count)
    out.values = <scalar*>out.values + values_of(out.headers, sides)
    out.values_left -= values_of(out.headers, sides)
    out.slots += count
    out.slots_left -= count
    out.headers += 1
    return 0


cdef Coupling* add_coupling(Level* level, int s, int t, int count, char** pool) except NULL nogil:
    """A coupling to a later cluster is freed when that is processed. The others last, and come from the pool."""
    cdef Record* record = level.records + s
    cdef Coupling* block = record.couplings + record.ncouplings
    cdef int64_t nbytes = coupling_bytes(level, record.rank, count)
    block[0] = Coupling(t, count, pool[0])
    if t > s:
        block.data = acquire(level.ledger, nbytes)
    else:
        pool[0] += (nbytes + 7) & -8
    record.ncouplings += 1
    return block


cdef void fill_own_coupling(const Level* level, const Step* step, Coupling* block, scalar* values) noexcept nogil:
    cdef int i, j, k = step.rank, m = step.block.size
    cdef const scalar* middle = <scalar*>step.block.middle
    set_identity(k, values)
    for j in range(k):
        coupling_offsets(level, k, block)[j] = j
        if not step.identity:
            copy(k, column(middle, m, j), column(values, k, j))
        if level.kind == GENERAL:
            for i in range(k):
                column(values, k, k + j)[i] = column(middle, m, i)[j]


cdef void fill_coupling(const Level* level, const Step* step, Segment segment, const char* kept, Coupling* block,
                        scalar* values) noexcept nogil:
    cdef int i, j, side, k = step.rank, m = step.block.size
    cdef int* offsets = coupling_offsets(level, k, block)
    cdef const scalar* source
    if block.count == segment.count:
        memcpy(offsets, step.panel.offsets + segment.first, block.count * sizeof(int))
    for side in range(sides_of(level.kind)):
        if block.count == segment.count:
            copy(k * block.count, column(<scalar*>step.work[side], k, segment.first - m), values)
            values += k * block.count
            continue
        for j in range(segment.first, segment.first + segment.count):
            if kept[j - m]:
                source = column(<scalar*>step.work[side], k, j - m)
                for i in range(k):
                    values[i] = source[i]
                values += k
                if side == 0:
                    offsets[0] = step.panel.offsets[j]
                    offsets += 1


cdef char* compute_coarse_rows(Arena* arena, const Level* level, const Rule* rule, const Step* step,
                               const scalar* tag) except NULL nogil:
    """Leave (coarse rows of T) times the panel in `step.work`, and return which columns are worth keeping."""
    cdef int j, side, k = step.rank, m = step.block.size, n = step.ncolumns
    cdef double* squares = <double*>take(arena, n, sizeof(double))
    cdef char* kept = <char*>take(arena, n, 1)
    for side in range(sides_of(level.kind)):
        multiply(arena, k, m, n, <scalar*>step.block.transform[side], m, <scalar*>step.outer[side],
                 <scalar*>step.work[side])
        column_squares(k, n, <scalar*>step.work[side], k, squares)
        for j in range(n):
            kept[j] = (side and kept[j]) | (squares[j] * square(level.weights[step.slots[j]]) > square(rule.negligible))
    return kept


cdef int write_coarse_rows(Arena* arena, Arena* lasting, Level* level, const Rule* rule, const Step* step,
                           const scalar* tag) except -1 nogil:
    cdef int i, j, s = step.panel.cluster, k = step.rank, m = step.block.size, total = 1, earlier = 0
    cdef const char* kept = compute_coarse_rows(arena, level, rule, step, tag)
    cdef int* counts = <int*>take(arena, step.panel.nsegments, sizeof(int))
    cdef int64_t nbytes = coupling_bytes(level, k, k) + 8
    cdef const Segment* segments = step.panel.segments
    cdef Coupling* block
    for i in range(step.panel.nsegments):
        counts[i] = 0
        for j in range(segments[i].first - m, segments[i].first - m + segments[i].count):
            counts[i] += kept[j]
        total += counts[i] > 0
        if segments[i].cluster < s:
            earlier += 1
            nbytes += (coupling_bytes(level, k, counts[i]) + 7) & -8
    level.records[s].couplings = <Coupling*>take(lasting, total, sizeof(Coupling))
    cdef char* pool = <char*>take(lasting, nbytes, 1)
    for i in range(step.panel.nsegments + 1):
        if i == earlier:
            block = add_coupling(level, s, s, k, &pool)
            level.records[s].hint = level.records[s].ncouplings
            fill_own_coupling(level, step, block, <scalar*>block.data)
        if i < step.panel.nsegments and counts[i]:
            block = add_coupling(level, s, segments[i].cluster, counts[i], &pool)
            fill_coupling(level, step, segments[i], kept, block, <scalar*>block.data)
    return 0


cdef void retire(Level* level, const Step* step) noexcept nogil:
    """Free the couplings that went into the panel, and give the coarse unknowns their weight."""
    cdef int i, s = step.panel.cluster
    for i in range(step.panel.nreach):
        if step.panel.incoming[i] != NULL:
            discard(level, step.panel.reach[i], step.panel.incoming[i])
    for i in range(step.rank):
        level.weights[level.start[s] + i] = 1


cdef int eliminate_one(Arena* arena, Arena* lasting, Level* level, const Rule* rule, Step* step, Output* out,
                       Tally* tally, const scalar* tag) except -1 nogil:
    """Returns 0, having changed nothing, if the result might not fit the output."""
    rewind(arena)
    lay_out(arena, level, &step.panel, NULL)
    out.slots_wanted = step.panel.ncolumns
    out.values_wanted = <int64_t>sides_of(level.kind) * step.panel.rows * step.panel.ncolumns
    cdef bint fits = out.slots_wanted <= out.slots_left and out.values_wanted <= out.values_left
    if fits:
        split(arena, level, rule, step, tally, tag)
        write_fine_rows(arena, lasting, level, step, out, tag)
        if step.rank:
            write_coarse_rows(arena, lasting, level, rule, step, tag)
        retire(level, step)
    forget(&step.panel)
    return fits


cdef int eliminate_range(Worker worker, const Rule* rule, int first, int last, Output* out, Tally* tally,
                         const scalar* tag) except -1:
    cdef Level* level = &worker.store.level
    cdef Step step
    cdef unsigned mode = flush_subnormals()
    step.panel.base, step.panel.seen = worker.marks, worker.seen
    try:
        with nogil:
            while first < last:
                step.panel.cluster = step.panel.now = first
                if level.size[first] and not eliminate_one(&worker.scratch, &worker.lasting, level, rule, &step, out,
                                                           tally, tag):
                    break
                first += 1
    finally:
        restore_mode(mode)
    return first


def eliminate(Worker worker not None, rule, int first, int last, headers, slots, values):
    """Process clusters from `first` until `last` or until the arrays are full.

    Returns the next cluster, the items used of the three arrays, the slots and values that the next cluster may need,
    and the counts of repairs, delayed pivots and null pivots.
    """
    cdef str dtype = worker.store.dtype
    cdef Rule settings = Rule(Truncation(rule.tolerance, rule.cap), rule.relative, rule.one_basis,
                              rule.exact_modes, rule.weak, rule.negligible)
    cdef Header* start = <Header*>address_of(headers, "i4", 5 * <int64_t>(last - first))
    cdef Output out = Output(start, <int*>address_of(slots, "i4", 0), address_of(values, dtype, 0),
                             len(slots), len(values), 0, 0)
    cdef Tally tally = Tally(0, 0, 0)
    if dtype == "f":
        first = eliminate_range(worker, &settings, first, last, &out, &tally, <float*>NULL)
    elif dtype == "d":
        first = eliminate_range(worker, &settings, first, last, &out, &tally, <double*>NULL)
    elif dtype == "F":
        first = eliminate_range(worker, &settings, first, last, &out, &tally, <complex64*>NULL)
    else:
        first = eliminate_range(worker, &settings, first, last, &out, &tally, <complex128*>NULL)
    used = out.headers - start, len(slots) - out.slots_left, len(values) - out.values_left
    return first, used, (out.slots_wanted, out.values_wanted), (tally.repairs, tally.delayed, tally.null)
