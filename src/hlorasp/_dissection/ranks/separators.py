"""Vertex separators between the ranks, from the top of their tree down.

The rows of a group's two halves meet at a cut. A band of the graph around it goes to one rank, which makes the
separator as light as it can. Nodes that end on the other side get a new *home* there.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._base.types import Array, ranges, starts_of
from ..._fronts.groups import common_depth, deliver, groups_at, height
from ..._kernels.dissection.separators import Bisector
from ..._kernels.memory import Budget
from ..._kernels.workspace import Workspace
from ..._parallel.halo import owners_of
from ..._parallel.rows import Numbering, Rows
from ..._parallel.threads import Pool
from ..._partition import clusters
from ..._partition.clusters import Adjacency
from ..ordering import coarsen
from ..parameters import PARAMETERS
from .places import place_of_block

INTERIOR = np.iinfo(np.int32).max  # the depth of a node that is in no separator
_HUB = -1  # likewise
_SEPARATOR = 2  # beside the sides 0 and 1


@dataclass(frozen=True, eq=False)
class _Graph:
    """Of the nodes. `homes` and `depths` cover the ghosts too."""

    rows: Rows
    sizes: Array
    homes: Array
    depths: Array

    def extend(self, values: Array) -> Array:
        return self.rows.numbering.halo.extend(values)

    def beside(self, marked: Array) -> Array:
        """The own nodes with a marked neighbour."""
        found: Array = self.rows.local() @ marked.astype(np.float32) > 0
        return found


def separate(matrix: Rows, repartitioned: bool, budget: Budget, pool: Pool) -> tuple[Array, Array]:
    """For each row of a symmetric pattern, its home and the depth of its separator."""
    if repartitioned:
        depths = _lower_rims(matrix)
        if matrix.team.sum(np.count_nonzero(depths != INTERIOR)) < PARAMETERS.thin_rims * matrix.numbering.total:
            return np.full(matrix.count, matrix.team.rank, np.int32), depths
    labels, graph = _graph_of_nodes(matrix, pool)
    for depth in range(height(matrix.team.size)):
        _bisect(graph, depth, budget, pool)
    return graph.homes[labels], graph.depths[labels]


def _lower_rims(matrix: Rows) -> Array:
    """The depths if each separator is the rim of its lower half, which is the side that repartitioning makes thin."""
    team, numbering = matrix.team, matrix.numbering
    entries = np.flatnonzero(matrix.indices >= matrix.count + np.searchsorted(numbering.ghosts, numbering.first))
    rows, ghosts = np.searchsorted(matrix.indptr, entries, side="right") - 1, matrix.indices[entries] - matrix.count
    meeting = common_depth(team.size, np.full(team.size, team.rank), np.arange(team.size))
    cuts = meeting[owners_of(numbering.offsets, numbering.ghosts)][ghosts]
    depths = np.where(clusters.find_hubs(matrix), _HUB, INTERIOR).astype(np.int32)
    for depth in range(height(team.size)):
        cut = (cuts == depth) & (depths[rows] == INTERIOR) & (numbering.halo.pull(depths)[ghosts] == INTERIOR)
        depths[rows[cut]] = depth
    return depths


def _graph_of_nodes(matrix: Rows, pool: Pool) -> tuple[Array, _Graph]:
    team, hubs, labels = matrix.team, clusters.find_hubs(matrix), clusters.unknowns_by_node(matrix, pool)
    labels = np.arange(matrix.count, dtype=np.int32) if labels is None else clusters.isolate(labels, hubs)
    sizes = np.bincount(labels).astype(np.int32)
    offsets = team.offsets(len(sizes))
    ghosts = matrix.numbering.halo.pull(labels + offsets[team.rank])
    numbering = Numbering.of(team, offsets, ghosts)
    known = np.concatenate([labels, numbering.to_local(ghosts)])
    links = clusters.contract(Adjacency(matrix.indptr, matrix.indices, None), known, len(sizes), numbering.known, pool)
    depths = np.full(len(sizes), INTERIOR, np.int32)
    depths[labels[hubs]] = _HUB
    homes = np.full(len(sizes), place_of_block(matrix.numbering), np.int32)
    rows = Rows(links.indptr, links.indices, links.weights, numbering)
    return labels, _Graph(rows, sizes, numbering.halo.extend(homes), numbering.halo.extend(depths))


def _bisect(graph: _Graph, depth: int, budget: Budget, pool: Pool) -> None:
    """All groups of one depth at once. Only nodes of one group are still neighbours."""
    team, own = graph.rows.team, graph.rows.count
    first, last = groups_at(team.size, depth)
    middles, free = ((first + last) // 2)[graph.homes], graph.depths == INTERIOR
    sides = (graph.homes >= middles).astype(np.int8)
    band = free[:own] & np.where(sides[:own], graph.beside(free & (sides == 0)), graph.beside(free & (sides == 1)))
    for _ in range(PARAMETERS.band - 1):
        band |= free[:own] & graph.beside(graph.extend(band))
    weights = team.sum(np.bincount(graph.homes[:own], graph.sizes * free[:own], team.size).astype(np.int64))

    nodes = np.flatnonzero(band)
    table, neighbours = _send_band(graph, nodes, middles[nodes], sides, graph.extend(band))
    found = np.zeros(0, np.uint8)
    if len(table):
        halves = weights[first[team.rank] : team.rank], weights[team.rank : last[team.rank]]
        found = _lightest_separator(table, neighbours, halves, Workspace(budget), pool)
    numbering = graph.rows.numbering
    changed = np.column_stack([table[:, 0], found])[found != table[:, 2]]
    names, found = deliver(team, owners_of(numbering.offsets, changed[:, 0]), changed)[0].T

    graph.depths[names[found == _SEPARATOR] - numbering.first] = depth
    graph.depths[:] = graph.extend(graph.depths[:own])
    crossed = names[found != _SEPARATOR] - numbering.first
    _find_homes(graph, crossed, middles[crossed] - sides[crossed])


def _send_band(graph: _Graph, nodes: Array, leaders: Array, sides: Array, band: Array) -> tuple[Array, Array]:
    """A leader gets the name, size, side and degree of each node, and their neighbours. -1 lies beyond the band."""
    rows, names = graph.rows, graph.rows.numbering.names()
    degrees = np.diff(rows.indptr)[nodes]
    neighbours = rows.indices[ranges(rows.indptr[nodes], degrees)]
    free = graph.depths[neighbours] == INTERIOR
    degrees = np.diff(starts_of(free)[starts_of(degrees)])
    (table,) = deliver(rows.team, leaders, np.column_stack([names[nodes], graph.sizes[nodes], sides[nodes], degrees]))
    return table, deliver(rows.team, np.repeat(leaders, degrees), np.where(band, names, -1)[neighbours[free]])[0]


def _lightest_separator(
    table: Array, neighbours: Array, halves: tuple[Array, Array], space: Workspace, pool: Pool
) -> Array:
    """The side of each node of a band. `halves` holds the unknowns of each rank on either side.

    Two more nodes stand for all that lies beyond. They are too heavy to move, and differ by what keeps the halves in
    proportion to their ranks.
    """
    names, sizes, sides, degrees = table.T
    count, heavy, total = len(table), 2 * int(sizes.sum()), int(halves[0].sum() + halves[1].sum())
    links = _band_graph(names, sides, degrees, neighbours)
    surplus = [half.sum() - total * len(half) / (len(halves[0]) + len(halves[1])) for half in halves]
    beyond = np.clip(surplus[0] - surplus[1] - sizes[sides == 0].sum() + sizes[sides == 1].sum(), -heavy, heavy)
    sizes = np.append(sizes, [heavy + max(beyond, 0), heavy - min(beyond, 0)]).astype(np.int32)
    sides = np.append(sides, [0, 1]).astype(np.uint8)
    rims = [(sides == side) & (links @ (sides != side).astype(np.float32) > 0) for side in (0, 1)]
    sides[min(rims, key=lambda rim: sizes[rim].sum())] = _SEPARATOR
    allowed = (PARAMETERS.imbalance * total - sizes[sides == _SEPARATOR].sum() / 2) / sizes.sum()
    layers = coarsen(Adjacency(links.indptr.astype(np.int64), links.indices.astype(np.int32), None), sizes, pool)
    Bisector(space, layers, sizes).improve(sides, PARAMETERS.band_effort._replace(heaviest=0.5 + max(allowed, 0)))
    return sides[:count]


def _band_graph(names: Array, sides: Array, degrees: Array, neighbours: Array) -> Any:
    count, inside = len(names), neighbours >= 0
    starts = starts_of(inside)[starts_of(degrees)]
    columns = np.searchsorted(names, neighbours[inside])
    links = sp.csr_array((np.ones(len(columns), np.float32), columns, starts), shape=(count, count))
    outer = np.flatnonzero(np.diff(starts) < degrees)
    ties = sp.csr_array((np.ones(len(outer), np.float32), (outer, sides[outer])), shape=(count, 2))
    blocks: Any = [[links, ties], [ties.T.tocsr(), sp.csr_array((2, 2), dtype=np.float32)]]
    return sp.block_array(blocks, format="csr")


def _find_homes(graph: _Graph, nodes: Array, nearest: Array) -> None:
    """Nodes that have crossed the separator join a neighbour, or else the nearest rank of their new half."""
    rows, homes = graph.rows, graph.homes[: graph.rows.count]
    homes[nodes] = -1
    while rows.team.size > 2:
        offered = np.where(graph.depths == INTERIOR, graph.extend(homes), -1)
        waiting = nodes[homes[nodes] < 0]
        degrees = np.diff(rows.indptr)[waiting]
        np.maximum.at(homes, np.repeat(waiting, degrees), offered[rows.indices[ranges(rows.indptr[waiting], degrees)]])
        if not rows.team.any((homes[waiting] >= 0).any()):
            break
    homes[nodes] = np.where(homes[nodes] < 0, nearest, homes[nodes])
    graph.homes[:] = graph.extend(homes)
