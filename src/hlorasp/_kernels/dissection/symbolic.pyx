"""The tree of fronts that an order of the nodes leads to. Nodes go by their position in that order."""

from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

from ..workspace cimport Workspace
from ..memory cimport Arena, Ledger, acquire, attend, release, rewind, take
from ..runtime cimport parallel_for, thread_count

import numpy as np

cdef double FLOPS_A_LINK = 100

cdef enum:
    WORTH_THREADS = 100_000     # links
    SUBTREES = 32               # the largest that is one job has this share of the nodes
    SUBTREE_RANGE = 32          # and the smallest this share of that


cdef struct Span:
    int first
    int last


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
    int* ancestor           # with paths that are shortened as they are walked
    const Span* parts       # that threads take


# Nanoseconds, to weigh the zeros of a merged front against the work of keeping two.
cdef struct Prices:
    double front
    double update           # for each entry handed to the parent
    double entry            # of the factor
    double flop


cdef int* integers(Arena* arena, int64_t count, int byte) except NULL nogil:
    return <int*>memset(take(arena, count, sizeof(int)), byte, count * sizeof(int))


cdef void link_rows(const Graph* g, int first, int last) noexcept nogil:
    """Liu's algorithm."""
    cdef int* ancestor = g.ancestor
    cdef int i, k
    cdef int64_t e
    for i in range(first, last):
        g.parent[i], ancestor[i] = g.eliminated, i
        for e in range(g.indptr[g.order[i]], g.indptr[g.order[i] + 1]):
            k = g.position[g.indices[e]]
            while k < i:
                if ancestor[k] == k:
                    g.parent[k] = ancestor[k] = i
                ancestor[k], k = i, ancestor[k]


cdef int link_part(const void* context, int index) except -1 nogil:
    cdef const Graph* g = <const Graph*>context
    link_rows(g, g.parts[index].first, g.parts[index].last)
    return 0


cdef int find_parents(Arena* arena, Graph* g, int count) except -1 nogil:
    """No node of the `count` parts has a link to a node before its part."""
    cdef int i
    parallel_for(link_part, g, count, FLOPS_A_LINK * g.indptr[g.n])
    for i in range(count + 1):
        link_rows(g, g.parts[i - 1].last if i else 0, g.parts[i].first if i < count else g.eliminated)
    return attend(arena, FLOPS_A_LINK * g.indptr[g.n])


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


# After Gilbert, Ng and Peyton: row i of the factor is the union of the paths up from its entries in the matrix.
cdef struct Counting:
    const Graph* g
    int* first          # descendant of each node
    int* previous       # column of each row
    int64_t* change     # of the count, from a node's children to itself
    int* number         # of each node among those above the subtrees
    int above
    int** boundaries    # of each subtree: how many nodes, and their positions
    Ledger* ledger


cdef inline void count_entry(const Counting* c, int i, int k, int* previous, int end) noexcept nogil:
    """The entry (i, k) below the diagonal. The nodes from `end` on are not counted."""
    cdef int* ancestor = c.g.ancestor
    cdef int node = previous[0], weight, top = min(i, end) if node < 0 else node
    previous[0] = k
    if node >= c.first[k]:
        return
    while node >= 0 and ancestor[top] != top:
        top = ancestor[top]
    while node >= 0 and node != top:
        ancestor[node], node = top, ancestor[node]
    weight = c.g.weights[c.g.order[i]]
    c.change[k] += weight
    if top < end:
        c.change[top] -= weight


cdef inline void close_column(const Counting* c, int k) noexcept nogil:
    c.g.ancestor[k], c.g.below[k] = c.g.parent[k], c.change[k]
    c.change[c.g.parent[k]] += c.change[k]


