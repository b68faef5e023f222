"""What a reader found in a file, and how the matrix and right-hand side are picked from named arrays."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

from numpy.typing import NDArray
from scipy.sparse import coo_array

Dense: TypeAlias = NDArray[Any]
Sparse: TypeAlias = "coo_array[Any, tuple[int, int]]"
# Sparse data stays in coordinates until it is asked for: there, a false size takes no memory.
Array: TypeAlias = "Dense | Sparse"


@dataclass(frozen=True)
class Contents:
    format: str
    matrix: Array | None = None
    rhs: Array | None = None
    lone: bool = False  # `matrix` is the file's only array, so it may as well be meant as vectors
    advice: str = ""  # what to tell a caller who wants the part that is None


def pick_by_name(format: str, arrays: Mapping[str, Array]) -> Contents:
    """Take `A` and `b` (or `rhs`), also as fields of a structure; failing that, the only candidate for each."""
    if len(arrays) == 1:
        return Contents(format, next(iter(arrays.values())), lone=True)

    def called(*wanted: str) -> list[str]:
        return [name for name in arrays if name.rpartition(".")[2] in wanted]

    vectors = [name for name, array in arrays.items() if sum(extent > 1 for extent in array.shape) == 1]
    matrices = [name for name, array in arrays.items() if array.ndim == 2 and min(array.shape) > 1]
    sparse = [name for name in matrices if isinstance(arrays[name], coo_array)]
    matrix = called("A") or sparse or matrices
    # Beside a matrix, a vector of another name may be a solution or coordinates.
    rhs = called("b") or called("rhs", "RHS") or ([] if matrices else vectors)
    return Contents(
        format,
        arrays[matrix[0]] if len(matrix) == 1 else None,
        arrays[rhs[0]] if len(rhs) == 1 else None,
        advice=f"its numeric arrays are: {', '.join(arrays)[:200] or 'none'}; "
        "name the matrix A and the right-hand side b",
    )
