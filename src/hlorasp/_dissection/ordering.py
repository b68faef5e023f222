"""The order of elimination: separators after their two halves, and least fill first within the smallest parts."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from .._base.types import Array, ranges, starts_of
from .._kernels import graph as kernels
from .._kernels.dissection.minimum_fill import order_parts
from .._kernels.dissection.separators import Bisector
from .._kernels.memory import Budget
from .._kernels.runtime import thread_number
from .._kernels.workspace import Workspace
from .._parallel.rows import Rows
from .._parallel.threads import Pool
from .._partition import clusters
from .._partition.clusters import Adjacency
from .parameters import PARAMETERS

_BYTES_A_NODE = 70  # in each thread's work space
_FLOPS_A_NODE = 1e5  # that take as long as its share of an ordering
_FEWEST_FOR_NODES = 3000  # unknowns; in a smaller graph the least-fill ordering finds the nodes sooner


@dataclass(frozen=True, eq=False)
class Nodes:
    """The graph of the matrix, in which unknowns with one pattern are one node."""

    links: Adjacency
    sizes: Array
    members: tuple[Array, Array] | None  # the unknowns of each node, as (start, members); None if they are the same
    held: Array  # nodes that come last: hubs, and those to keep
    kept: int  # the last of those, which are not to be eliminated
    free: Adjacency  # the links between the others
    rimmed: Adjacency  # and their links to those to keep, which count towards the fill

    def unknowns(self, order: Array) -> Array:
        if self.members is None:
            return order
        start, members = self.members
        return members.take(ranges(start[order], self.sizes[order]))


class Split(NamedTuple):
    """Positions in the order: the halves begin at `first` and `middle`, and their separator at `separator`."""

    first: int
    middle: int
    separator: int
    last: int


@dataclass(frozen=True, eq=False)
class Ordering:
    nodes: Nodes
    order: Array
    splits: list[Split]

    def parts(self) -> Array:
        """The ranges of the largest halves that have no more than their share of the nodes."""
        largest, halves = len(self.order) // PARAMETERS.symbolic_parts, []
        for first, middle, separator, last in self.splits:
            halves += [(first, middle), (middle, separator)] * (last - first > largest)
        return np.array(sorted(half for half in halves if half[1] - half[0] <= largest), np.int32).reshape(-1, 2)


def find_nodes(matrix: Rows, pool: Pool, keep: Array | None = None, mates: Array | None = None) -> Nodes:
    """`matrix` has a symmetric pattern. With `mates`, the nodes are the pairs of an unknown and its mate."""
    n, hubs = matrix.count, clusters.find_hubs(matrix)
    last = np.flatnonzero(hubs).astype(np.int32)
    if keep is not None:
        last = np.concatenate([np.setdiff1d(last, keep), keep]).astype(np.int32)
        hubs[keep] = True
    links, sizes, members = Adjacency(matrix.indptr, matrix.indices, None), np.ones(n, np.int32), None
    labels = None if mates is None else np.minimum(mates, np.arange(n, dtype=np.int32))
    if labels is None and n >= _FEWEST_FOR_NODES:
        labels = clusters.unknowns_by_node(matrix, pool)
    if labels is not None:
        labels = clusters.isolate(labels, hubs)
        sizes, last = np.bincount(labels).astype(np.int32), labels[last]
        links = clusters.contract(links, labels, len(sizes), len(sizes), pool)
        if links.indices.base is not None:  # free the room that is unused
            links = Adjacency(links.indptr, links.indices.copy(), links.weights.copy())
        members = kernels.group(labels, len(sizes))
    kept, free = 0 if keep is None else len(keep), _without(links, last)
    return Nodes(links, sizes, members, last, kept, free, _without(links, last[:-kept]) if kept else free)


def _without(links: Adjacency, nodes: Array) -> Adjacency:
    if not len(nodes):
        return links
    free = np.ones(links.nodes, bool)
    free[nodes] = False
    stays = free[links.indices] & np.repeat(free, np.diff(links.indptr))
    return Adjacency(starts_of(stays)[links.indptr], links.indices[stays], None)


def _free_first(nodes: Nodes) -> tuple[Array, int]:
    order = np.arange(len(nodes.sizes), dtype=np.int32)
    if len(nodes.held):
        order = np.concatenate([np.delete(order, nodes.held), nodes.held])
    return order, len(order) - len(nodes.held)


def by_least_fill(nodes: Nodes, space: Workspace) -> Ordering:
    order, count = _free_first(nodes)
    order_parts(
        space,
        nodes.rimmed.indptr,
        nodes.rimmed.indices,
        nodes.sizes,
        order,
        np.array([[0, count]]),
        np.full_like(order, -1),
    )
    return Ordering(nodes, order, [])


def by_dissection(nodes: Nodes, budget: Budget, pool: Pool) -> Ordering:
    """The result does not depend on the number of threads."""
    order, count = _free_first(nodes)
    layers = coarsen(nodes.free, nodes.sizes, pool)

    def make_workspace() -> tuple[Workspace, Bisector, Array]:
        return (space := Workspace(budget)), Bisector(space, layers, nodes.sizes), np.full_like(order, -1)

    ordering = Ordering(nodes, order, [])
    fitting = math.inf if budget.room is None else budget.room // (2 * _BYTES_A_NODE * len(order) + (1 << 20))
    with Pool(lambda: max(1, int(min(pool.size, PARAMETERS.ordering_threads, fitting)))) as few:
        _dissect(ordering, defaultdict(make_workspace), count, few, (0, count, True))
    ordering.splits.sort(key=lambda split: split.middle)
    return ordering


def _dissect(
    ordering: Ordering, workspaces: dict[int, tuple[Workspace, Bisector, Array]], count: int, pool: Pool,
    part: tuple[int, int, bool],
) -> None:  # fmt: skip
    """Order a part of the `count` free nodes. The halves of a large one are tasks, and a small one is one kernel."""
    (first, last, grid_like), (space, bisector, places) = part, workspaces[thread_number()]
    nodes, order, large = ordering.nodes, ordering.order, last - first > PARAMETERS.large_share * count
    effort = PARAMETERS.large_effort if large else PARAMETERS.small_effort
    whole = not large and last - first < PARAMETERS.ordered_at_once
    if last - first > PARAMETERS.leaf and not whole:
        left, right, separator, rim = bisector.bisect(order[first:last], effort, large and grid_like)
        if separator < min(left, right):
            ordering.splits.append(Split(first, first + left, last - separator, last))
            grid_like = rim <= PARAMETERS.grid_like
            halves = [(first, first + left, grid_like), (first + left, last - separator, grid_like)]
            pool.map(partial(_dissect, ordering, workspaces, count, pool), halves, _FLOPS_A_NODE * (last - first))
            return
    splits, leaves = bisector.dissect(order, first, last, effort, PARAMETERS.leaf if whole else last - first)
    ordering.splits.extend(map(Split._make, splits))
    order_parts(space, *nodes.rimmed[:2], nodes.sizes, order, np.array(leaves, np.int64), places)


def coarsen(links: Adjacency, sizes: Array, pool: Pool) -> list[tuple[Array, Array, Array | None]]:
    """Ever coarser graphs, each with the groups of its nodes that make the next."""
    layers: list[tuple[Array, Array, Array | None]] = []
    limit = max(2, int(sizes.sum()) // 10)
    while links.nodes > PARAMETERS.small_effort.coarsest:
        typical = int(3.5 * clusters.typical_size(sizes))
        groups, merged = kernels.match(links, sizes, limit, min(limit, typical), 0.4)
        if len(merged) > 0.95 * len(sizes):
            break
        layers.append((links.indptr, links.indices, groups))
        links, sizes = clusters.contract(links, groups, len(merged), len(merged), pool), merged
    return [*layers, (links.indptr, links.indices, None)]
