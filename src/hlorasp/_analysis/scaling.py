"""Equilibration.

A scaling begins from one that does not depend on the units of equations and unknowns, and so ends as one.
"""

from typing import Any, NamedTuple

import numpy as np

from .._base.types import Array
from .._kernels import sparse
from .._kernels.balance import rescale
from .._parallel.rows import Rows
from .._parallel.team import Team
from .._parallel.threads import Pool
from .._partition.clusters import HUB_DEGREE
from .symmetry import Sides

_BALANCED = 1.3  # row and column norms within this factor of one need no further pass
_PASSES = 12
_PASSES_IF_FAR, _FAR = 50, 2  # while norms are still off by this factor
_SMALLEST_NORM = 1e-300
_COMPARABLE_UNITS = 1e5  # the spread of column scales beyond which the caller's units are no guide
_LOGARITHMS_BALANCED, _LOGARITHM_STEPS = 0.05, 300


class Scaling(NamedTuple):
    """The matrix to be factored is ``diag(rows) @ A @ diag(columns)``."""

    rows: Array
    columns: Array


def to_unit_diagonal(diagonal: Array, sign: int, pool: Pool) -> Scaling:
    scale = pool.fill(np.empty(len(diagonal)), lambda part: _reciprocal(np.sqrt(np.abs(part))), diagonal)
    return Scaling(scale if sign >= 0 else -scale, scale)


def equilibrate_symmetric(sides: Sides, diagonal: Array, pool: Pool) -> Scaling:
    """An unknown with a zero on the diagonal takes its unit from its neighbours."""
    matrix, scale = sides.rows, to_unit_diagonal(diagonal, 1, pool).rows
    unknown = (diagonal == 0) & (matrix.indptr[1:] > matrix.indptr[:-1])
    for _ in range(_PASSES):
        if not matrix.team.any(unknown.any()):
            break
        norms = matrix.row_norms(pool, np.where(unknown, 0, scale))
        scale[unknown] = _reciprocal(norms[unknown])
        unknown &= norms == 0
    else:
        rows, columns = _balance_logarithms(matrix, matrix, pool)
        scale = np.sqrt(rows) * np.sqrt(columns)
    return _balance_norms(matrix, None, scale)


def equilibrate_general(sides: Sides, pool: Pool) -> Scaling:
    """The units of the equations never matter. Those of the unknowns are trusted unless they prove far apart: a flow
    has the same entries as diffusion in wildly graded units, and is better left in its own."""
    matrix, flipped = sides.rows, sides.rows.with_data(sides.transposed)
    scaling = _balance_norms(matrix, flipped, np.ones(matrix.count), while_comparable=True)
    if not are_far_apart(scaling.columns, matrix.team):
        return scaling
    matrix, flipped = (side.select(side.data != 0) for side in (matrix, flipped))
    return _balance_norms(matrix, flipped, _balance_logarithms(matrix, flipped, pool).columns)


def are_far_apart(scales: Array, team: Team) -> bool:
    largest, smallest = team.max([scales.max(initial=0), -scales.min(initial=np.inf)])
    return bool(largest / _COMPARABLE_UNITS > -smallest)


def _balance_norms(matrix: Rows, flipped: Rows | None, start: Array, *, while_comparable: bool = False) -> Scaling:
    """Bring the largest entry of every row and column near one, from the column scales `start`.

    Many scalings do that, and most spoil the compression. Balancing the sums first leads towards a unique one.
    `flipped` is the transpose, or None for a symmetric matrix.
    """
    halo, symmetric = matrix.numbering.halo, flipped is None
    rows, columns = start if symmetric else np.ones(matrix.count), start
    # A long row of entries near one would pile up in the coarse unknowns, and pass for growth there.
    for crowd in (0, HUB_DEGREE):
        for number in range(_PASSES_IF_FAR):
            rows, off = rescale(matrix, rows, halo.extend(columns), crowd, symmetric)
            columns, off = rescale(flipped, columns, halo.extend(rows), crowd, False) if flipped else (rows, off)
            if matrix.team.max(off) < (_BALANCED if number < _PASSES else _FAR):
                break
            if while_comparable and are_far_apart(columns, matrix.team):
                return Scaling(rows, columns)
    return Scaling(rows, columns)


def _balance_logarithms(matrix: Rows, flipped: Rows, pool: Pool) -> Scaling:
    """Curtis and Reid's scaling: the least squares of log |a_ij| + r_i + c_j, by CG on c with r eliminated."""
    team, ones = matrix.team, np.ones(matrix.count)
    by_row, by_column = (side.with_data((side.data != 0).astype(float)) for side in (matrix, flipped))
    in_row, in_column = (np.maximum(side.multiply(ones, pool), 1) for side in (by_row, by_column))
    row_sums, column_sums = (
        side.with_data(np.log(np.where(side.data == 0, 1, np.abs(side.data)))).multiply(ones, pool)
        for side in (matrix, flipped)
    )
    c, direction, previous = np.zeros(matrix.count), np.zeros(matrix.count), np.inf
    residual = by_column.multiply(row_sums / in_row, pool) - column_sums
    for _ in range(_LOGARITHM_STEPS):
        imbalance = residual / in_column
        if team.max(np.abs(imbalance).max(initial=0)) < _LOGARITHMS_BALANCED:
            break
        current = team.sum(residual @ imbalance)
        direction, previous = imbalance + current / previous * direction, current
        image = in_column * direction - by_column.multiply(by_row.multiply(direction, pool) / in_row, pool)
        step = current / team.sum(direction @ image)
        c += step * direction
        residual -= step * image
    r = -(row_sums + by_row.multiply(c, pool)) / in_row
    return Scaling(*(np.exp(np.clip(logarithms, -600, 600)) for logarithms in (r, c)))


def _reciprocal(norms: Array) -> Array:
    result: Array = 1 / np.where(norms > _SMALLEST_NORM, norms, 1)
    return result


def scaled_entries(matrix: Rows, rows: Array, columns: Array, dtype: np.dtype[Any], pool: Pool) -> Array:
    out = np.empty(len(matrix.data), dtype)
    columns = matrix.numbering.halo.extend(columns)
    arrays = matrix.indptr, matrix.indices, matrix.data
    pool.over_rows(sparse.scale_entries, matrix.count, *arrays, rows, columns, out, smallest=matrix.grain)
    return out
