"""The entry points: from a path to a matrix, vectors or both."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array, csr_array

from .compression import Allowance
from .contents import Array, Contents, Dense, Sparse
from .detect import parse
from .faults import Fault

# A sparse file pays nothing for the size it claims, so the size must be in proportion to the entries it holds.
_FREE_ROWS = 10**7
_FREE_VECTOR_ITEMS = 10**8  # a point source is one entry, and untouched zeros take no memory
_ITEMS_PER_ENTRY = 100


@dataclass(frozen=True, eq=False)
class StoredSystem:
    """A matrix, the right-hand side stored with it if there is one, and the file's format in words."""

    matrix: csr_array[Any]
    rhs: NDArray[Any] | None
    format: str


def read_matrix(path: str | os.PathLike[str]) -> csr_array[Any]:
    """Read a sparse matrix from a file.

    Parameters
    ----------
    path : str or path-like
        A Matrix Market, Harwell-Boeing, Rutherford-Boeing, MATLAB (up to v7), PETSc binary, ``.npz`` or ``.npy``
        file, or a SuiteSparse ``.tar.gz`` bundle. It may be compressed with gzip, bzip2 or xz. The format is
        recognized by content, not by name.

    Returns
    -------
    scipy.sparse.csr_array
        The whole matrix, square or not, with sorted indices, duplicates summed and zeros dropped. Binary files keep
        their precision; text, integers and patterns give float64 or complex128.

    Raises
    ------
    ValueError
        If the file is damaged, ambiguous or of an unknown format. The message gives the file, line and cause.
    OSError
        If the file cannot be opened.

    See Also
    --------
    read_vector : Read a right-hand side.
    """
    with _contents(path, tables=False) as contents:
        return _matrix(contents)


def read_vector(path: str | os.PathLike[str]) -> NDArray[Any]:
    """Read one vector or several from a file.

    Parameters
    ----------
    path : str or path-like
        A text or CSV file with a column for each vector, or any file that `read_matrix` takes. From a file that
        holds a whole system, the right-hand side is read.

    Returns
    -------
    numpy.ndarray
        Of shape ``(n,)`` for a single column or row, and ``(n, k)`` for several columns.

    Raises
    ------
    ValueError
        If the file is damaged or ambiguous, or holds no vector. The message gives the file, line and cause.
    OSError
        If the file cannot be opened.

    See Also
    --------
    read_matrix : Read a matrix.
    """
    with _contents(path, tables=True) as contents:
        array = contents.matrix if contents.lone else contents.rhs
        if array is None:
            raise _lacking("right-hand side", contents)
        if contents.lone and isinstance(array, coo_array) and array.shape[0] == array.shape[1] > 1:
            raise Fault(f"the file holds a sparse {array.shape[0]} x {array.shape[1]} matrix and no right-hand side")
        return _vectors(array)


def read_stored_system(path: str | os.PathLike[str]) -> StoredSystem:
    """Read a matrix as `read_matrix` does, with the right-hand side stored in the same file."""
    with _contents(path, tables=False) as contents:
        matrix, rhs = _matrix(contents), contents.rhs
        rows = matrix.shape[0]
        # A variable called b of another length belongs to something else.
        if rhs is None or (rhs.shape[:1] != (rows,) and rhs.shape != (1, rows)):
            return StoredSystem(matrix, None, contents.format)
        vectors = _vectors(rhs)
        return StoredSystem(matrix, vectors if len(vectors) == rows else vectors.reshape(rows, -1), contents.format)


@contextmanager
def _contents(path: str | os.PathLike[str], *, tables: bool) -> Iterator[Contents]:
    """Parse a file, and report a fault in it or in the block as a ValueError that names the file."""
    try:
        yield _parse_file(os.fspath(path), tables)
    except Fault as fault:
        raise ValueError(fault.located(os.fsdecode(path))) from None


def _parse_file(path: str, tables: bool) -> Contents:
    with open(path, "rb") as file:
        data = file.read()
    return parse(data, Allowance(len(data)), tables=tables)


def _lacking(part: str, contents: Contents) -> Fault:
    return Fault(f"found no {part} in this file ({contents.format})" + (contents.advice and f"; {contents.advice}"))


def _matrix(contents: Contents) -> csr_array[Any]:
    array = contents.matrix
    if array is None:
        raise _lacking("matrix", contents)
    if array.ndim != 2 or 0 in array.shape:
        raise Fault(f"expected a matrix, found an array of shape {array.shape}")
    if isinstance(array, coo_array):
        _check_proportion(array, max(array.shape), _FREE_ROWS)
    matrix = csr_array(array)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


def _vectors(array: Array) -> Dense:
    if array.ndim > 2 or 0 in array.shape:
        raise Fault(f"expected one or more vectors, found an array of shape {array.shape}")
    if isinstance(array, coo_array):
        _check_proportion(array, array.shape[0] * array.shape[1], _FREE_VECTOR_ITEMS)
        array = array.toarray()
    return np.ascontiguousarray(array.ravel() if 1 in array.shape else array)


def _check_proportion(array: Sparse, items: int, free: int) -> None:
    if items > free + _ITEMS_PER_ENTRY * array.nnz:
        rows, columns = array.shape
        raise Fault(
            f"the size {rows} x {columns} is out of all proportion to the {array.nnz} entries; check the header"
        )
