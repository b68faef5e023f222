"""Loops over the graph of a level's clusters, in CSR form, that its plan needs."""

from libc.stdint cimport int64_t, uint8_t

from ..sorting cimport sort

import numpy as np

# How far the breadth-first order has come with a node. Each search lowers it by one.
cdef enum:
    DONE = 0        # or not in the subset
    SEEN_ONCE = 1   # by the search for a far end
    UNSEEN = 2


def locate(int first, int last, const int64_t[::1] member_start, const int[::1] members, const int[::1] sizes,
           int[:, ::1] nodes, int64_t[::1] totals):
    """For each member of the clusters first .. last: its cluster, its offset there and its size. Sums the sizes."""
    cdef int c, member
    cdef int64_t i, total
    with nogil:
        for c in range(first, last):
            total = 0
            for i in range(member_start[c], member_start[c + 1]):
                member = members[i]
                nodes[member, 0], nodes[member, 1], nodes[member, 2] = c, <int>total, sizes[member]
                total += sizes[member]
            totals[c] = total


def strongest(const int64_t[::1] indptr, const float[::1] weights, int count):
    """Marks the `count` heaviest links of each node, for a small count."""
    result = np.zeros(weights.shape[0], bool)
    cdef uint8_t[::1] marked = result.view(np.uint8)
    cdef int64_t[::1] best = np.empty(count + 1, np.int64)  # heaviest first
    cdef int i, at, found
    cdef int64_t e
    with nogil:
        for i in range(indptr.shape[0] - 1):
            found = 0
            for e in range(indptr[i], indptr[i + 1]):
                at = found
                while at > 0 and weights[best[at - 1]] < weights[e]:
                    best[at] = best[at - 1]
                    at -= 1
                best[at], found = e, min(found + 1, count)
            for at in range(found):
                marked[best[at]] = True
    return result


def renumbered(const int64_t[::1] indptr, const int[::1] indices, const int[::1] order, const int[::1] place):
    """The graph, with sorted rows, in which node order[i] has become node i = place[order[i]]."""
    result = np.zeros(indptr.shape[0], np.int64), np.empty(indices.shape[0], np.int32)
    cdef int64_t[::1] starts = result[0]
    cdef int[::1] neighbours = result[1]
    cdef int i, count
    cdef int64_t e
    with nogil:
        for i in range(order.shape[0]):
            count = indptr[order[i] + 1] - indptr[order[i]]
            starts[i + 1] = starts[i] + count
            for e in range(count):
                neighbours[starts[i] + e] = place[indices[indptr[order[i]] + e]]
            if count:
                sort(&neighbours[starts[i]], count)
    return result


cdef int search(const int64_t[::1] indptr, const int[::1] indices, int root, uint8_t[::1] state, uint8_t sought,
                int[::1] order, int count) noexcept nogil:
    """Append what can be reached from `root` through nodes in the state `sought`. Returns the new count."""
    cdef int head = count, node
    cdef int64_t e
    order[count], state[root] = root, sought - 1
    count += 1
    while head < count:
        for e in range(indptr[order[head]], indptr[order[head] + 1]):
            node = indices[e]
            if node < state.shape[0] and state[node] == sought:
                order[count], state[node] = node, sought - 1
                count += 1
        head += 1
    return count


def breadth_first(const int64_t[::1] indptr, const int[::1] indices, const int[::1] subset):
    """The subset in breadth-first order, each of its components searched from a far end."""
    result = np.empty(subset.shape[0], np.int32)
    cdef int[::1] order = result
    cdef uint8_t[::1] state = np.full(indptr.shape[0] - 1, DONE, np.uint8)
    cdef int i, end, count = 0
    with nogil:
        for i in range(subset.shape[0]):
            state[subset[i]] = UNSEEN
        for i in range(subset.shape[0]):
            if state[subset[i]] == UNSEEN:
                end = search(indptr, indices, subset[i], state, UNSEEN, order, count)
                count = search(indptr, indices, order[end - 1], state, SEEN_ONCE, order, count)
    return result


def colour_greedily(const int64_t[::1] indptr, const int[::1] conflicts, const int[::1] rows, int[::1] colours,
                    int capacity):
    """Give node rows[i] the lowest colour that none of its conflicts has and that fewer than `capacity` rows took."""
    cdef int i, colour, bound = 2 + np.max(colours, initial=0) + rows.shape[0]
    cdef int[::1] barred = np.full(bound, -1, np.int32), load = np.zeros(bound, np.int32)
    cdef int64_t e
    with nogil:
        for i in range(rows.shape[0]):
            for e in range(indptr[i], indptr[i + 1]):
                if colours[conflicts[e]] >= 0:
                    barred[colours[conflicts[e]]] = i
            colour = 0
            while barred[colour] == i or load[colour] >= capacity:
                colour += 1
            colours[rows[i]] = colour
            load[colour] += 1
