"""Type names and index arithmetic that every layer uses."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csr_array, sparray, spmatrix

Array = NDArray[Any]

Trans = Literal["N", "T", "H"]
Method = Literal["auto", "cg", "gmres", "refinement"]
Algorithm = Literal["auto", "lorasp", "dissection", "pmultigrid"]
Truncation = Literal["scaled", "relative"]
Kind = Literal["auto", "spd", "hermitian", "symmetric", "general"]
Partition: TypeAlias = Literal["auto", "matching", "metis"] | Sequence[int] | NDArray[np.integer[Any]]
Precision = Literal["auto", "single", "double"]
Schedule = Literal["async", "bulk"]

if TYPE_CHECKING:  # mpi4py is optional, and older SciPy takes no type parameters
    from mpi4py.MPI import Comm as Comm

    Csr: TypeAlias = csr_array[Any]
    Sparse: TypeAlias = sparray[Any] | spmatrix[Any]
else:
    Comm, Csr, Sparse = object, csr_array, sparray | spmatrix

Matrix: TypeAlias = Sparse | ArrayLike
Seed: TypeAlias = "int | Sequence[int] | np.random.SeedSequence | np.random.BitGenerator | np.random.Generator"


def scalar_of(dtype: np.dtype[Any], *, single: bool) -> np.dtype[Any]:
    """Real or complex like `dtype`."""
    return np.dtype(("F" if single else "D") if dtype.kind == "c" else ("f" if single else "d"))


def starts_of(counts: Array) -> Array:
    """The 64-bit offsets of consecutive pieces, with the total at the end."""
    starts = np.zeros(len(counts) + 1, np.int64)
    np.cumsum(counts, dtype=np.int64, out=starts[1:])
    return starts


def ranges(first: Array, counts: Array) -> Array:
    """The ranges first[i] .. first[i] + counts[i], one after another."""
    starts = starts_of(counts)
    result: Array = np.repeat(first - starts[:-1], counts)
    result += np.arange(starts[-1])
    return result


def inverse_of(permutation: Array) -> Array:
    inverse = np.empty_like(permutation)
    inverse[permutation] = np.arange(len(permutation), dtype=permutation.dtype)
    return inverse
