"""The block store of one level: its matrix, and a record for each processed cluster.

A step writes only the record of its own cluster, and reads only records within distance two. Threads therefore
share the store without locks, and a ghost is just a record that arrived in a message.
"""

cimport cython
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memset

from .memory cimport Budget, acquire, address_of, drain, release, take
from .scalars cimport Kind, sides_of

import numpy as np


@cython.no_gc
cdef class Store:
    def __cinit__(self, Budget budget, int kind, clusters, nodes, matrix, weights, modes):
        cdef Level* level = &self.level
        cdef int n = len(clusters.size), side
        cdef int64_t nslots = len(weights), nrows = len(matrix.indptr) - 1
        self.budget, self.borrowed, self.dtype = budget, [], matrix.values[0].dtype.char
        level.ledger = &budget.ledger
        level.kind, level.itemsize = <Kind>kind, matrix.values[0].itemsize
        level.nclusters, level.nactive, level.nmodes = n, clusters.active, modes.shape[1]
        level.indptr = <int64_t*>borrow(self, clusters.indptr, "i8", n + 1)
        level.neighbours = <int*>borrow(self, clusters.neighbours, "i4", level.indptr[n])
        level.start = <int*>borrow(self, clusters.start, "i4", n)
        level.size = <int*>borrow(self, clusters.size, "i4", n)
        level.owner = <int*>borrow(self, clusters.owner, "i4", n)
        level.member_start = <int64_t*>borrow(self, clusters.member_start, "i8", n + 1)
        level.members = <int*>borrow(self, clusters.members, "i4", nrows)
        level.rows.indptr = <int64_t*>borrow(self, matrix.indptr, "i8", nrows + 1)
        level.rows.indices = <int*>borrow(self, matrix.indices, "i4", level.rows.indptr[nrows])
        level.rows.value_start = <int64_t*>borrow(self, matrix.value_start, "i8", nrows + 1)
        for side in range(sides_of(level.kind)):
            level.rows.values[side] = borrow(self, matrix.values[side], self.dtype, level.rows.value_start[nrows])
        level.rows.nodes = <Node*>borrow(self, nodes, "i4", 3 * nrows)
        level.weights = <double*>borrow(self, weights, "f8", nslots)
        level.modes = borrow(self, modes, self.dtype, nslots * level.nmodes)
        level.records = <Record*>acquire(level.ledger, n * sizeof(Record))
        memset(level.records, 0, n * sizeof(Record))

    def __dealloc__(self):
        close_store(self)

    def coarse_sizes(self):
        """The unknowns that each cluster passes to the next level."""
        sizes = np.empty(self.level.nclusters, np.int32)
        cdef int* size = <int*>address_of(sizes, "i4", self.level.nclusters)
        cdef int c
        for c in range(self.level.nclusters):
            size[c] = self.level.records[c].rank if c < self.level.nactive else self.level.size[c]
        return sizes


cdef void close_store(Store store) noexcept:
    """Free the couplings that no step consumed. Their tables lie in the workers, so the first to go calls this."""
    cdef Level* level = &store.level
    cdef int cluster, i
    if level.records == NULL:
        return
    for cluster in range(level.nactive):
        for i in range(level.records[cluster].ncouplings):
            discard(level, cluster, level.records[cluster].couplings + i)
    release(level.ledger, level.records, level.nclusters * sizeof(Record))
    level.records = NULL


cdef void* borrow(Store store, object array, str dtype, int64_t count) except? NULL:
    store.borrowed.append(array)
    return address_of(array, dtype, count)


cdef void discard(Level* level, int cluster, Coupling* block) noexcept nogil:
    """Free a coupling to a later cluster. The others lie in an arena or in a message."""
    if block.cluster > cluster and level.owner[cluster] < 0:
        release(level.ledger, block.data, coupling_bytes(level, level.records[cluster].rank, block.count))
        block.data = NULL


@cython.no_gc
cdef class Worker:
    def __cinit__(self, Store store not None):
        self.store = store
        self.scratch.ledger = self.lasting.ledger = store.level.ledger
        cdef int n = store.level.nclusters
        self.marks = <int*>take(&self.lasting, n, sizeof(int))
        self.seen = <uint64_t*>take(&self.lasting, n // 64 + 1, sizeof(uint64_t))
        memset(self.marks, -1, n * sizeof(int))
        memset(self.seen, 0, (n // 64 + 1) * sizeof(uint64_t))

    def __dealloc__(self):
        if self.store is not None:
            close_store(self.store)
        drain(&self.scratch)
        drain(&self.lasting)

    @property
    def flops(self):
        return self.scratch.flops
