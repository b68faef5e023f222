from libc.stdint cimport int64_t


# Consecutive clusters or fronts of a finished factor. See layout.pxd.
cdef class Run:
    cdef int64_t length     # of the vector
    cdef Py_UCS4 dtype      # of the values
    cdef readonly object headers, slots, values

    cdef int substitute(self, void* vector, int width, bint forwards, bint transposed) except -1 nogil
