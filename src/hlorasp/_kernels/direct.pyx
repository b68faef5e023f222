"""Whole solves in one call, for systems so small that Python would take most of the time.

Each substitutes with an exact factor, refines, and returns x only if nothing about it is in doubt. Otherwise it
returns None, and the general path finds the warning or the error.
"""

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport int64_t

from .dense cimport subtract_outer
from .memory cimport address_of
from .scalars cimport complex128, magnitude, square, times, wide

import numpy as np

cdef int REFINEMENTS = 3
cdef double BACKWARD_ERROR = 2.0 ** -47     # in every row, of |A| |x| + |b|
cdef double SAFE_PIVOT = 1e-9               # of an equilibrated matrix that is not singular
cdef double FLOPS_A_ROW = 400               # that would take as long as all the rest


cdef struct Matrix:
    int n
    bint by_columns
    const int64_t* indptr
    const int* indices
    const void* values


cdef void residual(const Matrix* a, const wide* b, const wide* x, wide* r, double* sizes) noexcept nogil:
    """r = b - A x, and sizes = |b| + |A| |x|."""
    cdef int k, i
    cdef int64_t e
    cdef wide term
    for i in range(a.n):
        r[i], sizes[i] = b[i], magnitude(b[i])
    for k in range(a.n):
        for e in range(a.indptr[k], a.indptr[k + 1]):
            i = a.indices[e] if a.by_columns else k
            term = (<const wide*>a.values)[e] * x[k if a.by_columns else a.indices[e]]
            r[i] -= term
            sizes[i] += magnitude(term)


cdef bint is_small(int n, const wide* r, const wide* b, const double* weights, double rtol) noexcept nogil:
    """Whether |W r| <= rtol |W b|, with no doubt from overflow or underflow. W is 1 if `weights` is NULL."""
    cdef double left = 0, right = 0
    cdef int i
    for i in range(n):
        left += square(times(r[i], weights[i] if weights else 1))
        right += square(times(b[i], weights[i] if weights else 1))
    return 1e-250 < right < INFINITY and left <= rtol * rtol * right


cdef class Direct:
    cdef Matrix matrix
    cdef str dtype
    cdef object borrowed
    cdef const double* weights[2]   # of the rows, in the norms beside the plain one; NULL for 1 / sizes

    cdef int borrow(self, indptr, indices, values, bint by_columns) except -1:
        cdef int n = len(indptr) - 1
        self.dtype = values.dtype.char
        self.matrix = Matrix(n, by_columns, <int64_t*>address_of(indptr, "i8", n + 1),
                             <int*>address_of(indices, "i4", 0), address_of(values, self.dtype, 0))
        return 0

    cdef int correct(self, void* r, void* x) except -1:
        """x += A^-1 r. This may overwrite r."""
        raise NotImplementedError

    cdef int begin(self, const void* b, void* x) except -1:
        """Write a first x in place of zeros, and say whether there is one."""
        return False

    def solve(self, b, double rtol):
        """`b` is a contiguous vector of the matrix's type."""
        x, work = np.zeros(self.matrix.n, self.dtype), np.empty(2 * self.matrix.n, self.dtype)
        cdef void* given = address_of(b, self.dtype, self.matrix.n)
        cdef void* found = address_of(x, self.dtype, 0)
        cdef void* spare = address_of(work, self.dtype, 0)
        if self.dtype == "d":
            return x if refine(self, <double*>given, <double*>found, <double*>spare, rtol) else None
        return x if refine(self, <complex128*>given, <complex128*>found, <complex128*>spare, rtol) else None


cdef int refine(Direct self, const wide* b, wide* x, wide* r, double rtol) except -1:
    cdef int i, _, n = self.matrix.n
    cdef double* sizes = <double*>(r + n)
    cdef bint stable = False
    for i in range(n):
        r[i] = b[i]
    if self.begin(b, x):
        residual(&self.matrix, b, x, r, sizes)
    for _ in range(REFINEMENTS):
        self.correct(r, x)
        residual(&self.matrix, b, x, r, sizes)
        stable = True
        for i in range(n):
            stable &= magnitude(r[i]) <= BACKWARD_ERROR * sizes[i] < INFINITY
        if stable:
            break
    for i in range(n):
        sizes[i] = 1 / sizes[i] if sizes[i] else 0
    for i in range(2):
        stable = stable and is_small(n, r, b, self.weights[i] if self.weights[i] else sizes, rtol)
    return stable and is_small(n, r, b, NULL, rtol)


