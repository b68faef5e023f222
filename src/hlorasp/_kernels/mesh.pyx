"""The mesh behind a pattern: unknowns with one neighbourhood, and neighbourhoods that hold others.

A `label` array names each column's group, and has a negative number for a column that does not count.
"""

from libc.stdint cimport int64_t, uint8_t, uint64_t

from .hashing cimport scramble
from .rows cimport AHEAD, fetch_row, same_columns
from .scalars cimport prefetch, real_part, square, wide

import numpy as np


def look_at_rows(const int64_t[::1] indptr, const int[::1] indices, const int[::1] label, const int[::1] rows,
                 double larger):
    """For each row: the share of its columns in the second best of its `larger` neighbours, and the best neighbour."""
    cdef int[::1] mark = np.zeros(label.shape[0], np.int32)
    shares, holders = np.zeros(rows.shape[0]), np.array(rows)
    cdef double[::1] second = shares
    cdef int[::1] holder = holders
    cdef int k, i, j, degree, common, best, next_best
    cdef int64_t e
    with nogil:
        for k in range(rows.shape[0]):
            i, best, next_best = rows[k], 0, 0
            degree = mark_row(indptr, indices, label, i, &mark[0], k + 1)
            for e in range(indptr[i], indptr[i + 1]):
                j = indices[e]
                if label[j] < 0 or indptr[j + 1] - indptr[j] < larger * (indptr[i + 1] - indptr[i]):
                    continue
                common = count_marked(indptr, indices, j, &mark[0], k + 1)
                if common > best:
                    best, next_best, holder[k] = common, best, j
                elif common > next_best:
                    next_best = common
            second[k] = next_best / <double>max(degree, 1)
    return shares, holders


cdef inline int mark_row(const int64_t[::1] indptr, const int[::1] indices, const int[::1] label, int i, int* mark,
                         int stamp) noexcept nogil:
    cdef int count = 0
    cdef int64_t e
    for e in range(indptr[i], indptr[i + 1]):
        if label[indices[e]] >= 0:
            mark[indices[e]] = stamp
            count += 1
    return count


cdef inline int count_marked(const int64_t[::1] indptr, const int[::1] indices, int i, const int* mark,
                             int stamp) noexcept nogil:
    cdef int count = 0
    cdef int64_t e
    for e in range(indptr[i], indptr[i + 1]):
        count += mark[indices[e]] == stamp
    return count


def nearest_rows(int first, int last, const int64_t[::1] indptr, const int[::1] indices, const int[::1] label,
                 const int[::1] rows, double likeness, int[::1] out):
    """The row most like each of `rows`, among its neighbours and the two next to it; or itself, if in every one the
    share of foreign or missing columns is over ``1 - likeness``."""
    cdef int[::1] mark = np.zeros(label.shape[0], np.int32)
    cdef int k, i, j, degree, fewest, excess, foreign
    cdef int64_t e, f
    with nogil:
        for k in range(first, last):
            i = out[k] = rows[k]
            degree = mark_row(indptr, indices, label, i, &mark[0], k + 1)
            fewest = <int>(2 * (1 - likeness) * degree) + 1
            for e in range(indptr[i] - 2, indptr[i + 1]):
                j = indices[e] if e >= indptr[i] else i + 2 * <int>(e - indptr[i]) + 3
                if j == i or j < 0 or j >= label.shape[0] or label[j] < 0:
                    continue
                excess, foreign = <int>(indptr[j + 1] - indptr[j] - indptr[i + 1] + indptr[i]), 0
                if abs(excess) >= fewest or 8 * abs(excess) > degree + 16:
                    continue
                for f in range(indptr[j], indptr[j + 1]):
                    foreign += mark[indices[f]] != k + 1 and label[indices[f]] >= 0
                    if 2 * foreign - excess >= fewest:
                        break
                else:
                    fewest, out[k] = 2 * foreign - excess, j


def row_keys(int first, int last, const int64_t[::1] indptr, const int[::1] indices, const uint64_t[::1] codes,
             uint64_t[::1] keys):
    cdef int i
    cdef int64_t e
    cdef uint64_t key
    with nogil:
        for i in range(first, last):
            key = 0
            for e in range(indptr[i], indptr[i + 1]):
                key += codes[indices[e]]
            keys[i] = key


