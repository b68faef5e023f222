# The four scalar types, the four kinds of matrix, and arithmetic that reads the same for all of them.
from libc.math cimport fabs, hypot, sqrt
from libc.string cimport memcpy, memset

cdef extern from * nogil:
    void prefetch "__builtin_prefetch"(const void* address)

ctypedef float complex complex64
ctypedef double complex complex128

# A function with no other argument of this type takes a `tag`: a pointer that is never followed.
ctypedef fused scalar:
    float
    double
    complex64
    complex128

# Vectors are always held in double precision.
ctypedef fused wide:
    double
    complex128

# In the order of `hlorasp._options.KINDS`. A block has two sides: its rows of the matrix, and its columns
# transposed. Only GENERAL stores the second; the others mirror the first.
cdef enum Kind:
    DEFINITE
    HERMITIAN
    SYMMETRIC
    GENERAL


cdef inline int sides_of(Kind kind) noexcept nogil:
    return 2 if kind == GENERAL else 1


cdef inline scalar conjugate(scalar x) noexcept nogil:
    if scalar is float or scalar is double:
        return x
    else:
        return x.conjugate()


cdef inline scalar mirror(Kind kind, scalar x) noexcept nogil:
    """The entry across the diagonal."""
    return conjugate(x) if kind <= HERMITIAN else x


cdef inline double real_part(scalar x) noexcept nogil:
    if scalar is float or scalar is double:
        return x
    else:
        return x.real


cdef inline double square(scalar x) noexcept nogil:
    if scalar is float or scalar is double:
        return <double>x * x
    else:
        return <double>x.real * x.real + <double>x.imag * x.imag


cdef inline double magnitude(scalar x) noexcept nogil:
    if scalar is float or scalar is double:
        return fabs(x)
    elif scalar is complex64:
        return sqrt(square(x))  # cannot overflow in double precision, and is much faster than hypot
    else:
        return sqrt(square(x)) if 1e-290 < square(x) < 1e290 else hypot(x.real, x.imag)


cdef inline scalar times(scalar x, double factor) noexcept nogil:
    if scalar is float or scalar is complex64:
        return x * <float>factor
    else:
        return x * factor


cdef inline bint is_double(const scalar* x) noexcept nogil:
    return scalar is double or scalar is complex128


cdef inline int parts_of(const scalar* x) noexcept nogil:
    """Real numbers in one scalar."""
    return 1 if scalar is float or scalar is double else 2


cdef inline double roundoff(const scalar* x) noexcept nogil:
    return 2.0 ** -53 if is_double(x) else 2.0 ** -24


cdef inline scalar* column(const scalar* a, Py_ssize_t stride, Py_ssize_t j) noexcept nogil:
    """Column j of a column-major block. Every offset goes through here, so that it is 64-bit."""
    return <scalar*>a + stride * j


cdef inline void copy(Py_ssize_t count, const scalar* source, scalar* target) noexcept nogil:
    if count > 0:
        memcpy(target, source, count * sizeof(scalar))


cdef inline void clear(Py_ssize_t count, scalar* target) noexcept nogil:
    if count > 0:
        memset(target, 0, count * sizeof(scalar))


cdef inline void conjugate_all(Py_ssize_t count, scalar* x) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(count if parts_of(x) == 2 else 0):
        x[i] = conjugate(x[i])


cdef inline void set_identity(int n, scalar* a) noexcept nogil:
    cdef int i
    clear(<Py_ssize_t>n * n, a)
    for i in range(n):
        column(a, n, i)[i] = 1


cdef inline void scale_row(int n, scalar* a, int i, double factor) noexcept nogil:
    """Row i of a square block."""
    cdef int j
    for j in range(n):
        column(a, n, j)[i] = times(column(a, n, j)[i], factor)


cdef inline void swap(int count, scalar* x, scalar* y, Py_ssize_t step) noexcept nogil:
    cdef int i
    if x != y:
        for i in range(count):
            x[i * step], y[i * step] = y[i * step], x[i * step]


cdef inline void transpose(int n, scalar* a) noexcept nogil:
    cdef int i, j
    for j in range(n):
        for i in range(j):
            column(a, n, j)[i], column(a, n, i)[j] = column(a, n, i)[j], column(a, n, j)[i]


cdef inline double inverse_root(double x) noexcept nogil:
    return 1 / sqrt(x)
