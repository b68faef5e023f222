from .memory cimport Arena
from .scalars cimport scalar

cdef extern from "simd/simd.h" nogil:
    ctypedef struct Product:
        int rows
        int inner
        int columns
        const void* left
        Py_ssize_t left_stride
        const void* right
        Py_ssize_t right_step
        Py_ssize_t right_stride
        void* out
        Py_ssize_t out_stride
        const int* targets

    ctypedef struct Strip:
        int rows
        int columns
        const void* values
        const int* slots
        int step
        Py_ssize_t lookahead

    ctypedef struct RankOne:
        int rows
        int columns
        const void* x
        const void* y
        Py_ssize_t step
        double tau
        void* a
        Py_ssize_t stride

    ctypedef struct Simd:
        const char* name
        void (*product[2])(const Product*) noexcept nogil
        void (*rank_one[2])(const RankOne*) noexcept nogil
        void (*combine[2])(const Strip*, const double*, double*) noexcept nogil
        void (*project[2])(const Strip*, const double*, double*) noexcept nogil
        void (*column_squares[2])(const Strip*, double*) noexcept nogil
        double (*peak)(int, long) noexcept nogil


cdef const Simd* simd() noexcept nogil
cdef unsigned flush_subnormals() noexcept nogil
cdef void restore_mode(unsigned mode) noexcept nogil

cdef bint is_small(int rows, int inner, const scalar* tag) noexcept nogil
cdef int multiply(Arena* arena, int rows, int inner, int columns, const scalar* left, int left_stride,
                  const scalar* right, scalar* out) except -1 nogil
cdef int gram(Arena* arena, int rows, int columns, const scalar* x, scalar* out) except -1 nogil
cdef void subtract_outer(int rows, int columns, const scalar* x, const scalar* y, int y_step, scalar* a,
                         int stride) noexcept nogil
cdef void reflect(int rows, int columns, scalar* v, scalar tau, scalar* a, int stride, scalar* work) noexcept nogil
cdef void column_squares(int rows, int columns, const scalar* a, int stride, double* out) noexcept nogil
cdef int require_finite(double value) except -1 nogil
