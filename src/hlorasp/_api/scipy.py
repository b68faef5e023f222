"""`spsolve` and `factorized`, with the arguments and the results of their namesakes in SciPy."""

from collections.abc import Callable
from functools import partial
from typing import Any, cast

import numpy as np
import scipy
import scipy.sparse as sp

from .._base.options import check_choice
from .._base.types import Array, Matrix, Sparse
from .._check.inputs import is_sparse, scalar_type
from .._iterate.outcomes import one_warning
from .factorization import Factorization, factorize
from .solve import solve

_ORDERINGS = ("NATURAL", "MMD_ATA", "MMD_AT_PLUS_A", "COLAMD")

# SciPy's class for a sparse solution, if A is neither CSR nor CSC.
_CSC = sp.csc_array if np.lib.NumpyVersion(scipy.__version__) >= "1.15.0" else sp.csc_matrix

# A block of sparse right-hand sides is dense while it is solved.
_BLOCK_ENTRIES = 1 << 20


def spsolve(A: Matrix, b: Matrix, permc_spec: str | None = None, use_umfpack: bool = True) -> Array | Sparse:
    """Solve ``A x = b``, in place of `scipy.sparse.linalg.spsolve`.

    Parameters
    ----------
    A : (n, n) sparse array or matrix, or array_like
        In any format. It is never modified.
    b : (n,) or (n, k) array_like, or sparse array or matrix
        The right-hand sides.
    permc_spec : {"NATURAL", "MMD_ATA", "MMD_AT_PLUS_A", "COLAMD"}, optional
        SciPy's choice of ordering. It has no effect.
    use_umfpack : bool, optional
        SciPy's choice of library. It has no effect.

    Returns
    -------
    x : ndarray, or sparse array or matrix
        A dense vector if `b` has shape ``(n,)`` or ``(n, 1)``. Otherwise it has the shape of `b`, and is sparse if `b`
        is: of the class of `A` if that is CSR or CSC, and else a `csc_array`, or before SciPy 1.15 a `csc_matrix`.

    Raises
    ------
    SingularMatrixError
        If `A` is singular and there is no solution for `b`. SciPy warns and returns NaN.
    ConvergenceError
        If the iteration stops short of the tolerance.
    ValueError
        If the shapes do not fit, or an entry is not finite.

    Warns
    -----
    AccuracyWarning
        If rounding keeps the residual above the tolerance.

    See Also
    --------
    solve : The same solver, with a choice of tolerance and options.
    factorized : For right-hand sides that come one after another.

    Notes
    -----
    The tolerance is the default of `solve`: a relative residual of 1e-10, or 1e-5 in single precision.

    Sparse right-hand sides are solved a block of columns at a time. They get an exact factorization, because a
    compressed one would fill the zeros of the solution.

    Examples
    --------
    >>> import numpy as np, scipy.sparse as sp
    >>> from hlorasp import spsolve
    >>> A = sp.csc_array([[4.0, 1, 0], [1, 3, 0], [0, 0, 2]])
    >>> spsolve(A, [6, 7, 6]).round(8)
    array([1., 2., 3.])

    A sparse right-hand side gives a sparse solution, here the inverse:

    >>> inverse = spsolve(A, sp.eye_array(3))
    >>> inverse.format, inverse.nnz
    ('csc', 5)
    >>> np.allclose((A @ inverse).toarray(), np.eye(3))
    True
    """
    if permc_spec is not None:
        check_choice("permc_spec", permc_spec.upper() if isinstance(permc_spec, str) else permc_spec, _ORDERINGS)
    matrix, loads = _matrix(A), _from_pydata(b)
    if is_sparse(loads) and loads.ndim == 2 and loads.shape[1] != 1:
        x = _solve_sparse(matrix, loads)
        result: Sparse = x if loads is b else cast(Any, type(b)).from_scipy_sparse(x)
        return result
    loads = _dense(loads, matrix.dtype)
    return solve(matrix, loads[:, 0] if loads.shape[1:] == (1,) else loads)


