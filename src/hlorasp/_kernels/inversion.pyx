"""Takahashi's recursion: the inverse Z on a front's slots, from the inverse on its boundary.

With F = L D U, W = [I; -L21] L11^-1, and V the like of U^T:

    Z21 = Z22 W2        Z12 = V2^T Z22        Z11 = V1^T D^-1 W1 + V2^T Z21

A row of Z is an unknown and a column is an equation. The arithmetic has the precision of the factor.
"""

cimport cython
from libc.stdint cimport int64_t

from .workspace cimport Workspace
from .dense cimport flush_subnormals, restore_mode
from .lapack cimport gemm, gemm_onto, solve_from_right
from .layout cimport FrontHeader, front_values
from .memory cimport Arena, Budget, acquire, address_of, attend, release, rewind, spend, take
from .scalars cimport GENERAL, HERMITIAN, Kind, clear, column, conjugate, mirror, scalar, sides_of

import numpy as np

cdef enum:
    PANEL = 96      # pivots that are taken at a time
    BAND = 1024     # rows in one product, so that Ctrl-C is noticed
    NONE = 2147483647

NO_FRONT = NONE


def find_parents(const int[:, ::1] headers, const int[::1] slots, int length):
    """For each front the next one that works on its boundary, and for each slot the first front that works on it."""
    parents, firsts = np.full(headers.shape[0], NONE, np.int32), np.full(length, NONE, np.int32)
    cdef int[::1] parent = parents, first = firsts
    cdef const FrontHeader* h
    cdef int64_t start = slots.shape[0]
    cdef int f, i
    for f in range(headers.shape[0] - 1, -1, -1):
        h = <const FrontHeader*>&headers[f, 0]
        start -= h.size + h.moved
        for i in range(h.pivots, h.size):
            parent[f] = min(parent[f], first[slots[start + i]])
        for i in range(max(h.pivots, h.moved)):
            first[slots[start + i]] = f
    return parents, firsts


@cython.no_gc
cdef class Inversion:
    """The fronts of one level, the entries that are wanted of each, and the squares that wait for their turn."""

    cdef Kind kind
    cdef int count, length, itemsize
    cdef const FrontHeader* headers
    cdef const int[::1] slots
    cdef const int64_t[::1] starts      # of each front's slots
    cdef int[::1] child                 # the last one, or -1
    cdef int[::1] sibling               # the one before, or -1
    cdef const int64_t[::1] wanted      # where each front's rows, columns and entries begin
    cdef const int[::1] rows, columns
    cdef void* entries
    cdef void** squares                 # size x size, with Z22 in place
    cdef Budget budget
    cdef object borrowed

    def __cinit__(self, Budget budget not None, int kind, int length, headers, slots, const int[::1] parents,
                  wanted, rows, columns, entries):
        cdef int f, count = len(headers)
        self.budget, self.kind, self.length, self.borrowed = budget, <Kind>kind, length, (headers, entries)
        self.headers, self.slots = <FrontHeader*>address_of(headers, "i4", 0), slots
        self.starts = np.append(0, np.cumsum(headers[:, 0] + headers[:, 2], dtype=np.int64))
        self.wanted, self.rows, self.columns = wanted, rows, columns
        self.entries, self.itemsize = address_of(entries, entries.dtype.char, len(rows)), entries.itemsize
        self.child, self.sibling = np.full((2, count), -1, np.int32)
        self.squares = <void**>acquire(&budget.ledger, (count + 1) * sizeof(void*))
        self.count = count
        for f in range(count):
            self.squares[f] = NULL
            if parents[f] != NONE:
                self.sibling[f], self.child[parents[f]] = self.child[parents[f]], f

    def __dealloc__(self):
        if self.squares != NULL:
            for f in range(self.count):
                self.close(f)
            release(&self.budget.ledger, self.squares, (self.count + 1) * sizeof(void*))

    cdef int64_t nbytes(self, int f) noexcept nogil:
        return <int64_t>self.headers[f].size * self.headers[f].size * self.itemsize

    cdef void* open(self, int f) except NULL nogil:
        if self.squares[f] == NULL:
            self.squares[f] = acquire(&self.budget.ledger, self.nbytes(f))
        return self.squares[f]

    cdef void close(self, int f) noexcept nogil:
        if self.squares[f] != NULL:
            release(&self.budget.ledger, self.squares[f], self.nbytes(f))
            self.squares[f] = NULL


