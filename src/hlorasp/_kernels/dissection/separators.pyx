"""Vertex separators by multilevel refinement.

The graph is coarsened once. A part of it is seen on each layer as the groups that hold any of its nodes, weighted by
those nodes alone, so that splitting a part reads no links but those near its separator.
"""

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport int64_t, uint8_t, uint64_t
from libc.string cimport memcpy, memset

from ..workspace cimport Workspace
from ..hashing cimport scramble
from ..memory cimport Arena, address_of, attend, take

import numpy as np

cdef enum:
    SEPARATOR = 2   # the two halves are the sides 0 and 1
    OUTSIDE = 3
    AGE_BITS = 24   # of a heap key: among equal gains the latest goes first

cdef struct Effort:
    int coarsest        # groups on the layer where a separator is first grown
    int seeds           # separators grown there
    int trials          # of those, how many are carried to a finer layer before one is chosen
    int patience        # moves without a gain that end a pass
    int passes
    double heaviest     # the most that one half may take of the whole weight

cdef struct Layer:
    const int64_t* indptr
    const int* indices
    const int* group    # of each node on the next layer
    int* weight         # valid for the members
    uint8_t* side       # OUTSIDE for all but the members
    int* members
    int count

cdef struct Entry:
    int64_t key
    int node

cdef struct Cut:
    Layer* layers
    int depth
    Effort effort
    int64_t weight[3]   # of each side
    int* separator
    int size            # nodes in the separator
    Entry* heap         # of the separator's nodes, by the weight that it would lose with them
    int* place          # in the heap
    int filled
    int age
    int* moves          # a node that left the separator, or the complement of one that joined it
    uint8_t* saved[2]   # the sides of the best separators so far
    uint64_t random


cdef inline double cost(const Cut* c) noexcept nogil:
    """The separator's weight over the product of the halves'."""
    cdef double total = c.weight[0] + c.weight[1] + c.weight[2]
    cdef double excess = max(c.weight[0], c.weight[1]) / total - c.effort.heaviest
    if c.weight[0] == 0 or c.weight[1] == 0:
        return INFINITY
    return (c.weight[2] + 0.5) / (<double>c.weight[0] * c.weight[1]) * (1 + 100 * max(excess, 0.0))


cdef inline void rise(Cut* c, int at, int node, int64_t gain) noexcept nogil:
    c.age = (c.age + 1) & ((1 << AGE_BITS) - 1)
    cdef int64_t key = gain * (1 << AGE_BITS) + c.age
    while at > 0 and c.heap[(at - 1) >> 1].key < key:
        c.heap[at] = c.heap[(at - 1) >> 1]
        c.place[c.heap[at].node] = at
        at = (at - 1) >> 1
    c.heap[at], c.place[node] = Entry(key, node), at


cdef inline int pop(Cut* c) noexcept nogil:
    cdef int at = 0, child = 1, node = c.heap[0].node
    c.filled -= 1
    cdef Entry last = c.heap[c.filled]
    while child < c.filled:
        child += child + 1 < c.filled and c.heap[child + 1].key > c.heap[child].key
        if c.heap[child].key <= last.key:
            break
        c.heap[at] = c.heap[child]
        c.place[c.heap[at].node] = at
        at, child = child, 2 * child + 1
    c.heap[at], c.place[last.node] = last, at
    return node


cdef inline void move(Cut* c, const Layer* g, int node, int to) noexcept nogil:
    c.weight[g.side[node]] -= g.weight[node]
    c.weight[to] += g.weight[node]
    g.side[node] = to


cdef inline void enter_heap(Cut* c, const Layer* g, int node, int other) noexcept nogil:
    """If a node leaves the separator, its neighbours on the `other` side have to join it."""
    cdef int gain = g.weight[node]
    cdef int64_t e
    for e in range(g.indptr[node], g.indptr[node + 1]):
        gain -= g.weight[g.indices[e]] * (g.side[g.indices[e]] == other)
    c.filled += 1
    rise(c, c.filled - 1, node, gain)


cdef inline void pull(Cut* c, const Layer* g, int node, int other) noexcept nogil:
    """Move a node from the `other` side into the separator."""
    cdef int neighbour, gain = g.weight[node]
    cdef int64_t e
    for e in range(g.indptr[node], g.indptr[node + 1]):
        neighbour = g.indices[e]
        gain -= g.weight[neighbour] * (g.side[neighbour] == other and neighbour != node)
        if g.side[neighbour] == SEPARATOR:
            rise(c, c.place[neighbour], neighbour, (c.heap[c.place[neighbour]].key >> AGE_BITS) + g.weight[node])
    move(c, g, node, SEPARATOR)
    c.filled += 1
    rise(c, c.filled - 1, node, gain)


