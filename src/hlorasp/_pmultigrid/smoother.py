"""The scaled matrix in the smoother's order, in node blocks, split at the diagonal."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._base.types import Array, starts_of
from .._kernels import galerkin
from .._kernels.memory import Budget
from .._kernels.smoother import Blocks
from .._parallel.rows import Rows
from .._parallel.threads import Pool
from .coarse import selected
from .layout import Layout, Slots, turns_of
from .shares import on_shares


class Misfit(ValueError):
    """The matrix has entries that the layout did not expect."""


class Smoother:
    """Block Gauss-Seidel on the nodes. The constraints are not smoothed. Every method is collective."""

    def __init__(
        self, matrix: Rows, layout: Layout, row_scale: Array, scale: Array, dtype: np.dtype[Any], budget: Budget,
        pool: Pool,
    ) -> None:  # fmt: skip
        self.layout, self._team, self._turns = layout, matrix.team, turns_of(matrix)
        self.slots = slots = Slots.of(layout, matrix, self._turns)
        rows, scale = layout.rows(), matrix.numbering.halo.extend(scale)
        self._split(matrix, rows[: layout.smoothed], row_scale, scale, dtype, budget, pool)

        def coupling(rows: Array, columns: Array) -> Blocks:
            starts, columns, values = selected(matrix, rows, np.where(columns, slots.slot, -1), row_scale, scale, pool)
            budget.reserve(len(columns) * (4 + dtype.itemsize))
            return Blocks(starts, columns, values.astype(dtype), 1)

        self.constraints = self.multipliers = None  # their rows in the nodes' columns, and the reverse
        if (slots.node < 0).any():
            self.constraints = coupling(rows[layout.smoothed :], slots.node >= 0)
            self.multipliers = coupling(rows[: layout.smoothed], slots.node < 0)

    def _split(
        self, matrix: Rows, rows: Array, row_scale: Array, scale: Array, dtype: np.dtype[Any], budget: Budget,
        pool: Pool,
    ) -> None:  # fmt: skip
        layout, slots, size = self.layout, self.slots, self.layout.size
        lengths = np.append(np.diff(matrix.indptr), 0)
        work = starts_of(lengths[rows])[::size]
        ends = layout.chunks[layout.colours]
        spans = np.repeat(np.column_stack([ends[:-1], ends[1:]]), np.diff(layout.colours), axis=0)
        before, behind = np.empty((2, len(work) - 1), np.int32)
        fits = on_shares(
            pool, galerkin.count_blocks, work[layout.chunks], matrix.indptr, matrix.indices, rows, slots.node, size,
            slots.nodes, slots.early, layout.chunks, spans, before, behind,
        )  # fmt: skip
        if not self._team.all(all(fits)):
            raise Misfit("two chunks of one colour are coupled")

        def triangle(counts: Array, backwards: bool) -> Blocks:
            starts = starts_of(counts[::-1] if backwards else counts)
            budget.reserve(int(starts[-1]) * (4 + size**2 * dtype.itemsize))
            values = np.zeros(starts[-1] * size**2 + 1, dtype)
            return Blocks(starts, np.empty(starts[-1], np.int32), values, size, backwards)

        self.lower, self.upper = triangle(before, False), triangle(behind, True)
        self.inverses = np.zeros(len(rows) * size + 1, dtype)
        on_shares(
            pool, galerkin.fill_blocks, work, matrix.indptr, matrix.indices, matrix.data, rows, slots.node, slots.slot,
            size, slots.nodes, slots.early, lengths.max(), row_scale, scale, self.lower, self.upper, self.inverses,
        )  # fmt: skip

    @property
    def parts(self) -> list[Blocks]:
        return [part for part in (self.lower, self.upper, self.constraints, self.multipliers) if part is not None]

    def forward(self, load: Array, x: Array, total: Array | None) -> None:
        """Solve with the lower triangle, and add the solution to `total`. It ends with the ghosts up to date."""
        for turn in range(self._turns.max() + 1):
            self.lower.substitute(self.inverses, self.layout.chunks, self._colours(turn), load, x, total)
            self.exchange(x)

    def backward(self, load: Array, x: Array) -> None:
        for turn in reversed(range(self._turns.max() + 1)):
            self.upper.substitute(self.inverses, self.layout.chunks, self._colours(turn), load, x)
            if turn:
                self.exchange(x)

    def _colours(self, turn: int) -> Array:
        colours, late = self.layout.colours, self.layout.late
        return (
            colours[: late + 1] if not turn else colours[late:] if turn == self._turns[self._team.rank] else colours[:1]
        )

    def exchange(self, x: Array) -> None:
        if self._team.size > 1:
            x[self.slots.slot[len(self.layout.slots) :]] = self.slots.halo.pull(x)
