from libc.stdint cimport int64_t, uint64_t

from .memory cimport Arena
from .store cimport Coupling, Level, Segment

cdef extern from * nogil:
    void prefetch "__builtin_prefetch"(const void* address)


# One neighbour's contribution to a panel.
cdef struct Update:
    int cluster
    Segment own      # its columns in the panel's cluster
    int stale        # columns from `stale` up to `fresh` belong to clusters that were processed after it
    int fresh


# The block row of one cluster in the current Schur complement, without its structurally zero columns.
cdef struct Panel:
    int cluster
    int now              # clusters before this one count as processed
    int rows
    int ncolumns         # the diagonal block comes first
    int nsegments
    Segment* segments    # of the columns after the diagonal block, sorted by cluster
    int* offsets         # per column: its offset in its cluster
    int nreach
    int* reach           # the clusters within distance two, sorted
    Coupling** incoming  # per entry of `reach`: its coupling to this cluster, if it was processed later
    uint64_t* seen
    int* base            # per cluster of the level: where its part of `place` begins, or -1
    int* place           # per unknown within reach: its column, or -1
    int nupdates
    Update* updates


cdef inline int version(const Panel* panel, int cluster) noexcept nogil:
    """When the cluster's unknowns last changed."""
    return cluster if cluster < panel.now else -1


cdef inline bint is_current(const Panel* panel, const Coupling* own) noexcept nogil:
    return panel.base[own.cluster] >= 0 and version(panel, own.cluster) <= panel.cluster


cdef inline void prefetch_all(const void* address, int64_t nbytes) noexcept nogil:
    """A step reads small pieces of some eighty records; asking for them early lets the cache misses overlap."""
    cdef int64_t at
    for at in range(0, min(nbytes, 512), 64):
        prefetch(<char*>address + at)


cdef int lay_out(Arena* arena, const Level* level, Panel* panel, const int* next_position) except -1 nogil
cdef void forget(Panel* panel) noexcept nogil
