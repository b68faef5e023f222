"""Rows that have no pivot but the pair with one neighbour, as in a saddle point. The two belong on one rank."""

import numpy as np

from .._base.types import Array, ranges
from .._parallel.rows import Rows
from .._parallel.threads import Pool

_DOMINANT = 0.4  # the largest entry of a row, beside its sum


def reunited(matrix: Rows, owners: Array, pool: Pool) -> Array:
    """The owners, with each such row at its partner's. Of two that need each other, the later one follows."""
    numbering, (rows, partners) = matrix.numbering, _partners(matrix, pool)
    wishes, names = np.full(matrix.count, -1, np.int64), numbering.first + rows
    wishes[rows] = numbering.names()[partners]
    leads = (numbering.halo.extend(wishes)[partners] == names) & (names < wishes[rows])
    rows, partners, owners = rows[~leads], partners[~leads], owners.copy()
    for _ in range(2):  # a partner may be following another
        owners[rows] = numbering.halo.extend(owners)[partners]
    return owners


def _partners(matrix: Rows, pool: Pool) -> tuple[Array, Array]:
    largest = matrix.row_norms(pool)
    rows = np.flatnonzero(matrix.local().diagonal() == 0)  # a small entry may be so only in the given units
    if len(rows):
        rows = rows[largest[rows] > _DOMINANT * matrix.row_norms(pool, summed=True)[rows]]
    lengths = matrix.indptr[rows + 1] - matrix.indptr[rows]
    entries, within = ranges(matrix.indptr[rows], lengths), np.repeat(rows, lengths)
    best = np.flatnonzero(np.abs(matrix.data[entries]) > 0.999 * largest[within])
    rows, first = np.unique(within[best], return_index=True)
    return rows, matrix.indices[entries[best[first]]]
