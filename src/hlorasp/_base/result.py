"""What an iteration returns."""

import math
from dataclasses import dataclass, field
from typing import Any

from .types import Array


@dataclass(frozen=True, eq=False)
class Result:
    """The outcome of `Factorization.iterate`.

    Attributes
    ----------
    x : ndarray
        The best iterate, in the shape of ``b``.
    converged : bool
        Whether the recomputed residual meets ``rtol``, both plain and in a scaling that is free of units, and
        `backward_error` shows no part of x that is left unsolved.
    iterations : int
        Applications of the factorization; for GMRES, inner steps. With several right-hand sides, the most.
    residuals : ndarray
        ``|b - A x| / |b|`` in the 2-norm, before the first iteration and after each. The last entry is recomputed
        from `x`; the others are the method's estimates. With several right-hand sides, the largest.
    reason : str
        ``"converged"``, or why not: ``"rounding"``, ``"maxiter"``, ``"stagnation"`` or ``"singular"``.
    method : str
        ``"cg"``, ``"gmres"`` or ``"refinement"``: the one in use at the end.
    backward_error : float
        The largest ``|b - A x| / (|A| |x| + |b|)`` of any row and column. Where a denominator is below 1e-8 of the
        largest, as in the tail of a decaying solution, that much may be added to it.
    error : float
        An estimate of ``max|x - truth| / max|truth|``; with several right-hand sides, the largest.

    Examples
    --------
    >>> import hlorasp, numpy as np
    >>> result = hlorasp.factorize(hlorasp.gallery.poisson((10, 10, 10))).iterate(np.ones(1000))
    >>> result.reason, bool(result.residuals[-1] <= 1e-10)
    ('converged', True)
    """

    x: Array = field(repr=False)
    converged: bool
    iterations: int
    residuals: Array = field(repr=False)
    reason: str
    method: str
    backward_error: float = math.nan  # which a pickle of an earlier release lacks

    @property
    def error(self) -> float:
        """An estimate of the relative error in x, or ``inf`` if there is none.

        It costs a few solves when it is first read, and until then the result keeps its factorization. With a
        communicator that first reading is collective.
        """
        if callable(estimate := vars(self).get("_estimate", math.inf)):
            estimate = vars(self)["_estimate"] = estimate()
        return float(estimate)

    def __getstate__(self) -> dict[str, Any]:
        alone = getattr(vars(self).get("_estimate"), "is_local", True)
        return {**vars(self), "_estimate": self.error if alone else math.inf}


Rounded = Result  # in pickles of an earlier release
