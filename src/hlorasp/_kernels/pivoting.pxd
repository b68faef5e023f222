from .memory cimport Arena
from .scalars cimport Kind, scalar


# A cluster's diagonal block D on its way to diagonal form: middle = T0 D T1^T at all times.
cdef struct Reduction:
    Kind kind
    int size
    void* middle
    void* transform[2]  # T0 and T1; one and the same unless the kind is GENERAL


cdef int inverse_cholesky(Arena* arena, int n, const scalar* block, scalar* transform) except -1 nogil
cdef int inverse_lu(Arena* arena, int n, const scalar* block, scalar* left, scalar* right) except -1 nogil
cdef int repair(Arena* arena, int n, const scalar* block, scalar* transform, int* null) except -1 nogil
cdef int diagonalize(Arena* arena, Reduction* block, const int* first, double threshold,
                     const scalar* tag) except -1 nogil
cdef double null_threshold(const scalar* tag) noexcept nogil
cdef double null_substitute(const scalar* tag) noexcept nogil
