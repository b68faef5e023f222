"""The structure of a block row: the clusters within distance two, its sources, and its nonzero columns."""

from libc.limits cimport INT_MAX
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memset

from .memory cimport Arena, spend, take
from .sorting cimport sort
from .store cimport Coupling, Level, Node, Record, Rows, Segment, coupling_bytes

cdef extern from * nogil:
    """
    #define load_hint(hint) __atomic_load_n(hint, __ATOMIC_RELAXED)
    #define store_hint(hint, value) __atomic_store_n(hint, value, __ATOMIC_RELAXED)
    """
    int load_hint(int* hint)
    void store_hint(int* hint, int value)
    int lowest_bit "__builtin_ctzll"(uint64_t word)


cdef inline int width(const Level* level, const Panel* panel, int cluster) noexcept nogil:
    return level.records[cluster].rank if cluster < panel.now else level.size[cluster]


cdef inline int visit(uint64_t* seen, int* words, int count, int cluster) noexcept nogil:
    words[count] = cluster >> 6
    count += seen[cluster >> 6] == 0
    seen[cluster >> 6] |= <uint64_t>1 << (cluster & 63)
    return count


cdef int find_reach(Arena* arena, const Level* level, Panel* panel) except -1 nogil:
    """A held cluster is never eliminated, so no fill passes through it. A bitmap does most of the sorting."""
    cdef int p, word, s = panel.cluster
    cdef int64_t i, j, bound = 2
    for i in range(level.indptr[s], level.indptr[s + 1]):
        p = level.neighbours[i]
        bound += 1 + (level.indptr[p + 1] - level.indptr[p] if p < level.nactive else 0)
    bound = min(bound, level.nclusters + 1)
    cdef int* words = <int*>take(arena, bound, sizeof(int))
    panel.reach, panel.nreach = <int*>take(arena, bound, sizeof(int)), 0
    cdef int count = visit(panel.seen, words, 0, s)
    for i in range(level.indptr[s], level.indptr[s + 1]):
        p = level.neighbours[i]
        count = visit(panel.seen, words, count, p)
        if p < level.nactive:
            for j in range(level.indptr[p], level.indptr[p + 1]):
                count = visit(panel.seen, words, count, level.neighbours[j])
    sort(words, count)
    for word in words[:count]:
        while panel.seen[word]:
            panel.reach[panel.nreach] = p = 64 * word + lowest_bit(panel.seen[word])
            prefetch(level.records + p)
            panel.nreach += 1
            panel.seen[word] &= panel.seen[word] - 1
    return 0


cdef inline Coupling* find_coupling(Record* record, int cluster) noexcept nogil:
    """Clusters mostly ask in ascending order, so the search starts where the last one ended."""
    cdef Coupling* blocks = record.couplings
    cdef int at = load_hint(&record.hint), middle, high = record.ncouplings
    if (at > 0 and blocks[at - 1].cluster >= cluster) or (at < high and blocks[at].cluster < cluster):
        at = 0
        while at < high:
            middle = (at + high) >> 1
            if blocks[middle].cluster < cluster:
                at = middle + 1
            else:
                high = middle
    cdef bint found = at < record.ncouplings and blocks[at].cluster == cluster
    store_hint(&record.hint, at + found)
    return blocks + at if found else NULL


cdef int find_incoming(Arena* arena, const Level* level, Panel* panel) except -1 nogil:
    cdef int i, t, own = version(panel, panel.cluster)
    cdef Coupling* block
    panel.incoming = <Coupling**>take(arena, panel.nreach, sizeof(Coupling*))
    for t in panel.reach[:panel.nreach]:
        if version(panel, t) > own:
            prefetch(level.records[t].couplings + load_hint(&level.records[t].hint))
    for i in range(panel.nreach):
        t, block = panel.reach[i], NULL
        if panel.base[t] >= 0 and version(panel, t) > own:
            block = find_coupling(level.records + t, panel.cluster)
        if block != NULL:
            prefetch_all(block.data, coupling_bytes(level, level.records[t].rank, block.count))
        panel.incoming[i] = block
    return 0


cdef void prefetch_sources(const Level* level, const Panel* panel) noexcept nogil:
    cdef int p, node, s = panel.cluster
    cdef const Record* record
    for p in level.neighbours[level.indptr[s]:level.indptr[s + 1]]:
        if version(panel, p) > version(panel, s):
            record = level.records + p
            prefetch_all(record.segments, record.nsegments * sizeof(Segment))
            prefetch_all(record.slots, record.ncolumns * sizeof(int))
    if s >= panel.now:
        for node in level.members[level.member_start[s]:level.member_start[s + 1]]:
            prefetch(level.rows.indices + level.rows.indptr[node])
            prefetch(<char*>level.rows.values[0] + level.itemsize * level.rows.value_start[node])


cdef int find_updates(Arena* arena, const Level* level, Panel* panel) except -1 nogil:
    cdef int j, p, s = panel.cluster
    cdef int64_t i
    cdef const Record* record
    cdef Segment segment
    cdef Update update
    panel.updates = <Update*>take(arena, level.indptr[s + 1] - level.indptr[s], sizeof(Update))
    panel.nupdates = 0
    for i in range(level.indptr[s], level.indptr[s + 1]):
        p = level.neighbours[i]
        if version(panel, p) <= version(panel, s):
            continue
        record = level.records + p
        update = Update(p, Segment(s, 0, 0), 0, 0)
        for j in range(record.nsegments):
            segment = record.segments[j]
            if segment.cluster == s:
                update.own = segment
            if segment.cluster < p:
                update.stale = segment.first + segment.count
            if segment.cluster < panel.now:
                update.fresh = segment.first + segment.count
        if update.own.count:
            panel.updates[panel.nupdates] = update
            panel.nupdates += 1
    return 0