def codes_of(const int[::1] label):
    """A random word for each column that counts, and zero for the others."""
    result = np.empty(label.shape[0], np.uint64)
    cdef uint64_t[::1] codes = result
    cdef int i
    for i in range(label.shape[0]):
        codes[i] = scramble(i) if label[i] >= 0 else 0
    return result


def label_by_key(const uint64_t[::1] keys, const int[::1] label):
    """Number the distinct keys in the order of their first rows. An empty row stays alone."""
    cdef int i, count = 0
    cdef uint64_t at, mask = (1 << int(2 * keys.shape[0]).bit_length()) - 1
    cdef int[::1] table = np.full(mask + 1, -1, np.int32)
    result = np.full(keys.shape[0], -1, np.int32)
    cdef int[::1] out = result
    with nogil:
        for i in range(keys.shape[0]):
            if label[i] < 0:
                continue
            if keys[i]:
                at = keys[i] & mask
                while table[at] >= 0 and keys[table[at]] != keys[i]:
                    at = (at + 1) & mask
                if table[at] >= 0:
                    out[i] = out[table[at]]
                    continue
                table[at] = i
            out[i] = count
            count += 1
    return result


def members_of(const int[::1] label, int count):
    """The starts of each label's list, and the lists."""
    offsets = np.zeros(count + 2, np.int64)
    cdef int64_t[::1] starts = offsets
    cdef int i
    for i in range(label.shape[0]):
        if label[i] >= 0:
            starts[label[i] + 2] += 1
    np.cumsum(offsets, out=offsets)
    result = np.empty(starts[count + 1], np.int32)
    cdef int[::1] members = result
    for i in range(label.shape[0]):
        if label[i] >= 0:
            members[starts[label[i] + 1]] = i
            starts[label[i] + 1] += 1
    return offsets[:count + 1], result


def count_repeats(const int64_t[::1] keys, int64_t end):
    """For each key, how often it has come before."""
    result = np.empty(keys.shape[0], np.int32)
    cdef int[::1] repeats = result, seen = np.zeros(end, np.int32)
    cdef Py_ssize_t i
    for i in range(keys.shape[0]):
        repeats[i] = seen[keys[i]]
        seen[keys[i]] += 1
    return result


def quotient(int first, int last, const int64_t[::1] indptr, const int[::1] indices, const int[::1] label,
             const int64_t[::1] starts, const int[::1] members, int count):
    """The lengths and the columns of the groups' rows."""
    cdef int g, i
    cdef int64_t m, e, begin, filled = 0, room = 1
    for m in range(starts[first], starts[last]):
        room += indptr[members[m] + 1] - indptr[members[m]]
    sizes, result = np.empty(last - first, np.int32), np.empty(min(room, <int64_t>(last - first) * count + 1), np.int32)
    cdef int[::1] lengths = sizes, columns = result, marks = np.full(count + 1, -1, np.int32)
    cdef int* mark = &marks[0] + 1
    with nogil:
        for g in range(first, last):
            begin, marks[0] = filled, g
            for m in range(starts[g], starts[g + 1]):
                i = members[m]
                if m + AHEAD < members.shape[0]:
                    fetch_row(&indptr[0], &indices[0], NULL, 0, members[m + AHEAD])
                if m > starts[g] and same_columns(&indptr[0], &indices[0], i, members[m - 1]):
                    continue
                for e in range(indptr[i], indptr[i + 1]):
                    columns[filled] = label[indices[e]]
                    filled += mark[label[indices[e]]] != g
                    mark[label[indices[e]]] = g
            lengths[g - first] = <int>(filled - begin)
    return sizes, result[:filled]


def signatures(int first, int last, const int64_t[::1] indptr, const int[::1] indices, uint64_t[:, ::1] out):
    """For each row its length, and then a Bloom filter of its columns."""
    cdef int i
    cdef int64_t e
    cdef unsigned bit
    with nogil:
        for i in range(first, last):
            out[i, 0], out[i, 1], out[i, 2], out[i, 3] = indptr[i + 1] - indptr[i], 0, 0, 0
            for e in range(indptr[i], indptr[i + 1]):
                bit = <unsigned>((<uint64_t>(<unsigned>indices[e] * <unsigned>2654435761U) * 192) >> 32)
                out[i, 1 + (bit >> 6)] |= <uint64_t>1 << (bit & 63)


