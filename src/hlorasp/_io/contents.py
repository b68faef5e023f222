"""What a caller asks of a file, and what a reader found in it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

from numpy.typing import NDArray
from scipy.sparse import coo_array

Dense: TypeAlias = NDArray[Any]
Sparse: TypeAlias = "coo_array[Any, tuple[int, int]]"
# Sparse data stays in coordinates until it is asked for: there, a false size takes no memory.
DenseOrSparse: TypeAlias = "Dense | Sparse"


@dataclass(frozen=True, eq=False)
class Query:
    part: Literal["matrix", "rhs", "system"]  # a system is a matrix and, if the file has one, its right-hand side
    name: str | None = None  # of the right-hand side if only that is asked for, and otherwise of the matrix
    format: str | None = None
    # What is known of the matrix that a right-hand side is for.
    rows: int | None = None
    labels: Dense | None = None


@dataclass(frozen=True, eq=False)
class Contents:
    format: str  # in words, for the report
    matrix: DenseOrSparse | None = None
    rhs: DenseOrSparse | None = None
    lone: bool = False  # `matrix` is the file's only array, so it may as well be meant as vectors
    block_triangle: bool = False  # `matrix` may be the upper triangle of a symmetric one, with whole diagonal blocks
    advice: str = ""  # what to tell a caller who wants the part that is None
    warnings: tuple[str, ...] = ()  # each a doubt, how it was settled, and the way to settle it otherwise
    labels: Dense | None = None  # of the unknowns, ascending, where the file does not number them
    rhs_name: str | None = None
    unread: tuple[str, ...] = ()  # the names of the other arrays
    rhs_candidates: tuple[str, ...] = ()  # those of them that have the shape of a right-hand side

    @property
    def vectors(self) -> DenseOrSparse | None:
        """What a caller gets who asks for a right-hand side."""
        return self.matrix if self.lone else self.rhs
