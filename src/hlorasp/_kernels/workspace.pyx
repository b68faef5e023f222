"""A thread's memory, and loops whose jobs need some of their own."""

cimport cython
from libc.stdint cimport int64_t

from .memory cimport Arena, Budget, drain, rewind
from .runtime cimport parallel_for, thread_number

cdef extern from * nogil:
    """
    #define atomic_add(target, amount) __atomic_add_fetch(target, amount, __ATOMIC_RELAXED)
    """
    int64_t atomic_add(int64_t* target, int64_t amount)


@cython.no_gc
cdef class Workspace:
    def __cinit__(self, Budget budget not None):
        self.budget = budget
        self.scratch.ledger = self.lasting.ledger = self.for_jobs.ledger = &budget.ledger

    def __dealloc__(self):
        drain(&self.for_jobs)
        drain(&self.scratch)
        drain(&self.lasting)

    @property
    def flops(self):
        return self.scratch.flops + self.for_jobs.flops

    def trim(self, int64_t most):
        """Free the scratch space if it has grown beyond so many bytes."""
        if self.scratch.capacity > most:
            drain(&self.scratch)


cdef struct Loop:
    Job job
    const void* context
    int owner
    Arena* arena        # the owner's
    int64_t stolen      # flops


cdef int with_memory(const void* context, int index) except -1 nogil:
    cdef Loop* loop = <Loop*>context
    if thread_number() == loop.owner:
        rewind(loop.arena)
        return loop.job(loop.context, index, loop.arena)
    cdef Arena arena = Arena(loop.arena.ledger, NULL, NULL, 0, 0, 0, 0)
    try:
        loop.job(loop.context, index, &arena)
    finally:
        drain(&arena)
    atomic_add(&loop.stolen, <int64_t>arena.flops)
    return 0


cdef int share(Workspace space, Job job, const void* context, int count, double flops) except -1 nogil:
    """`parallel_for` for job(context, index, arena)."""
    cdef Loop loop = Loop(job, context, thread_number(), &space.for_jobs, 0)
    parallel_for(with_memory, &loop, count, flops)
    space.for_jobs.flops += loop.stolen
    return 0
