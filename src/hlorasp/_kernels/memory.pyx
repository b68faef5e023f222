"""The one allocator of the kernels: every byte is booked against a budget, and failure is a MemoryError."""

from cpython.buffer cimport PyBUF_SIMPLE, PyBuffer_Release, PyObject_GetBuffer
from libc.stdint cimport INT64_MAX, int64_t, uintptr_t
from libc.stdlib cimport free, malloc

from .runtime cimport poll

import numpy as np

cdef extern from "system.h" nogil:
    void prefer_huge_pages(void* memory, size_t nbytes)
    void trim_heap()

cdef extern from *:
    """
    #define atomic_add(target, amount) __atomic_add_fetch(target, amount, __ATOMIC_RELAXED)
    #ifndef HLORASP_CHECKED
    #define HLORASP_CHECKED 0
    #endif
    """
    int64_t atomic_add(int64_t* target, int64_t amount) nogil
    const bint HLORASP_CHECKED

cdef enum:
    ALIGNMENT = 64
    SMALLEST_BLOCK = 1 << 16
    LARGEST_STEP = 1 << 23
    HUGE = 1 << 22      # bytes from which touching new pages one by one costs more than it saves
    TRIMMED = 1 << 24   # bytes from which the free pages of the heap are first returned, since they may not be used
    FLOPS_BETWEEN_POLLS = 200_000_000

cdef struct Block:
    Block* older
    int64_t nbytes


cdef dict TYPES = {name: np.dtype(name) for name in ("i4", "i8", "f8", "u1", "f", "d", "F", "D")}


def return_free_pages():
    """To the system. The C library keeps those of freed arrays of up to 32 MB, but puts no larger array there."""
    trim_heap()


cdef class Budget:
    """The memory that one factorization may hold."""

    def __cinit__(self, limit=None, countdown=-1):
        self.ledger = Ledger(0, 0, -1 if limit is None else min(limit, INT64_MAX), countdown, False)

    @property
    def limit(self):
        return None if self.ledger.limit < 0 else self.ledger.limit

    @property
    def room(self):
        """Bytes that are left, or None."""
        return None if self.ledger.limit < 0 else self.ledger.limit - self.ledger.used

    @property
    def held(self):
        """Bytes that the kernels have allocated and not freed."""
        return self.ledger.held

    def reserve(self, int64_t nbytes):
        """Book memory that Python is about to allocate."""
        book(&self.ledger, nbytes)

    def refund(self, int64_t nbytes):
        atomic_add(&self.ledger.used, -nbytes)


cdef int book(Ledger* ledger, int64_t nbytes) except -1 nogil:
    if ledger.countdown >= 0 and atomic_add(&ledger.countdown, -1) == -1:
        with gil:
            raise MemoryError(f"could not allocate {nbytes:,} bytes")
    if atomic_add(&ledger.used, nbytes) > ledger.limit >= 0:
        atomic_add(&ledger.used, -nbytes)
        with gil:
            raise MemoryError(f"the factorization needs more than memory_limit={ledger.limit:,} bytes")
    return 0


cdef void* acquire(Ledger* ledger, int64_t nbytes) except NULL nogil:
    book(ledger, nbytes)
    if nbytes >= TRIMMED:
        trim_heap()
    cdef void* memory = malloc(max(nbytes, 1))
    if memory == NULL:
        atomic_add(&ledger.used, -nbytes)
        with gil:
            raise MemoryError(f"could not allocate {nbytes:,} bytes")
    if nbytes >= HUGE:
        prefer_huge_pages(memory, nbytes)
    atomic_add(&ledger.held, nbytes)
    return memory


cdef void release(Ledger* ledger, void* memory, int64_t nbytes) noexcept nogil:
    if memory != NULL:
        free(memory)
        atomic_add(&ledger.held, -nbytes)
        atomic_add(&ledger.used, -nbytes)


cdef int add_block(Arena* arena, int64_t nbytes) except -1 nogil:
    # The checked build gives each request a block of its own, so that the sanitizer sees every overrun.
    if not HLORASP_CHECKED:
        nbytes = max(nbytes, <int64_t>SMALLEST_BLOCK, min(arena.capacity, <int64_t>LARGEST_STEP)) + ALIGNMENT
    cdef Block* block = <Block*>acquire(arena.ledger, nbytes + sizeof(Block))
    block[0] = Block(<Block*>arena.newest, nbytes)
    arena.newest = block
    arena.capacity += nbytes
    reopen(arena)
    return 0


cdef inline void reopen(Arena* arena) noexcept nogil:
    cdef Block* block = <Block*>arena.newest
    cdef int64_t skipped = 0 if HLORASP_CHECKED else -<uintptr_t>(block + 1) & (ALIGNMENT - 1)
    arena.cursor = <char*>(block + 1) + skipped
    arena.room = (block.nbytes - skipped) & (-1 if HLORASP_CHECKED else -ALIGNMENT)


cdef void* take(Arena* arena, int64_t count, int64_t itemsize) except NULL nogil:
    if count < 0 or count > (INT64_MAX >> 8):
        with gil:
            raise MemoryError(f"could not allocate {count:,} items")
    cdef int64_t nbytes = count * itemsize
    if not HLORASP_CHECKED:
        nbytes = (nbytes + ALIGNMENT - 1) & -ALIGNMENT
    if nbytes >= arena.room or HLORASP_CHECKED:
        add_block(arena, nbytes)
    arena.cursor += nbytes
    arena.room -= nbytes
    return arena.cursor - nbytes


cdef void rewind(Arena* arena) noexcept nogil:
    """Forget all that was taken. Only the newest block stays, so that the blocks grow until one is enough."""
    cdef Block* block = <Block*>arena.newest
    if block != NULL:
        release_chain(arena.ledger, block.older)
        block.older = NULL
        arena.capacity = 2 * block.nbytes
        reopen(arena)


cdef void drain(Arena* arena) noexcept nogil:
    release_chain(arena.ledger, <Block*>arena.newest)
    arena.newest = NULL
    arena.room = arena.capacity = 0


cdef void release_chain(Ledger* ledger, Block* block) noexcept nogil:
    cdef Block* older
    while block != NULL:
        older = block.older
        release(ledger, block, block.nbytes + sizeof(Block))
        block = older


cdef int spend(Arena* arena, double flops) except -1 nogil:
    arena.flops += flops
    return attend(arena, flops)


cdef int attend(Arena* arena, double effort) except -1 nogil:
    """Look for Ctrl-C if that is due, after work that took as long as `effort` flops."""
    arena.until_poll -= effort
    if arena.until_poll < 0:
        arena.until_poll = FLOPS_BETWEEN_POLLS
        poll()
    return 0


cdef void* address_of(object array, str dtype, int64_t count) except? NULL:
    """The data of a contiguous array with at least `count` items. The caller keeps the array alive."""
    cdef Py_buffer view
    if array.dtype != TYPES[dtype] or array.size < count:
        raise ValueError(f"expected {count} items of type {np.dtype(dtype)}, got {array.size} of type {array.dtype}")
    PyObject_GetBuffer(array, &view, PyBUF_SIMPLE)
    cdef void* data = view.buf
    PyBuffer_Release(&view)
    return data