cdef bint push_towards(Cut* c, const Layer* g, int other, int patience) noexcept nogil:
    """Move the separator into the `other` side, best node first, and go back to the best place that it passed."""
    cdef int i, node, count = 0, kept = 0, idle = 0, size = 0
    cdef int64_t e
    cdef double best = cost(c), limit = c.effort.heaviest * (c.weight[0] + c.weight[1] + c.weight[2])
    c.filled = c.age = 0
    for i in range(c.size):
        enter_heap(c, g, c.separator[i], other)
    while c.filled and idle < patience and c.weight[1 - other] < limit:
        node = pop(c)
        move(c, g, node, 1 - other)
        c.moves[count] = node
        count += 1
        for e in range(g.indptr[node], g.indptr[node + 1]):
            if g.side[g.indices[e]] == other:
                pull(c, g, g.indices[e], other)
                c.moves[count] = ~g.indices[e]
                count += 1
        idle += 1
        if cost(c) < best:
            best, kept, idle = cost(c), count, 0
    for i in range(count - 1, kept - 1, -1):
        if c.moves[i] < 0:
            move(c, g, ~c.moves[i], other)
        else:
            move(c, g, c.moves[i], SEPARATOR)
    for i in range(c.size + kept if kept else 0):
        node = c.separator[i] if i < c.size else ~c.moves[i - c.size]
        if node >= 0 and g.side[node] == SEPARATOR:
            c.separator[size] = node
            size += 1
    c.size = size if kept else c.size
    return kept > 0


cdef void refine(Cut* c, const Layer* g) noexcept nogil:
    cdef int turn, failures = 0, other = c.weight[1] > c.weight[0]
    for turn in range(c.effort.passes):
        failures = 0 if push_towards(c, g, other, min(c.effort.patience, 8 + c.size)) else failures + 1
        if failures and turn:
            break
        other = 1 - other


cdef void take_stock(Cut* c, const Layer* g) noexcept nogil:
    cdef int i, node
    c.weight[0] = c.weight[1] = c.weight[2] = c.size = 0
    for i in range(g.count):
        node = g.members[i]
        c.weight[g.side[node]] += g.weight[node]
        c.separator[c.size] = node
        c.size += g.side[node] == SEPARATOR


cdef int grow(Cut* c, const Layer* g, int centre, bint whole) noexcept nogil:
    """A ball of half the part or the `whole`, and its rim. Returns the last node that it reached.

    In a part that is not connected there may be several balls.
    """
    cdef int i, node, head = 0, tail = 0, spare = 0
    cdef int64_t e
    cdef int* queue = c.moves
    for i in range(g.count):
        g.side[g.members[i]] = 1
    take_stock(c, g)
    while c.weight[1] > (0 if whole else c.weight[0]):
        if head == tail:
            while g.side[centre] != 1:
                centre, spare = g.members[spare], spare + 1
            queue[tail] = centre
            tail += 1
        node = queue[head]
        head += 1
        move(c, g, node, 0)
        for e in range(g.indptr[node], g.indptr[node + 1]):
            if g.side[g.indices[e]] == 1:
                move(c, g, g.indices[e], SEPARATOR)
                queue[tail] = g.indices[e]
                tail += 1
    take_stock(c, g)
    return queue[tail - 1]


cdef void remember(const Layer* g, uint8_t* sides) noexcept nogil:
    cdef int i
    for i in range(g.count):
        sides[i] = g.side[g.members[i]]


cdef void recall(Cut* c, const Layer* g, const uint8_t* sides) noexcept nogil:
    cdef int i
    for i in range(g.count):
        g.side[g.members[i]] = sides[i]
    take_stock(c, g)


cdef void best_of_seeds(Cut* c, const Layer* g) noexcept nogil:
    cdef double best = INFINITY
    cdef int seed
    for seed in range(c.effort.seeds):
        c.random = scramble(c.random)
        grow(c, g, g.members[c.random % g.count], False)
        refine(c, g)
        if seed == 0 or cost(c) < best:
            best = cost(c)
            remember(g, c.saved[0])
    recall(c, g, c.saved[0])