@cython.no_gc
cdef class Swept(Direct):
    """With the stages of an exact dissection. Several threads may use one."""

    cdef list stages
    cdef int64_t length     # of their vector
    cdef const int* equations
    cdef const int* unknowns
    cdef const double* scales[2]
    cdef const int64_t* fixed
    cdef int count      # of the fixed rows

    def __cinit__(self, rows, list stages, int64_t length, equations, unknowns, fixed, weights):
        self.borrow(rows.indptr, rows.indices, rows.data, False)
        cdef int n = self.matrix.n
        self.borrowed, self.stages, self.length = (rows, equations, unknowns, fixed, weights), stages, length
        self.equations = <int*>address_of(equations.indices, "i4", n)
        self.unknowns = <int*>address_of(unknowns.indices, "i4", n)
        self.fixed, self.count = <int64_t*>address_of(fixed, "i8", 0), len(fixed)
        for side, placement in enumerate((equations, unknowns)):
            self.scales[<int>side] = <double*>address_of(placement.scale, "d", n)
            self.weights[<int>side] = <double*>address_of(weights[side], "d", n)

    cdef int begin(self, const void* b, void* x) except -1:
        if self.dtype == "d":
            solve_fixed(self, <double*>b, <double*>x)
        else:
            solve_fixed(self, <complex128*>b, <complex128*>x)
        return self.count > 0

    cdef int correct(self, void* r, void* x) except -1:
        if self.dtype == "d":
            return sweep(self, <double*>r, <double*>x)
        return sweep(self, <complex128*>r, <complex128*>x)


cdef void solve_fixed(Swept self, const wide* b, wide* x) noexcept:
    cdef int i
    for i in range(self.count):
        x[self.fixed[i]] = b[self.fixed[i]] / (<const wide*>self.matrix.values)[self.matrix.indptr[self.fixed[i]]]


cdef int sweep(Swept self, wide* r, wide* x) except -1:
    cdef int i, n = self.matrix.n
    slots = np.empty((self.length, 1), self.dtype)
    cdef wide* y = <wide*>address_of(slots, self.dtype, n)
    for i in range(self.count):
        r[self.fixed[i]] = 0
    for i in range(n):
        y[i] = times(r[self.equations[i]], self.scales[0][i])
    for stage in self.stages:
        stage.sweep(slots, True, False)
    for stage in reversed(self.stages):
        stage.sweep(slots, False, False)
    for i in range(n):
        x[self.unknowns[i]] += times(y[i], self.scales[1][i])
    return 0


@cython.no_gc
cdef class Banded(Direct):
    """With an LU factorization of the band, by partial pivoting. The arrays need not have been checked.

    Entry (i, j) is band[j * stride + i], which for a wide band is a dense matrix.
    """

    cdef int lower, upper   # diagonals, the latter with room for the fill
    cdef int64_t stride
    cdef void* band
    cdef int* pivots
    cdef double* scales[2]
    cdef readonly bint ready

    def __cinit__(self, indptr, indices, values, bint by_columns, double most_flops):
        self.borrow(indptr, indices, values, by_columns)
        cdef int n = self.matrix.n
        if not self.measure(min(len(indices), len(values))):
            return
        self.upper = min(self.upper + self.lower, n - 1)
        self.stride = min(self.lower + self.upper, n)
        cdef double flops = 2.0 * min(<double>self.lower * self.upper, n / 3.0 * n) + FLOPS_A_ROW + 8 * self.stride
        if n * flops * (1 if self.dtype == "d" else 4) > most_flops:
            return
        band, pivots, scales = np.zeros(n * (self.stride + 1), self.dtype), np.empty(n, np.int32), np.zeros(2 * n)
        self.borrowed = indptr, indices, values, band, pivots, scales
        self.band, self.pivots = address_of(band, self.dtype, 0), <int*>address_of(pivots, "i4", 0)
        self.scales[0] = <double*>address_of(scales, "d", 0)
        self.scales[1] = self.scales[0] + n
        if self.dtype == "d":
            self.ready = fill_band(self, <double*>self.band) and factor_band(self, <double*>self.band)
        else:
            self.ready = fill_band(self, <complex128*>self.band) and factor_band(self, <complex128*>self.band)

    cdef bint measure(self, int64_t stored) noexcept:
        """Find the width of the band, and whether the index arrays are sound."""
        cdef const Matrix* a = &self.matrix
        cdef int k, below = 0, above = 0
        cdef int64_t e
        if a.indptr[0] != 0:
            return False
        for k in range(a.n):
            if not a.indptr[k] < a.indptr[k + 1] <= stored:
                return False
            for e in range(a.indptr[k], a.indptr[k + 1]):
                if not 0 <= a.indices[e] < a.n:
                    return False
                below, above = max(below, k - a.indices[e]), max(above, a.indices[e] - k)
        self.lower, self.upper = (above, below) if a.by_columns else (below, above)
        return True

    cdef int correct(self, void* r, void* x) except -1:
        if self.dtype == "d":
            substitute_band(self, <double*>r, <double*>x)
        else:
            substitute_band(self, <complex128*>r, <complex128*>x)
        return 0


