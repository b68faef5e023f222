"""What an iteration returns."""

from dataclasses import dataclass, field

from .types import Array


@dataclass(frozen=True, eq=False)
class Result:
    """The outcome of `Factorization.iterate`.

    Attributes
    ----------
    x : ndarray
        The best iterate, in the shape of ``b``.
    converged : bool
        Whether the recomputed residual meets ``rtol``, both plain and in a scaling that is free of units.
    iterations : int
        Applications of the factorization; for GMRES, inner steps. With several right-hand sides, the most.
    residuals : ndarray
        ``|b - A x| / |b|`` in the 2-norm, before the first iteration and after each. The last entry is recomputed
        from `x`; the others are the method's estimates. With several right-hand sides, the largest.
    reason : str
        ``"converged"``, or why not: ``"rounding"``, ``"maxiter"``, ``"stagnation"`` or ``"singular"``.
    method : str
        ``"cg"``, ``"gmres"`` or ``"refinement"``: the one in use at the end.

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


@dataclass(frozen=True, eq=False)
class Rounded(Result):
    """A result that rounding has kept short of `rtol`."""

    _estimate: float = field(default=0.0, repr=False)  # of the relative error in x
