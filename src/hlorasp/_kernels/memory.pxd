from libc.stdint cimport int64_t


cdef struct Ledger:
    int64_t used       # bytes, kernels and Python arrays together; updated atomically
    int64_t held       # the kernels' share of that
    int64_t limit      # negative: none
    int64_t countdown  # requests left until one is refused, to test every failure path; negative: never
    bint cancelled


cdef class Budget:
    cdef Ledger ledger


# A bump allocator for one thread. It also counts that thread's flops, to look for Ctrl-C at even intervals.
cdef struct Arena:
    Ledger* ledger
    void* newest       # chain of blocks
    char* cursor
    int64_t room       # bytes left behind the cursor
    int64_t capacity   # bytes in all blocks
    double flops
    double until_poll


cdef void* acquire(Ledger* ledger, int64_t nbytes) except NULL nogil
cdef void release(Ledger* ledger, void* memory, int64_t nbytes) noexcept nogil

cdef void* take(Arena* arena, int64_t count, int64_t itemsize) except NULL nogil
cdef void rewind(Arena* arena) noexcept nogil
cdef void drain(Arena* arena) noexcept nogil
cdef int attend(Arena* arena, double effort) except -1 nogil
cdef int spend(Arena* arena, double flops) except -1 nogil

cdef void* address_of(object array, str dtype, int64_t count) except? NULL


cdef inline void give_back(Arena* arena, const Arena* before) noexcept nogil:
    """Reuse what was taken since `before` was copied from the arena, unless that opened a new block."""
    if arena.newest == before.newest:
        arena.cursor, arena.room = before.cursor, before.room
