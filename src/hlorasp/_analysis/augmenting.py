"""The cheapest matching of a distributed matrix's rows to its columns, by the Hungarian method.

Each phase grows shortest alternating paths from all free rows at once, moves the prices so that those paths cost
nothing, and augments along one path in each tree. The matrix stays where it is: only labels of columns travel.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._base.types import Array
from .._kernels.transversal import extend_forest
from .._parallel.halo import by_rank, owners_of
from .._parallel.rows import Numbering, Rows

_HOP = 2.0**-24  # of a unit: among paths of one cost the shortest wins, so that the trees share the free columns
_FIRST_RADIUS = 0.5  # units
_FARTHEST = 2.0**28  # units, up to which sums of hops are exact
_FRUITFUL = 0.25  # after a phase that matches a smaller share of the free rows, the search goes further


@dataclass(frozen=True, eq=False)
class Paths:
    """One rank's part of the trees. A row is reached through its column, and a column from a row."""

    mates: Array  # of each known column: its row if that is an own one, else -1
    column_distance: Array  # the least that own rows offer
    reached_from: Array  # the own row that offers it
    row_distance: Array
    root: Array  # of each own row's tree, by global number


def cheapest_matching(costs: Rows) -> tuple[Array, Array, Array]:
    """Each own row's column by global number, or -1 if no complete matching exists; and the dual prices of the own
    rows and columns. The costs are whole numbers."""
    search, radius = _Search(costs), _FIRST_RADIUS
    while free := costs.team.sum(np.count_nonzero(search.column_of < 0)):
        matched = search.phase(radius)
        if not matched and radius == _FARTHEST:
            break
        if matched < _FRUITFUL * free:
            radius = min(4 * radius + 2.5, _FARTHEST)
    if not free:
        search.restore_prices()
    return search.column_of, search.row_price, search.column_price


