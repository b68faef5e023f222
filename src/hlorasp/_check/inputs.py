"""Checks of the caller's matrices and vectors. They are never written."""

import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._base.types import Array, ranges, starts_of
from .._kernels import sparse
from .._parallel.team import Team
from .._parallel.threads import Pool, even_cuts

_FEW_ZEROS = 1 / 16  # of the stored entries
_COPY_COUNTS = 1 << 18  # entries
_WIDENED = 1 << 16  # indices at a time, which stay in cache


def is_sparse(value: Any) -> bool:
    return bool(sp.issparse(value))


def scalar_type(dtype: np.dtype[Any], name: str) -> np.dtype[Any]:
    """Which of the four scalar types stands for `dtype`."""
    if dtype.kind in "biu":
        return np.dtype(np.float64)
    if dtype.char in "efdFD":
        return np.dtype("f" if dtype.char == "e" else dtype.char)
    raise TypeError(f"{name} must hold integers or single or double precision numbers, not {dtype}")


def widened(dtype: np.dtype[Any]) -> np.dtype[Any]:
    return np.result_type(dtype, np.float64)


def require_same(team: Team, values: dict[str, Any]) -> None:
    """Agreement costs a reduction of two numbers. Only a difference is looked up rank by rank."""
    if team.size == 1:
        return
    checksums = np.array([zlib.crc32(repr(value).encode()) for value in values.values()], np.int64)
    overall = zlib.crc32(checksums.tobytes())
    largest, minus_smallest = team.max([overall, -overall])
    if largest == -minus_smallest:
        return
    for (name, value), column in zip(values.items(), team.gather(checksums).T, strict=True):
        if (column != column[team.rank]).any():
            other = np.argmax(column != column[team.rank])
            raise ValueError(f"{name} differs between ranks: it is {value!r} on rank {team.rank}, not on {other}")


def common_type(team: Team, dtype: np.dtype[Any], empty: bool) -> np.dtype[Any]:
    """The type that holds every rank's entries. Ranks without rows have no say, unless all are so."""
    if team.size == 1:
        return dtype
    say = 0 if empty else 2  # in the bit above the answer
    is_complex, is_double = team.max([say + (dtype.kind == "c"), say + (dtype.char in "dD")]) % 2
    return np.dtype("fdFD"[2 * int(is_complex) + int(is_double)])


@dataclass(frozen=True, eq=False)
class Checked:
    """A matrix as sorted double-precision CSR arrays, without duplicates, and with few stored zeros or none."""

    indptr: Array
    indices: Array
    data: Array
    dtype: np.dtype[Any]  # the scalar type of the caller's matrix
    offsets: Array  # of the ranks' rows
    stored_pattern: int = 0  # `pattern_checksum` of the caller's matrix if stored zeros were dropped


def pattern_checksum(matrix: Any) -> int:
    checksum = zlib.crc32(matrix.indptr.astype(np.int64))
    for at in range(0, len(matrix.indices), _WIDENED):
        checksum = zlib.crc32(matrix.indices[at : at + _WIDENED].astype(np.int64), checksum)
    return checksum + 1


def stored_checksum(A: Any, pool: Pool) -> int:
    """`pattern_checksum` of a matrix that has passed `checked_matrix`, with its stored zeros."""
    A = A if is_sparse(A) else np.asarray(A)
    return pattern_checksum(_copy_as_csr(A, widened(scalar_type(A.dtype, "A")), pool)) if A.shape[0] else 0


def checked_matrix(A: Any, team: Team, pool: Pool, borrow: bool = False, keep_zeros: bool = True) -> Checked:
    """With `borrow` the result may share the caller's arrays, and so must not outlive the call.

    The few zeros that an assembler leaves are kept in a large matrix. Dropping them would take a copy, and spoil the
    symmetry of the pattern and the likeness of a node's rows.
    """
    if not is_sparse(A):
        given, A = A, np.asarray(A)
        if A.dtype == object:
            raise TypeError(f"A must be a SciPy sparse matrix or a dense 2-D array, not {type(given).__name__}")
    if A.ndim != 2:
        raise ValueError(f"A must be two-dimensional, but its shape is {A.shape}")
    dtype = common_type(team, scalar_type(A.dtype, "A"), A.shape[0] == 0)
    offsets = team.offsets(A.shape[0])
    if A.shape[1] != offsets[-1]:
        rows = f"{offsets[-1]} rows" + (" over all ranks" if team.size > 1 else "")
        raise ValueError(f"A must be square, but it has {rows} and {A.shape[1]} columns")
    if (canonical := _canonical(A, widened(dtype), pool)) is not None:
        indptr, zeros = canonical
        if _must_drop(indptr, A.data, sum(zeros), keep_zeros):
            stored = 0 if borrow else pattern_checksum(A)
            return Checked(*_without_zeros(indptr, A, zeros, pool), dtype, offsets, stored)
        indices, data = (part if borrow else pool.copy(part, np.empty_like(part)) for part in (A.indices, A.data))
        return Checked(indptr, indices, data, dtype, offsets)
    matrix = _copy_as_csr(A, widened(dtype), pool) if A.shape[0] else sp.csr_array(A.shape, dtype=widened(dtype))
    if not np.isfinite(matrix.data).all():
        at = np.argmin(np.isfinite(matrix.data))
        row = offsets[team.rank] + np.searchsorted(matrix.indptr, at, side="right") - 1
        raise ValueError(f"A is not finite: it holds {matrix.data[at]} at row {row}, column {matrix.indices[at]}")
    stored_pattern, count = 0, matrix.nnz - int(np.count_nonzero(matrix.data))
    if count and (
        _canonical(matrix, matrix.dtype, pool) is None or _must_drop(matrix.indptr, matrix.data, count, keep_zeros)
    ):
        stored_pattern = pattern_checksum(matrix)
        matrix.eliminate_zeros()
    return Checked(matrix.indptr, matrix.indices, matrix.data, dtype, offsets, stored_pattern)


