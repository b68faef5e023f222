# For loops that visit the rows of a CSR matrix out of order. Row -1 stands for none.
from libc.stdint cimport int64_t
from libc.string cimport memcmp

from .scalars cimport prefetch

cdef enum:
    AHEAD = 6  # rows between the one that is fetched and the one that is read


cdef inline void fetch_row(const int64_t* indptr, const int* indices, const void* values, int itemsize,
                           int i) noexcept nogil:
    """The hardware does not see the next row coming. An `itemsize` of zero leaves the values out."""
    cdef int line
    if i >= 0:
        for line in range(3):
            prefetch(indices + indptr[i] + 16 * line)
        for line in range(6 if itemsize else 0):
            prefetch(<const char*>values + indptr[i] * itemsize + 64 * line)


cdef inline bint same_columns(const int64_t* indptr, const int* indices, int i, int j) noexcept nogil:
    cdef int64_t length = indptr[i + 1] - indptr[i]
    if j < 0 or length != indptr[j + 1] - indptr[j]:
        return False
    return not memcmp(indices + indptr[i], indices + indptr[j], length * sizeof(int))