cdef double try_corner(Cut* c, const Layer* g) noexcept nogil:
    """Take the rim of a ball around a far node if that is better. Returns its cost over that of the given separator.

    On a grid that rim is a diagonal plane, with a quarter fewer nodes than a straight one. No coarser layer shows this.
    """
    cdef double given = cost(c), found
    remember(g, c.saved[0])
    grow(c, g, grow(c, g, c.separator[0] if c.size else g.members[0], True), False)
    refine(c, g)
    found = cost(c)
    if found >= given:
        recall(c, g, c.saved[0])
    return found / given


cdef void descend(Cut* c, int coarse, int fine) noexcept nogil:
    """Carry the separator from one layer to a finer one, refining it on each."""
    cdef int i, layer
    cdef const Layer* g
    for layer in range(coarse - 1, fine - 1, -1):
        g = c.layers + layer
        for i in range(g.count):
            g.side[g.members[i]] = c.layers[layer + 1].side[g.group[g.members[i]]]
        take_stock(c, g)
        refine(c, g)


cdef int restrict_layers(Cut* c) noexcept nogil:
    """Find the members of the coarser layers, and return the coarsest."""
    cdef int i, group, layer = 0
    cdef Layer* g = c.layers
    while g.count > c.effort.coarsest and layer + 1 < c.depth:
        g[1].count = 0
        for i in range(g.count):
            group = g.group[g.members[i]]
            if g[1].side[group] == OUTSIDE:
                g[1].side[group], g[1].weight[group], g[1].members[g[1].count] = 0, 0, group
                g[1].count += 1
            g[1].weight[group] += g.weight[g.members[i]]
        g, layer = g + 1, layer + 1
    return layer


