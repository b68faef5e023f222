"""A factorization in the role of a direct solver."""

import inspect
import logging
from typing import Any

from .. import ConvergenceError, factorize
from .._base.types import Array, Trans

logger = logging.getLogger("hlorasp")

_OPTIONS = ["rtol", *(name for name in inspect.signature(factorize).parameters if name not in ("A", "comm"))]


def check_options(options: dict[str, Any]) -> None:
    """Refuse a wrong name where the user wrote it: the factorization may come much later, inside the other package."""
    for name in options:
        if name not in _OPTIONS:
            raise TypeError(f"unknown option {name!r}; the adapter takes {', '.join(_OPTIONS)}")


class Inverse:
    """Solves accurately with one matrix, which must not change. The options are `rtol` and those of `factorize`.

    The calling package cannot react to a `ConvergenceError`. So unless the user chose `eps` or `rank`, a factorization
    that proves too loose is replaced by an exact one.
    """

    def __init__(self, matrix: Any, options: dict[str, Any]) -> None:
        self._matrix, self._options = matrix, dict(options)
        self._rtol = self._options.pop("rtol", None)
        self._factorization = factorize(matrix, **self._options)

    def update(self, matrix: Any) -> None:
        """Take new values in the same pattern."""
        self._matrix, self._factorization = matrix, self._factorization.refactor(matrix)

    def solve(self, b: Any, trans: Trans = "N") -> Array:
        factorization = self._factorization
        try:
            return factorization.solve(b, rtol=self._rtol, trans=trans)
        except ConvergenceError:
            chosen = any(self._options.get(name) is not None for name in ("eps", "rank"))
            if chosen or not factorization.stats.eps:
                raise
        logger.info("the iteration did not converge with eps=%g; factoring exactly", factorization.stats.eps)
        self._factorization = factorize(self._matrix, **{**self._options, "eps": 0})
        return self._factorization.solve(b, rtol=self._rtol, trans=trans)
