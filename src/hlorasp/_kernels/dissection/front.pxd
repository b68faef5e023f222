from ..workspace cimport Workspace
from ..scalars cimport Kind, scalar
from .lower cimport Lower


cdef struct Tally:
    int negative        # eigenvalues of the pivots of a Hermitian matrix
    int repairs         # negative pivots within rounding, made positive
    int delayed
    int null
    int tiny           # pivots within a few digits of rounding
    double lowest       # pivot of a Hermitian matrix


# A front is [F11 F12; F21 F22], and only the unknowns of F11 may be eliminated in it.
cdef struct Front:
    Kind kind
    bint definite       # the diagonal is positive, and the matrix may be definite
    bint strict         # a pivot must be nearly the largest entry of its row and its column
    int candidates      # the size of F11
    Lower panel         # [F11; F21], which becomes L, and for a general matrix [F11 F12]^T, which becomes U^T
    void* diagonal      # of D
    void* beside        # D[j + 1, j], which is 0 unless j begins a 2 x 2 pivot
    int* slots          # of the unknowns, in the order of the columns
    int* equations      # for each of the candidates' rows, the slot where its equation was found
    bint odd            # the number of rows swapped without their columns
    Tally* tally


cdef int factor_panel(Workspace space, Front* f, const scalar* tag) except -1 nogil
cdef int schur_complement(Workspace space, const Front* f, int pivots, const Lower* out,
                          const scalar* tag) except -1 nogil