cdef bint fill_band(Banded self, wide* band) noexcept:
    """Scale the rows and then the columns to a largest entry of one. False if there are no such scales."""
    cdef const Matrix* a = &self.matrix
    cdef int turn, k, i, j
    cdef int64_t e
    cdef wide value
    for turn in range(3):
        for k in range(a.n):
            for e in range(a.indptr[k], a.indptr[k + 1]):
                i, j = a.indices[e] if a.by_columns else k, k if a.by_columns else a.indices[e]
                value = (<const wide*>a.values)[e]
                if turn == 0:
                    self.scales[0][i] = max(self.scales[0][i], magnitude(value))
                elif turn == 1:
                    self.scales[1][j] = max(self.scales[1][j], magnitude(value) * self.scales[0][i])
                else:
                    band[j * self.stride + i] += times(times(value, self.scales[0][i]), self.scales[1][j])
        for k in range(a.n if turn < 2 else 0):
            if not 1e-250 < self.scales[turn][k] < 1e250:
                return False
            self.scales[turn][k] = 1 / self.scales[turn][k]
    return True


cdef bint factor_band(Banded self, wide* band) noexcept:
    """False if a pivot is suspiciously small. Rows are swapped from the pivot's column on."""
    cdef int k, i, j, best, last, reach = 0, n = self.matrix.n
    cdef wide* own
    cdef wide inverse
    for k in range(n):
        own, best, last = band + k * self.stride, k, min(k + self.lower, n - 1)
        for i in range(k + 1, last + 1):
            best = i if square(own[i]) > square(own[best]) else best
        if not square(own[best]) > SAFE_PIVOT ** 2:
            return False
        self.pivots[k], reach = best, min(k + self.upper, n - 1)
        for j in range(k, reach + 1 if best != k else 0):
            band[j * self.stride + k], band[j * self.stride + best] = (
                band[j * self.stride + best], band[j * self.stride + k])
        inverse = own[k] = 1 / own[k]
        while last > k and own[last] == 0:
            last -= 1
        while reach > k and band[reach * self.stride + k] == 0:
            reach -= 1
        for i in range(k + 1, last + 1):
            own[i] *= inverse
        # A[k + 1:, k + 1:] -= L[k + 1:, k] U[k, k + 1:]
        if reach > k:
            subtract_outer(last - k, reach - k, own + k + 1, own + self.stride + k, self.stride,
                           own + self.stride + k + 1, self.stride)
    return True


cdef void substitute_band(Banded self, wide* r, wide* x) noexcept:
    cdef int k, i, n = self.matrix.n
    cdef const wide* own
    cdef wide value
    for k in range(n):
        r[k] = times(r[k], self.scales[0][k])
    for k in range(n):
        own, value = <wide*>self.band + k * self.stride, r[self.pivots[k]]
        r[self.pivots[k]] = r[k]
        r[k] = value
        for i in range(k + 1, min(k + self.lower + 1, n)):
            r[i] -= own[i] * value
    for k in range(n - 1, -1, -1):
        own = <wide*>self.band + k * self.stride
        value = r[k] * own[k]
        x[k] += times(value, self.scales[1][k])
        for i in range(max(k - self.upper, 0), k):
            r[i] -= own[i] * value
