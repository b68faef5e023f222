"""The dense matrix that a subdomain leaves on its boundary, and its addition to a larger one."""

cimport cython
from cpython.buffer cimport PyBUF_READ
from cpython.memoryview cimport PyMemoryView_FromMemory
from libc.stdint cimport int64_t

from ..workspace cimport Workspace, share
from ..memory cimport Arena, Budget, Ledger, acquire, attend, release
from ..scalars cimport GENERAL, Kind, complex64, complex128, mirror, parts_of, scalar, sides_of
from .lower cimport TILE_BITS, Boundary, Lower, column_of, offset_of

import numpy as np

cdef enum:
    COLUMNS_A_JOB = 128
    LONG_RUN = 8


cdef Boundary* new_boundary(Ledger* ledger, Kind kind, int size, const scalar* tag) except NULL nogil:
    cdef int64_t head = (sizeof(Boundary) + size * sizeof(int) + 63) & -64
    cdef int64_t side = (offset_of(size, TILE_BITS, size - 1) + size if size else 0) * sizeof(scalar)
    cdef int64_t nbytes = head + sides_of(kind) * side
    cdef Boundary* b = <Boundary*>acquire(ledger, nbytes)
    b.matrix.size, b.matrix.bits, b.matrix.itemsize = size, TILE_BITS, sizeof(scalar)
    b.matrix.real = parts_of(tag) == 1
    b.matrix.values[0], b.matrix.values[1] = <char*>b + head, <char*>b + nbytes - side
    b.delayed, b.slots, b.nbytes = 0, <int*>(b + 1), nbytes
    return b


cdef void free_boundary(Ledger* ledger, Boundary* boundary) noexcept nogil:
    if boundary != NULL:
        release(ledger, boundary, boundary.nbytes)


cdef Addition plan_addition(Kind kind, const Lower* source, const int* places, int* runs) noexcept nogil:
    cdef Addition a = Addition(kind, source, places, runs, 0, 0, source.size, NULL, 0)
    cdef int i, count = 0
    for i in range(source.size - 1, -1, -1):
        if i + 1 < source.size and places[i + 1] == places[i] + 1:
            runs[i] = runs[i + 1]
        else:
            runs[i], count = i + 1, count + 1
        if i and places[i - 1] > places[i]:
            a.ascending = max(a.ascending, i)
    if LONG_RUN * count > source.size:
        a.runs = NULL
    return a


cdef inline void add_run(int count, const scalar* source, scalar* target) noexcept nogil:
    cdef int i
    for i in range(count):
        target[i] += source[i]


cdef void add_column(const Addition* a, int side, int j, const scalar* tag) noexcept nogil:
    cdef const int* places = a.places
    cdef int i = j, size = a.source.size, place = places[j] - a.shift, other = 1 - side if a.kind == GENERAL else 0
    cdef const scalar* source = <scalar*>column_of(a.source, side, j)
    cdef scalar* target = <scalar*>column_of(a.target, side, place) - a.shift
    if j < a.ascending:
        for i in range(j, size):
            if places[i] >= places[j]:
                target[places[i]] += source[i]
            else:
                (<scalar*>column_of(a.target, other, places[i] - a.shift))[place] += mirror(a.kind, source[i])
    elif a.runs == NULL:
        for i in range(j, size):
            target[places[i]] += source[i]
    else:
        while i < size:
            add_run(a.runs[i] - i, source + i, target + places[i])
            i = a.runs[i]


cdef int add_job(const void* context, int index, Arena* arena) except -1 nogil:
    cdef const Addition* a = <const Addition*>context
    cdef int side, j, first = a.first + index * COLUMNS_A_JOB, last = min(first + COLUMNS_A_JOB, a.last)
    for side in range(sides_of(a.kind)):
        for j in range(first, last):
            if a.source.real and a.source.itemsize == sizeof(float):
                add_column(a, side, j, <float*>NULL)
            elif a.source.real:
                add_column(a, side, j, <double*>NULL)
            elif a.source.itemsize == sizeof(complex64):
                add_column(a, side, j, <complex64*>NULL)
            else:
                add_column(a, side, j, <complex128*>NULL)
    return attend(arena, 20.0 * (last - first) * (a.source.size - first))


cdef int add(Workspace space, const Addition* a) except -1 nogil:
    cdef int columns = a.last - a.first
    return share(space, add_job, a, (columns + COLUMNS_A_JOB - 1) // COLUMNS_A_JOB, 20.0 * columns * a.source.size)


cdef Subdomain adopt(Budget budget, Boundary* boundary, int kind, str dtype):
    cdef Subdomain result = Subdomain.__new__(Subdomain)
    result.boundary, result.budget, result.kind, result.dtype = boundary, budget, kind, dtype
    return result


@cython.no_gc
cdef class Subdomain:
    def __dealloc__(self):
        if self.boundary != NULL:
            free_boundary(&self.budget.ledger, self.boundary)

    @property
    def delayed(self):
        """How many of the first slots found no stable pivot."""
        return self.boundary.delayed

    @property
    def slots(self):
        """A copy of the boundary's slots."""
        return np.array(<int[:self.boundary.matrix.size + 1]>(self.boundary.slots - 1))[1:]

    @slots.setter
    def slots(self, const int[::1] slots):
        for i in range(self.boundary.matrix.size):
            self.boundary.slots[i] = slots[i]

    def columns(self):
        """A view of the values by side, which is valid until a merge, and where each column would begin in it."""
        cdef const Lower* a = &self.boundary.matrix
        cdef int j, sides = sides_of(<Kind>self.kind)
        cdef Py_ssize_t nbytes = sides * (<char*>self.boundary + self.boundary.nbytes - a.values[1])
        values = np.frombuffer(PyMemoryView_FromMemory(a.values[0], nbytes, PyBUF_READ), self.dtype)
        starts = np.array([offset_of(a.size, a.bits, j) for j in range(a.size)], np.int64)
        return values.reshape(sides, len(values) // sides), starts

    def add_entries(self, const int[::1] rows, const int[::1] columns, const scalar[::1] values):
        """Add entries, numbered as the slots stand. Unless the matrix is general, the upper ones are implied."""
        cdef const Lower* a = &self.boundary.matrix
        cdef Py_ssize_t e
        for e in range(rows.shape[0]):
            if rows[e] >= columns[e]:
                (<scalar*>column_of(a, 0, columns[e]))[rows[e]] += values[e]
            if rows[e] <= columns[e] and self.kind == GENERAL:
                (<scalar*>column_of(a, 1, rows[e]))[columns[e]] += values[e]