class _Search:
    """Cost minus row price minus column price is never negative, and is zero for matched entries."""

    def __init__(self, costs: Rows) -> None:
        self._costs, self._numbering, count = costs, costs.numbering, costs.count
        rows, filled = costs.row_of_entries(), np.flatnonzero(np.diff(costs.indptr))
        self.row_price, self.column_price = np.zeros((2, count))
        self.row_price[filled] = np.minimum.reduceat(costs.data, costs.indptr[filled])
        reduced, least = costs.data - self.row_price[rows], np.full(self._numbering.known, np.inf)
        np.minimum.at(least, costs.indices, reduced)
        used = np.flatnonzero(least < np.inf)
        columns, prices = self._least(self._numbering.names()[used], least[used])
        self.column_price[columns] = prices
        self._first_column_price = self.column_price.copy()
        diagonal = np.flatnonzero(costs.indices == rows)
        tight = rows[diagonal][reduced[diagonal] == self.column_price[rows[diagonal]]]
        self.column_of = np.full(count, -1, np.int64)
        self.column_of[tight] = self._numbering.first + tight.astype(np.int64)

    def phase(self, radius: float) -> int:
        """Match free rows that have a path below this cost to a free column. Returns their number."""
        numbering, row_of = self._numbering, self._rows_of_columns()
        forest, parents = self._grow(numbering.halo.extend(row_of), np.where(self.column_of < 0, 0, np.inf), radius)
        reached = np.flatnonzero(forest.column_distance < np.inf)
        offers = forest.column_distance[reached], numbering.first + forest.reached_from[reached].astype(np.int64)
        columns, distances, rows, roots = self._least(
            numbering.names()[reached], *offers, forest.root[forest.reached_from[reached]]
        )
        free = row_of[columns] < 0
        _, lengths, rows, ends = self._least(roots[free], distances[free], rows[free], numbering.first + columns[free])
        longest = np.floor(numbering.team.max(lengths.max(initial=0)))
        self.row_price += np.maximum(longest - np.floor(forest.row_distance), 0)
        self.column_price[columns] -= np.maximum(longest - np.floor(distances), 0)
        self._augment(rows.astype(np.int64), ends, parents)
        return int(numbering.team.sum(len(ends)))

    def restore_prices(self) -> None:
        """Take the prices back towards their first values, as far as they still prove the complete matching.

        A phase moves those of all trees by its longest path. As a scaling, that would spread the rows far more than
        need be, and the factor would lose digits in the caller's units.
        """
        numbering, row_of, lost = self._numbering, self._rows_of_columns(), np.empty(self._numbering.own)
        rows, losses = _post(numbering, row_of, self._first_column_price - self.column_price)
        lost[rows] = losses
        regained = np.floor(self._grow(numbering.halo.extend(row_of), lost, _FARTHEST)[0].row_distance)
        columns, gains = _post(numbering, self.column_of, regained)
        self.row_price -= regained
        self.column_price[columns] += gains

    def _rows_of_columns(self) -> Array:
        numbering, matched = self._numbering, np.flatnonzero(self.column_of >= 0)
        row_of = np.full(numbering.own, -1, np.int64)
        columns, rows = _post(numbering, self.column_of[matched], numbering.first + matched)
        row_of[columns] = rows
        return row_of

    def _grow(self, row_of: Array, distances: Array, radius: float) -> tuple[Paths, Array]:
        """The trees from the rows with finite `distances`, and for each own row the row that reached its column."""
        numbering, own, first = self._numbering, self._numbering.own, self._numbering.first
        here = (row_of >= first) & (row_of < first + own)
        forest = Paths(
            np.where(here, row_of - first, -1).astype(np.int32), np.full(numbering.known, np.inf),
            np.zeros(numbering.known, np.int32), distances, first + np.arange(own),
        )  # fmt: skip
        prices = self.row_price, numbering.halo.extend(self.column_price)
        away, parents = np.flatnonzero((row_of >= 0) & ~here), np.full(own, -1, np.int64)
        told, heard, seeds = np.full(len(away), np.inf), np.full(own, np.inf), np.flatnonzero(distances < np.inf)
        while numbering.team.any(len(seeds)):
            extend_forest(self._costs, prices, forest, seeds, _HOP, radius)
            now = forest.column_distance[away]
            news, told = away[now < told], now
            sources = forest.reached_from[news].astype(np.int64)
            rows, distances, sources, roots = self._least(
                row_of[news], forest.column_distance[news], first + sources, forest.root[sources]
            )
            better = distances < forest.row_distance[rows]
            seeds = rows[better]
            forest.row_distance[seeds] = heard[seeds] = distances[better]
            parents[seeds], forest.root[seeds] = sources[better], roots[better]
        columns = np.flatnonzero(here)
        columns = columns[forest.row_distance[forest.mates[columns]] < heard[forest.mates[columns]]]
        parents[forest.mates[columns]] = first + forest.reached_from[columns].astype(np.int64)
        return forest, parents

    def _augment(self, rows: Array, columns: Array, parents: Array) -> None:
        """Give each row its column, and the one that it had to its parent, and so on back to the root."""
        numbering = self._numbering
        while numbering.team.any(len(rows)):
            rows, columns = _post(numbering, rows, columns)
            rows, columns = rows + numbering.first, columns.astype(np.int64)
            while (here := (rows >= numbering.first) & (rows < numbering.first + numbering.own)).any():
                own = rows[here] - numbering.first
                rows[here], columns[here], self.column_of[own] = parents[own], self.column_of[own], columns[here]
            rows, columns = rows[rows >= 0], columns[rows >= 0]

    def _least(self, names: Array, keys: Array, *others: Array) -> list[Array]:
        """`_post`, but of the items with one name only that with the least key arrives."""
        arrived = _post(self._numbering, names, keys, *others)
        least, winner = np.full(self._numbering.own, np.inf), np.full(self._numbering.own, -1)
        np.minimum.at(least, arrived[0], arrived[1])
        best = np.flatnonzero(arrived[1] == least[arrived[0]])
        winner[arrived[0][best]] = best
        best = best[winner[arrived[0][best]] == best]
        return [values[best] for values in arrived]


def _post(numbering: Numbering, names: Array, *arrays: Array) -> list[Array]:
    """Send the items to the owners of their names, in one message. Returns local numbers, and the rest as floats."""
    team, table = numbering.team, np.column_stack([names, *arrays]).astype(float, copy=False)
    parts = by_rank(owners_of(numbering.offsets, names), team.size)
    pieces = team.exchange({rank: table[part].ravel() for rank, part in parts.items()}, float)
    local, *rest = np.concatenate([np.zeros(0), *pieces.values()]).reshape(-1, table.shape[1]).T
    return [local.astype(np.int64) - numbering.first, *rest]