cdef inline void mark_range(int* place, int count) noexcept nogil:
    cdef int i
    for i in range(count):
        place[i] = 0


cdef void mark_matrix(const Level* level, Panel* panel) noexcept nogil:
    cdef const Rows* rows = &level.rows
    cdef int64_t i, j
    cdef Node node
    for i in range(level.member_start[panel.cluster], level.member_start[panel.cluster + 1]):
        for j in range(rows.indptr[level.members[i]], rows.indptr[level.members[i] + 1]):
            node = rows.nodes[rows.indices[j]]
            if node.cluster >= panel.now and panel.base[node.cluster] >= 0:
                panel.place[panel.base[node.cluster] + node.offset] = 0
                mark_range(panel.place + panel.base[node.cluster] + node.offset + 1, node.size - 1)


cdef void mark_records(const Level* level, Panel* panel) noexcept nogil:
    cdef const Record* record = level.records + panel.cluster
    cdef const Update* update
    cdef Segment segment
    cdef int i, j, k, t, shift
    for i in range(record.ncouplings):
        if is_current(panel, record.couplings + i):
            panel.place[panel.base[record.couplings[i].cluster]] = 0
    for i in range(panel.nreach):
        t = panel.reach[i]
        if panel.incoming[i] != NULL:
            panel.place[panel.base[t]] = 0
    for i in range(panel.nupdates):
        update = panel.updates + i
        record = level.records + update.cluster
        for j in range(record.nsegments):
            segment = record.segments[j]
            t = segment.cluster
            if panel.base[t] >= 0 and version(panel, t) < update.cluster:
                shift = panel.base[t] - level.start[t]
                for k in range(segment.first, segment.first + (segment.count if t >= panel.now else 1)):
                    panel.place[shift + record.slots[k]] = 0


cdef inline bint any_marked(const int* place, int count) noexcept nogil:
    cdef int i, all_bits = -1
    for i in range(count):
        all_bits &= place[i]
    return all_bits == 0


cdef inline void number_cluster(Panel* panel, int t, int count, bint whole) noexcept nogil:
    cdef int* place = panel.place + panel.base[t]
    cdef int* offsets = panel.offsets
    cdef int i, marked, total = panel.ncolumns
    for i in range(count):
        marked = whole | (place[i] == 0)
        offsets[total] = i
        place[i] = total if marked else -1
        total += marked
    panel.ncolumns = total


cdef void number_columns(const Level* level, Panel* panel, bint by_cluster) noexcept nogil:
    cdef int i, t, first, count
    panel.ncolumns = panel.nsegments = 0
    number_cluster(panel, panel.cluster, panel.rows, True)
    for i in range(panel.nreach):
        t, first = panel.reach[i], panel.ncolumns
        if t == panel.cluster or panel.base[t] < 0:
            continue
        count = width(level, panel, t)
        if any_marked(panel.place + panel.base[t], count):
            number_cluster(panel, t, count, by_cluster or t < panel.now)
            panel.segments[panel.nsegments] = Segment(t, first, panel.ncolumns - first)
            panel.nsegments += 1


cdef int lay_out(Arena* arena, const Level* level, Panel* panel, const int* next_position) except -1 nogil:
    """Find the nonzero columns, given the panel's `cluster`, `now` and `base`.

    With `next_position` the panel is a block row of the next level's matrix: it takes whole clusters, and only
    those that will not be processed before its own.
    """
    cdef int i, t, s = panel.cluster
    cdef int64_t total = 0
    panel.rows, panel.nreach = width(level, panel, s), 0
    find_reach(arena, level, panel)
    prefetch_sources(level, panel)
    for i in range(panel.nreach):
        t = panel.reach[i]
        if next_position != NULL and next_position[t] < next_position[s]:
            panel.base[t] = -1
        else:
            panel.base[t] = total
            total += width(level, panel, t)
    panel.place = <int*>take(arena, total, sizeof(int))
    panel.offsets = <int*>take(arena, total + 1, sizeof(int))
    panel.segments = <Segment*>take(arena, panel.nreach, sizeof(Segment))
    memset(panel.place, -1, total * sizeof(int))
    find_incoming(arena, level, panel)
    find_updates(arena, level, panel)
    if s >= panel.now:
        mark_matrix(level, panel)
    mark_records(level, panel)
    number_columns(level, panel, next_position != NULL)
    if <int64_t>panel.rows * max(panel.ncolumns, 3 * <int64_t>panel.rows) > INT_MAX:
        with gil:
            raise MemoryError(f"a {panel.rows:,} x {panel.ncolumns:,} block is beyond LAPACK's 32-bit sizes")
    return spend(arena, 100.0 * total)


cdef void forget(Panel* panel) noexcept nogil:
    cdef int i
    for i in range(panel.nreach):
        panel.base[panel.reach[i]] = -1
