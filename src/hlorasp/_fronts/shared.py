"""The front between the two halves of a group, eliminated by all its ranks.

Its entries are dealt cyclically over a grid of the ranks. A panel of columns at a time goes to one of them, its
*owner*, which factors and stores it as a front of its own, and sends L along the rows of the grid and D U along the
columns. Columns without a stable pivot wait for the next panel.
"""

from __future__ import annotations

import numpy as np

from .._base.options import KINDS
from .._base.types import Array
from .._factor.choice import Imprecise
from .._kernels.dissection import pieces as kernels
from .._kernels.dissection.multifrontal import Eliminator
from .._kernels.lapack import Breakdown
from .contribution import Contribution, Layout, Piece
from .executor import Executor
from .groups import broadcast, grid_of
from .levels import LevelLog
from .parameters import PARAMETERS

_ROWS_AT_A_TIME = 8  # that are dealt to one row of the grid
_MOST_OWNERS = 32  # of one front: a sweep passes from each to the next
_FAILED = -1  # pivots of a panel


class SharedFront:
    """Slots are positions in the front, whose first `candidates` are to be eliminated."""

    def __init__(self, size: int, candidates: int, group: range, executor: Executor, log: LevelLog) -> None:
        self._executor, self._team, self._group, self._size = executor, executor.team, list(group), size
        self._log = log
        grid, positions = grid_of(group, size * size // PARAMETERS.least_piece), np.arange(size)
        narrowest, widest = PARAMETERS.panel
        width = min(max(size // (PARAMETERS.panels_a_rank * grid.size), narrowest), widest)
        lines = [positions // _ROWS_AT_A_TIME % grid.shape[0], positions // width % grid.shape[1]]
        self.layout = Layout(grid, np.array(lines))
        self._panels = [range(at, min(at + width, candidates)) for at in range(0, candidates, width)]
        chosen = _spaced(grid.size, min(len(self._panels), grid.size, _MOST_OWNERS))
        self.owners: list[int] = grid.ravel()[chosen].tolist()
        self._turns = _balanced_turns(size, self._panels, len(self.owners))
        self.left: Array = positions[:0]  # after this rank's last panel
        self.eliminated: Array = positions[:0]  # by all its panels
        self._waiting, self._columns = (
            positions[:0].astype(np.int32),
            np.zeros((executor.arithmetic.sides, 0, size), executor.arithmetic.dtype),
        )

    def eliminate(self, eliminator: Eliminator, piece: Piece) -> Contribution:
        """Returns the Schur complement. If a owner fails, it raises and the others return early."""
        holder, end = -1, 0  # of the waiting columns, and of the panels so far
        for panel, turn in zip(self._panels, self._turns, strict=True):
            owner = self.owners[turn]
            factors = self._factor(eliminator, self._collect(piece, panel, owner, holder), panel, owner)
            if factors is None:
                break
            self._update(eliminator, piece, panel.stop, owner, *factors)
            holder, end = owner, panel.stop
            self._log.report(end / self._panels[-1].stop)
        slots = np.concatenate([self._waiting, np.arange(end, self._size)]).astype(np.int32)
        rest = (own[own >= end] - end + len(self._waiting) for own in (piece.rows, piece.columns))
        contribution = Contribution(slots, [Piece.of(piece.block, *rest)])
        if holder == self._team.rank:
            contribution.pieces.append(Piece.of(self._columns, np.arange(len(slots)), np.arange(len(self._waiting))))
        return contribution

    def _collect(self, piece: Piece, panel: range, owner: int, holder: int) -> Array:
        """On the owner, the waiting columns and then the panel's."""
        team, executor, waiting = self._team, self._executor, len(self._waiting)
        if waiting and holder != owner and team.rank == holder:
            team.transfer({owner: self._columns}, {})
        if waiting and holder != owner and team.rank == owner:
            self._columns = executor.zeros((executor.arithmetic.sides, waiting, waiting + self._size - panel.start))
            team.transfer({}, {holder: self._columns})
        first, last = np.searchsorted(piece.columns, [panel.start, panel.stop])
        own = piece.block[:, first:last, np.searchsorted(piece.rows, panel.start) :]
        if team.rank != owner:
            team.transfer({owner: np.ascontiguousarray(own)}, {})
            return own
        senders = self.layout.grid[:, self.layout.lines[1, panel.start]].tolist()
        rows = {rank: some[some >= panel.start] for rank, some in zip(senders, self.layout.members[0], strict=True)}
        parts = {
            rank: executor.zeros((executor.arithmetic.sides, len(panel), len(rows[rank])))
            for rank in senders
            if rank != owner
        }
        team.transfer({}, parts)
        columns = executor.zeros((executor.arithmetic.sides, waiting + len(panel), waiting + self._size - panel.start))
        if waiting:
            columns[:, :waiting] = self._columns
        for rank in senders:
            where = slice(waiting, None) if len(senders) == 1 else rows[rank] + (waiting - panel.start)
            columns[:, waiting:, where] = parts.get(rank, own)
        return columns

    def _factor(
        self, eliminator: Eliminator, columns: Array, panel: range, owner: int
    ) -> tuple[int, Array, Array] | None:
        """The number of pivots and, on the owner, L and (D U)^T beside the panel. None if the owner has failed."""
        slots = np.concatenate([self._waiting, np.arange(panel.start, self._size)]).astype(np.int32)
        count = len(self._waiting) + len(panel)
        news, diagonals = np.full(count + 1, _FAILED, np.int32), np.empty((2, count), self._executor.arithmetic.dtype)
        if self._team.rank == owner:
            try:
                news[0] = eliminator.eliminate_panel(columns, slots, diagonals)
            except (Imprecise, Breakdown):
                broadcast(self._team, self._group, owner, news)
                raise
            news[1:] = slots[:count]
        broadcast(self._team, self._group, owner, news)
        if (pivots := int(news[0])) == _FAILED:
            return None
        self._waiting = news[1 + pivots :]
        if self._team.rank != owner:
            return pivots, columns, columns
        self.left, self.eliminated = slots[pivots:], np.append(self.eliminated, slots[:pivots])
        self._columns, lower = columns[:, pivots:, pivots:].copy(), columns[:, :pivots, count:]
        return pivots, lower, _weighted(lower, diagonals[:, :pivots], self._executor.arithmetic.kind)

    def _update(
        self, eliminator: Eliminator, piece: Piece, first: int, owner: int, pivots: int, lower: Array, upper: Array
    ) -> None:
        """F[first:, first:] -= L D U"""
        if pivots and self._team.rank in self.layout.grid:
            lower, upper = (self._spread(axis, part, pivots, first, owner) for axis, part in enumerate((lower, upper)))
            tops = np.searchsorted(piece.rows[piece.rows >= first], piece.columns[piece.columns >= first])
            for side, block in enumerate(piece.block):
                kernels.subtract_product(eliminator.space, lower[side], upper[side], tops, block)

    def _spread(self, axis: int, whole: Array, pivots: int, first: int, owner: int) -> Array:
        """Each row of the grid, or each column, gets its part through its rank that is level with the owner."""
        team, layout = self._team, self.layout
        lines, line = layout.grid.T if axis else layout.grid, layout.place_of(team.rank)[axis]
        relays = lines[:, layout.place_of(owner)[1 - axis]].tolist()
        members = [some[some >= first] - first for some in layout.members[axis]]
        if team.rank == owner:
            parts = {rank: whole.take(some, axis=2) for rank, some in zip(relays, members, strict=True)}
            part = parts.pop(owner)
            team.transfer(parts, {})
        else:
            part = np.empty(
                (self._executor.arithmetic.sides, pivots, len(members[line])), self._executor.arithmetic.dtype
            )
            team.transfer({}, {owner: part} if team.rank == relays[line] else {})
        broadcast(team, lines[line].tolist(), relays[line], part)
        return part


def _spaced(count: int, chosen: int) -> Array:
    return (2 * np.arange(chosen) + 1) * count // max(2 * chosen, 1)


def _balanced_turns(size: int, panels: list[range], owners: int) -> list[int]:
    """Consecutive panels for each owner: at least one, and about as many entries as the others."""
    entries = np.array([len(panel) * (size - panel.start) for panel in panels])
    turns = (np.cumsum(entries) - entries) * owners // max(entries.sum(), 1)
    numbers = np.arange(len(panels))
    lag = np.maximum.accumulate(np.maximum(numbers - turns, 0))
    result: list[int] = (numbers - np.minimum(lag, len(panels) - owners)).tolist()
    return result


def _weighted(lower: Array, diagonals: Array, kind: int) -> Array:
    """(D U)^T, and for the second side the like with L."""
    hermitian = kind == KINDS.index("hermitian") and lower.dtype.kind == "c"
    other, beside = lower.conj() if hermitian else lower[::-1], diagonals[1]
    result: Array = other * diagonals[0][:, None]
    pairs = np.flatnonzero(beside)
    result[:, pairs] += (beside.conj() if hermitian else beside)[pairs, None] * other[:, pairs + 1]
    result[:, pairs + 1] += beside[pairs, None] * other[:, pairs]
    return result
