"""The three outcomes of a solve: an accurate x, one limited by rounding with a warning, or an error."""

import warnings

from .._errors import AccuracyWarning, ConvergenceError, SingularMatrixError
from .._result import Result
from .._stats import Stats


def settle(result: Result, rtol: float, stats: Stats, *, warn: bool, stacklevel: int) -> None:
    """Return if the result may be handed out. This raises on all ranks alike, so call it outside `Team.together`."""
    if result.converged:
        return
    reached = f"a relative residual of {result.residuals[-1]:.1e}"
    if result.residuals[-1] <= rtol:
        reached += " (but more with the rows equilibrated)"
    if result.reason == "rounding":
        if warn:
            message = f"rounding stopped the iteration at {reached}, short of rtol={rtol:g}"
            warnings.warn(f"{message}; the backward error is that of a direct solver", AccuracyWarning, stacklevel + 1)
        return
    exact = not stats.eps and stats.rank is None and stats.precision == "double"
    if result.reason == "singular" or (exact and result.reason != "maxiter"):
        raise SingularMatrixError(
            f"the matrix is singular to working precision, and the best x found for this b leaves {reached}"
        )
    cause = "reached maxiter" if result.reason == "maxiter" else "stagnated"
    advice = ["raise maxiter"] * (result.reason == "maxiter") + ["lower eps"] * bool(stats.eps)
    advice += ["raise rank"] * (stats.rank is not None) + ["use precision='double'"] * (stats.precision == "single")
    raise ConvergenceError(
        f"the iteration {cause} after {result.iterations} steps at {reached}, short of rtol={rtol:g}; "
        + " or ".join(advice),
        result,
    )
