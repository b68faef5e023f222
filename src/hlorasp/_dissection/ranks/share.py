"""A rank's share of the matrix: its interior, and the separators' unknowns around that. The shares sum to the matrix.

An unknown's *name* is its global row. Its *holders* are the ranks that have it in their share.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from ..._analysis.scaled import Scaled
from ..._analysis.scaling import Scaling
from ..._analysis.symmetry import Sides
from ..._base.types import Array, ranges, starts_of
from ..._fronts.groups import deliver
from ..._kernels.dissection import symbolic
from ..._parallel.halo import Halo
from ..._parallel.rows import LARGEST_INDEX, Numbering, Rows
from ..._parallel.team import Team
from .separators import INTERIOR


@dataclass(frozen=True, eq=False)
class Share:
    starts: Array  # of the holders of each of this rank's rows
    holders: Array  # ascending
    halo: Halo  # pulls from the rows to their holders
    names: Array  # of the unknowns that this rank holds, ascending
    spans: Array  # their first and last holders

    @property
    def first_holders(self) -> Array:
        first: Array = self.holders[self.starts[:-1]]
        return first

    def matrix_of(self, scaled: Scaled) -> Scaled:
        """The share as a matrix of its own. An entry goes to the first holder of both its unknowns."""
        sides = scaled.take_sides()
        rows, general = sides.rows, scaled.kind == "general"
        values = [rows.data, sides.transposed][: 1 + general]
        stays = (np.diff(self.starts) == 1) & (self.first_holders == rows.team.rank)
        entries, ends = _entries_of(rows, np.flatnonzero(~stays))
        takers = _first_in_common(rows, self.starts, self.holders, *ends)
        names = rows.numbering.names()
        names = names.astype(np.int32) if rows.numbering.total <= LARGEST_INDEX else names
        arrived = deliver(rows.team, takers, names[ends[0]], names[ends[1]], *(side[entries] for side in values))
        local = np.searchsorted(self.names, names).astype(np.int32)
        indptr, (indices, *values) = _interleave(
            len(self.names), rows, stays, local, values, np.searchsorted(self.names, arrived[0]),
            [np.searchsorted(self.names, arrived[1]), *arrived[2:]],
        )  # fmt: skip
        matrix = Rows(indptr, indices, values[0], Numbering.of(Team(), np.array([0, len(self.names)]), indices))
        scale = Scaling(*map(self.halo.pull, scaled.scale))
        mates = None if scaled.mates is None else self._places_of(self.halo.pull(names[scaled.mates]))
        return replace(scaled, matrix=matrix, scale=scale, sides=Sides(matrix, values[-1]), mates=mates)

    def _places_of(self, others: Array) -> Array:
        """For each unknown of the share, where the one named is, or else its own place."""
        places = np.searchsorted(self.names, others)
        return np.where(np.append(self.names, -1)[places] == others, places, np.arange(len(places))).astype(np.int32)


def _interleave(
    count: int, rows: Rows, stays: Array, local: Array, values: list[Array], new_rows: Array, arrived: list[Array]
) -> tuple[Array, list[Array]]:
    """The rows that stay and the entries that arrived: their starts, and their columns and values."""
    lengths, foreign = np.bincount(new_rows, minlength=count), np.ones(count, bool)
    kept = local[: rows.count][stays]
    lengths[kept], foreign[kept] = np.diff(rows.indptr)[stays], False
    staying, new = np.repeat(stays, np.diff(rows.indptr)), np.repeat(foreign, lengths)
    old, arrays = ~new, []
    for own, others in zip([local.take(rows.indices), *values], arrived, strict=True):
        arrays.append(np.empty(len(new), own.dtype))
        arrays[-1][old], arrays[-1][new] = own[staying], others
    return starts_of(lengths), arrays


def _entries_of(matrix: Rows, rows: Array) -> tuple[Array, tuple[Array, Array]]:
    """The entries of some rows, and the row and the column of each."""
    lengths = np.diff(matrix.indptr)[rows]
    entries = ranges(matrix.indptr[rows], lengths)
    return entries, (np.repeat(rows, lengths).astype(np.int32), matrix.indices[entries])


def _with_ghosts(matrix: Rows, starts: Array, holders: Array) -> tuple[Array, Array]:
    more, (others,) = matrix.numbering.halo.pull_lists(starts, holders)
    return np.append(starts, starts[-1] + more[1:]), np.concatenate([holders, others])


def _first_in_common(matrix: Rows, starts: Array, holders: Array, rows: Array, columns: Array) -> Array:
    common: Array = symbolic.first_in_common(*_with_ghosts(matrix, starts, holders), rows, columns)
    return common


def _lists(matrix: Rows, rows: list[Array], ranks: list[Array]) -> tuple[Array, Array]:
    """The distinct ranks that are paired with each row."""
    pairs = np.concatenate(rows), np.concatenate(ranks)
    table = sp.csr_array((np.ones(len(pairs[0]), bool), pairs), shape=(matrix.count, matrix.team.size))
    return table.indptr.astype(np.int64), table.indices.astype(np.int32)


def find_shares(matrix: Rows, homes: Array, depths: Array) -> Share:
    """A separator's unknown is held by the homes of its interior neighbours, or else by its own.

    If two neighbours then have no holder in common, the one that is eliminated later gets the first of the other's.
    """
    team, halo, names = matrix.team, matrix.numbering.halo, matrix.numbering.names()
    rows, columns = _entries_of(matrix, np.flatnonzero(depths != INTERIOR))[1]
    homes, depths = halo.extend(homes), halo.extend(depths)
    inward = depths[columns] == INTERIOR
    alone = np.flatnonzero(np.bincount(rows[inward], minlength=matrix.count) == 0)
    held, ranks = [alone, rows[inward]], [homes[alone], homes[columns[inward]]]
    starts, holders = _with_ghosts(matrix, *_lists(matrix, held, ranks))

    later = (depths[rows] < depths[columns]) | ((depths[rows] == depths[columns]) & (names[rows] > names[columns]))
    rows, columns = rows[later & ~inward], columns[later & ~inward]
    apart = symbolic.first_in_common(starts, holders, rows, columns) < 0
    starts, holders = _lists(matrix, [*held, rows[apart]], [*ranks, holders[starts[columns[apart]]]])

    rows = np.repeat(np.arange(matrix.count, dtype=np.int32), np.diff(starts))
    copies = Halo.sending(team, holders)
    to_holders = Halo(team, {rank: rows[part] for rank, part in copies.offers.items()}, copies.counts)
    spans = to_holders.pull(np.column_stack([holders[starts[:-1]], holders[starts[1:] - 1]]))
    return Share(starts, holders, to_holders, to_holders.pull(names[: matrix.count]), spans)
