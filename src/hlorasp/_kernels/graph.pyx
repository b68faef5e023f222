"""Greedy graph loops that NumPy cannot express.

Graphs are CSR, and the signs of their weights do not count. Row i is column `shift + i`; other columns are ghosts.
"""

from libc.math cimport fabsf
from libc.stdint cimport int64_t, uint32_t, uint64_t

from .hashing cimport scramble
from .scalars cimport prefetch

import numpy as np

cdef float TIE = 1.2            # a later candidate must win by this factor, which gives compact clusters on grids
cdef float WORTH_PAIRING = 0.3  # of a node's best link

cdef enum:
    LOOKAHEAD = 8   # rows between asking for one and reading it


cdef struct Graph:
    int n
    int shift
    const int64_t* indptr
    const int* indices
    const float* weights    # NULL if all are one


cdef inline float chance(uint32_t node, uint32_t entry) noexcept nogil:
    """A cheap hash into [0, 1)."""
    return <int>((entry * <uint32_t>0x9E3779B1U ^ node * <uint32_t>0x85EBCA6BU) >> 8) * <float>2.0 ** -24


cdef inline float weight_of(const Graph* g, int64_t e) noexcept nogil:
    return 1 if g.weights == NULL else fabsf(g.weights[e])


cdef Graph graph_of(adjacency) except *:
    cdef const int64_t[::1] indptr = adjacency.indptr
    cdef const int[::1] indices = adjacency.indices
    cdef const float[::1] weights = adjacency.weights
    cdef Graph g = Graph(indptr.shape[0] - 1, adjacency.shift, &indptr[0], NULL, NULL)
    if indices.shape[0]:
        g.indices = &indices[0]
        if weights is not None:
            g.weights = &weights[0]
    return g


cdef void pair_up(const Graph* g, const int* size, int limit, float jitter, int* leader) noexcept nogil:
    """Join each free node to its strongest free neighbour. The first of a pair is its leader."""
    cdef int i, j, partner
    cdef int64_t e
    cdef float score, best, best_free
    for i in range(g.n):
        if leader[i] >= 0 or size[i] >= limit:
            continue
        best, best_free, partner = 0, -1, -1
        for e in range(g.indptr[i], g.indptr[i + 1]):
            j = g.indices[e] - g.shift
            if j == i or not 0 <= j < g.n or size[i] + size[j] > limit:
                continue
            score = weight_of(g, e) / size[j] * (1 + jitter * chance(i, e))
            best = max(best, score)
            if leader[j] < 0 and score > TIE * best_free:
                best_free, partner = score, j
        if partner >= 0 and best_free >= WORTH_PAIRING * best:
            leader[i] = leader[partner] = i


cdef void adopt_leftovers(const Graph* g, int* size, int limit, int* leader) noexcept nogil:
    cdef int i, j, host
    cdef int64_t e
    cdef float best
    for i in range(g.n):
        if leader[i] >= 0 and leader[i] != i:
            size[leader[i]] += size[i]
    for i in range(g.n):
        if leader[i] >= 0:
            continue
        if size[i] >= limit:
            leader[i] = i
            continue
        best, host = -1, i
        for e in range(g.indptr[i], g.indptr[i + 1]):
            j = g.indices[e] - g.shift
            if 0 <= j < g.n and leader[j] >= 0 and weight_of(g, e) > best and size[i] + size[leader[j]] <= limit:
                best, host = weight_of(g, e), leader[j]
        leader[i] = host
        if host != i:
            size[host] += size[i]


def match(adjacency, sizes, int limit, int adoption_limit, float jitter):
    """One round of heavy-edge matching, up to a joint size of `limit`. Returns labels and the size of each group.

    `jitter` is the share by which links are made to look stronger at random. A node without a partner joins its
    strongest neighbour's group, if that stays within `adoption_limit`. Labels are in order of first appearance.
    """
    cdef Graph g = graph_of(adjacency)
    labels, totals = np.full(g.n, -1, np.int32), np.empty(g.n, np.int32)
    if g.n == 0:
        return labels, totals
    cdef int[::1] size = sizes.astype(np.int32), total = totals, leader = labels
    cdef int i, count = 0
    with nogil:
        pair_up(&g, &size[0], limit, jitter, &leader[0])
        adopt_leftovers(&g, &size[0], adoption_limit, &leader[0])
        for i in range(g.n):
            if size[leader[i]] > 0:  # from now on it holds the label, complemented
                total[count], size[leader[i]] = size[leader[i]], ~count
                count += 1
            leader[i] = ~size[leader[i]]
    return labels, totals[:count]