cdef inline bint may_hold(const uint64_t* outer, const uint64_t* inner, int allowed) noexcept nogil:
    cdef int word
    cdef uint64_t missing
    if not allowed:
        missing = inner[1] & ~outer[1] | inner[2] & ~outer[2] | inner[3] & ~outer[3]
        return (missing == 0) & (outer[0] > inner[0])
    for word in range(1, 4):
        missing = inner[word] & ~outer[word]
        while missing and allowed >= 0:
            missing &= missing - 1
            allowed -= 1
    return allowed >= 0 and outer[0] > inner[0]


def containers(int first, int last, const int64_t[::1] indptr, const int[::1] indices,
               const uint64_t[:, ::1] signature, const uint8_t[::1] several, double holes, double larger):
    """For each row, the longer rows that hold all its columns. If fewer than two do, and two `larger` ones lack no
    more than the share `holes`, those are taken: unless a third is as good, or the row has one container and
    stands for `several` nodes, like a vertex on the boundary."""
    sizes, result = np.empty(last - first, np.int32), np.empty(indptr[last] - indptr[first] + 2, np.int32)
    cdef int[::1] lengths = sizes, found = result, mark = np.full(signature.shape[0], -1, np.int32)
    cdef int i, j, degree, allowed, missing, k
    cdef int[4] best, lack
    cdef int64_t e, begin, filled = 0
    with nogil:
        for i in range(first, last):
            begin, degree = filled, <int>signature[i, 0]
            allowed = <int>(holes * degree)
            lack[0] = lack[1] = lack[2] = allowed + 1
            for e in range(indptr[i], indptr[i + 1]):
                mark[indices[e]] = i
                prefetch(&signature[indices[e], 0])
            for e in range(indptr[i], indptr[i + 1]):
                j = indices[e]
                if not may_hold(&signature[j, 0], &signature[i, 0], allowed):
                    continue
                missing = degree - count_marked(indptr, indices, j, &mark[0], i)
                if not missing:
                    found[filled] = j
                    filled += 1
                elif signature[j, 0] < larger * degree:
                    continue
                k = 3
                while k and missing < lack[k - 1]:
                    best[k], lack[k] = best[k - 1], lack[k - 1]
                    k -= 1
                best[k], lack[k] = j, missing
            if filled - begin + several[i] < 2 and lack[1] < lack[2]:
                found[begin], found[begin + 1], filled = best[0], best[1], begin + 2
            lengths[i - first] = <int>(filled - begin)
    return sizes, result[:filled]


def find_corners(const int64_t[::1] starts, const int[::1] holders, const int64_t[::1] order,
                 const uint8_t[::1] leads):
    """Which of each group's containers are its own corners, and how many: 0 for a vertex, -1 if that is unclear.

    `order` has every group behind its containers. All vertices of the cells round a group contain it. Those that are
    not its corners are corners of more of its other containers: an edge ab between two cells lies in ac and bc.
    An edge has one corner if the other is held. A group that `leads` a twin and has one corner is a vertex itself.
    """
    counts, flags = np.full(order.shape[0], -1, np.int32), np.zeros(holders.shape[0], np.uint8)
    cdef int[::1] corners = counts, uses = np.zeros(order.shape[0], np.int32)
    cdef uint8_t[::1] chosen = flags
    cdef int64_t k, g
    with nogil:
        for k in range(order.shape[0]):
            g = order[k]
            corners[g] = corners_of(<int>g, starts, holders, corners, chosen, uses)
            if leads[g] and corners[g] == 1:
                corners[g], chosen[starts[g]:starts[g + 1]] = 0, False
    return counts, flags.view(bool)


