"""What the kernels' `interfaces` do with a subdomain, for a contribution block that is dealt by cluster.

A *tile* is the block between two clusters. Each function gives this rank's summand.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._base.options import KINDS
from ..._base.types import Array, ranges, starts_of
from ..._fronts.contribution import Contribution, Piece
from ..._kernels.dissection.pieces import count_flops
from ..._kernels.workspace import Workspace
from ..interface import IDENTITY


class _Cluster(NamedTuple):
    """A row of `Interface.table`."""

    top: int
    size: int
    offset: int
    rank: int
    form: int
    part: int  # a contribution block has all clusters, so this is the offset

    def block(self, flat: Array) -> Array:
        return flat[self.offset : self.offset + self.size**2].reshape(self.size, self.size).T


@dataclass(frozen=True)
class Tiles:
    kind: int

    def _mirror(self, values: Array) -> Array:
        return values.conj() if self.kind == KINDS.index("hermitian") else values

    def _each(self, piece: Piece, table: Array) -> Iterator[tuple[_Cluster, _Cluster, Array]]:
        """The tiles on and below the diagonal, as views by side, row and column."""
        block = piece.block.transpose(0, 2, 1)
        for column, left in _held(piece.columns, table):
            for row, top in _held(piece.rows, table):
                if row.top >= column.top:
                    yield row, column, block[:, top : top + row.size, left : left + column.size]

    def _whole(self, tile: Array) -> Array:
        """A diagonal tile with both its triangles."""
        whole: Array = np.tril(tile) + np.triu(self._mirror(tile[::-1]).transpose(0, 2, 1), 1)
        return whole

    def _transformed(self, space: Workspace, tile: Array, row: _Cluster, column: _Cluster, *transforms: Array) -> Array:
        """T0 M T1^T, and the like for the second side."""
        sides = transforms[: len(tile)]
        if row.form != IDENTITY:
            tile = np.stack([row.block(flat)[: row.rank] for flat in sides]) @ tile
            count_flops(space, 2.0 * tile.size * row.size)
        if column.form != IDENTITY:
            tile = tile @ self._mirror(np.stack([column.block(flat)[: column.rank].T for flat in sides[::-1]]))
            count_flops(space, 2.0 * tile.size * column.size)
        return tile

    def add_diagonal_blocks(self, contribution: Contribution, order: Array, table: Array, blocks: Array) -> None:
        for row, column, tile in self._each(contribution.pieces[0], table):
            if row == column:
                row.block(blocks)[:] += self._whole(tile)[0]

    def add_coupling_grams(
        self,
        space: Workspace,
        contribution: Contribution,
        places: Array,
        table: Array,
        left: Array,
        right: Array,
        least: int,
        grams: Array,
    ) -> None:
        for row, column, tile in self._each(contribution.pieces[0], table):
            if row == column or max(row.size, column.size) < least:
                continue
            for side, scaled in enumerate(self._transformed(space, tile, row, column, left, right)):
                scaled = scaled.conj() if side else scaled
                across = scaled.conj().T @ scaled
                row.block(grams)[:] += scaled @ scaled.conj().T
                column.block(grams)[:] += across.conj() if self.kind == KINDS.index("symmetric") else across
                count_flops(space, float(scaled.size * (row.size + column.size)))

    def times_vectors(self, contribution: Contribution, x: Array, out: Array) -> None:
        piece = contribution.pieces[0]
        below = piece.block * (piece.rows > piece.columns[:, None])
        out[piece.rows] += (piece.block[0] * (piece.rows >= piece.columns[:, None])).T @ x[piece.columns]
        out[piece.columns] += self._mirror(below[-1]) @ x[piece.rows]

    def coarsened(
        self, space: Workspace, contribution: Contribution, places: Array, table: Array, left: Array, right: Array
    ) -> Contribution:
        """Its slots are yet to be set."""
        piece, coarse = contribution.pieces[0], table.copy()
        coarse[:, 0], coarse[:, 1] = starts_of(table[:, 3])[:-1], table[:, 3]
        rows, columns = (ranges(*coarse[np.isin(table[:, 0], own), :2].T) for own in (piece.rows, piece.columns))
        block = np.zeros((len(piece.values), len(columns), len(rows)), piece.values.dtype)
        tops = dict(zip(table[:, 0].tolist(), coarse[:, 0].tolist(), strict=True))
        for row, column, tile in self._each(piece, table):
            tile = self._transformed(space, self._whole(tile) if row == column else tile, row, column, left, right)
            top, first = np.searchsorted(rows, tops[row.top]), np.searchsorted(columns, tops[column.top])
            block[:, first : first + column.rank, top : top + row.rank] = tile.transpose(0, 2, 1)
        return Contribution(contribution.slots[:0], [Piece.of(block, rows, columns)])


def _held(positions: Array, table: Array) -> list[tuple[_Cluster, int]]:
    """The clusters among a piece's rows or columns, and where each begins there."""
    held = table[np.isin(table[:, 0], positions)]
    return list(zip(map(_Cluster._make, held.tolist()), np.searchsorted(positions, held[:, 0]).tolist(), strict=True))
