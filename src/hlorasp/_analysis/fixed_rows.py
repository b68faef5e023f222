"""Rows with nothing but a diagonal entry, as many codes write Dirichlet values.

Their unknowns are known at once. Without their columns the rest of the matrix may be symmetric, or definite.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._base.types import Array, starts_of
from .._kernels import checks
from .._parallel.rows import Rows
from .._parallel.threads import Pool


@dataclass(frozen=True, eq=False)
class FixedRows:
    rows: Array
    diagonal: Array  # their entries
    coupling: Rows  # the other entries of their columns
    sign: int  # stands for those entries in the matrix that is factored

    @cached_property
    def _transposed(self) -> Rows:
        return self.coupling.transposed()

    def values(self, b: Array) -> Array:
        """A vector, or columns, with the known unknowns and zeros."""
        x = np.zeros_like(b)
        x[self.rows] = (b[self.rows].T / self.diagonal).T
        return x

    def before(self, b: Array, transposed: bool, pool: Pool) -> Array:
        """The right-hand sides for the matrix without the coupling."""
        return b if transposed else b - _times(self.coupling, self.values(b), pool)

    def after(self, b: Array, x: Array, transposed: bool, pool: Pool) -> None:
        """Put the fixed unknowns into that matrix's solutions."""
        loads = (b - _times(self._transposed, x, pool) if transposed else b)[self.rows]
        x[self.rows] = loads / self.diagonal[:, None]


def _times(matrix: Rows, columns: Array, pool: Pool) -> Array:
    return np.column_stack([matrix.multiply(np.ascontiguousarray(column), pool) for column in columns.T])


def find_fixed_rows(matrix: Rows, sign: int = 0, pool: Pool | None = None) -> tuple[FixedRows | None, Rows]:
    """The fixed rows, if their columns hold other entries, and the matrix without those."""
    team, starts = matrix.team, matrix.indptr[:-1]
    rows = np.flatnonzero(matrix.indptr[1:] - starts == 1)
    if not team.any(len(rows)):
        return None, matrix
    rows = rows[matrix.indices[starts[rows]] == rows]
    fixed = np.zeros(matrix.count, bool)
    fixed[rows] = True
    marked, counts = matrix.numbering.halo.extend(fixed).view(np.uint8), np.empty(matrix.count, np.int32)
    pool, pattern = pool or Pool(), (matrix.indptr, matrix.indices)
    pool.over_rows(checks.count_marked, matrix.count, *pattern, marked, counts, smallest=matrix.grain)
    if not team.any(counts.any()):
        return None, matrix
    taken, parts = starts_of(counts), (np.empty_like(matrix.indices), np.empty_like(matrix.data))
    pool.over_rows(
        checks.part_marked, matrix.count, *pattern, matrix.data, marked, taken, *parts, smallest=matrix.grain
    )
    end = matrix.indptr[-1] - taken[-1]
    rest = Rows(matrix.indptr - taken, parts[0][:end], parts[1][:end], matrix.numbering)
    coupling = Rows(taken, parts[0][end:].copy(), parts[1][end:].copy(), matrix.numbering)
    sign = sign or (-1 if team.sum(np.sign(rest.local().diagonal()[~fixed].real).sum()) < 0 else 1)
    rest.data[rest.indptr[rows]] = sign
    return FixedRows(rows, matrix.data[starts[rows]], coupling, sign), rest
