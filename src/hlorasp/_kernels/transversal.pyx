"""The matching of rows to columns with the least total cost, by shortest augmenting paths."""

from libc.math cimport INFINITY, floor, log
from libc.stdint cimport int64_t

from .memory cimport Arena, Budget, drain, spend, take
from .scalars cimport magnitude, wide

import numpy as np

cdef double COLUMN_EFFORT = 100  # flops that take about as long as a search spends on one column
cdef double DEAD_END = -1        # the distance of a column through which no search can reach a free one
cdef double HOP = 2.0 ** -31     # among paths of one cost the shortest wins, so that no search floods a plateau


cdef struct Candidate:
    double distance
    int column


cdef struct Search:
    int n
    const int64_t* indptr
    const int* indices
    const double* costs
    double* row_price
    double* column_price   # reduced costs, cost - row price - column price, are never negative
    int* column_of
    int* row_of
    double* distance       # per column, infinite between searches
    int* reached_from
    int* touched
    int ntouched
    Candidate* heap        # may hold outdated entries
    int64_t nheap


cdef void push(Search* s, Candidate item) noexcept nogil:
    cdef int64_t at = s.nheap
    s.nheap += 1
    while at > 0 and s.heap[(at - 1) >> 1].distance > item.distance:
        s.heap[at] = s.heap[(at - 1) >> 1]
        at = (at - 1) >> 1
    s.heap[at] = item


cdef Candidate pop(Search* s) noexcept nogil:
    cdef Candidate top = s.heap[0], item = s.heap[s.nheap - 1]
    cdef int64_t at = 0, child = 1
    s.nheap -= 1
    while child < s.nheap:
        if child + 1 < s.nheap and s.heap[child + 1].distance < s.heap[child].distance:
            child += 1
        if s.heap[child].distance >= item.distance:
            break
        s.heap[at] = s.heap[child]
        at, child = child, 2 * child + 1
    s.heap[at] = item
    return top


cdef void match_greedily(Search* s) noexcept nogil:
    """Set the first prices, and match along the entries whose reduced cost they make zero."""
    cdef int i, j, anywhere
    cdef int64_t e
    for i in range(s.n):
        s.row_price[i], s.column_price[i], s.distance[i], s.row_of[i] = INFINITY, INFINITY, INFINITY, -1
        for e in range(s.indptr[i], s.indptr[i + 1]):
            s.row_price[i] = min(s.row_price[i], s.costs[e])
    for i in range(s.n):
        for e in range(s.indptr[i], s.indptr[i + 1]):
            s.column_price[s.indices[e]] = min(s.column_price[s.indices[e]], s.costs[e] - s.row_price[i])
    for anywhere in range(2):  # the diagonal first
        for i in range(s.n):
            for e in range(s.indptr[i], s.indptr[i + 1] if s.column_of[i] < 0 else 0):
                j = s.indices[e]
                if (anywhere or j == i) and s.row_of[j] < 0 and s.costs[e] - s.row_price[i] <= s.column_price[j]:
                    s.column_of[i], s.row_of[j] = j, i
                    break


cdef Candidate nearest_free_column(Search* s, int row) noexcept nogil:
    """Dijkstra's search along alternating paths."""
    cdef Candidate best = Candidate(INFINITY, -1), at = Candidate(0, -1)
    cdef int64_t e
    cdef int j
    cdef double distance
    s.ntouched = s.nheap = 0
    while True:
        for e in range(s.indptr[row], s.indptr[row + 1]):
            j = s.indices[e]
            distance = at.distance + HOP + (s.costs[e] - s.row_price[row] - s.column_price[j])
            if distance < s.distance[j] and distance < best.distance:
                if s.distance[j] == INFINITY:
                    s.touched[s.ntouched] = j
                    s.ntouched += 1
                s.distance[j], s.reached_from[j] = distance, row
                if s.row_of[j] < 0:
                    best = Candidate(distance, j)
                else:
                    push(s, Candidate(distance, j))
        while True:
            if s.nheap == 0 or s.heap[0].distance >= floor(best.distance):
                return best
            at = pop(s)
            if at.distance == s.distance[at.column]:
                break
        row = s.row_of[at.column]


cdef void augment(Search* s, int root) noexcept nogil:
    """Match one more row, if a path leads from it to a free column, and keep the prices valid."""
    cdef Candidate end = nearest_free_column(s, root)
    cdef int i, j, row
    cdef double length = floor(end.distance)
    for i in range(s.ntouched):
        j = s.touched[i]
        if end.column < 0:
            s.distance[j] = DEAD_END
            continue
        if s.distance[j] < length:
            s.column_price[j] -= length - floor(s.distance[j])
            s.row_price[s.row_of[j]] += length - floor(s.distance[j])
        s.distance[j] = INFINITY
    j = end.column
    if j >= 0:
        s.row_price[root] += length
    while j >= 0:
        row = s.reached_from[j]
        s.row_of[j] = row
        s.column_of[row], j = j, s.column_of[row]