cdef int count_subtree(const void* context, int index) except -1 nogil:
    """All its columns but that of its root, which gets the whole boundary."""
    cdef const Counting* c = <const Counting*>context
    cdef const Graph* g = c.g
    cdef int i, k, count = 0, end = g.parts[index].last
    cdef int64_t e, nbytes = 2 * c.above * sizeof(int)
    cdef int* previous = <int*>acquire(c.ledger, nbytes)
    cdef int* found = previous + c.above
    memset(previous, -1, c.above * sizeof(int))
    for k in range(g.parts[index].first, end):
        for e in range(g.indptr[g.order[k]], g.indptr[g.order[k] + 1]):
            i = g.position[g.indices[e]]
            if i >= end and previous[c.number[i]] < 0:
                found[count] = i
                count += 1
            if i > k:
                count_entry(c, i, k, c.previous + i if i < end else previous + c.number[i], end)
        if k + 1 < end:
            close_column(c, k)
    c.change[end - 1] = 0
    try:
        c.boundaries[index] = <int*>acquire(c.ledger, (count + 1) * sizeof(int))
        c.boundaries[index][0] = count
        memcpy(c.boundaries[index] + 1, found, count * sizeof(int))
    finally:
        release(c.ledger, previous, nbytes)
    return 0


cdef int find_subtrees(Counting* c, Span* subtrees, int largest) noexcept nogil:
    """Of up to `largest` nodes, but not far fewer. Returns how many there are, and numbers the other nodes."""
    cdef const Graph* g = c.g
    cdef int i, k = 0, count = 0, m = g.eliminated
    for k in range(m):
        c.first[k] = min(c.first[k], k)
        c.first[g.parent[k]] = min(c.first[g.parent[k]], c.first[k])
    for k in range(m):
        if largest // SUBTREE_RANGE < k - c.first[k] < largest <= g.parent[k] - c.first[g.parent[k]]:
            subtrees[count] = Span(c.first[k], k + 1)
            count += 1
    for i in range(count + 1):
        for k in range(subtrees[i - 1].last if i else 0, subtrees[i].first if i < count else g.n):
            c.number[k] = c.above
            c.above += 1
    return count


