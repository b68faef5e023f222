"""A PETSc matrix as this rank's rows and near-nullspace vectors."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from .._base.types import Array

# Types that store their entries, so that PETSc can convert them to AIJ. Each family has members like "mpisbaij".
_FAMILIES = ("aij", "dense", "sell", "diagonal")
_OTHERS = ("is", "transpose", "hermitiantranspose")


def local_rows(matrix: Any) -> Any:
    """A `csr_array` with global column numbers. Collective."""
    rows, columns = matrix.getSize()
    if rows != columns:
        raise ValueError(f"the matrix must be square, but it has {rows} rows and {columns} columns")
    if matrix.getType() in ("seqaij", "mpiaij"):
        indptr, indices, data = matrix.getValuesCSR()
    else:  # SBAIJ would give one triangle, and others have no rows to read
        _require_entries(matrix, "the matrix")
        converted = matrix.convert("aij", type(matrix)())
        indptr, indices, data = converted.getValuesCSR()
        converted.destroy()
    return sp.csr_array((data, indices, indptr), shape=(len(indptr) - 1, columns))


def near_nullspace(matrix: Any) -> Array | None:
    nullspace = matrix.getNearNullSpace()
    if not nullspace.handle:
        return None
    vectors = [vector.getArray(readonly=True) for vector in nullspace.getVecs()]
    vectors += [np.ones(matrix.getLocalSize()[0])] * nullspace.hasConstant()
    return np.column_stack(vectors) if vectors else None


def _require_entries(matrix: Any, name: str) -> None:
    kind = matrix.getType()
    if kind == "nest":
        for place in np.ndindex(*matrix.getNestSize()):
            if block := matrix.getNestSubMatrix(*place):
                if block.getType() == "nest":
                    raise TypeError(f"PETSc cannot convert a 'nest' within a 'nest', as block {place} of {name} is")
                _require_entries(block, f"block {place} of {name}")
    elif kind not in _OTHERS and not any(family in kind for family in _FAMILIES):
        raise TypeError(
            f"hlorasp needs stored entries, but {name} has the PETSc type {kind!r}; "
            "pass an assembled matrix as the second argument of setOperators"
        )
