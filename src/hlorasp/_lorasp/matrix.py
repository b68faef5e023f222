"""A level's matrix, by nodes: single unknowns on level 0, the coarse unknowns of one cluster above it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._base.types import Array, starts_of
from .._parallel.halo import Halo
from .._parallel.rows import Numbering


@dataclass(frozen=True, eq=False)
class LevelMatrix:
    """Block rows, each column-major. Above level 0, a row omits the nodes that will be processed before it."""

    numbering: Numbering
    indptr: Array
    indices: Array
    value_start: Array
    values: list[Array]  # for each side
    sizes: Array  # of the own nodes
    weights: Array  # per unknown, in node order
    modes: Array  # (unknowns, k) near-nullspace vectors

    @property
    def nbytes(self) -> int:
        return self.indices.nbytes + sum(values.nbytes for values in self.values)

    def folded(self, fold: Halo, offsets: Array) -> tuple[LevelMatrix, Halo]:
        """The matrix after its nodes have moved to the layout `offsets`, and the halo that moves its unknowns."""
        team = fold.team
        names = fold.push_back(np.arange(*offsets[team.rank : team.rank + 2]), len(self.sizes))
        lists = self.indptr, self.value_start, starts_of(self.sizes)
        lengths = fold.pull_all(*map(np.diff, lists))
        (indptr, blocks), (value_start, entries), (starts, unknowns) = map(fold.of_lists, lists, lengths)
        names = blocks.pull(self.numbering.halo.extend(names)[self.indices])
        values = [entries.pull(side) for side in self.values]
        unknowns = replace(unknowns, offers={rank: rows.astype(np.int32) for rank, rows in unknowns.offers.items()})
        numbering, sizes = Numbering.of(team, offsets, names), np.diff(starts).astype(np.int32)
        weights, modes = unknowns.pull_all(self.weights, self.modes)
        matrix = LevelMatrix(numbering, indptr, numbering.to_local(names), value_start, values, sizes, weights, modes)
        return matrix, unknowns