cdef int count_columns(Arena* arena, Graph* g) except -1 nogil:
    """Threads count in subtrees, each of which then stands as a leaf in the tree above."""
    cdef int i, k, count, m = g.eliminated, most = 2 * SUBTREES * SUBTREE_RANGE
    cdef int64_t e
    cdef Span* subtrees = <Span*>take(arena, most, sizeof(Span))
    cdef Counting c = Counting(
        g, integers(arena, m + 1, 0x7F), integers(arena, g.n, -1), <int64_t*>integers(arena, 2 * (<int64_t>m + 1), 0),
        <int*>take(arena, g.n, sizeof(int)), 0, <int**>integers(arena, 2 * most, 0), arena.ledger)
    for k in range(m + 1):
        g.ancestor[k] = k
    count = find_subtrees(&c, subtrees, m // SUBTREES if g.indptr[g.n] > WORTH_THREADS and thread_count() > 1 else 0)
    g.parts = subtrees
    try:
        parallel_for(count_subtree, &c, count, FLOPS_A_LINK * g.indptr[g.n])
        for i in range(count + 1):
            for k in range(subtrees[i - 1].last if i else 0, subtrees[i].first if i < count else m):
                for e in range(g.indptr[g.order[k]], g.indptr[g.order[k] + 1]):
                    if g.position[g.indices[e]] > k:
                        count_entry(&c, g.position[g.indices[e]], k, c.previous + g.position[g.indices[e]], m)
                close_column(&c, k)
            if i < count:
                for k in c.boundaries[i][1:1 + c.boundaries[i][0]]:
                    count_entry(&c, k, subtrees[i].last - 1, c.previous + k, m)
                close_column(&c, subtrees[i].last - 1)
    finally:
        for i in range(count):
            if c.boundaries[i] != NULL:
                release(c.ledger, c.boundaries[i], (c.boundaries[i][0] + 1) * sizeof(int))
    return attend(arena, FLOPS_A_LINK * g.indptr[g.n])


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


def fronts_of(Workspace space not None, const int64_t[::1] indptr, const int[::1] indices, const int[::1] weights,
              int[::1] order, int eliminated, const int[:, ::1] parts, prices):
    """Group the first `eliminated` nodes into fronts, and reorder them so that each front follows its descendants.

    `parts` has the first and the last position of some that have no link to an earlier one.

    Returns each front's number of nodes, of pivots and of boundary unknowns, and its parent or -1.
    """
    cdef Arena* arena = &space.scratch
    cdef Prices price = Prices(prices[0], prices[1], prices[2], prices[3])
    cdef int k, count, n = order.shape[0]
    if eliminated == 0:
        return np.zeros((4, 0), np.int32)
    rewind(arena)
    cdef Graph g = Graph(n, eliminated, &indptr[0], NULL, &weights[0], &order[0], integers(arena, n, 0),
                         integers(arena, n, 0), integers(arena, n, 0), integers(arena, n + 1, 0), NULL)
    if parts.shape[0]:
        g.parts = <const Span*>&parts[0, 0]
    if indices.shape[0]:
        g.indices = &indices[0]
    cdef int* front = integers(arena, eliminated + 1, -1)
    with nogil:
        for k in range(n):
            g.position[g.order[k]] = k
        find_parents(arena, &g, parts.shape[0])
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


cdef struct Listing:
    const int64_t* indptr
    const int* indices
    const int* weights
    const int* order
    const int* parents      # of the fronts
    const int* front        # of each node, or the number of fronts
    const int* slots        # the first of the node at each position
    const int64_t* starts
    int* boundary
    int* latest             # position that each front has listed
    int* found
    const Span* subtrees    # by position


cdef void list_rows(const Listing* s, int first, int last) noexcept nogil:
    """Enter these nodes in the boundary of each front on the way up from their earlier neighbours."""
    cdef int i, j, f, own, weight
    cdef int64_t e
    for i in range(first, last):
        own, weight = s.front[s.order[i]], s.weights[s.order[i]]
        for e in range(s.indptr[s.order[i]], s.indptr[s.order[i] + 1]):
            f = s.front[s.indices[e]]
            while 0 <= f < own and s.latest[f] != i:
                for j in range(weight):
                    s.boundary[s.starts[f] + s.found[f] + j] = s.slots[i] + j
                s.found[f] += weight
                s.latest[f], f = i, s.parents[f]


cdef int list_subtree(const void* context, int index) except -1 nogil:
    cdef const Listing* s = <const Listing*>context
    list_rows(s, s.subtrees[index].first, s.subtrees[index].last)
    return 0


def boundaries_of(Workspace space not None, const int64_t[::1] indptr, const int[::1] indices, const int[::1] weights,
                  const int[::1] order, const int[:, ::1] fronts, const int64_t[::1] starts,
                  const int[:, ::1] subtrees):
    """Each front's boundary unknowns by position, ascending, from its entry of `starts` on.

    Threads take the `subtrees`, which are given by their first and last positions.
    """
    cdef Arena* arena = &space.scratch
    cdef int i, f, at = 0, n = order.shape[0], count = fronts.shape[1], parts = subtrees.shape[0]
    result = np.empty(starts[count], np.int32)
    if not len(result):
        return result
    cdef int[::1] boundary = result
    rewind(arena)
    cdef int* front = integers(arena, n, 0)
    cdef int* slots = integers(arena, n + 1, 0)
    cdef Listing s = Listing(&indptr[0], &indices[0], &weights[0], &order[0], &fronts[3, 0], front, slots, &starts[0],
                             &boundary[0], integers(arena, count, -1), integers(arena, count, 0), NULL)
    if parts:
        s.subtrees = <const Span*>&subtrees[0, 0]
    with nogil:
        for f in range(count + 1):
            for i in range(at, at + fronts[0, f] if f < count else n):
                front[order[i]], slots[i + 1], at = f, slots[i] + weights[order[i]], i + 1
        parallel_for(list_subtree, &s, parts, FLOPS_A_LINK * indptr[n])
        for i in range(parts + 1):
            list_rows(&s, s.subtrees[i - 1].last if i else 0, s.subtrees[i].first if i < parts else n)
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
