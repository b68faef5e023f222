# Clusters are numbered in elimination order, ghosts among them. The unknowns of cluster c occupy the slots from
# start[c] on; once c is processed, its coarse unknowns take the first of those slots.
from libc.stdint cimport int64_t, uint64_t

from .memory cimport Arena, Budget, Ledger
from .scalars cimport Kind


# The columns of a block that lie in one cluster.
cdef struct Segment:
    int cluster
    int first
    int count


# The coarse rows of a processed cluster in the columns of one cluster within distance two.
cdef struct Coupling:
    int cluster
    int count
    void* data          # rank x count values for each side, then each column's offset in its cluster


# What later steps need from a processed cluster. Segments and couplings are sorted by cluster.
cdef struct Record:
    int rank            # coarse unknowns
    int fine
    int positive        # fine unknowns with pivot +1; the others follow with -1
    int ncolumns
    int nsegments
    int ncouplings
    int hint            # where the next search among the couplings will probably end
    Segment* segments
    int* slots          # of the columns of F
    void* factor        # F, fine x ncolumns, for each side
    Coupling* couplings


cdef struct Node:
    int cluster         # -1 if it is out of reach
    int offset          # in the cluster
    int size


# A level's matrix by nodes: single unknowns on level 0, the coarse unknowns of one cluster above it.
cdef struct Rows:
    const int64_t* indptr
    const int* indices
    const int64_t* value_start   # a node's block row is column-major
    const void* values[2]
    const Node* nodes


cdef struct Level:
    Kind kind
    int itemsize
    int nclusters
    int nactive                  # clusters from here on are held back: they are never processed
    const int64_t* indptr        # the neighbour graph
    const int* neighbours
    const int* start
    const int* size
    const int* owner             # the rank of a ghost, -1 for a cluster of our own
    const int64_t* member_start
    const int* members           # the nodes of each cluster
    Rows rows
    double* weights              # per slot: D^(-1/2), frozen when the level began
    int nmodes
    void* modes                  # per slot: its entries of the near-nullspace vectors
    Record* records
    Ledger* ledger


cdef class Store:
    cdef Level level
    cdef Budget budget
    cdef list borrowed
    cdef readonly str dtype


# One thread's memory. Records point into `lasting`, so a worker must outlive the use of its store.
cdef class Worker:
    cdef Store store
    cdef Arena scratch
    cdef Arena lasting
    cdef int* marks              # per cluster, -1 between steps
    cdef uint64_t* seen          # a bit per cluster, clear between steps


cdef inline int64_t coupling_bytes(const Level* level, int rank, int count) noexcept nogil:
    return count * (<int64_t>(2 if level.kind == Kind.GENERAL else 1) * rank * level.itemsize + sizeof(int))


cdef inline int* coupling_offsets(const Level* level, int rank, const Coupling* block) noexcept nogil:
    return <int*>(<char*>block.data + coupling_bytes(level, rank, block.count)) - block.count


cdef void discard(Level* level, int cluster, Coupling* block) noexcept nogil
