"""The library's errors and its warning."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from .result import Result


class HloraspError(np.linalg.LinAlgError):
    """A system could not be solved. Also a `numpy.linalg.LinAlgError`.

    It is the base of the other errors, and is raised itself if a factorization breaks down.

    Examples
    --------
    >>> import hlorasp
    >>> try:
    ...     hlorasp.solve([[1, 1], [1, 1]], [1, 0])
    ... except hlorasp.HloraspError as error:
    ...     print(type(error).__name__)
    SingularMatrixError
    """


class ConvergenceError(HloraspError):
    """The iteration stopped short of the tolerance.

    Attributes
    ----------
    result : Result
        Its best iterate and its history.

    Examples
    --------
    >>> import hlorasp, numpy as np
    >>> try:
    ...     hlorasp.solve(hlorasp.gallery.poisson((10, 10, 10)), np.ones(1000), eps=0.3, maxiter=2)
    ... except hlorasp.ConvergenceError as error:
    ...     print(error.result.reason, error.result.x.shape)
    maxiter (1000,)
    """

    def __init__(self, message: str, result: Result) -> None:
        super().__init__(message)
        self.result = result

    def __reduce__(self) -> tuple[type[ConvergenceError], tuple[str, Result]]:
        return type(self), (str(self), self.result)


class SingularMatrixError(HloraspError):
    """The matrix is singular to working precision, and no solution was found for this right-hand side.

    It is also raised by a question that has no answer for a singular matrix, such as `Factorization.logdet`.

    Examples
    --------
    >>> import hlorasp
    >>> f = hlorasp.factorize([[1, 1], [1, 1]])
    >>> round(f.solve([2, 2]).sum())
    2
    >>> try:
    ...     f.solve([1, 0])
    ... except hlorasp.SingularMatrixError:
    ...     print("no solution")
    no solution
    """


class AccuracyWarning(UserWarning):
    """Rounding kept the residual above the tolerance, although the solution is as good as a direct solver's.

    Examples
    --------
    >>> import hlorasp, numpy as np, warnings
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always")
    ...     x = hlorasp.solve(hlorasp.gallery.poisson((30, 30)), np.ones(900), rtol=1e-18)
    >>> caught[0].category.__name__
    'AccuracyWarning'
    """