cdef int corners_of(int g, const int64_t[::1] starts, const int[::1] holders, const int[::1] corners,
                    uint8_t[::1] chosen, int[::1] uses) noexcept nogil:
    cdef int64_t e, f
    cdef int c, shared, fewest = 1 << 30, count = 0
    if starts[g] == starts[g + 1]:
        return 0
    for e in range(starts[g], starts[g + 1]):
        if corners[holders[e]] < 0:
            return -1
        uses[holders[e]] = 0
    for e in range(starts[g], starts[g + 1]):
        for f in range(starts[holders[e]], starts[holders[e] + 1]):
            uses[holders[f]] += chosen[f]
    for e in range(starts[g], starts[g + 1]):
        if corners[holders[e]] == 0:
            fewest = min(fewest, uses[holders[e]])
    for e in range(starts[g], starts[g + 1]):
        chosen[e] = corners[holders[e]] == 0 and uses[holders[e]] == fewest
        count += chosen[e]
    if count > 2 and fewest < 2:
        return -1
    for e in range(starts[g], starts[g + 1]):  # another group may have these corners already
        c, shared = holders[e], 0
        if corners[c] == count:
            for f in range(starts[c], starts[c + 1]):
                shared += chosen[f] & (uses[holders[f]] == fewest)
            if shared == count:
                return -1
    return count


def spread_components(const int64_t[::1] indptr, const int[::1] indices, const wide[::1] values,
                      const double[::1] scale, const int[::1] label, const int64_t[::1] starts, const int[::1] members,
                      int components, int[::1] component):
    """Give each unknown without a component the one to which it is most strongly coupled. The group that is least in
    doubt goes first, since an early mistake would spread."""
    cdef int count = starts.shape[0] - 1, leaves = 1 << int(count).bit_length(), g, h, i, j
    cdef double[:, ::1] votes = np.zeros((label.shape[0], components))
    cdef double[::1] tree = np.full(2 * leaves, -1.0)  # a tournament of the waiting groups' margins
    cdef int[::1] room = np.empty(components, np.int32), visited = np.full(count, -1, np.int32)
    cdef int64_t m, e
    with nogil:
        for i in range(label.shape[0]):
            for e in range(indptr[i], indptr[i + 1] if label[i] >= 0 and component[i] < 0 else 0):
                j = indices[e]
                if component[j] >= 0:
                    votes[i, component[j]] += square(<wide>(values[e] * (scale[i] * scale[j])))
        for g in range(count):
            if component[members[starts[g]]] < 0:
                enter(&tree[0], leaves + g, margin(votes, &members[starts[g]], starts[g + 1] - starts[g]))
        while tree[1] >= 0:
            g = 1
            while g < leaves:
                g = 2 * g + (tree[2 * g] < tree[2 * g + 1])
            enter(&tree[0], g, -1)
            g -= leaves
            elect(votes, &members[starts[g]], starts[g + 1] - starts[g], room, component)
            for m in range(starts[g], starts[g + 1]):
                i = members[m]
                for e in range(indptr[i], indptr[i + 1]):
                    j = indices[e]
                    votes[j, component[i]] += square(<wide>(values[e] * (scale[i] * scale[j])))
            for m in range(starts[g], starts[g + 1]):
                for e in range(indptr[members[m]], indptr[members[m] + 1]):
                    h = label[indices[e]]
                    if h >= 0 and component[indices[e]] < 0 and visited[h] != g:
                        visited[h] = g
                        enter(&tree[0], leaves + h, margin(votes, &members[starts[h]], starts[h + 1] - starts[h]))


cdef inline void enter(double* tree, int place, double value) noexcept nogil:
    tree[place] = value
    while place > 1:
        place >>= 1
        tree[place] = max(tree[2 * place], tree[2 * place + 1])


cdef double margin(const double[:, ::1] votes, const int* members, int64_t size) noexcept nogil:
    """The least lead of any member's first choice over its second."""
    cdef double least = 1e300, first, second
    cdef int m, c
    for m in range(size):
        first = second = 0
        for c in range(votes.shape[1]):
            first, second = max(first, votes[members[m], c]), max(second, min(first, votes[members[m], c]))
        least = min(least, first - second)
    return least if least >= 0 else 0