def group(const int[::1] labels, int count):
    """The nodes of each label, as (start, members)."""
    starts, members = np.zeros(count + 2, np.int64), np.empty(labels.shape[0], np.int32)
    cdef int64_t[::1] start = starts
    cdef int[::1] member = members
    cdef int i
    with nogil:
        for i in range(labels.shape[0]):
            start[labels[i] + 2] += 1
        for i in range(count):
            start[i + 2] += start[i + 1]
        for i in range(labels.shape[0]):
            member[start[labels[i] + 1]] = i
            start[labels[i] + 1] += 1
    return starts[:count + 1], members


cdef inline void prefetch_rows(const Graph* g, int sooner, int later) noexcept nogil:
    """A group's rows lie all over the graph: ask for one row's links, and for where a later one begins."""
    prefetch(g.indptr + later)
    prefetch(g.indices + g.indptr[sooner])
    if g.weights != NULL:
        prefetch(g.weights + g.indptr[sooner])


def contract(int first, int last, adjacency, const int[::1] labels, const int64_t[::1] start, const int[::1] members,
             int ncolumns):
    """Rows first .. last of the graph between labels, with summed weights and without loops.

    Ghosts without a label are left out.
    """
    cdef Graph g = graph_of(adjacency)
    cdef int64_t i, e, count = 0, row_start = 0, bound = 0
    cdef int c, label
    cdef unsigned j
    with nogil:
        for i in range(start[first], start[last]):
            bound += g.indptr[members[i] + 1] - g.indptr[members[i]]
    result = np.zeros(last - first + 1, np.int64), np.empty(bound, np.int32), np.empty(bound, np.float32)
    cdef int64_t[::1] new_indptr = result[0], place = np.zeros(ncolumns, np.int64)  # one past the entry
    cdef int[::1] new_indices = result[1]
    cdef float[::1] new_weights = result[2]
    with nogil:
        for c in range(first, last):
            for i in range(start[c], start[c + 1]):
                if i + 2 * LOOKAHEAD < start[last]:
                    prefetch_rows(&g, members[i + LOOKAHEAD], members[i + 2 * LOOKAHEAD])
                for e in range(g.indptr[members[i]], g.indptr[members[i] + 1]):
                    j = g.indices[e] - g.shift
                    label = labels[j] if j < labels.shape[0] else c
                    if label == c:
                        continue
                    if place[label] > row_start:
                        new_weights[place[label] - 1] += weight_of(&g, e)
                    else:
                        new_indices[count], new_weights[count] = label, weight_of(&g, e)
                        count += 1
                        place[label] = count
            new_indptr[c - first + 1] = row_start = count
    return result[0], result[1][:count], result[2][:count]


def pattern_keys(const int64_t[::1] indptr, const int[::1] indices, const int[::1] rows, int block):
    """A hash for each row of the set of its columns // block. Equal columns must be adjacent."""
    result = np.zeros(rows.shape[0], np.uint64)
    cdef uint64_t[::1] keys = result
    cdef int i, previous, current
    cdef int64_t e
    with nogil:
        for i in range(rows.shape[0]):
            previous = -1
            for e in range(indptr[rows[i]], indptr[rows[i] + 1]):
                current = indices[e] if block == 1 else indices[e] // block
                if current != previous:
                    keys[i] += scramble(current)
                previous = current
    return result


def find_twins(int first, int last, const int64_t[::1] indptr, const int[::1] indices, const uint64_t[::1] keys,
               int[::1] leaders):
    """For each of the rows, the first row among itself and its neighbours that has its key."""
    cdef int i, j
    cdef int64_t e
    with nogil:
        for i in range(first, last):
            leaders[i] = i
            for e in range(indptr[i], indptr[i + 1]):
                j = indices[e]
                if j < i and keys[j] == keys[i]:
                    leaders[i] = j
                if i <= j < keys.shape[0] or leaders[i] != i:
                    break


cdef inline int root_of(int* parents, int node) noexcept nogil:
    while parents[node] != node:
        parents[node] = parents[parents[node]]
        node = parents[node]
    return node


def is_connected(const int64_t[::1] indptr, const int[::1] indices):
    """Of a symmetric graph. The first, the middle and the last link of each node mostly show it."""
    cdef int i, a, b, turn, n = indptr.shape[0] - 1, parts = n
    cdef int[::1] parents = np.arange(n + 1, dtype=np.int32)
    cdef int64_t e, step
    with nogil:
        for turn in range(2):
            for i in range(n if parts > 1 else 0):
                e, step = indptr[i], 1 if turn else max((indptr[i + 1] - indptr[i] - 1) // 2, <int64_t>1)
                while e < indptr[i + 1]:
                    a, b = root_of(&parents[0], i), root_of(&parents[0], indices[e])
                    parents[max(a, b)], parts, e = min(a, b), parts - (a != b), e + step
    return parts <= 1
