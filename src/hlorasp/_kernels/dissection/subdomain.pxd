from ..workspace cimport Workspace
from ..memory cimport Budget, Ledger
from ..scalars cimport Kind, scalar
from .lower cimport Boundary, Lower


cdef class Subdomain:
    cdef Boundary* boundary     # NULL once it has been merged
    cdef Budget budget
    cdef readonly int kind
    cdef readonly str dtype


# target[places, places] += the columns first .. last of source
cdef struct Addition:
    Kind kind
    const Lower* source
    const int* places
    const int* runs     # for each place, the end of its run of consecutive ones; NULL if runs are short
    int ascending       # from this place on
    int first
    int last
    const Lower* target
    int shift           # of the target's rows and columns against the places


cdef Boundary* new_boundary(Ledger* ledger, Kind kind, int size, const scalar* tag) except NULL nogil
cdef void free_boundary(Ledger* ledger, Boundary* boundary) noexcept nogil
cdef Subdomain adopt(Budget budget, Boundary* boundary, int kind, str dtype)
cdef Addition plan_addition(Kind kind, const Lower* source, const int* places, int* runs) noexcept nogil
cdef int add(Workspace space, const Addition* a) except -1 nogil