cdef void gather(const scalar* source, int source_stride, int height, const int* rows, int width, const int* columns,
                 scalar* target, int stride) noexcept nogil:
    """target = source[rows][:, columns]"""
    cdef int i, j
    cdef const scalar* x
    cdef scalar* y
    for j in range(width):
        x, y = column(source, source_stride, columns[j]), column(target, stride, j)
        for i in range(height):
            y[i] = x[rows[i]]


cdef scalar* multipliers(Arena* arena, const FrontHeader* h, const scalar* lower, int first,
                         int last) except NULL nogil:
    """W for the pivots first .. last, with the rows from `first` on."""
    cdef int64_t i, j, width = last - first, height = h.size - first
    cdef scalar* w = <scalar*>take(arena, height * width, sizeof(scalar))
    cdef scalar* triangle = <scalar*>take(arena, width * width, sizeof(scalar))
    cdef const scalar* source
    cdef scalar* target
    for j in range(first, last):
        source, target = lower + (j * h.size - j * (j + 3) // 2 - 1), column(w, height, j - first)
        clear(width, target)
        target[j - first] = 1
        for i in range(j + 1, last):
            column(triangle, width, j - first)[i - first] = source[i]
        for i in range(last, h.size):
            target[i - first] = -source[i]
    if width > 1:
        solve_from_right(c"N", height, width, triangle, w)
    spend(arena, <double>height * width * width)
    return w


cdef void times_diagonal(Kind kind, int count, const scalar* d, const scalar* beside, const scalar* x,
                         scalar* y) noexcept nogil:
    """y = D^-1 x, given D^-1 by its diagonal and the entries below that."""
    cdef int k
    for k in range(count):
        y[k] = d[k] * x[k]
    for k in range(count - 1):
        y[k] += mirror(kind, beside[k]) * x[k + 1]
        y[k + 1] += beside[k] * x[k]


cdef int invert_panel(Arena* arena, Kind kind, const FrontHeader* h, const scalar* values, int first, int last,
                      scalar* z) except -1 nogil:
    """Z[first:, first:] from Z[last:, last:]."""
    cdef int i, j, band, top, rows, n = h.size, width = last - first, rest = n - last, height = n - first
    cdef char flipped = c"C" if kind <= HERMITIAN else c"T"
    cdef const scalar* w = multipliers(arena, h, values + 2 * h.pivots, first, last)
    cdef const scalar* v = multipliers(arena, h, values + front_values(h, 1), first, last) if kind == GENERAL else w
    cdef scalar* weighted = <scalar*>take(arena, width * width, sizeof(scalar))
    cdef scalar* z11 = column(z, n, first) + first
    cdef scalar* z21 = z11 + width
    cdef scalar* z12 = column(z11, n, width)
    cdef scalar* z22 = z12 + width
    for band in range((rest + BAND - 1) // BAND):
        top, rows = band * BAND, min(<int>BAND, rest - band * BAND)
        gemm(c"N", c"N", rows, width, rest, z22 + top, n, w + width, height, z21 + top, n)
        if kind == GENERAL:
            gemm(c"T", c"N", width, rows, rest, v + width, height, column(z22, n, top), n, column(z12, n, top), n)
        spend(arena, 2.0 * sides_of(kind) * rows * width * rest)
    for j in range(width):
        times_diagonal(kind, width, values + first, values + h.pivots + first, column(w, height, j),
                       column(weighted, width, j))
    gemm(flipped, c"N", width, width, width, v, height, weighted, width, z11, n)
    if rest:
        gemm_onto(1, flipped, c"N", width, width, rest, v + width, height, z21, n, z11, n)
    for j in range(height if kind != GENERAL else 0):
        for i in range(min(j, width)):
            column(z11, n, j)[i] = mirror(kind, column(z11, n, i)[j])
    for j in range(width if kind <= HERMITIAN else 0):
        column(z11, n, j)[j] = (column(z11, n, j)[j] + conjugate(column(z11, n, j)[j])) / 2
    return spend(arena, 2.0 * width * width * height)


cdef int invert_front(Arena* arena, Kind kind, const FrontHeader* h, const scalar* values, scalar* z) except -1 nogil:
    cdef int first, last = h.pivots
    while last:
        first = max(last - PANEL, 0)
        if first and values[h.pivots + first - 1] != 0:  # a 2 x 2 pivot stays whole
            first -= 1
        rewind(arena)
        invert_panel(arena, kind, h, values, first, last, z)
        last = first
    return 0


@cython.no_gc
cdef class Inverter:
    """One thread's way down a level. It holds on to the square of the front that it inverted last."""

    cdef Workspace space
    cdef Inversion level
    cdef int front
    cdef const int* names[2]    # the slots of that square's rows, and of its first `moved` columns
    cdef int* places[2]         # of each slot among its rows, and among its columns

    def __cinit__(self, Workspace space not None, Inversion level not None):
        self.space, self.level, self.front = space, level, -1
        for side in range(2):
            self.places[side] = <int*>take(&space.lasting, level.length, sizeof(int))

    cdef void hold(self, int f) noexcept nogil:
        cdef const FrontHeader* h = self.level.headers + f
        cdef int i
        if self.front >= 0:
            self.level.close(self.front)
        self.front, self.names[0] = f, &self.level.slots[self.level.starts[f]]
        self.names[1] = self.names[0] + h.size
        for i in range(h.size):
            self.places[0][self.names[0][i]] = self.places[1][self.names[0][i]] = i
        for i in range(h.moved):
            self.places[1][self.names[1][i]] = i

    cdef const int* locate(self, int side, int64_t count, const int* slots) except NULL nogil:
        """The rows, or the columns, that these slots have in the square."""
        cdef const FrontHeader* h = self.level.headers + self.front
        cdef int* found = <int*>take(&self.space.scratch, count + 1, sizeof(int))
        cdef int64_t i
        for i in range(count):
            found[i] = self.places[side][slots[i]]
            if not 0 <= found[i] < h.size or self.names[side and found[i] < h.moved][found[i]] != slots[i]:
                with gil:
                    raise ValueError("the fronts of this factor do not nest")
        return found

    def give(self, int front, const scalar[::1, :] source, const int[::1] order):
        """Z22 = source[order][:, order], for a front without a parent."""
        cdef const FrontHeader* h = self.level.headers + front
        cdef scalar* z22 = column(<scalar*>self.level.open(front), h.size, h.pivots) + h.pivots
        with nogil:
            gather(&source[0, 0], source.shape[0], order.shape[0], &order[0], order.shape[0], &order[0], z22, h.size)

    def invert(self, int first, int last, const scalar[::1] values):
        """The fronts first .. last from the end, whose factors are `values`."""
        cdef const scalar* at = &values[0] + values.shape[0]
        cdef unsigned mode = flush_subnormals()
        cdef int f
        try:
            with nogil:
                for f in range(last - 1, first - 1, -1):
                    at -= front_values(self.level.headers + f, sides_of(self.level.kind))
                    self.hold(f)
                    invert_front(&self.space.scratch, self.level.kind, self.level.headers + f, at,
                                 <scalar*>self.level.open(f))
                    hand_down(self, self.level, f, <scalar*>self.level.squares[f])
        finally:
            restore_mode(mode)

    def read(self, const int[::1] rows, const int[::1] columns, scalar[::1, :] out):
        """A block of the square, by slots."""
        cdef int height = rows.shape[0], width = columns.shape[0]
        if height and width:
            with nogil:
                gather(<scalar*>self.level.squares[self.front], self.level.headers[self.front].size, height,
                       self.locate(0, height, &rows[0]), width, self.locate(1, width, &columns[0]), &out[0, 0], height)


cdef int hand_down(Inverter self, Inversion level, int f, const scalar* z) except -1 nogil:
    """Copy out the wanted entries, and Z22 of each child."""
    cdef int n = level.headers[f].size, outer, child = level.child[f]
    cdef int64_t e, start = level.wanted[f], count = level.wanted[f + 1] - start
    cdef const FrontHeader* h
    cdef const int* boundary
    cdef const int* rows
    cdef const int* columns
    if count:
        rows, columns = self.locate(0, count, &level.rows[start]), self.locate(1, count, &level.columns[start])
        for e in range(count):
            (<scalar*>level.entries)[start + e] = column(z, n, columns[e])[rows[e]]
    while child >= 0:
        h = level.headers + child
        outer, boundary = h.size - h.pivots, &level.slots[level.starts[child] + h.pivots]
        gather(z, n, outer, self.locate(0, outer, boundary), outer, self.locate(1, outer, boundary),
               column(<scalar*>level.open(child), h.size, h.pivots) + h.pivots, h.size)
        attend(&self.space.scratch, 20.0 * outer * outer)
        child = level.sibling[child]
    return 0