def _canonical(A: Any, dtype: np.dtype[Any], pool: Pool) -> tuple[Array, list[int]] | None:
    """The 64-bit row starts and the zeros in even shares of the rows, if `A` needs no conversion."""
    if not (is_sparse(A) and A.format == "csr" and A.data.dtype == dtype and A.indices.dtype == np.int32):
        return None
    rows, stored = A.shape[0], A.data.size
    flat = all(
        part.shape == (stored,) and part.flags.c_contiguous and part.flags.aligned for part in (A.indices, A.data)
    )
    if not (flat and A.indptr.shape == (rows + 1,) and A.indptr[0] == 0 and A.indptr[-1] == stored):
        return None
    indptr = pool.copy(A.indptr, np.empty(rows + 1, np.int64))
    grain = 1 + _COPY_COUNTS * rows // (stored + 1)
    zeros = pool.over_rows(sparse.count_zeros, rows, indptr, A.indices, A.data, A.shape[1], smallest=grain)
    return None if min(zeros) < 0 else (indptr, zeros)


def _must_drop(indptr: Array, data: Array, zeros: int, keep_zeros: bool) -> bool:
    allowed = _FEW_ZEROS * len(data) if keep_zeros and len(data) >= _COPY_COUNTS else 0
    return bool(zeros > allowed or (zeros and _hides_fixed_rows(indptr, data)))


def _without_zeros(indptr: Array, A: Any, zeros: list[int], pool: Pool) -> tuple[Array, Array, Array]:
    count, before = len(A.data) - sum(zeros), starts_of(np.array(zeros))
    result = np.zeros_like(indptr), np.empty(count, np.int32), np.empty(count, A.data.dtype)
    shares = [(*cut, dropped) for cut, dropped in zip(even_cuts(A.shape[0], len(zeros)), before, strict=False)]
    pool.map(lambda share: sparse.drop_zeros(*share, indptr, A.indices, A.data, *result), shares)
    return result


def _hides_fixed_rows(indptr: Array, data: Array) -> bool:
    """Whether stored zeros are all that a row has beside one entry. Such a row begins with a zero, or has one next."""
    rows = np.flatnonzero(np.diff(indptr) > 1)
    rows = rows[(data[indptr[rows]] == 0) | (data[indptr[rows] + 1] == 0)]
    lengths = indptr[rows + 1] - indptr[rows]
    nonzeros = starts_of(data[ranges(indptr[rows], lengths)] != 0)[starts_of(lengths)]
    return bool((np.diff(nonzeros) == 1).any())


def _copy_as_csr(A: Any, dtype: np.dtype[Any], pool: Pool) -> Any:
    if not is_sparse(A):
        return sp.csr_array(A.astype(dtype, copy=False))
    # SciPy trusts the index arrays, and caches whether they are sorted: build anew from the arrays, and check.
    try:
        if A.format in ("csr", "csc", "bsr"):
            build = getattr(sp, f"{A.format}_array")
            data = pool.copy(A.data, np.empty(A.data.shape, dtype))
            indices = pool.copy(A.indices, np.empty_like(A.indices))
            A = build((data, indices, A.indptr.copy()), shape=A.shape)
            A.check_format(full_check=True)
        else:
            A = A.tocoo()
            A = sp.coo_array((A.data.astype(dtype), (A.row, A.col)), shape=A.shape)
    except ValueError as error:
        raise ValueError(f"the index arrays of A are invalid: {error}") from None
    matrix = A.tocsr()
    matrix.sum_duplicates()
    if max(matrix.nnz, *matrix.shape) < 2**31 - 1:
        matrix.indices, matrix.indptr = (part.astype(np.int32, copy=False) for part in (matrix.indices, matrix.indptr))
    return matrix


def checked_vectors(values: Any, name: str, rows: int, team: Team) -> Array:
    """An (n,) or (n, k) array in one of the four scalar types, alike on all ranks. It may be the caller's own."""
    array = values.toarray() if is_sparse(values) else np.asarray(values)
    dtype = scalar_type(array.dtype, name)
    if array.ndim not in (1, 2) or len(array) != rows:
        raise ValueError(f"{name} must have shape ({rows},) or ({rows}, k) to match A, but it has {array.shape}")
    if not np.isfinite(array).all():
        at = tuple(np.argwhere(~np.isfinite(array))[0].tolist())
        raise ValueError(f"{name} is not finite: it holds {array[at]} at index {at[0] if array.ndim == 1 else at}")
    require_same(team, {f"the number of columns of {name}": array.shape[1:]})
    dtype = common_type(team, dtype, rows == 0)
    result: Array = array.astype(dtype, copy=False) if rows else np.zeros(array.shape, dtype)
    return result


def as_columns(vectors: Array) -> Array:
    return vectors[:, None] if vectors.ndim == 1 else vectors


def checked_labels(labels: Any, rows: int) -> Array:
    """A user's cluster labels, renumbered from zero."""
    array = np.asarray(labels)
    if array.shape != (rows,):
        raise ValueError(f"partition must hold one label for each of the {rows} rows, but its shape is {array.shape}")
    if rows and array.dtype.kind not in "biu":
        raise ValueError(f"partition must hold integer labels, not {array.dtype}")
    return np.unique(array, return_inverse=True)[1].astype(np.int32)
