"""Equilibration, and the column permutation that puts large entries on a weak diagonal."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._kernels import sparse, transversal
from .._parallel.rows import Rows
from .._threads import Pool
from .._types import Array
from .clusters import HUB_DEGREE
from .symmetry import Sides

_WEAK_DIAGONAL = 0.1  # of the largest entry in its equilibrated row
_BALANCED = 1.3  # row and column norms within this factor of one need no further pass
_PASSES = 12
_SMALLEST_NORM = 1e-300


@dataclass(frozen=True, eq=False)
class Scaling:
    """The matrix to be factored is ``diag(rows) @ A @ diag(columns)``."""

    rows: Array
    columns: Array


def to_unit_diagonal(diagonal: Array, sign: int, pool: Pool) -> Scaling:
    scale = pool.fill(np.empty(len(diagonal)), lambda part: _reciprocal(np.sqrt(np.abs(part))), diagonal.real)
    return Scaling(scale if sign > 0 else -scale, scale)


def equilibrate(sides: Sides, symmetric: bool, pool: Pool) -> Scaling:
    """Bring the largest entry of every row and column near one.

    Many scalings do that, and most spoil the compression. Balancing the sums first leads towards the one scaling
    that does not depend on the units of equations and unknowns.
    """
    matrix, flipped = sides.rows, sides.rows.with_data(sides.transposed)
    rows = columns = np.ones(matrix.count)
    # A long row of entries near one would pile up in the coarse unknowns, and pass for growth there.
    crowding = np.sqrt(np.maximum(1, np.diff(matrix.indptr) / HUB_DEGREE))
    for summed, excess in ((True, 1), (False, crowding)):
        for _ in range(_PASSES):
            row_norms = excess * rows * matrix.row_norms(pool, columns, summed=summed)
            if symmetric:
                rows = columns = rows * _reciprocal(np.sqrt(row_norms))
                norms = row_norms
            else:
                rows = rows * _reciprocal(row_norms)
                norms = excess * columns * flipped.row_norms(pool, rows, summed=summed)
                columns = columns * _reciprocal(norms)
            if matrix.team.all(((norms < _BALANCED) & ((norms > 1 / _BALANCED) | (norms == 0))).all()):
                break
    return Scaling(rows, columns)


def _reciprocal(norms: Array) -> Array:
    result: Array = 1 / np.where(norms > _SMALLEST_NORM, norms, 1)
    return result


def scaled_entries(matrix: Rows, rows: Array, columns: Array, dtype: np.dtype[Any], pool: Pool) -> Array:
    out = np.empty(len(matrix.data), dtype)
    columns = matrix.numbering.halo.extend(columns)
    pool.over_rows(sparse.scale_entries, matrix.count, matrix.indptr, matrix.indices, matrix.data, rows, columns, out)
    return out


def match_to_diagonal(matrix: Rows, diagonal: Array, scaling: Scaling, pool: Pool) -> Array | None:
    """For each row the column that should be its diagonal, or None if the diagonal is strong enough.

    The matching maximizes the product of the entries. It stays within each rank's diagonal block; delayed pivots
    take care of rows that it leaves without a partner.
    """
    if matrix.team.all((np.abs(diagonal) * scaling.rows * scaling.columns >= _WEAK_DIAGONAL).all()):
        return None
    sizes = np.abs(scaled_entries(matrix, scaling.rows, scaling.columns, matrix.data.dtype, pool))
    block = matrix.with_data(sizes).select((matrix.indices < matrix.count) & (sizes > 0))
    columns = transversal.cheapest_matching(block.indptr, block.indices, -np.log(block.data))
    columns[columns < 0] = np.setdiff1d(np.arange(matrix.count), columns)
    return columns if matrix.team.any((columns != np.arange(matrix.count)).any()) else None
