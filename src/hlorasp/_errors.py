"""The library's errors and its warning."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from ._result import Result


class HloraspError(np.linalg.LinAlgError):
    """A system could not be solved. Also a `numpy.linalg.LinAlgError`."""


class ConvergenceError(HloraspError):
    """The iteration stopped short of the tolerance. `result` holds its best iterate."""

    def __init__(self, message: str, result: Result) -> None:
        super().__init__(message)
        self.result = result

    def __reduce__(self) -> tuple[type[ConvergenceError], tuple[str, Result]]:
        return type(self), (str(self), self.result)


class SingularMatrixError(HloraspError):
    """The matrix is singular to working precision, and no solution was found for this right-hand side."""


class AccuracyWarning(UserWarning):
    """Rounding kept the residual above the tolerance, although the solution is as good as a direct solver's."""
