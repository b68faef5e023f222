"""The three outcomes of a solve: an accurate x, one limited by rounding with a warning, or an error."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from .._base.errors import AccuracyWarning, ConvergenceError, SingularMatrixError
from .._base.result import Result
from .._base.stats import Stats

_held: ContextVar[list[tuple[float, str]] | None] = ContextVar("held warnings", default=None)


def settle(result: Result, rtol: float, stats: Stats, *, warn: bool) -> None:
    """Return if the result may be handed out. This raises on all ranks alike, so call it outside `Team.together`."""
    if result.converged:
        return
    reached = f"a relative residual of {result.residuals[-1]:.1e}"
    if result.residuals[-1] <= rtol:
        reached += " (but more in a part of the system, or in other units)"
    if result.reason == "rounding":
        if warn:
            message = f"rounding stopped the iteration at {reached}, short of rtol={rtol:g}"
            message += "; the backward error is that of a direct solver, and the relative error in x is estimated at"
            _warn(result.error, f"{message} {result.error:.0e}")
        return
    if result.reason == "singular":
        message = f"the matrix is singular to working precision, and the best x found for this b leaves {reached}"
        if loose := vars(result).get("_loose"):
            message += f"; the unknowns that move most without a load are {', '.join(map(str, loose))}"
        raise SingularMatrixError(message)
    cause = "reached maxiter" if result.reason == "maxiter" else "stagnated"
    advice = ["raise maxiter"] * (result.reason == "maxiter") + ["lower eps"] * bool(stats.eps)
    advice += ["raise rank"] * (stats.rank is not None) + ["use precision='double'"] * (stats.precision == "single")
    raise ConvergenceError(
        f"the iteration {cause} after {result.iterations} steps at {reached}, short of rtol={rtol:g}"
        + "; " * bool(advice)
        + " or ".join(advice),
        result,
    )


@contextmanager
def one_warning() -> Iterator[None]:
    """Of the solves inside, only the least accurate warns, at the end."""
    token = _held.set(held := list[tuple[float, str]]())
    try:
        yield
    finally:
        _held.reset(token)
    if held:
        _warn(*max(held))


def _warn(error: float, message: str) -> None:
    if (held := _held.get()) is None:
        warnings.warn(message, AccuracyWarning, _first_outside())
    else:
        held.append((error, message))


def _first_outside() -> int:
    """The `stacklevel` of the code that called into the library."""
    level, frame = 0, inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] in ("hlorasp", "contextlib"):
        level, frame = level + 1, frame.f_back
    return level
