"""The caller's arrays as they were, to tell without a conversion whether a matrix has changed."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._base.types import Array
from .inputs import is_sparse
from .system import System

_COMPRESSED = "data", "indices", "indptr"
_ARRAYS = {"csr": _COMPRESSED, "csc": _COMPRESSED, "bsr": _COMPRESSED, "coo": ("data", "row", "col")}
_PIECE = 1 << 16  # entries that are compared at a time


class Snapshot:
    def __init__(self, A: Any, system: System) -> None:
        """`system` was read from `A`, and lends its arrays where they are the same."""
        self._outline, arrays = _parts_of(A)
        matrix = system.matrix
        lends = system.team.size == 1 and is_sparse(A) and A.format == "csr" and A.dtype == matrix.data.dtype
        if lends and len(matrix.data) == len(A.data):
            self._arrays = [matrix.data, matrix.indices, matrix.indptr]
        else:
            self._arrays = [array.copy() for array in arrays]

    def matches(self, A: Any) -> bool:
        outline, arrays = _parts_of(A)
        return bool(arrays) and outline == self._outline and all(map(same_values, arrays, self._arrays))


def _parts_of(A: Any) -> tuple[object, list[Array]]:
    if not is_sparse(A):
        return None, []
    return (A.format, A.shape, A.dtype), [getattr(A, name) for name in _ARRAYS.get(A.format, ())]


def same_values(one: Array, other: Array) -> bool:
    pieces = (slice(first, first + _PIECE) for first in range(0, len(one), _PIECE))
    return one.shape == other.shape and all(np.equal(one[piece], other[piece]).all() for piece in pieces)
