"""The matrix of a subdomain that a group of ranks holds, and its move from one layout to another."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._base.types import Array, starts_of
from .._kernels.dissection import pieces as kernels
from .._kernels.dissection.subdomain import Subdomain
from .executor import Executor


@dataclass(frozen=True, eq=False)
class Piece:
    """Some rows and columns of the lower triangle, by ascending position. See the kernels' `pieces`."""

    values: Array
    starts: Array
    rows: Array
    columns: Array
    owner: Subdomain | None = None  # keeps the values alive

    @classmethod
    def of(cls, block: Array, rows: Array, columns: Array) -> Piece:
        """The last rows and columns of block[side, column, row]."""
        sides, width, height = block.shape
        starts = np.arange(width - len(columns), width) * height + (height - len(rows))
        return cls(block.reshape(sides, width * height), starts, rows, columns)

    @property
    def tops(self) -> Array:
        return np.searchsorted(self.rows, self.columns)

    @property
    def block(self) -> Array:
        """Of a piece that was made from a whole one."""
        return self.values.reshape(len(self.values), len(self.columns), len(self.rows))


@dataclass(eq=False)
class Contribution:
    """Every rank of the group has all the slots, and its own pieces."""

    slots: Array
    pieces: list[Piece]

    @classmethod
    def of(cls, subdomain: Subdomain | Contribution) -> Contribution:
        if isinstance(subdomain, Contribution):
            return subdomain
        positions = np.arange(len(subdomain.slots))
        return cls(subdomain.slots, [Piece(*subdomain.columns(), positions, positions, subdomain)])


@dataclass(frozen=True, eq=False)
class Layout:
    """The entry (i, j) belongs to the rank grid[lines[0, i], lines[1, j]]."""

    grid: Array
    lines: Array

    def place_of(self, rank: int) -> tuple[int, int]:
        """In the grid, or (-1, -1)."""
        found = np.argwhere(self.grid == rank)
        return tuple(found[0].tolist()) if len(found) else (-1, -1)

    @cached_property
    def members(self) -> list[list[Array]]:
        """The positions in each row of the grid, and in each column."""
        return [[np.flatnonzero(self.lines[axis] == k) for k in range(self.grid.shape[axis])] for axis in (0, 1)]

    def held_by(self, rank: int) -> tuple[Array, Array]:
        row, column = self.place_of(rank)
        return np.flatnonzero(self.lines[0] == row), np.flatnonzero(self.lines[1] == column)

    def places(self) -> Array:
        """The kernels' `Place` of each position, with the ranks numbered through the grid."""
        table = np.empty((self.lines.shape[1], 6), np.int64)
        table[:, 0], table[:, 1], table[:, 2] = np.arange(len(table)), self.lines[0] * self.grid.shape[1], self.lines[1]
        for axis, lines in enumerate(self.members):
            for members in lines:
                table[members, 3 + axis] = np.arange(len(members))
        table[:, 5] = np.bincount(self.lines[0])[self.lines[0]]
        return table

    @property
    def offset_type(self) -> type:
        rows, columns = (max(map(len, lines)) for lines in self.members)
        return np.int32 if rows * columns < 2**31 else np.int64


def assemble(contribution: Contribution, positions: Array, layout: Layout, executor: Executor) -> Piece:
    """This rank's piece of the sum of the contribution blocks in the layout's group, which that empties. Collective.

    `positions` says where each slot of the contribution stands in the layout.
    """
    team, ranks = executor.team, layout.grid.ravel().tolist()
    rows, columns = layout.held_by(team.rank)
    result = Piece.of(executor.zeros((executor.arithmetic.sides, len(columns), len(rows))), rows, columns)
    starts, offsets, leaving = _deal(contribution, layout.places()[positions], layout, result, executor)
    parts = {rank: slice(starts[k], starts[k + 1]) for k, rank in enumerate(ranks) if starts[k] < starts[k + 1]}
    counts = team.exchange({rank: np.array([part.stop - part.start]) for rank, part in parts.items()}, np.int64)
    places = {rank: executor.zeros(count[0], offsets.dtype) for rank, count in counts.items()}
    arrived = {rank: executor.zeros((count[0], executor.arithmetic.sides)) for rank, count in counts.items()}
    team.transfer({rank: offsets[part] for rank, part in parts.items()}, places)
    team.transfer({rank: leaving[part] for rank, part in parts.items()}, arrived)
    for rank in counts:
        kernels.add_entries(places[rank], arrived[rank], result.values)
    return result


def _deal(
    contribution: Contribution, places: Array, layout: Layout, own: Piece, executor: Executor
) -> tuple[Array, Array, Array]:
    """Add what stays to `own`. Returns where the entries for each rank of the grid begin, their offsets and values."""
    pieces, contribution.pieces = [piece for piece in contribution.pieces if len(piece.rows) and len(piece.columns)], []
    counts, here = np.zeros(layout.grid.size, np.int64), layout.grid.ravel() == executor.team.rank
    for piece in pieces:
        kernels.count_entries(piece.tops, places[piece.rows], places[piece.columns], counts)
    starts, own_rank = starts_of(counts * ~here), int(here.argmax()) if here.any() else -1
    offsets, leaving = (
        executor.zeros(starts[-1], layout.offset_type),
        executor.zeros((starts[-1], executor.arithmetic.sides)),
    )
    cursors, kind = starts.copy(), executor.arithmetic.kind
    for piece in pieces:
        kernels.deal_entries(
            kind, piece.values, piece.starts, piece.tops, places[piece.rows], places[piece.columns], own_rank,
            own.values, cursors, offsets, leaving,
        )  # fmt: skip
    return starts, offsets, leaving
