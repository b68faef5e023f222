"""Dense blocks of the inverse on their way down through the compression of an interface.

A cluster's transforms T0 and T1 leave coarse unknowns, and fine ones with pivots S of +-1 and no coupling. So

    Z = T1^T [Z_coarse 0; 0 S] T0
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._base.types import Array, inverse_of, ranges, starts_of
from .._kernels.sweep import Sweeper


class Wanted(NamedTuple):
    """Entries of the inverse by their slots, and their places in the result."""

    rows: Array
    columns: Array
    places: Array

    def select(self, which: Array) -> Wanted:
        return Wanted(self.rows[which], self.columns[which], self.places[which])


class Transforms:
    """Those of one level. An unknown that has none is in the cluster -1."""

    def __init__(self, runs: list[Sweeper], kind: str, length: int) -> None:
        headers = np.concatenate([np.zeros((0, 5), np.int32), *(run.headers for run in runs)])
        self.starts, self.sizes, self.ranks, self.positive, _ = headers.T
        self.cluster_of = np.full(length, -1, np.int32)
        self.cluster_of[ranges(self.starts, self.sizes)] = np.repeat(np.arange(len(headers)), self.sizes)
        self._conjugated, sides = kind in ("spd", "hermitian"), 2 if kind == "general" else 1
        self._pairs = [
            values.reshape(sides, size, size)
            for run in runs
            for size, values in zip(
                run.headers[:, 1],
                np.split(run.values, starts_of(sides * run.headers[:, 1] ** 2)[1:-1]),
                strict=False,
            )
        ]

    def transposed(self, cluster: int, slots: Array, *, of_rows: bool) -> Array:
        """Some rows of T1^T, which acts on the rows of Z, or of T0^T."""
        part: Array = self._pairs[cluster][-1 if of_rows else 0][slots - self.starts[cluster]]
        return part.conj() if of_rows and self._conjugated else part

    def coarse_slots(self, cluster: int) -> Array:
        return np.arange(self.starts[cluster], self.starts[cluster] + self.ranks[cluster], dtype=np.int32)

    def least_over_coarse(self, values: Array, empty: int) -> Array:
        """For each slot, the least of the values of the slots that stand for it after the transforms."""
        least = np.full(len(self.starts) + 1, empty, values.dtype)
        coarse = ranges(self.starts, self.ranks)
        np.minimum.at(least, self.cluster_of[coarse], values[coarse])
        return np.where(self.cluster_of < 0, values, least[self.cluster_of])


class Piece(NamedTuple):
    """The slots of one cluster along an edge of a block, before and after its transform."""

    cluster: int
    whole: slice
    coarse: slice


@dataclass(frozen=True, eq=False)
class Edge:
    """The rows, or the columns, of a block."""

    slots: Array  # ascending
    order: Array  # where those stand that were asked for
    coarse: Array
    pieces: list[Piece]

    @classmethod
    def of(cls, asked: Array, transforms: Transforms) -> Edge:
        ascending = np.argsort(asked).astype(np.int32)
        slots, pieces, coarse, count = asked[ascending], [], [], 0
        clusters = transforms.cluster_of[slots]
        for first, last in pairwise([0, *(1 + np.flatnonzero(np.diff(clusters))).tolist(), len(slots)]):
            cluster = int(clusters[first])
            coarse.append(slots[first:last] if cluster < 0 else transforms.coarse_slots(cluster))
            pieces.append(Piece(cluster, slice(first, last), slice(count, count := count + len(coarse[-1]))))
        return cls(slots, inverse_of(ascending), np.concatenate(coarse), pieces)


class Block:
    """Z on some slots of a level. It is computed when it is used, so that few are in memory at a time."""

    source: Array | Block  # Z on the coarse slots: a front has filled it in, or it is a block of the next level

    def __init__(self, rows: Array, columns: Array, transforms: Transforms) -> None:
        self._transforms, self.rows = transforms, Edge.of(rows, transforms)
        self.columns = self.rows if columns is rows else Edge.of(columns, transforms)
        self.wanted = Wanted(rows[:0], rows[:0], rows[:0])

    def evaluate(self, entries: Array) -> Array:
        """The block, with its slots ascending. Also writes its wanted entries. It can be called once."""
        source = self.source
        del self.source
        if isinstance(source, Block):
            source = source.evaluate(entries)[np.ix_(source.rows.order, source.columns.order)]
        z = self._expand(self._expand(source, of_rows=True).T, of_rows=False).T
        self._add_fine_parts(z)
        rows, columns, places = self.wanted
        entries[places] = z[np.searchsorted(self.rows.slots, rows), np.searchsorted(self.columns.slots, columns)]
        return z

    def _expand(self, coarse: Array, *, of_rows: bool) -> Array:
        edge = self.rows if of_rows else self.columns
        z = np.empty((len(edge.slots), coarse.shape[1]), coarse.dtype)
        for cluster, whole, own in edge.pieces:
            if cluster < 0:
                z[whole] = coarse[own]
            else:
                transform = self._transforms.transposed(cluster, edge.slots[whole], of_rows=of_rows)
                np.matmul(transform[:, : own.stop - own.start], coarse[own], out=z[whole])
        return z

    def _add_fine_parts(self, z: Array) -> None:
        transforms, across = self._transforms, {piece.cluster: piece.whole for piece in self.columns.pieces}
        for cluster, whole, _ in self.rows.pieces:
            if cluster >= 0 and cluster in across:
                rank = transforms.ranks[cluster]
                left = transforms.transposed(cluster, self.rows.slots[whole], of_rows=True)[:, rank:]
                right = transforms.transposed(cluster, self.columns.slots[across[cluster]], of_rows=False)[:, rank:]
                right[:, transforms.positive[cluster] :] *= -1
                z[whole, across[cluster]] += left @ right.T