def cheapest_matching(const int64_t[::1] indptr, const int[::1] indices, const double[::1] costs):
    """Each row's column, or -1 where no complete matching exists; and the dual prices of the rows and the columns.

    The costs are whole numbers, so that ties are exact: a search ends at the first free column that none can beat.
    """
    cdef int i, n = indptr.shape[0] - 1
    result = np.full(n, -1, np.int32), np.zeros(n), np.zeros(n)
    if indices.shape[0] == 0:
        return result
    cdef int[::1] column_of = result[0]
    cdef double[::1] row_price = result[1], column_price = result[2]
    cdef Budget budget = Budget()
    cdef Arena arena = Arena(&budget.ledger, NULL, NULL, 0, 0, 0, 0)
    cdef Search s
    s.n, s.indptr, s.indices, s.costs = n, &indptr[0], &indices[0], &costs[0]
    s.column_of, s.row_price, s.column_price = &column_of[0], &row_price[0], &column_price[0]
    try:
        with nogil:
            s.distance = <double*>take(&arena, n, sizeof(double))
            s.row_of = <int*>take(&arena, n, sizeof(int))
            s.reached_from = <int*>take(&arena, n, sizeof(int))
            s.touched = <int*>take(&arena, n, sizeof(int))
            s.heap = <Candidate*>take(&arena, indices.shape[0], sizeof(Candidate))
            match_greedily(&s)
            for i in range(n):
                if s.column_of[i] < 0:
                    augment(&s, i)
                    spend(&arena, COLUMN_EFFORT * s.ntouched)
    finally:
        drain(&arena)
    return result


def costs_of(int first, int last, const int64_t[::1] indptr, const int[::1] indices, const wide[::1] values,
             const double[::1] rows, const double[::1] columns, double unit, double[::1] out):
    """-log of each scaled entry, in whole units. It is infinite for a zero."""
    cdef int i
    cdef int64_t e
    with nogil:
        for i in range(first, last):
            for e in range(indptr[i], indptr[i + 1]):
                out[e] = floor(0.5 - log(magnitude(values[e]) * rows[i] * columns[indices[e]]) / unit)


def sizes_at(const int64_t[::1] indptr, const int[::1] indices, const wide[::1] values, const int[::1] columns):
    """|A[i, columns[i]]| for each row i."""
    result = np.zeros(columns.shape[0])
    cdef double[::1] sizes = result
    cdef int i
    cdef int64_t e
    with nogil:
        for i in range(columns.shape[0]):
            for e in range(indptr[i], indptr[i + 1]):
                if indices[e] == columns[i]:
                    sizes[i] = magnitude(values[e])
                    break
    return result


def pair_along_cycles(const int[::1] columns, const double[::1] diagonal, double weak):
    """Each unknown's mate, or itself, from the matching of a symmetric matrix with these sizes on its diagonal.

    An odd cycle leaves out its strongest unknown, and two strong ones need no pair.
    """
    cdef int i, j, k, length, start, n = columns.shape[0]
    result = np.full(n, -1, np.int32)
    cdef int[::1] mates = result, cycle = np.empty(n, np.int32)
    with nogil:
        for i in range(n):
            j, length, start = i, 0, 0
            while j >= 0 and mates[j] < 0:
                mates[j] = cycle[length] = j
                start = length if diagonal[j] > diagonal[cycle[start]] else start
                j, length = columns[j], length + 1
            start = start + 1 if j == i and length % 2 else 0
            for k in range(length // 2):
                j = cycle[(start + 2 * k) % length]
                if min(diagonal[j], diagonal[columns[j]]) < weak:
                    mates[j], mates[columns[j]] = columns[j], j
    return result


cdef inline void scan(Search* s, const int* mates, double* row_distance, int64_t* root, int row, double hop,
                      double radius) noexcept nogil:
    cdef int64_t e
    cdef int j
    cdef double distance
    for e in range(s.indptr[row], s.indptr[row + 1]):
        j = s.indices[e]
        distance = row_distance[row] + hop + (s.costs[e] - s.row_price[row] - s.column_price[j])
        if distance < s.distance[j] and distance < radius:
            s.distance[j], s.reached_from[j] = distance, row
            if mates[j] >= 0 and distance < row_distance[mates[j]]:
                row_distance[mates[j]], root[mates[j]] = distance, root[row]
                push(s, Candidate(distance, mates[j]))


def extend_forest(costs, prices, forest, const int64_t[::1] seeds, double hop, double radius):
    """Dijkstra's search along alternating paths, from the rows `seeds` and within one rank's rows.

    `costs` has those rows, and `prices` those of the rows and of all columns that they touch. `forest` is updated in
    place; see `Forest` in _analysis/augmenting.py. Each step of a path costs `hop` more.
    """
    cdef const int64_t[::1] indptr = costs.indptr
    cdef const int[::1] indices = costs.indices, mates = forest.mates
    cdef const double[::1] values = costs.data
    cdef double[::1] row_price = prices[0], column_price = prices[1]
    cdef double[::1] row_distance = forest.row_distance, distance = forest.column_distance
    cdef int64_t[::1] root = forest.root
    cdef int[::1] reached_from = forest.reached_from
    if seeds.shape[0] == 0 or indices.shape[0] == 0:
        return
    cdef double[:, ::1] heap = np.empty((seeds.shape[0] + indices.shape[0], sizeof(Candidate) // 8))
    cdef Search s
    cdef Candidate at
    cdef int64_t i
    s.indptr, s.indices, s.costs, s.heap, s.nheap = &indptr[0], &indices[0], &values[0], <Candidate*>&heap[0, 0], 0
    s.row_price, s.column_price, s.distance = &row_price[0], &column_price[0], &distance[0]
    s.reached_from = &reached_from[0]
    with nogil:
        for i in range(seeds.shape[0]):
            push(&s, Candidate(row_distance[seeds[i]], <int>seeds[i]))
        while s.nheap:
            at = pop(&s)
            if at.distance == row_distance[at.column]:
                scan(&s, &mates[0], &row_distance[0], &root[0], at.column, hop, radius)
