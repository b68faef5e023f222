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

    A matrix is recognized by its contents, so no earlier call can leave a wrong factorization behind.
    """

    def __init__(self, options: dict[str, Any]) -> None:
        self._options = options
        self._last: Inverse | None = None

    def solve(self, values: Array, rows: Array, columns: Array, b: Array, trans: Trans, strict: bool) -> Array:
        """Duplicate entries add up. Unless `strict`, a column is NaN where its own data are not finite.

        Loss scaling sends Inf through a backward pass on purpose, and a batched condition runs both its branches.
        """
        finite = np.isfinite(b).all(axis=0) & np.isfinite(values).all()
        if strict or finite.all():
            return self._inverse(values, rows, columns, len(b)).solve(b, trans)
        x = np.full_like(b, np.nan)
        if finite.any():
            x[:, finite] = self._inverse(values, rows, columns, len(b)).solve(b[:, finite], trans)
        return x

    def _inverse(self, values: Array, rows: Array, columns: Array, n: int) -> Inverse:
        key = (n, *map(_fingerprint, (values, rows, columns)), *_options_key(self._options))
        inverse = self._last = _in_use.get(key)  # on a miss this frees the old factor before the new one is made
        if inverse is None:
            matrix = sp.csr_array((values, (rows, columns)), shape=(n, n), copy=True)
            inverse = self._last = _in_use[key] = Inverse(matrix, self._options)
        return inverse


def _fingerprint(array: Array) -> tuple[Any, ...]:
    return array.dtype, array.shape, hashlib.sha256(np.ascontiguousarray(array).data).digest()


def _options_key(options: dict[str, Any]) -> list[tuple[str, Any]]:
    return [
        (name, _fingerprint(np.asarray(value)) if np.ndim(value) or isinstance(value, np.ndarray) else value)
        for name, value in sorted(options.items())
    ]
