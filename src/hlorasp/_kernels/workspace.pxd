from .memory cimport Arena, Budget

ctypedef int (*Job)(const void* context, int index, Arena* arena) except -1 nogil


# The memory of the thread that runs a kernel.
cdef class Workspace:
    cdef readonly Budget budget
    cdef Arena scratch      # a kernel may rewind it
    cdef Arena lasting
    cdef Arena for_jobs     # those of its own loops that this thread runs


cdef int share(Workspace space, Job job, const void* context, int count, double flops) except -1 nogil
