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
        Py_ssize_t right_stride
        void* out
        Py_ssize_t out_stride
        int add
        int left_transposed
        int right_transposed
        int conjugated
        const int* sources
        const int* targets
        const int* places

    ctypedef struct Factors:
        int n
        const void* block
        void* inverses[2]
        void* work
        double smallest_pivot
        double largest_multiplier

    ctypedef struct Bundles:
        int rows
        int count
        const int* sources
        const int* targets
        const double* weights

    ctypedef struct Strip:
        int rows
        int columns
        const void* values
        const int* slots
        int step
        const void* next
        Py_ssize_t next_bytes

    ctypedef struct RankOne:
        int rows
        int columns
        const void* x
        const void* y
        Py_ssize_t step
        double tau
        void* a
        Py_ssize_t stride

    ctypedef struct Trapezoid:
        int size
        int pivots
        const void* values
        int parts
        int conjugated
        int top
        int bottom
        int width

    ctypedef struct Simd:
        const char* name
        void (*product[2])(const Product*) noexcept nogil
        void (*rank_one[2])(const RankOne*) noexcept nogil
        int (*inverse_factors[2])(const Factors*) noexcept nogil
        void (*combine[2])(const Strip*, const double*, double*) noexcept nogil
        void (*project[2])(const Strip*, const double*, double*) noexcept nogil
        void (*substitute[2])(const Trapezoid*, int, double*) noexcept nogil
        void (*column_squares[2])(int, int, const void*, Py_ssize_t, double*) noexcept nogil
        void (*bundle[2])(const Bundles*, const void*, void*) noexcept nogil
        double (*peak)(int, long) noexcept nogil


cdef const Simd* simd() noexcept nogil
cdef unsigned flush_subnormals() noexcept nogil
cdef void restore_mode(unsigned mode) noexcept nogil

cdef bint is_small(int rows, int inner, const scalar* tag) noexcept nogil
cdef int compute(Arena* arena, const Product* p, const scalar* tag) except -1 nogil
cdef int multiply(Arena* arena, int rows, int inner, int columns, const scalar* left, int left_stride,
                  const scalar* right, scalar* out) except -1 nogil
cdef int gram(Arena* arena, int rows, int columns, const scalar* x, scalar* out) except -1 nogil
cdef void subtract_outer(int rows, int columns, const scalar* x, const scalar* y, int y_step, scalar* a,
                         int stride) noexcept nogil
cdef void reflect(int rows, int columns, scalar* v, scalar tau, scalar* a, int stride, scalar* work) noexcept nogil
cdef void column_squares(int rows, int columns, const scalar* a, int stride, double* out) noexcept nogil
cdef void bundle(Bundles plan, const scalar* a, scalar* out) noexcept nogil
cdef int require_finite(double value) except -1 nogil


cdef inline Product product_of(int rows, int inner, int columns, const void* left, int left_stride, const void* right,
                               void* out) noexcept nogil:
    """out = left @ right, with `right` and `out` contiguous. Callers adjust it."""
    return Product(rows, inner, columns, left, left_stride, right, inner, out, rows, 0, False, False, False,
                   NULL, NULL, NULL)