cdef double bisect(Cut* c, int* nodes, int count, bint corner, int* sizes) noexcept nogil:
    cdef Layer* g = c.layers
    cdef int i, trial, coarsest, middle = 0
    cdef int at[3]
    cdef double best = INFINITY
    memcpy(g.members, nodes, count * sizeof(int))
    g.count = count
    coarsest = restrict_layers(c)
    while middle < coarsest and c.layers[middle].count > max(count // 24, 8 * c.effort.coarsest):
        middle += 1
    for trial in range(c.effort.trials):
        best_of_seeds(c, c.layers + coarsest)
        descend(c, coarsest, middle)
        if trial == 0 or cost(c) < best:
            best = cost(c)
            remember(c.layers + middle, c.saved[1])
    recall(c, c.layers + middle, c.saved[1])
    descend(c, middle, 0)
    cdef double rim = try_corner(c, g) if corner else INFINITY
    sizes[0] = sizes[1] = sizes[2] = 0
    for i in range(count):
        sizes[g.side[g.members[i]]] += 1
    at[0], at[1], at[2] = 0, sizes[0], sizes[0] + sizes[1]
    for i in range(count):
        nodes[at[g.side[g.members[i]]]] = g.members[i]
        at[g.side[g.members[i]]] += 1
    leave_layers(c, coarsest)
    return rim


cdef void leave_layers(Cut* c, int coarsest) noexcept nogil:
    cdef int i, layer
    for layer in range(coarsest + 1):
        for i in range(c.layers[layer].count):
            c.layers[layer].side[c.layers[layer].members[i]] = OUTSIDE


cdef void ascend(Cut* c, int coarse) noexcept nogil:
    """Carry the separator from the finest layer to a coarser one. A group with any of its nodes joins it."""
    cdef int i, layer, side
    cdef const Layer* g
    cdef uint8_t* above
    for layer in range(coarse):
        g = c.layers + layer
        for i in range(g[1].count):
            g[1].side[g[1].members[i]] = OUTSIDE
        for i in range(g.count):
            side, above = g.side[g.members[i]], g[1].side + g.group[g.members[i]]
            above[0] = side if above[0] == OUTSIDE or above[0] == side else SEPARATOR
    take_stock(c, c.layers + coarse)


cdef void improve(Cut* c, uint8_t* sides, int count) noexcept nogil:
    """Refine a separator of the whole graph from each layer down, and keep the best."""
    cdef Layer* g = c.layers
    cdef int i, layer
    g.count = count
    for i in range(count):
        g.members[i] = i
    cdef int coarsest = restrict_layers(c)
    recall(c, g, sides)
    cdef double best = cost(c)
    for _ in range(c.effort.trials):
        for layer in range(coarsest, -1, -1):
            recall(c, g, sides)
            ascend(c, layer)
            refine(c, c.layers + layer)
            descend(c, layer, 0)
            if cost(c) < best:
                best = cost(c)
                remember(g, sides)
    leave_layers(c, coarsest)


@cython.no_gc
cdef class Bisector:
    """One thread's work space. `layers` holds the graphs, finest first, each with the groups that form the next."""

    cdef Cut cut
    cdef Workspace space
    cdef object borrowed
    cdef int nodes

    def __cinit__(self, Workspace space not None, layers, weights):
        cdef Arena* arena = &space.lasting
        cdef Cut* c = &self.cut
        cdef Layer* g
        cdef int n
        self.space, self.borrowed, self.nodes = space, layers, len(weights)
        c.depth, c.layers = len(layers), <Layer*>take(arena, len(layers), sizeof(Layer))
        for number, (indptr, indices, groups) in enumerate(layers):
            g, n = c.layers + <int>number, len(indptr) - 1
            g.indptr = <int64_t*>address_of(indptr, "i8", n + 1)
            g.indices = <int*>address_of(indices, "i4", g.indptr[n])
            g.group = NULL if groups is None else <int*>address_of(groups, "i4", n)
            g.weight = <int*>memset(take(arena, n, sizeof(int)), 0, n * sizeof(int))
            g.side = <uint8_t*>memset(take(arena, n, 1), OUTSIDE, n)
            g.members = <int*>take(arena, n, sizeof(int))
        n = self.nodes
        memcpy(c.layers.weight, address_of(weights, "i4", n), n * sizeof(int))
        c.separator, c.place = <int*>take(arena, n + 1, sizeof(int)), <int*>take(arena, n, sizeof(int))
        c.heap, c.moves = <Entry*>take(arena, n, sizeof(Entry)), <int*>take(arena, 2 * <int64_t>n, sizeof(int))
        c.saved[0], c.saved[1] = <uint8_t*>take(arena, n, 1), <uint8_t*>take(arena, n, 1)

    def bisect(self, int[::1] nodes, effort, bint corner=False):
        """Reorder the nodes as two halves and then their separator.

        Returns the sizes of the three, and the result of `try_corner`, which is infinite unless that was asked for.
        """
        cdef int sizes[3]
        cdef double rim
        self.cut.effort = Effort(effort[0], effort[1], effort[2], effort[3], effort[4], effort[5])
        self.cut.random = nodes[0]
        with nogil:
            rim = bisect(&self.cut, &nodes[0], nodes.shape[0], corner, sizes)
            attend(&self.space.scratch, 1e4 * nodes.shape[0])
        return sizes[0], sizes[1], sizes[2], rim

    def dissect(self, int[::1] order, int first, int last, effort, int leaf):
        """Bisect order[first:last] again and again, down to `leaf` nodes. Returns the splits and the leaves."""
        cdef int[:, ::1] parts = np.empty((1 + 2 * (last - first), 4), np.int32)  # each a `Split`, or with no middle
        cdef int i = 0, count = 1
        cdef int sizes[3]
        self.cut.effort = Effort(effort[0], effort[1], effort[2], effort[3], effort[4], effort[5])
        parts[0, 0], parts[0, 3] = first, last
        with nogil:
            while i < count:
                first, last, parts[i, 1] = parts[i, 0], parts[i, 3], 0
                if last - first > leaf:
                    self.cut.random = order[first]
                    bisect(&self.cut, &order[first], last - first, False, sizes)
                    attend(&self.space.scratch, 1e4 * (last - first))
                    if sizes[2] < min(sizes[0], sizes[1]):
                        parts[i, 1], parts[i, 2] = first + sizes[0], last - sizes[2]
                        parts[count, 0], parts[count, 3] = first, parts[i, 1]
                        parts[count + 1, 0], parts[count + 1, 3] = parts[i, 1], parts[i, 2]
                        count += 2
                i += 1
        table = np.asarray(parts[:count]).tolist()
        return [part for part in table if part[1]], [part[::3] for part in table if not part[1]]

    def improve(self, uint8_t[::1] sides, effort):
        """Make a given separator of the whole graph lighter. A node's side is 0, 1, or 2 in the separator."""
        self.cut.effort = Effort(effort[0], effort[1], effort[2], effort[3], effort[4], effort[5])
        with nogil:
            improve(&self.cut, &sides[0], self.nodes)
            attend(&self.space.scratch, 1e4 * self.nodes)
