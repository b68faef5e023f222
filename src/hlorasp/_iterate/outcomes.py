"""The three outcomes of a solve: an accurate x, one limited by rounding with a warning, or an error."""

import inspect
import warnings

from .._base.errors import AccuracyWarning, ConvergenceError, SingularMatrixError
from .._base.result import Result, Rounded
from .._base.stats import Stats


def settle(result: Result, rtol: float, stats: Stats, *, warn: bool) -> None:
    """Return if the result may be handed out. This raises on all ranks alike, so call it outside `Team.together`."""
    if result.converged:
        return
    reached = f"a relative residual of {result.residuals[-1]:.1e}"
    if result.residuals[-1] <= rtol:
        reached += " (but more in a scaling that is free of units)"
    if isinstance(result, Rounded):
        if warn:
            message = f"rounding stopped the iteration at {reached}, short of rtol={rtol:g}"
            message += "; the backward error is that of a direct solver, and the relative error in x is estimated at"
            warnings.warn(f"{message} {result._estimate:.0e}", AccuracyWarning, _first_outside())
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


def _first_outside() -> int:
    """The `stacklevel` of the code that called into the library."""
    level, frame = 0, inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] == "hlorasp":
        level, frame = level + 1, frame.f_back
    return level
