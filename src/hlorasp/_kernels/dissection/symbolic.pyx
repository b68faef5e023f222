"""The tree of fronts that an order of the nodes leads to. Nodes go by their position in that order."""

from libc.stdint cimport int64_t
from libc.string cimport memset

from ..crew cimport Crew
from ..memory cimport Arena, attend, rewind, take

import numpy as np


cdef struct Graph:
    int n
    int eliminated          # the nodes from here on stay; this position stands for all of them, as the root
    const int64_t* indptr
    const int* indices
    const int* weights
    int* order
    int* position
    int* parent             # in the elimination tree
    int* below              # unknowns in a node's column of the factor, under its own


# Nanoseconds, to weigh the zeros of a merged front against the work of keeping two.
cdef struct Prices:
    double front
    double update           # for each entry handed to the parent
    double entry            # of the factor
    double flop


cdef int* integers(Arena* arena, int64_t count, int byte) except NULL nogil:
    return <int*>memset(take(arena, count, sizeof(int)), byte, count * sizeof(int))


cdef int find_parents(Arena* arena, Graph* g) except -1 nogil:
    """Liu's algorithm."""
    cdef int* ancestor = integers(arena, g.eliminated, 0)
    cdef int i, k
    cdef int64_t e
    for i in range(g.eliminated):
        g.parent[i], ancestor[i] = g.eliminated, i
        for e in range(g.indptr[g.order[i]], g.indptr[g.order[i] + 1]):
            k = g.position[g.indices[e]]
            while k < i:
                if ancestor[k] == k:
                    g.parent[k] = ancestor[k] = i
                ancestor[k], k = i, ancestor[k]
    return attend(arena, 100.0 * g.indptr[g.n])


cdef int renumber(Arena* arena, Graph* g, const int* new) except -1 nogil:
    """The node at position i moves to new[i]."""
    cdef int i, m = g.eliminated
    cdef int* parents = integers(arena, m, 0)
    for i in range(m):
        g.position[g.order[i]], parents[new[i]] = new[i], new[g.parent[i]]
    for i in range(g.n):
        g.order[g.position[i]] = i
    for i in range(m):
        g.parent[i] = parents[i]
    return 0


cdef int make_postorder(Arena* arena, Graph* g) except -1 nogil:
    """Siblings keep their order, and so the roots do."""
    cdef int i, m = g.eliminated
    cdef int* size = integers(arena, m + 1, 0)
    cdef int* new = integers(arena, m + 1, 0)
    cdef int* free = integers(arena, m + 1, 0)  # the end of the room left for a node's children
    for i in range(m):
        size[i] += 1
        size[g.parent[i]] += size[i]
    new[m] = free[m] = m
    for i in range(m - 1, -1, -1):
        new[i] = free[i] = free[g.parent[i]] - 1
        free[g.parent[i]] -= size[i]
    return renumber(arena, g, new)


cdef int count_columns(Arena* arena, Graph* g) except -1 nogil:
    """After Gilbert, Ng and Peyton: row i of the factor is the union of the paths up from its entries in the matrix."""
    cdef int i, k, top, node, weight, m = g.eliminated
    cdef int64_t e
    cdef int* previous = integers(arena, g.n, -1)
    cdef int* ancestor = integers(arena, m + 1, 0)
    cdef int* first = integers(arena, m + 1, 0x7F)  # descendant
    cdef int64_t* change = <int64_t*>integers(arena, 2 * (<int64_t>m + 1), 0)
    for k in range(m + 1):
        ancestor[k] = k
    for k in range(m):
        first[k] = min(first[k], k)
        for e in range(g.indptr[g.order[k]], g.indptr[g.order[k] + 1]):
            i = g.position[g.indices[e]]
            if i <= k:
                continue
            node, previous[i] = previous[i], k
            if node >= first[k]:
                continue
            top = min(i, m) if node < 0 else node
            while ancestor[top] != top:
                top = ancestor[top]
            while node >= 0 and node != top:
                ancestor[node], node = top, ancestor[node]
            weight = g.weights[g.indices[e]]
            change[k] += weight
            change[top] -= weight
        ancestor[k], g.below[k] = g.parent[k], change[k]
        change[g.parent[k]] += change[k]
        first[g.parent[k]] = min(first[g.parent[k]], first[k])
    return attend(arena, 100.0 * g.indptr[g.n])


cdef inline bint worth_merging(const Prices* price, double pivots, double boundary, double size) noexcept nogil:
    """Whether a child should join a front that has `size` rows."""
    cdef double zeros = pivots * (size - boundary)
    return zeros * (price.entry + price.flop * (size + boundary)) <= price.front + price.update * boundary ** 2 / 2


cdef int amalgamate(Arena* arena, const Graph* g, const Prices* price, int* front) except -1 nogil:
    """Write each node's front, and return how many there are."""
    cdef int i, k, count = 0, m = g.eliminated
    cdef int* pivots = integers(arena, m, 0)
    cdef int* child = integers(arena, m + 1, -1)  # the one with the longest column comes first
    cdef int* sibling = integers(arena, m, -1)
    for k in range(m):
        pivots[k], front[k], i = g.weights[g.order[k]], 0, child[k]
        while i >= 0:
            if worth_merging(price, pivots[i], g.below[i], pivots[k] + g.below[k]):
                pivots[k] += pivots[i]
                front[i] = -1
            i = sibling[i]
        i = child[g.parent[k]]
        if i < 0 or g.below[k] >= g.below[i]:
            sibling[k], child[g.parent[k]] = i, k
        else:
            sibling[k], sibling[i] = sibling[i], k
    for k in range(m):
        if front[k] == 0:
            front[k] = count
            count += 1
    for k in range(m - 1, -1, -1):
        if front[k] < 0:
            front[k] = front[g.parent[k]]
    return count


