"""hlorasp as a preconditioner for petsc4py, and so for FEniCSx and Firedrake.

Select it with ``-pc_type python -pc_python_type hlorasp.petsc.Preconditioner``, or in code::

    pc.setType("python")
    pc.setPythonContext(hlorasp.petsc.Preconditioner(eps=0.01))
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ._factorization import Factorization, factorize
from ._options import Options
from ._types import Array

__all__ = ["Preconditioner"]


class Preconditioner:
    """The context of a PETSc ``PC`` of type ``python``, for an assembled matrix on any number of ranks.

    Takes the options of `hlorasp.factorize`, except ``comm``. A near-nullspace set on the matrix is used.
    """

    def __init__(self, **options: Any) -> None:
        if "comm" in options:
            raise TypeError("the preconditioner takes no comm: it uses the communicator of the PETSc matrix")
        Options.from_keywords(options)
        self._options = options
        self._structure: list[Any] = []  # what `refactor` cannot change: the pattern and the near-nullspace
        self.factorization: Factorization | None = None

    def setUp(self, pc: Any) -> None:
        matrix = pc.getOperators()[1]
        comm = matrix.getComm().tompi4py() if matrix.getComm().getSize() > 1 else None
        indptr, indices, data = matrix.getValuesCSR()
        rows = sp.csr_array((data, indices, indptr), shape=(len(indptr) - 1, matrix.getSize()[1]))
        options = {"near_nullspace": _near_nullspace(matrix, rows.shape[0]), **self._options}
        structure = [indptr, indices, options["near_nullspace"]]
        same = bool(self._structure) and all(map(np.array_equal, self._structure, structure))
        if self.factorization is not None and (same if comm is None else all(comm.allgather(same))):
            self.factorization = self.factorization.refactor(rows)
        else:
            self.factorization, self._structure = factorize(rows, comm=comm, **options), structure

    def apply(self, pc: Any, x: Any, y: Any) -> None:
        self._apply(x, y, "N")

    def applyTranspose(self, pc: Any, x: Any, y: Any) -> None:
        self._apply(x, y, "T")

    def view(self, pc: Any, viewer: Any) -> None:
        viewer.printfASCII(f"{self.factorization or 'hlorasp: not set up yet'}\n")

    def _apply(self, x: Any, y: Any, trans: str) -> None:
        if self.factorization is None:
            raise ValueError("the preconditioner has not been set up")
        y.setArray(self.factorization.apply(x.getArray(readonly=True), trans))


def _near_nullspace(matrix: Any, rows: int) -> Array | None:
    nullspace = matrix.getNearNullSpace()
    if not nullspace.handle:
        return None
    vectors = [vector.getArray(readonly=True) for vector in nullspace.getVecs()]
    vectors += [np.ones(rows)] * nullspace.hasConstant()
    return np.column_stack(vectors) if vectors else None
