"""Factorizations of matrices that arrive as plain arrays, anew for each solve."""

import hashlib
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
import scipy.sparse as sp

from .._base.types import Array, Trans
from .inverse import Inverse

# Owns nothing: it lets the solvers that meet the same matrix, as in time stepping, share one factorization.
_in_use: WeakValueDictionary[tuple[Any, ...], Inverse] = WeakValueDictionary()


class TripletSolver:
    """Keeps the factorization of the last matrix, so that a derivative's solve with it needs no other.

    A matrix is recognized by its contents, so a result never depends on which calls came before.
    """

    def __init__(self, options: dict[str, Any]) -> None:
        self._options = options
        self._last: Inverse | None = None

    def solve(self, values: Array, rows: Array, columns: Array, b: Array, trans: Trans) -> Array:
        """Duplicate entries add up."""
        key = (len(b), *map(_fingerprint, (values, rows, columns)), *map(_option_key, sorted(self._options.items())))
        inverse = self._last = _in_use.get(key)  # on a miss this frees the old factor before the new one is made
        if inverse is None:
            matrix = sp.csr_array((values, (rows, columns)), shape=(len(b), len(b)), copy=True)
            inverse = self._last = _in_use[key] = Inverse(matrix, self._options)
        return inverse.solve(b, trans)


def _fingerprint(array: Array) -> tuple[Any, ...]:
    return array.dtype, array.shape, hashlib.sha256(np.ascontiguousarray(array).data).digest()


def _option_key(option: tuple[str, Any]) -> tuple[str, Any]:
    name, value = option
    return name, value if np.ndim(value) == 0 and not isinstance(value, np.ndarray) else _fingerprint(np.asarray(value))