def factorized(A: Matrix) -> Callable[..., Array]:
    """Factor `A` and return a function that solves with it, in place of `scipy.sparse.linalg.factorized`.

    Parameters
    ----------
    A : (n, n) sparse array or matrix, or array_like
        In any format. It is copied, and never modified.

    Returns
    -------
    solve : callable
        ``solve(rhs, trans="N")`` returns an array of the shape of `rhs`, which is ``(n,)`` or ``(n, k)``. With
        ``"T"`` or ``"H"`` it solves with the transpose or the conjugate transpose. It has the tolerance, the warning
        and the errors of `Factorization.solve`.

    Raises
    ------
    ValueError
        If `A` is not square, or an entry is not finite.

    See Also
    --------
    factorize : The factorization itself, with options.
    spsolve : For a single call.

    Notes
    -----
    SciPy refuses a singular matrix at once. Here the function raises `SingularMatrixError`, for a right-hand side
    that has no solution.

    Examples
    --------
    >>> import numpy as np, scipy.sparse as sp
    >>> from hlorasp import factorized
    >>> solve = factorized(sp.csc_array([[2.0, 1], [0, 4]]))
    >>> solve(np.array([4.0, 8])).round(8)
    array([1., 2.])
    >>> solve(np.array([2.0, 9]), "T").round(8)
    array([1., 2.])
    """
    return partial(_solve_factored, factorize(_matrix(A)))


def _solve_factored(factorization: Factorization, rhs: Any, trans: Any = "N") -> Array:
    b = _dense(_from_pydata(rhs), factorization.dtype)
    trans = trans.upper() if hasattr(trans, "upper") else trans
    return factorization.solve(b, trans=trans)


def _solve_sparse(A: Any, b: Any) -> Any:
    dtype = _solution_type(A.dtype, b.dtype)
    if A.ndim == 2 and b.shape[0] != A.shape[0]:
        raise ValueError(f"b must have {A.shape[0]} rows to match A, but its shape is {b.shape}")
    b = sp.csc_array(b, dtype=dtype)
    if not np.isfinite(b.data).all():
        at = np.argmin(np.isfinite(b.data))
        column = np.searchsorted(b.indptr, at, side="right") - 1
        raise ValueError(f"b is not finite: it holds {b.data[at]} at index ({b.indices[at]}, {column})")
    factorization = factorize(A, eps=0)
    filled = np.flatnonzero(np.diff(b.indptr))
    width = 1 + _BLOCK_ENTRIES // max(b.shape[0], 1)
    blocks = [sp.csc_array((b.shape[0], 0), dtype=dtype)]
    with one_warning():
        for first in range(0, len(filled), width):
            blocks.append(sp.csc_array(factorization.solve(b[:, filled[first : first + width]].toarray(order="C"))))
    solved = sp.hstack(blocks, format="csc")
    starts = solved.indptr[np.searchsorted(filled, np.arange(b.shape[1] + 1))]  # the other columns stay empty
    x = sp.csc_array((solved.data, solved.indices, starts), shape=b.shape)
    return type(A)(x) if is_sparse(A) and A.format in ("csr", "csc") else _CSC(x)


def _from_pydata(value: Any) -> Any:
    """SciPy also takes the arrays of the package `sparse`."""
    return value.to_scipy_sparse() if hasattr(value, "to_scipy_sparse") else value


def _matrix(A: Any) -> Any:
    """With SciPy's rule for integers: they become the smallest floating type that holds them."""
    A = _from_pydata(A)
    if not is_sparse(A):
        given, A = A, np.asarray(A)
        if A.dtype == object:
            raise TypeError(f"A must be a SciPy sparse matrix or a dense 2-D array, not {type(given).__name__}")
    if A.dtype.kind in "biu" and np.can_cast(A.dtype, np.float32):
        return A.copy().astype(np.float32) if is_sparse(A) else A.astype(np.float32)  # astype may sort in place
    return A


def _dense(b: Any, matrix_type: np.dtype[Any]) -> Array:
    array: Array = b.toarray() if is_sparse(b) else np.asarray(b)
    return array if array.dtype == matrix_type else array.astype(_solution_type(matrix_type, array.dtype), copy=False)


def _solution_type(matrix_type: np.dtype[Any], b_type: np.dtype[Any]) -> np.dtype[Any]:
    scalar_type(b_type, "b")  # refuses what is no number
    return np.promote_types(scalar_type(matrix_type, "A"), b_type)
