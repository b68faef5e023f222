"""hlorasp as a solver of pymatsolver, and so of SimPEG: pass ``solver=hlorasp.pymatsolver.Solver`` to a simulation."""

from __future__ import annotations

import copy
from typing import Any

from ._adapters.imports import requiring
from ._adapters.inverse import Inverse, check_options
from ._base.types import Array

with requiring("pymatsolver"):
    from pymatsolver.solvers import Base

__all__ = ["Solver"]


class Solver(Base):
    """The inverse of a sparse matrix, applied by ``Ainv @ b`` or ``Ainv * b``.

    ``Ainv.T`` and ``Ainv.conj()`` share the factorization of ``Ainv``.

    Parameters
    ----------
    A : sparse array or matrix, or 2-D array
        Square, with both triangles. It must not change while the solver is in use.
    is_symmetric, is_positive_definite, is_hermitian : bool, optional
        As for pymatsolver's own solvers. They do not affect the solution: hlorasp examines the matrix itself.
    check_accuracy : bool, optional
        Whether pymatsolver checks the residual as well. hlorasp always does.
    check_rtol, check_atol : float, optional
        The tolerances of pymatsolver's check.
    **options
        `rtol` of `hlorasp.solve`, and the options of `hlorasp.factorize` except `comm`. A SimPEG simulation passes
        its ``solver_opts``.

    Raises
    ------
    TypeError
        If an option is unknown.
    ValueError
        If `A` is not square or not finite.

    Examples
    --------
    >>> import hlorasp.pymatsolver, numpy as np
    >>> A = hlorasp.gallery.convection((8, 8, 8))
    >>> Ainv = hlorasp.pymatsolver.Solver(A)
    >>> bool(np.allclose(A.T @ (Ainv.T @ np.ones(512)), 1))
    True
    """

    def __init__(
        self,
        A: Any,
        is_symmetric: bool | None = None,
        is_positive_definite: bool = False,
        is_hermitian: bool | None = None,
        check_accuracy: bool = False,
        check_rtol: float = 1e-6,
        check_atol: float = 0,
        **options: Any,
    ) -> None:
        check_options(options)
        super().__init__(A, is_symmetric, is_positive_definite, is_hermitian, check_accuracy, check_rtol, check_atol)
        self._options = options
        self._inverse: Inverse | None = Inverse(A, options)
        self._transposed = False  # whether `self.A` is the transpose of the factored matrix

    def transpose(self) -> Solver:
        """Return the solver for the transposed matrix, without factoring again."""
        transposed = copy.copy(self)
        transposed._A, transposed._transposed = self.A.T, not self._transposed
        return transposed

    def clean(self) -> None:
        """Let go of the factorization. A later solve makes it again."""
        self._inverse = None

    def _solve_multiple(self, rhs: Any) -> Array:
        if self._inverse is None:
            self._inverse, self._transposed = Inverse(self.A, self._options), False
        return self._inverse.solve(rhs, "T" if self._transposed else "N")

    _solve_single = _solve_multiple
