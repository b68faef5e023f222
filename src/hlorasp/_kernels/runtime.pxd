from libc.stdint cimport int64_t

ctypedef int (*Job)(const void* context, int index) except -1 nogil
ctypedef int (*RowJob)(const void* context, int piece, int first, int last) except -1 nogil

# `flops` says how long all jobs take together, as the flops of a dense product: count 40 for a number that is streamed.
cdef int parallel_for(Job job, const void* context, int count, double flops) except -1 nogil
cdef int pieces_of(int rows, double flops) noexcept nogil
cdef int over_rows(RowJob job, const void* context, int rows, double flops) except -1 nogil
cdef int parallel_graph(Job job, const void* context, int count, const int64_t* starts, const int* successors,
                        double flops) except -1 nogil
cpdef int thread_number() noexcept nogil
cdef int thread_count() except -1 nogil
cdef int poll() except -1 nogil

cdef enum:
    MOST_PIECES = 256   # of `over_rows`, so that partial sums fit on the stack
