"""The vertices' problem: the Galerkin product, made stable if there are constraints."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array

from .._base.types import Array, starts_of
from .._kernels import galerkin
from .._parallel.rows import Rows, send_to_owners
from .._parallel.threads import Pool
from .interpolation import Interpolation, with_ghost_rows
from .overlap import diagonal_of
from .shares import Csr, arrays_of, rows_from, work_of


def selected(matrix: Rows, rows: Array, names: Array, row_scale: Array, scale: Array, pool: Pool) -> list[Array]:
    """The CSR arrays of some scaled rows, in the columns whose name is not negative. Row -1 is empty."""
    work = starts_of(np.append(np.diff(matrix.indptr), 0)[rows])
    arrays = matrix.indptr, matrix.indices, matrix.data
    return rows_from(pool, galerkin.select, work, *arrays, rows.astype(np.int32), names, row_scale, scale)


def coarse_matrix(matrix: Rows, interpolation: Interpolation, constraint: Array, pool: Pool) -> Rows:
    """Its pattern depends on no value."""
    prolongation, team = interpolation.prolongation, matrix.team
    restriction = csr_array(prolongation.with_data(interpolation.left).local().T)
    right = with_ghost_rows(prolongation, matrix.numbering)
    product = _product(arrays_of(restriction), matrix, right, pool)
    numbering, own = prolongation.numbering, prolongation.numbering.own
    terms = [_stabilization(matrix, interpolation, constraint, pool)] if team.any(constraint.any()) else []
    if team.size == 1 and not terms:
        return product
    rows, columns = numbering.names()[product.row_of_entries()], product.numbering.names()[product.indices]
    cut = product.indptr[own]
    triplets = [(rows[:cut], columns[:cut], product.data[:cut]), *terms]
    if team.size > 1:
        triplets.append(tuple(send_to_owners(numbering, rows[cut:], columns[cut:], product.data[cut:])))
    rows, columns, values = map(np.concatenate, zip(*triplets, strict=True))
    narrow = np.int32 if numbering.total < 2**31 else np.int64
    places = (rows - numbering.first).astype(narrow), columns.astype(narrow)
    return Rows.from_scipy(team, numbering.offsets, csr_array((values, places), (own, numbering.total)))


def _product(left: Csr, matrix: Rows, right: Rows, pool: Pool) -> Rows:
    indptr, indices, values = rows_from(
        pool, galerkin.triple_product, work_of(matrix.indptr, *left[:2]), matrix.indptr, matrix.indices, matrix.data,
        left, (right.indptr, right.indices), right.data.astype(matrix.data.dtype, copy=False), right.count,
        right.numbering.known,
    )  # fmt: skip
    return Rows(indptr, indices, values, right.numbering)


def _stabilization(matrix: Rows, interpolation: Interpolation, constraint: Array, pool: Pool) -> tuple[Array, ...]:
    """Triplets of what eliminating each fine unknown alone would take from the constraints' block.

    Without it the linear elements would not be stable with the constraints that the quadratic ones were.
    """
    numbering, coarse = interpolation.prolongation.numbering, interpolation.coarse
    names = np.full(matrix.count, -1, np.int64)
    names[coarse] = numbering.own_names()
    known, (diagonal, _) = matrix.numbering.halo.extend(np.where(constraint, names, -1)), diagonal_of(matrix, pool)
    fine = (names < 0) & (diagonal != 0)
    columns = np.where(known >= 0, np.arange(len(known)), -1).astype(np.int32)
    ones = np.ones(len(known))
    starts, columns, values = selected(matrix, np.where(fine, np.arange(matrix.count), -1), columns, ones, ones, pool)
    values = -values / np.repeat(diagonal, np.diff(starts))
    right = Rows.from_global(matrix.team, numbering.offsets, starts, known[columns], values)
    rows = np.flatnonzero(constraint).astype(np.int32)
    left = np.arange(len(rows) + 1, dtype=np.int64), rows, np.ones(len(rows))
    term = _product(left, matrix, with_ghost_rows(right, matrix.numbering), pool)
    return names[rows][term.row_of_entries()], term.numbering.names()[term.indices], term.data
