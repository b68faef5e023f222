"""The block triangular form. Only its diagonal blocks need a factor: the rest of the matrix is a substitution.

Small blocks are factored here. The matrix that is left for an algorithm has the large ones, and for each row of a
small one a single entry that stands in for it.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from .._base.stats import Stats
from .._base.types import Array, inverse_of, starts_of
from .._kernels import blocks as kernels
from .._kernels import graph
from .._parallel.rows import LARGEST_INDEX, Rows
from .parameters import PARAMETERS


@dataclass(frozen=True, eq=False)
class Form:
    """It holds for any matrix within the pattern."""

    matching: Array  # each row's column
    labels: Array  # each row's block, which depends only on blocks with lower numbers
    small: int  # the most unknowns of a block that is factored as a dense matrix


@dataclass(frozen=True, eq=False)
class Blocks:
    """In stages: some large blocks that are independent, and then the small ones that they make solvable."""

    form: Form
    matrix: Rows
    rows: Array  # at each position
    columns: Array
    positions: Array  # of each column
    starts: Array  # the first position of each block
    cuts: Array  # the first small block of stage 0, the first large and the first small one of stage 1, and so on
    weights: Array  # of the rows, under which a small block is factored: the reciprocals of their stand-ins
    offsets: Array  # of each block among the factors
    factors: Array
    pivots: Array  # their product is the determinant of the matrix, over that with the stand-ins

    @property
    def nbytes(self) -> int:
        arrays = self.rows, self.columns, self.positions, self.starts, self.weights, self.offsets, self.pivots
        return sum(array.nbytes for array in (*arrays, self.factors))

    def counted_in(self, stats: Stats) -> Stats:
        """The small blocks count as a part of the first level."""
        entries, nbytes, first = self.factors.size, self.nbytes, stats.levels[0]
        levels = replace(first, entries=first.entries + entries, nbytes=first.nbytes + nbytes), *stats.levels[1:]
        return replace(stats, entries=stats.entries + entries, nbytes=stats.nbytes + nbytes, levels=levels)

    @property
    def spans(self) -> list[slice]:
        """The positions of the large blocks of each stage but 0."""
        ends = self.starts[self.cuts[1:-1]].tolist()
        return [slice(first, last) for first, last in zip(ends[::2], ends[1::2], strict=True)]

    def solve(self, b: Array, transposed: bool, solve_large: Callable[[int, Array], Array]) -> Array:
        """`solve_large` takes the number of a span and the right-hand sides at its positions."""
        source, target = (self.columns, self.rows) if transposed else (self.rows, self.columns)
        y, x, cuts, spans = b.take(source, axis=0), np.empty_like(b), self.cuts.tolist(), self.spans
        for step in range(len(cuts) - 1)[:: -1 if transposed else 1]:
            if not transposed:
                kernels.substitute(self, cuts[step], cuts[step + 1], y, False)
            if step % 2:
                y[spans[step // 2]] = solve_large(step // 2, y[spans[step // 2]])
            if transposed:
                kernels.substitute(self, cuts[step], cuts[step + 1], y, True)
        x[target] = y
        return x


def find_form(matrix: Rows, diagonal: Array, fixed: int) -> Form | None:
    """None unless there is more to it than one block and some `fixed` rows. For one process."""
    n, columns, matching = matrix.count, matrix.indices, np.arange(matrix.count, dtype=np.int32)
    if len(columns) > LARGEST_INDEX:
        return None
    if not diagonal.all():
        flipped = matrix.with_data(np.ones(len(columns), bool)).local().tocsc()
        if (found := kernels.complete_matching(matrix.indptr, columns, flipped.indptr, flipped.indices)) is None:
            return None
        matching, columns = found, inverse_of(found)[columns]
    links = sp.csr_array((np.empty(len(columns)), columns, matrix.indptr.astype(np.int32)), shape=(n, n))
    labels = connected_components(links, connection="strong")[1]  # numbered as the search completes them
    if n - np.bincount(labels).max() - fixed <= PARAMETERS.least_split * n:
        return None
    return Form(matching, labels, PARAMETERS.small_block)


def split(matrix: Rows, form: Form) -> tuple[Blocks, Rows] | None:
    """The blocks, and the matrix that is left to factor. None if it lacks the form, or a small block is singular."""
    labels, column_labels, sizes = form.labels, np.empty_like(form.labels), np.bincount(form.labels)
    column_labels[form.matching], large = labels, (sizes > form.small).astype(np.int32)
    rows = graph.group(labels, len(sizes))[1]
    stages = kernels.count_stages(matrix.indptr, matrix.indices, rows, labels, column_labels, large)
    if stages is None:
        return None
    cuts, order = graph.group(2 * stages - large, 2 * int(stages.max()) + 1)
    starts, rows = graph.group(inverse_of(order)[labels], len(sizes))
    arrays = kernels.diagonal_part(
        matrix.indptr, matrix.indices, matrix.data, form.matching, labels, column_labels, large
    )
    rest, columns, offsets = (
        Rows(*arrays, matrix.numbering),
        form.matching[rows],
        starts_of((sizes**2 * (1 - large))[order]),
    )
    if (rest.indptr[1:] == rest.indptr[:-1]).any():
        return None
    with np.errstate(divide="ignore", over="ignore"):
        weights = 1 / np.abs(rest.data[rest.indptr[:-1]])
    factors, pivots = np.empty(offsets[-1], matrix.data.dtype), np.ones(matrix.count, matrix.data.dtype)
    positions, starts = inverse_of(columns), starts.astype(np.int64)
    blocks = Blocks(form, matrix, rows, columns, positions, starts, cuts, weights, offsets, factors, pivots)
    return (blocks, rest) if kernels.factor_blocks(blocks, factors, pivots) else None
