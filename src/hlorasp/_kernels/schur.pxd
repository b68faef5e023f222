from libc.stdint cimport uint64_t

from .memory cimport Arena
from .scalars cimport scalar
from .store cimport Coupling, Level, Segment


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
    void* updates


cdef int lay_out(Arena* arena, const Level* level, Panel* panel, const int* next_position) except -1 nogil
cdef int assemble(Arena* arena, const Level* level, const Panel* panel, int side, scalar* values) except -1 nogil
cdef void forget(Panel* panel) noexcept nogil
