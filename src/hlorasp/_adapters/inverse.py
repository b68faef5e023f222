"""A factorization in the role of a direct solver."""

import inspect
from typing import Any

from .._api import factorization
from .._base.types import Array, Trans
from .analyses import factorize

_PARAMETERS = inspect.signature(factorization.factorize).parameters
_OPTIONS = ["rtol", *(name for name in _PARAMETERS if name not in ("A", "comm"))]


def check_options(options: dict[str, Any]) -> None:
    """Refuse a wrong name where the user wrote it: the factorization may come much later, inside the other package."""
    for name in options:
        if name not in _OPTIONS:
            raise TypeError(f"unknown option {name!r}; the adapter takes {', '.join(_OPTIONS)}")


class Inverse:
    """Solves accurately with one matrix. The options are `rtol` and those of `factorize`."""

    def __init__(self, matrix: Any, options: dict[str, Any]) -> None:
        options = dict(options)
        self._rtol = options.pop("rtol", None)
        self._factorization = factorize(matrix, **options)

    def update(self, matrix: Any) -> None:
        """Take new values in the same pattern."""
        self._factorization = self._factorization.refactor(matrix)

    def solve(self, b: Any, trans: Trans = "N") -> Array:
        return self._factorization.solve(b, rtol=self._rtol, trans=trans)