cdef int order_by_front(Arena* arena, Graph* g, const int* front, int count) except -1 nogil:
    cdef int k, m = g.eliminated
    cdef int* at = integers(arena, count + 1, 0)
    cdef int* new = integers(arena, m + 1, 0)
    for k in range(m):
        at[front[k] + 1] += 1
    for k in range(count):
        at[k + 1] += at[k]
    for k in range(m):
        new[k] = at[front[k]]
        at[front[k]] += 1
    return renumber(arena, g, new)


def fronts_of(Crew crew not None, const int64_t[::1] indptr, const int[::1] indices, const int[::1] weights,
              int[::1] order, int eliminated, prices):
    """Group the first `eliminated` nodes into fronts, and reorder them so that each front follows its descendants.

    Returns each front's number of nodes, of pivots and of boundary unknowns, and its parent or -1.
    """
    cdef Arena* arena = &crew.scratch
    cdef Prices price = Prices(prices[0], prices[1], prices[2], prices[3])
    cdef int k, count, n = order.shape[0]
    if eliminated == 0:
        return np.zeros((4, 0), np.int32)
    rewind(arena)
    cdef Graph g = Graph(n, eliminated, &indptr[0], NULL, &weights[0], &order[0], integers(arena, n, 0),
                         integers(arena, n, 0), integers(arena, n, 0))
    if indices.shape[0]:
        g.indices = &indices[0]
    cdef int* front = integers(arena, eliminated + 1, -1)
    with nogil:
        for k in range(n):
            g.position[g.order[k]] = k
        find_parents(arena, &g)
        make_postorder(arena, &g)
        count_columns(arena, &g)
        count = amalgamate(arena, &g, &price, front)
    result = np.zeros((4, count), np.int32)
    cdef int[:, ::1] table = result
    with nogil:
        for k in range(eliminated):  # a front's top node comes last
            table[0, front[k]] += 1
            table[1, front[k]] += g.weights[g.order[k]]
            table[2, front[k]], table[3, front[k]] = g.below[k], front[g.parent[k]]
        order_by_front(arena, &g, front, count)
    return result


def boundaries_of(Crew crew not None, const int64_t[::1] indptr, const int[::1] indices, const int[::1] weights,
                  const int[::1] order, const int[:, ::1] fronts, const int64_t[::1] starts):
    """Each front's boundary unknowns by position, ascending, from its entry of `starts` on."""
    cdef Arena* arena = &crew.scratch
    cdef int i, j, f, own, position = 0, n = order.shape[0], count = fronts.shape[1]
    cdef int64_t e
    result = np.empty(starts[count], np.int32)
    cdef int[::1] boundary = result
    rewind(arena)
    cdef int* front = integers(arena, n, -1)  # of each node
    cdef int* latest = integers(arena, count, -1)
    cdef int* found = integers(arena, count, 0)
    with nogil:
        i = 0
        for f in range(count):
            for j in range(i, i + fronts[0, f]):
                front[order[j]] = f
            i += fronts[0, f]
        for i in range(n):
            own = count if front[order[i]] < 0 else front[order[i]]
            for e in range(indptr[order[i]], indptr[order[i] + 1]):
                f = front[indices[e]]
                while 0 <= f < own and latest[f] != i:
                    for j in range(weights[order[i]]):
                        boundary[starts[f] + found[f] + j] = position + j
                    found[f] += weights[order[i]]
                    latest[f], f = i, fronts[3, f]
            position += weights[order[i]]
    return result


def width_of(const int64_t[::1] indptr, const int[::1] indices, double hub):
    """The most nodes that wait in a breadth-first search, which does not pass through those with `hub` links."""
    cdef int node, seed, head = 0, tail = 0, width = 0, n = indptr.shape[0] - 1
    cdef int[::1] queue = np.empty(n, np.int32)
    cdef unsigned char[::1] seen = np.zeros(n, np.uint8)
    cdef int64_t e
    with nogil:
        for seed in range(n):
            if not seen[seed]:
                seen[seed], queue[tail], tail = True, seed, tail + 1
            while head < tail:
                node, head, width = queue[head], head + 1, max(width, tail - head)
                for e in range(indptr[node], indptr[node + 1] if indptr[node + 1] - indptr[node] < hub else 0):
                    if not seen[indices[e]]:
                        seen[indices[e]], queue[tail], tail = True, indices[e], tail + 1
    return width


def first_in_common(const int64_t[::1] starts, const int[::1] members, const int[::1] left, const int[::1] right):
    """For each pair of ascending lists, the first member of both, or -1."""
    result = np.full(left.shape[0], -1, np.int32)
    cdef int[::1] common = result
    cdef int64_t e, i, j
    with nogil:
        for e in range(left.shape[0]):
            i, j = starts[left[e]], starts[right[e]]
            while i < starts[left[e] + 1] and j < starts[right[e] + 1]:
                if members[i] == members[j]:
                    common[e] = members[i]
                    break
                i, j = i + (members[i] < members[j]), j + (members[j] < members[i])
    return result


def subtree_sums(const int[::1] parents, const int[::1] values):
    """Over each front and its descendants."""
    result = np.array(values, np.int64)
    cdef int64_t[::1] sums = result
    cdef int f
    for f in range(parents.shape[0]):
        if parents[f] >= 0:
            sums[parents[f]] += sums[f]
    return result
