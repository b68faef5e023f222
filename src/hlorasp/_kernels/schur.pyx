"""The Schur update, left-looking: a block row is made only when its cluster's turn comes.

Block (s, t) starts from whichever of the two was processed last: that cluster's coupling, or the level's matrix if
neither was. Every common neighbour p processed since then subtracts F_p[:, s]^H F_p[:, t].
"""

from libc.stdint cimport int64_t
from libc.string cimport memset

from .dense cimport Product, is_small, multiply, simd
from .memory cimport Arena, spend, take
from .panel cimport Panel, Update, is_current, prefetch_all, version
from .scalars cimport GENERAL, Kind, clear, column, copy, is_double, mirror, scalar
from .store cimport Coupling, Level, Node, Record, Rows, Segment, coupling_offsets


cdef void copy_matrix(const Level* level, const Panel* panel, int side, scalar* values) noexcept nogil:
    cdef const Rows* rows = &level.rows
    cdef const scalar* source
    cdef scalar* target
    cdef int64_t i, j
    cdef Node own, node
    cdef int row, k
    for i in range(level.member_start[panel.cluster], level.member_start[panel.cluster + 1]):
        own = rows.nodes[level.members[i]]
        source = <scalar*>rows.values[side] + rows.value_start[level.members[i]]
        for j in range(rows.indptr[level.members[i]], rows.indptr[level.members[i] + 1]):
            node = rows.nodes[rows.indices[j]]
            if node.cluster >= panel.now and panel.base[node.cluster] >= 0:
                target = column(values, panel.rows, panel.place[panel.base[node.cluster] + node.offset]) + own.offset
                if own.size == 1 and node.size == 1:
                    target[0] = source[0]
                else:
                    for k in range(node.size):
                        for row in range(own.size):
                            column(target, panel.rows, k)[row] = column(source, own.size, k)[row]
            source = column(source, own.size, node.size)


cdef inline void scatter_row(Kind kind, int count, const scalar* source, Py_ssize_t step, const int* offsets,
                             scalar* target) noexcept nogil:
    cdef int j
    if offsets[count - 1] == count - 1:
        for j in range(count):
            target[j] = mirror(kind, source[j * step])
    else:
        for j in range(count):
            target[offsets[j]] = mirror(kind, source[j * step])


cdef void copy_couplings(const Level* level, const Panel* panel, int side, scalar* values) noexcept nogil:
    cdef const Record* record = level.records + panel.cluster
    cdef const Coupling* block
    cdef const int* offsets
    cdef const scalar* source
    cdef scalar* target
    cdef int i, j, k, t, rank, m = panel.rows, across = 1 - side if level.kind == GENERAL else 0
    for i in range(record.ncouplings):
        block = record.couplings + i
        if is_current(panel, block):
            offsets = coupling_offsets(level, m, block)
            for j in range(block.count):
                target = column(values, m, panel.place[panel.base[block.cluster] + offsets[j]])
                copy(m, column(<scalar*>block.data, m, side * block.count + j), target)
    for i in range(panel.nreach):
        t = panel.reach[i]
        block = panel.incoming[i]
        if block != NULL:
            rank = level.records[t].rank
            offsets = coupling_offsets(level, rank, block)
            source = column(<scalar*>block.data, rank, across * block.count)
            target = column(values, m, panel.place[panel.base[t]])
            for k in range(rank):
                scatter_row(level.kind, block.count, source + k, rank, offsets, column(target, m, k))


cdef void find_targets(const Level* level, const Panel* panel, const Update* update, int* targets) noexcept nogil:
    """The panel's column for each column of the neighbour's F, or -1."""
    cdef const Record* record = level.records + update.cluster
    cdef Segment segment
    cdef int i, j, t, shift
    for i in range(record.nsegments):
        segment = record.segments[i]
        t = segment.cluster
        if panel.base[t] < 0:
            memset(targets + segment.first, -1, segment.count * sizeof(int))
        elif version(panel, t) < update.cluster:
            shift = panel.base[t] - level.start[t]
            for j in range(segment.first, segment.first + segment.count):
                targets[j] = panel.place[shift + record.slots[j]]


# Room for applying any one update of a panel.
cdef struct Buffers:
    int* targets
    int* rows
    void* left
    void* product


