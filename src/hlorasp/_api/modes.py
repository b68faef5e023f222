"""`eigsh`: the eigenvalues nearest a shift, and their vectors."""

from __future__ import annotations

import math
import numbers
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.errors import AccuracyWarning
from .._base.options import OptionKeywords, Options, check_integer, check_number
from .._base.types import Array, Matrix
from .._modes.lanczos import vectors_for
from .._modes.pencil import Pencil
from .._modes.search import Search
from .._parallel.resources import resources
from .._parallel.team import Team, team_of

if TYPE_CHECKING:
    from typing_extensions import Unpack

_OF_SCIPY = ("which", "v0", "ncv", "maxiter", "return_eigenvectors", "Minv", "OPinv", "mode", "rng")


def eigsh(
    A: Matrix,
    k: int = 6,
    M: Matrix | None = None,
    sigma: float = 0,
    *,
    tol: float = 0,
    **options: Unpack[OptionKeywords],
) -> tuple[Array, Array]:
    """The `k` eigenvalues of ``A v = w M v`` that are nearest to `sigma`, and their vectors.

    A count of the negative pivots of ``A - s M`` confirms that none was missed. `sigma` may be an eigenvalue, as 0 is
    for a body without supports.

    Parameters
    ----------
    A : sparse array or matrix, or 2-D array
        Hermitian, such as a stiffness matrix. It is never modified.
    k : int, optional
        How many, up to the size of A.
    M : sparse array or matrix, or 2-D array, optional
        Hermitian and positive semidefinite, such as a mass matrix. By default the identity.
    sigma : float, optional
        The value around which to look.
    tol : float, optional
        The accuracy of each pair, relative to the eigenvalue's distance from `sigma`. 0 means what rounding allows.
    **options
        Those of `factorize`, such as `threads` and `memory_limit`. The factor is exact if that fits, unless they ask
        for another.

    Returns
    -------
    w : (k,) ndarray
        Ascending.
    V : (n, k) ndarray
        With ``V^H M V = I``, in the common type of A and M.

    Raises
    ------
    ValueError, TypeError
        If an argument is wrong, or fewer than `k` eigenvalues are finite.
    SingularMatrixError
        If A and M share a null vector.
    ConvergenceError
        If the iteration stops short. Its ``result.x`` holds the vectors that were found.
    NotImplementedError
        With a communicator of several ranks.

    Warns
    -----
    AccuracyWarning
        If the count could not be made, mostly because no exact factor fits in memory.

    Examples
    --------
    >>> import hlorasp
    >>> w, V = hlorasp.eigsh(hlorasp.gallery.poisson((20, 20)), 4)
    >>> w.round(4), V.shape
    (array([0.0447, 0.1112, 0.1112, 0.1777]), (400, 4))
    """
    keywords: dict[str, Any] = dict(options)
    if team_of(keywords.pop("comm", None)).size > 1:
        raise NotImplementedError("eigsh runs on one process; give it the whole matrix, without comm")
    if foreign := [name for name in keywords if name in _OF_SCIPY]:
        raise TypeError(f"eigsh() has no option {foreign[0]!r}: it always finds the pairs that are nearest to sigma")
    if isinstance(sigma, bool) or not isinstance(sigma, numbers.Real):
        raise TypeError(f"sigma must be a real number, not {sigma!r}")
    if not math.isfinite(sigma):
        raise ValueError(f"sigma must be finite, not {sigma}")
    k, tol, checked = check_integer("k", k, 1), check_number("tol", tol), Options.from_keywords(keywords)
    with resources(Team(), checked) as (pool, progress):
        pencil = Pencil(A, M, checked, vectors_for(k), pool, progress)
        if k > pencil.size:
            raise ValueError(f"k must be at most the size of A, {pencil.size}, not {k}")
        w, V, confirmed = Search(pencil, k, float(sigma), min(tol, 1e-3)).run()
    if not confirmed:
        cause = "rounding leaves their count in doubt" if pencil.exact_fits else "no exact factor fits in memory"
        message = f"eigsh could not confirm by inertia that no nearer eigenvalue was missed: {cause}"
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    return w.astype(pencil.dtype.char.lower()), np.ascontiguousarray(V, pencil.dtype)
