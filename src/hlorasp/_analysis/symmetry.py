"""Whether a matrix equals its transpose or its adjoint, and one pattern for the matrix and its transpose."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._base.types import Array
from .._check.inputs import checked_matrix
from .._kernels import checks, sparse
from .._parallel.rows import Rows, send_to_owners
from .._parallel.team import Team
from .._parallel.threads import Pool

_ROUNDING = {"f": 2e-6, "d": 2e-13}  # asymmetry that assembly leaves, relative to the row's largest entry
_ROUNDED_TOGETHER = 1e6  # entries whose asymmetries add up to that at most
_SCALED_SLACK = 1e3  # a scaling may lift small entries, and with them their rounding


@dataclass(frozen=True, eq=False)
class Sides:
    """A matrix on a symmetric pattern, and the entries of its transpose on the same pattern."""

    rows: Rows
    transposed: Array
    symmetry: str | None = None  # "hermitian" or "symmetric", if that is known to hold in any balanced scaling
    ragged: bool = False  # the pattern is not symmetric after all, since an assembler has dropped some rounded zeros


def find_sides(matrix: Rows, dtype: np.dtype[Any], pool: Pool) -> Sides:
    """Like `both_sides`, but a matrix that one pass shows to be symmetric to rounding stands for its transpose."""
    team, numbering, scales = matrix.team, matrix.numbering, np.empty(matrix.count)
    over_rows, arrays = partial(pool.over_rows, smallest=matrix.grain), (matrix.indptr, matrix.indices, matrix.data)
    over_rows(checks.diagonal_scales, matrix.count, *arrays, scales)
    if team.any(not scales.all()):  # an unknown without a diagonal entry takes its unit from its neighbours
        norms = matrix.row_norms(pool, scales)
        np.divide(1, norms, scales, where=(scales == 0) & (norms > np.finfo(float).tiny))
    rest = numbering.halo.extend(scales), numbering.first, numbering.ghosts
    tolerance = _ROUNDING["d"] * (1 + (team.sum(len(matrix.data)) / _ROUNDED_TOGETHER) ** 0.5)
    for kind in _symmetries(dtype):
        shares = np.array(over_rows(checks.mirror_sums, matrix.count, *arrays, *rest, kind == "hermitian"), np.uint64)
        ragged, exact, near = team.sum(shares.sum(axis=0).view(np.int64))
        if not exact and abs(float(near)) * checks.GAP_UNIT <= tolerance:
            return Sides(matrix, matrix.data.conj() if kind == "hermitian" else matrix.data, kind, bool(ragged))
    return both_sides(matrix, pool)


def _share(matrix: Rows, pool: Pool) -> int:
    """The rows of one thread. Each piece must search for its first mirror image in a row, so there are few pieces."""
    return matrix.grain if matrix.count < 2 * matrix.grain else max(matrix.grain, matrix.count // pool.size)


def _symmetries(dtype: np.dtype[Any]) -> tuple[str, ...]:
    return ("hermitian", "symmetric") if dtype.kind == "c" else ("hermitian",)


def both_sides(matrix: Rows, pool: Pool) -> Sides:
    team, numbering = matrix.team, matrix.numbering
    arrays = matrix.indptr, matrix.indices, matrix.data
    remote, values = _mirror_across_ranks(matrix)
    if team.all(values is not None) and values is not None:
        lower = matrix.count + int(np.searchsorted(numbering.ghosts, numbering.first))
        mirrored = np.empty_like(matrix.data)
        mirrored[remote] = values
        found = pool.over_rows(
            sparse.mirror_entries, matrix.count, *arrays, lower, mirrored, smallest=_share(matrix, pool)
        )
        if team.all(all(found)):
            return Sides(matrix, mirrored)
    return _on_union(matrix)


def _on_union(matrix: Rows) -> Sides:
    team, flipped = matrix.team, matrix.transposed()
    pair = [
        (side.indptr, side.indices if team.size == 1 else side.numbering.names()[side.indices], side.data)
        for side in (matrix, flipped)
    ]
    room = len(matrix.data) + len(flipped.data)  # pages that are not touched cost nothing
    starts, columns = np.empty_like(matrix.indptr), np.empty(room, pair[0][1].dtype)
    first, second = np.empty(room, matrix.data.dtype), np.empty(room, matrix.data.dtype)
    sparse.unite(*pair[0], *pair[1], starts, columns, first, second)
    used = slice(starts[-1])
    return Sides(Rows.from_global(team, matrix.numbering.offsets, starts, columns[used], first[used]), second[used])


def _mirror_across_ranks(matrix: Rows) -> tuple[Array, Array | None]:
    """The entries in ghost columns, and their mirror images if the pattern is symmetric there."""
    numbering = matrix.numbering
    if matrix.team.size == 1:
        return np.zeros(0, np.int64), matrix.data[:0]
    entries = np.flatnonzero(matrix.indices >= matrix.count if len(numbering.ghosts) else [])
    rows = numbering.first + np.searchsorted(matrix.indptr, entries, side="right") - 1
    columns = numbering.ghosts[matrix.indices[entries] - matrix.count]
    new_rows, new_columns, values = send_to_owners(numbering, columns, rows, matrix.data[entries])
    order = np.lexsort((new_columns, new_rows))
    symmetric = np.array_equal(new_rows[order], rows) and np.array_equal(new_columns[order], columns)
    return entries, values[order] if symmetric else None


def first_asymmetry(
    sides: Sides, dtype: np.dtype[Any], conjugated: bool, pool: Pool, scale: Array | None = None
) -> tuple[int, int] | None:
    """The global row and column of a local entry that differs from its mirror image by more than rounding."""
    rows, tolerance = sides.rows, _ROUNDING[dtype.char.lower()]
    if sides.symmetry == ("hermitian" if conjugated or dtype.kind != "c" else "symmetric"):
        return None
    if scale is not None:
        scale, tolerance = rows.numbering.halo.extend(scale), _SCALED_SLACK * tolerance
    arrays = rows.indptr, rows.indices, rows.data, sides.transposed, scale
    found = pool.over_rows(sparse.find_asymmetry, rows.count, *arrays, conjugated, tolerance, smallest=rows.grain)
    entry = next((entry for entry in found if entry >= 0), None)
    if entry is None:
        return None
    row = rows.numbering.first + np.searchsorted(rows.indptr, entry, side="right") - 1
    return int(row), int(rows.numbering.names()[rows.indices[entry]])


def detect_symmetry(sides: Sides, dtype: np.dtype[Any], pool: Pool) -> str:
    """``"hermitian"``, which includes real symmetric, or ``"symmetric"`` or ``"general"``."""
    for kind in _symmetries(dtype) if sides.symmetry is None else (sides.symmetry,):
        if sides.rows.team.all(first_asymmetry(sides, dtype, kind == "hermitian", pool) is None):
            return kind
    return "general"


def stays_symmetric(sides: Sides, dtype: np.dtype[Any], kind: str, scale: Array, pool: Pool) -> bool:
    """In the caller's units, one field's large entries may have hidden the asymmetry of another's."""
    return sides.rows.team.all(first_asymmetry(sides, dtype, kind != "symmetric", pool, scale) is None)