cdef void elect(const double[:, ::1] votes, const int* members, int64_t size, int[::1] room,
                int[::1] component) noexcept nogil:
    """The most votes win first, and the components share the members evenly."""
    cdef int m, c, winner, choice
    room[:] = <int>((size + room.shape[0] - 1) // room.shape[0])
    for m in range(size):
        component[members[m]] = -1
    for _ in range(size):
        winner = choice = -1
        for m in range(size):
            for c in range(room.shape[0] if component[members[m]] < 0 else 0):
                if room[c] and (winner < 0 or votes[members[m], c] > votes[winner, choice]):
                    winner, choice = members[m], c
        component[winner] = choice
        room[choice] -= 1


def review_components(const int64_t[::1] indptr, const int[::1] indices, const wide[::1] values,
                      const double[::1] scale, const int64_t[::1] starts, const int[::1] members,
                      const int[::1] groups, int components, wide phase, int[::1] component):
    """Choose these groups' components again: a row's entries in its own component add up against its diagonal."""
    cdef double[:, ::1] votes = np.zeros((component.shape[0], components))
    cdef int[::1] room = np.empty(components, np.int32)
    cdef int k, g, i, j
    cdef int64_t m, e
    with nogil:
        for k in range(groups.shape[0]):
            g = groups[k]
            for m in range(starts[g], starts[g + 1]):
                component[members[m]] = -1
            for m in range(starts[g], starts[g + 1]):
                i = members[m]
                for e in range(indptr[i], indptr[i + 1]):
                    j = indices[e]
                    if component[j] >= 0:
                        votes[i, component[j]] -= real_part(<wide>(values[e] / phase)) * scale[i] * scale[j]
            elect(votes, &members[starts[g]], starts[g + 1] - starts[g], room, component)


def grow_chunks(const int64_t[::1] indptr, const int[::1] indices, const uint8_t[::1] vertex,
                const int64_t[::1] weight, int64_t target):
    """The groups in compact chunks of about the weight `target`: their order, and the chunk at each place in it.

    A chunk grows from vertex to vertex, and each takes its other neighbours along. Every vertex but the first of a
    connected mesh has a neighbour before it. Groups without weight are left out.
    """
    cdef int count = vertex.shape[0], filled = 0, chunk = 0, seed = 0, head = 0, tail = 0, oldest = 0, newest = 0, g, j
    sequence, chunks = np.empty(count, np.int32), np.empty(count, np.int32)
    cdef int[::1] order = sequence, chunk_at = chunks, met = np.full(count, -1, np.int32)
    cdef int[::1] queue = np.empty(count, np.int32), frontier = np.empty(count, np.int32)
    cdef uint8_t[::1] taken = (np.asarray(weight) == 0).view(np.uint8)
    cdef int64_t e, load = 0
    with nogil:
        while True:
            if load >= target:
                chunk, load, head, tail = chunk + 1, 0, 0, 0
            if head < tail:
                g, head = queue[head], head + 1
            elif oldest < newest:
                g, oldest = frontier[oldest], oldest + 1
            elif seed < 2 * count:  # first the vertices, and then what none of them took
                g, seed = seed % count, seed + 1
                if seed <= count and not vertex[g]:
                    continue
            else:
                break
            if taken[g]:
                continue
            order[filled], chunk_at[filled], taken[g] = g, chunk, True
            filled, load = filled + 1, load + weight[g]
            for e in range(indptr[g], indptr[g + 1]):
                j = indices[e]
                if taken[j]:
                    continue
                if not vertex[j]:
                    order[filled], chunk_at[filled], taken[j] = j, chunk, True
                    filled, load = filled + 1, load + weight[j]
                elif met[j] != chunk:
                    if met[j] < 0:
                        frontier[newest], newest = j, newest + 1
                    queue[tail], met[j], tail = j, chunk, tail + 1
    return sequence[:filled], chunks[:filled]


def colour_greedily(const int64_t[::1] indptr, const int[::1] indices):
    """Of a symmetric graph. Each takes the least used colour that it may, so that the colours are about as large."""
    cdef int count = indptr.shape[0] - 1, used = 0, i, c, best
    result = np.full(count, count, np.int32)
    cdef int[::1] colour = result, barred = np.full(count + 1, -1, np.int32), sizes = np.zeros(count + 1, np.int32)
    cdef int64_t e
    for i in range(count):
        for e in range(indptr[i], indptr[i + 1]):
            barred[colour[indices[e]]] = i
        best = used
        for c in range(used):
            if barred[c] != i and (best == used or sizes[c] < sizes[best]):
                best = c
        colour[i], used = best, max(used, best + 1)
        sizes[best] += 1
    return result
