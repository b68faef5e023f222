"""hlorasp as an inverse type of NGSolve: after `register`, pass ``inverse="hlorasp"``."""

from typing import Any, ClassVar

import numpy as np
import scipy.sparse as sp

from ._adapters.imports import requiring
from ._adapters.inverse import Inverse, check_options
from ._base.types import Trans

with requiring("ngsolve"):
    import ngsolve.la as la

if not hasattr(getattr(la, "SparseFactorizationInterface", None), "is_symmetric_storage"):
    raise ImportError("hlorasp.ngsolve needs a newer NGSolve: pip install --upgrade ngsolve", name="ngsolve")

__all__ = ["register"]


def register(**options: Any) -> None:
    """Make ``inverse="hlorasp"`` available wherever NGSolve takes the name of a direct solver.

    The inverse solves accurately or raises. It takes real and complex matrices, in full or symmetric storage, and its
    ``Update()`` reuses the analysis of the pattern.

    Parameters
    ----------
    **options
        `rtol` of `hlorasp.solve`, and the options of `hlorasp.factorize` except `comm`. They hold for the inverses made
        until the next call. An array such as `near_nullspace` has a row for each free degree of freedom.

    Raises
    ------
    TypeError
        If an option is unknown.

    Examples
    --------
    >>> import hlorasp.ngsolve
    >>> from ngsolve import H1, BilinearForm, GridFunction, LinearForm, Mesh, dx, grad, unit_square
    >>> hlorasp.ngsolve.register()
    >>> mesh = Mesh(unit_square.GenerateMesh(maxh=0.2))
    >>> space = H1(mesh, order=2, dirichlet="left|right")
    >>> u, v = space.TnT()
    >>> a, f = BilinearForm(grad(u) * grad(v) * dx).Assemble(), LinearForm(v * dx).Assemble()
    >>> solution = GridFunction(space)
    >>> solution.vec.data = a.mat.Inverse(space.FreeDofs(), inverse="hlorasp") * f.vec
    >>> round(solution(mesh(0.5, 0.5)), 6)
    0.125
    """
    check_options(options)
    la.RegisterInverseType("hlorasp", type("HloraspInverse", (_Factorization,), {"options": options}))


class _Factorization(la.SparseFactorizationInterface):
    """NGSolve calls these methods with the matrix and the vectors restricted to the free degrees of freedom."""

    options: ClassVar[dict[str, Any]]
    _inverse: Inverse | None = None

    def Factor(self) -> None:
        matrix = _as_scipy(self.GetInnerMatrix(), self.is_symmetric_storage)
        if self._inverse is None:
            self._inverse = Inverse(matrix, self.options)
        else:
            self._inverse.update(matrix)

    def Solve(self, rhs: Any, solution: Any) -> None:
        self._solve(rhs, solution, "N")

    def SolveTrans(self, rhs: Any, solution: Any) -> None:
        self._solve(rhs, solution, "T")

    def SolveConjTrans(self, rhs: Any, solution: Any) -> None:
        self._solve(rhs, solution, "H")

    def _solve(self, rhs: Any, solution: Any, trans: Trans) -> None:
        if self._inverse is None:
            raise ValueError("the inverse has not been factored: call its Update()")
        solution.FV().NumPy()[:] = self._inverse.solve(rhs.FV().NumPy(), trans)


def _as_scipy(matrix: Any, one_triangle: bool) -> Any:
    """A copy with both triangles. It keeps the stored zeros, which the next assembly may fill."""
    values, columns, starts = (np.array(part) for part in matrix.CSR())
    stored = sp.csr_array((values, columns, starts.astype(np.int64)), shape=(matrix.height, matrix.width))
    if not one_triangle:
        return stored
    rows = stored.tocoo().row
    off = rows != columns
    places = np.concatenate([rows, columns[off]]), np.concatenate([columns, rows[off]])
    return sp.csr_array((np.concatenate([values, values[off]]), places), shape=stored.shape)