def verify_symmetry(sides: Sides, dtype: np.dtype[Any], kind: str, pool: Pool) -> None:
    at = first_asymmetry(sides, dtype, kind != "symmetric", pool)
    rows = sides.rows
    if not rows.team.any(at is not None):
        return
    offset = (rows.numbering.names()[rows.indices] - rows.numbering.first - rows.row_of_entries())[rows.data != 0]
    triangular = not all([rows.team.any((offset > 0).any()), rows.team.any((offset < 0).any())])
    if at is not None:
        hint = "only one triangle is stored: pass both" if triangular else "use kind='auto' or 'general'"
        mirror = "" if kind == "symmetric" or dtype.kind != "c" else "the conjugate of "
        claim = "symmetric" if kind == "symmetric" or dtype.kind != "c" else "Hermitian"
        raise ValueError(
            f"kind={kind!r}, but A is not {claim}: A[{at[0]}, {at[1]}] is not {mirror}A[{at[1]}, {at[0]}]; {hint}"
        )


def symmetry_of(A: Any) -> str:
    """`detect_symmetry` for a square matrix that one process holds."""
    checked = checked_matrix(A, Team(), Pool(), borrow=True)
    sides = find_sides(Rows.from_scipy(Team(), checked.offsets, checked), checked.dtype, Pool())
    return detect_symmetry(sides, checked.dtype, Pool())
