"""`solve`: from the matrix and the right-hand side to x, in one call."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from .._base.options import OptionKeywords, Options
from .._base.result import Result
from .._base.types import Array, Matrix, Trans
from .._check.system import read_system
from .._factor.factored import own_options
from .._iterate.outcomes import settle
from .._iterate.shortcuts import solve_by_band
from .._iterate.system import checked_problem, with_error
from .._parallel.resources import resources
from .._parallel.team import team_of
from .._plan.attempts import factor_and_solve
from .factorization import Factorization

if TYPE_CHECKING:
    from typing_extensions import Unpack


def solve(
    A: Matrix,
    b: ArrayLike,
    rtol: float | None = None,
    x0: ArrayLike | None = None,
    maxiter: int | None = None,
    trans: Trans = "N",
    **options: Unpack[OptionKeywords],
) -> Array:
    """Solve ``A x = b`` accurately, or raise.

    Parameters
    ----------
    A : sparse array or matrix, or 2-D array
        Square, real or complex, and never modified. With `comm`, this rank's block of rows.
    b : (n,) or (n, k) array
        Pass all right-hand sides at once: their number steers the choice of the factor.
    rtol : float, optional
        Each column meets ``|b - A x| <= rtol |b|``, also in a scaling that is free of the units of the equations and
        of the unknowns. The default is 1e-10, or 1e-5 if x is single precision.
    x0 : array, optional
        A first guess, in the shape of `b`.
    maxiter : int, optional
        The most iterations with each factor; 1000 by default.
    trans : {"N", "T", "H"}
        Solve with A, its transpose or its conjugate transpose.
    **options
        Those of `factorize`, such as ``eps=0`` for a direct solver, `near_nullspace`, `threads` and `comm`.

    Returns
    -------
    x : ndarray
        In the shape of `b`, and the common type of `A` and `b`.

    Raises
    ------
    SingularMatrixError
        If A is singular to working precision, and there is no solution for this `b`.
    ConvergenceError
        If the iteration stops short of `rtol`, with a given `eps`, `rank`, `precision` or `maxiter`.
    ValueError, TypeError
        If an argument is wrong.
    MemoryError
        If no factor fits.

    Warns
    -----
    AccuracyWarning
        If rounding keeps the residual above `rtol`. The message estimates the error in x.

    See Also
    --------
    factorize : To keep the factor.
    spsolve : The same solver with SciPy's signature.

    Notes
    -----
    The algorithm, the precision of the factor and `eps` are chosen by their predicted cost. Unless `eps` or `rank` is
    given, a factor that converges too slowly is discarded for a tighter one, in the end an exact one.

    Examples
    --------
    >>> import hlorasp, numpy as np
    >>> A = hlorasp.gallery.poisson((20, 20, 20))
    >>> x = hlorasp.solve(A, np.ones(8000))
    >>> bool(np.allclose(A @ x, 1))
    True
    """
    plain = x0 is None and maxiter is None and isinstance(trans, str) and trans == "N"
    if plain and (x := solve_by_band(A, b, rtol, options)) is not None:
        return x
    return solve_system(A, b, rtol, x0, maxiter, trans, False, **options)[1].x


def solve_system(
    A: Any, b: Any, rtol: float | None = None, x0: Any = None, maxiter: int | None = None, trans: str = "N",
    estimated: bool = False, **keywords: Any,
) -> tuple[Factorization, Result]:  # fmt: skip
    """`solve`, returning the last factorization and its iteration. The former may share the arrays of A. The
    latter knows its error if it is to be `estimated`."""
    team = team_of(keywords.pop("comm", None))
    with team.together():
        options = Options.from_keywords(keywords)
        with resources(team, options) as (pool, progress):
            system = read_system(A, team, pool, borrow=True)
            problem = checked_problem(system, b, trans, rtol, x0, maxiter)
            factored, result = factor_and_solve(system, own_options(options, system), problem, pool, progress)
    settle(result, problem.rtol, factored.stats, warn=problem.strict)
    return Factorization(factored), with_error(result, factored, problem) if estimated else result
