"""The entry points: from a path to a matrix, vectors or both."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array, csr_array

from . import hypre
from .choose import is_square
from .compression import Allowance
from .contents import Contents, Dense, DenseOrSparse, Query, Sparse
from .detect import FORMATS, parse
from .faults import Fault

# A sparse file pays nothing for the size it claims, so the size must be in proportion to the entries it holds.
_FREE_ROWS = 10**7
_FREE_VECTOR_ITEMS = 10**8  # a point source is one entry, and untouched zeros take no memory
_ITEMS_PER_ENTRY = 100

Source: TypeAlias = "str | os.PathLike[str] | BinaryIO"
FileFormat: TypeAlias = Literal[
    "dense", "triplets", "abaqus", "hypre", "csr", "csc", "matrix-market", "octave", "petsc", "harwell-boeing",
    "numpy", "matlab",
]  # fmt: skip
Scalar: TypeAlias = np.float32 | np.float64 | np.complex64 | np.complex128


@dataclass(frozen=True, eq=False)
class StoredSystem:
    """A matrix, the right-hand side stored with it if there is one, and what else a report says of the file."""

    matrix: csr_array[Any]
    rhs: NDArray[Any] | None
    format: str
    rhs_name: str | None = None
    unread: tuple[str, ...] = ()
    rhs_candidates: tuple[str, ...] = ()
    labels: Dense | None = None
    triangle: Literal["lower", "upper"] | None = None  # the only one, apart from diagonal blocks that mirror it


def read_matrix(
    path: str | os.PathLike[str], *, name: str | None = None, format: FileFormat | None = None
) -> csr_array[Scalar]:
    """Read a sparse matrix from a file.

    Parameters
    ----------
    path : str or path-like
        A Matrix Market, Harwell-Boeing, Rutherford-Boeing, MATLAB, Octave, PETSc, hypre IJ, Abaqus, ``.npz`` or
        ``.npy`` file, a text or CSV file of ``row column value`` triplets or of dense rows, or a zip or tar archive
        that holds one of these. It may be compressed with gzip, bzip2 or xz.
    name : str, optional
        The variable, or the file in an archive. By default it is the matrix called ``A``, or else the only one.
    format : str, optional
        By default the format is recognized by content. ``"dense"``, ``"triplets"``, ``"abaqus"`` or ``"hypre"`` says
        what a table of numbers is, and ``"csr"`` or ``"csc"`` what arrays called ``indptr`` and ``indices`` are.
        ``"matrix-market"``, ``"harwell-boeing"``, ``"matlab"``, ``"octave"``, ``"petsc"`` or ``"numpy"`` refuses a
        file of any other format.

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
    ImportError
        If it is a MATLAB v7.3 file and h5py is not installed.

    Warns
    -----
    UserWarning
        If the file holds only one triangle and does not say that the matrix is symmetric, or if it has another
        reading that is less likely but possible.

    See Also
    --------
    read_vector : Read a right-hand side.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import hlorasp
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "A.csv")
    ...     _ = path.write_text("row,col,value\\n0,0,4\\n0,1,-1\\n1,0,-2\\n1,1,3\\n")
    ...     A = hlorasp.read_matrix(path)
    >>> A.toarray()
    array([[ 4., -1.],
           [-2.,  3.]])
    """
    with _contents(os.fspath(path), Query("matrix", name, format)) as contents:
        matrix = _matrix(contents)
    if triangle := _triangle(contents, matrix):
        cause = f"the file holds only the {triangle} triangle, and is read as it stands"
        whole = "A + A.T - scipy.sparse.diags_array(A.diagonal())"
        if contents.block_triangle:
            whole = "scipy.sparse.triu(A) + scipy.sparse.triu(A, 1).T"
        remedy = f"if it stands for a symmetric matrix, use {whole}"
        warnings.warn(Fault(f"{cause}; {remedy}").located(os.fsdecode(path)), stacklevel=2)
    return matrix


def read_vector(
    path: str | os.PathLike[str], *, name: str | None = None, format: FileFormat | None = None
) -> NDArray[Scalar]:
    """Read one vector or several from a file.

    Parameters
    ----------
    path : str or path-like
        A text or CSV file with a column for each vector, or any file that `read_matrix` takes. From a file that
        holds a whole system, the right-hand side is read.
    name : str, optional
        The variable, the file in an archive, or the column under a header. By default it is the array called ``b`` or
        ``rhs``, or else the only one that fits the file's matrix.
    format : str, optional
        As for `read_matrix`. ``"dense"`` keeps every column of a table, even one that looks like an index.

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
    ImportError
        If it is a MATLAB v7.3 file and h5py is not installed.

    Warns
    -----
    UserWarning
        If a column is taken for an index by its values alone, or if the file has another possible reading.

    See Also
    --------
    read_matrix : Read a matrix.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import hlorasp
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "loads.csv")
    ...     _ = path.write_text("node,snow,wind\\n1,1.5,0\\n2,2.5,-1\\n3,0.5,4\\n")
    ...     both, wind = hlorasp.read_vector(path), hlorasp.read_vector(path, name="wind")
    >>> both.shape
    (3, 2)
    >>> wind
    array([ 0., -1.,  4.])
    """
    with _contents(os.fspath(path), Query("rhs", name, format)) as contents:
        return _rhs(contents)


def read_stored_system(
    source: Source, *, name: str | None = None, format: str | None = None, with_rhs: bool = True
) -> StoredSystem:
    """Read a matrix as `read_matrix` does, with the right-hand side stored in the same file."""
    with _contents(source, Query("system" if with_rhs else "matrix", name, format)) as contents:
        matrix, rhs, unread = _matrix(contents), contents.rhs, contents.unread
        rows = matrix.shape[0]
        if rhs is not None and not (with_rhs and (rhs.shape[:1] == (rows,) or rhs.shape == (1, rows))):
            rhs, unread = None, (contents.rhs_name or "right-hand side", *unread)
        vectors = None if rhs is None else _vectors(rhs)
        if vectors is not None and len(vectors) != rows:
            vectors = vectors.reshape(rows, -1)
        return StoredSystem(
            matrix, vectors, contents.format, contents.rhs_name, unread, contents.rhs_candidates, contents.labels,
            _triangle(contents, matrix),
        )  # fmt: skip


def read_vectors_for(
    system: StoredSystem, source: Source, *, name: str | None = None, format: str | None = None
) -> tuple[NDArray[Any], tuple[str, ...]]:
    """Read as `read_vector` does, helped by knowing the matrix. Return the names of the unread arrays too."""
    with _contents(source, Query("rhs", name, format, system.matrix.shape[0], system.labels)) as contents:
        return _rhs(contents), contents.unread


def _triangle(contents: Contents, matrix: csr_array[Any]) -> Literal["lower", "upper"] | None:
    return "upper" if contents.block_triangle else only_triangle(matrix)


def only_triangle(matrix: csr_array[Any]) -> Literal["lower", "upper"] | None:
    """The triangle that holds all the entries off the diagonal, if one does. The indices must be sorted."""
    rows = np.flatnonzero(np.diff(matrix.indptr))
    lower = (matrix.indices[matrix.indptr[rows]] < rows).any()
    upper = (matrix.indices[matrix.indptr[rows + 1] - 1] > rows).any()
    if lower == upper or matrix.shape[0] != matrix.shape[1]:
        return None
    return "lower" if lower else "upper"


@contextmanager
def _contents(source: Source, query: Query) -> Iterator[Contents]:
    """Parse a file, and report a fault in it or in the block as a ValueError that names the file."""
    if query.format not in (None, *FORMATS):
        raise ValueError(f"format must be one of {', '.join(FORMATS)}, not {query.format!r}")
    if not isinstance(query.name, str | None):
        raise TypeError(f"name must be a string, not {query.name!r}")
    shown = os.fsdecode(source) if isinstance(source, str | bytes | os.PathLike) else "standard input"
    try:
        contents = _parse(source, query)
        yield contents
    except Fault as fault:
        raise ValueError(fault.located(shown)) from None
    for warning in contents.warnings:
        warnings.warn(Fault(warning).located(shown), stacklevel=4)


def _parse(source: Source, query: Query) -> Contents:
    if isinstance(source, str | bytes | os.PathLike):
        path = os.fsdecode(source)
        with open(path, "rb") as file:
            data = file.read()
        data = hypre.with_other_parts(path, data, lambda part: Path(part).read_bytes() if Path(part).exists() else None)
    else:
        data = source.read()
    return parse(data, query, Allowance(len(data)))


def _rhs(contents: Contents) -> Dense:
    array = contents.vectors
    if array is None:
        raise _lacking("right-hand side", contents)
    if contents.lone and isinstance(array, coo_array) and is_square(array):
        raise Fault(f"the file holds a sparse {array.shape[0]} x {array.shape[1]} matrix and no right-hand side")
    return _vectors(array)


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


def _vectors(array: DenseOrSparse) -> Dense:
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