cdef int subtract_scattered(Arena* arena, Product* p, Buffers* buffers, scalar* values) except -1 nogil:
    """Subtract a product whose rows belong at `buffers.rows`."""
    cdef scalar* product = <scalar*>buffers.product
    cdef const int* rows = buffers.rows
    cdef scalar* target
    cdef int i, j, count = p.rows
    cdef bint adjacent = rows[count - 1] - rows[0] == count - 1
    multiply(arena, count, p.inner, p.columns, <scalar*>p.left, count, <scalar*>p.right, product)
    for j in range(p.columns):
        if p.targets[j] >= 0:
            target = column(values, p.out_stride, p.targets[j])
            if adjacent:
                target += rows[0]
                for i in range(count):
                    target[i] -= product[i]
            else:
                for i in range(count):
                    target[rows[i]] -= product[i]
        product += count
    return 0


cdef int apply_update(Arena* arena, const Level* level, const Panel* panel, const Update* update, int side,
                      Buffers* buffers, scalar* values) except -1 nogil:
    cdef const Record* record = level.records + update.cluster
    cdef int i, k, row, fine = record.fine, count = update.own.count
    cdef int across = 1 - side if level.kind == GENERAL else 0
    cdef const scalar* factor = column(<scalar*>record.factor, fine, side * record.ncolumns)
    cdef const scalar* own = column(<scalar*>record.factor, fine, across * record.ncolumns + update.own.first)
    cdef scalar* left = <scalar*>buffers.left
    for i in range(count):
        buffers.rows[i] = record.slots[update.own.first + i] - level.start[panel.cluster]
    # Padding the rows with zeros lets the product subtract in place, at the price of more vector operations.
    cdef int top = buffers.rows[0], span = buffers.rows[count - 1] - top + 1, lanes = 64 // sizeof(scalar)
    cdef int extra = (span + lanes - 1) // lanes - (count + lanes - 1) // lanes
    cdef bint in_place = is_small(span, fine, values) and extra * fine <= 4 * count + 16
    cdef int height = span if in_place else count
    if height > count:
        clear(<Py_ssize_t>height * fine, left)
    for i in range(count):
        row = buffers.rows[i] - top if in_place else i
        for k in range(record.positive):
            column(left, height, k)[row] = mirror(level.kind, column(own, fine, i)[k])
        for k in range(record.positive, fine):
            column(left, height, k)[row] = -mirror(level.kind, column(own, fine, i)[k])
    find_targets(level, panel, update, buffers.targets)
    cdef Product p = Product(height, fine, 0, left, height, NULL, 1, fine, values + top, panel.rows, NULL)
    for i in range(2):
        k = update.fresh if i else 0
        p.columns = record.ncolumns - k if i else update.stale
        p.right, p.targets = column(factor, fine, k), buffers.targets + k
        if in_place:
            simd().product[is_double(values)](&p)
            spend(arena, 2.0 * count * fine * p.columns)
        else:
            subtract_scattered(arena, &p, buffers, values)
    return 0


cdef int assemble(Arena* arena, const Level* level, const Panel* panel, int side, scalar* values) except -1 nogil:
    """Fill one side of a panel that has been laid out."""
    cdef const Update* updates = panel.updates
    cdef const Record* record
    cdef Py_ssize_t columns = 0, fine = 0, product = 0
    cdef int i
    clear(<Py_ssize_t>panel.rows * panel.ncolumns, values)
    if panel.cluster >= panel.now:
        copy_matrix(level, panel, side, values)
    copy_couplings(level, panel, side, values)
    for i in range(panel.nupdates):
        record = level.records + updates[i].cluster
        prefetch_all(column(<scalar*>record.factor, record.fine, updates[i].own.first),
                     <int64_t>record.fine * updates[i].own.count * sizeof(scalar))
        columns, fine = max(columns, record.ncolumns), max(fine, record.fine)
        product = max(product, <Py_ssize_t>record.ncolumns * updates[i].own.count)
    cdef Buffers buffers
    buffers.targets = <int*>take(arena, columns, sizeof(int))
    buffers.rows = <int*>take(arena, panel.rows, sizeof(int))
    buffers.left = take(arena, fine * panel.rows, sizeof(scalar))
    buffers.product = take(arena, product, sizeof(scalar))
    for i in range(panel.nupdates):
        apply_update(arena, level, panel, updates + i, side, &buffers, values)
    return 0
