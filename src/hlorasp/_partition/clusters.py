"""Clusters of unknowns, and clusters of clusters. Each rank clusters its own nodes."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._base.types import Array, ranges, starts_of
from .._kernels import graph as kernels
from .._parallel.rows import Rows
from .._parallel.threads import Pool, even_cuts

HUB_DEGREE = 100  # a node is a hub if its degree exceeds this, and HUB_EXCESS times the mean
HUB_EXCESS = 10

BLOCK_SIZES = (6, 5, 4, 3, 2)
# Chance in the first round staggers the clusters of a regular grid. Aligned bricks touch along edges without being
# neighbours, and the fill across those edges triples the ranks.
_JITTER = 0.4
_SAMPLES = 200
_SMALLEST_SHARE = 20_000  # nodes for one thread
_LINKS_A_THREAD = 200_000
_MOST_BLOCKS = 32
_MOST_CUT = 0.07  # of the links, between the blocks of rows that threads cluster on their own


class Adjacency(NamedTuple):
    """Row i is the node `shift + i`."""

    indptr: Array
    indices: Array
    weights: Any  # float32, or None if all are one
    shift: int = 0

    @property
    def nodes(self) -> int:
        return len(self.indptr) - 1


def find_hubs(graph: Rows) -> Array:
    """Nodes with far more neighbours than the rest. Eliminating one would make all of them neighbours."""
    degrees = np.diff(graph.indptr)
    entries, nodes = graph.team.sum([len(graph.indices), np.count_nonzero(degrees)])
    hubs: Array = degrees > max(HUB_DEGREE, HUB_EXCESS * entries / max(nodes, 1))
    return hubs


def contract(adjacency: Adjacency, labels: Array, count: int, columns: int, pool: Pool) -> Adjacency:
    """The graph between labels. The rows have labels below `count`; ghosts may have others, below `columns`."""
    start, members = kernels.group(labels[: adjacency.nodes], count)
    shares = int(adjacency.indptr[-1] - adjacency.indptr[0]) // _LINKS_A_THREAD  # the result does not depend on them
    cuts = even_cuts(count, min(shares, pool.size) if shares > 1 else 1)
    parts = pool.map(lambda cut: kernels.contract(*cut, adjacency, labels, start, members, columns), cuts)
    if len(parts) == 1:
        return Adjacency(*parts[0])
    indptr = starts_of(np.concatenate([np.diff(part[0]) for part in parts]))
    whole = Adjacency(indptr, np.empty(indptr[-1], np.int32), np.empty(indptr[-1], np.float32))

    def place(i: int) -> None:
        links = slice(*indptr[list(cuts[i])])
        _, whole.indices[links], whole.weights[links] = parts[i]

    pool.map(place, range(len(parts)), 80.0 * indptr[-1])
    return whole


def without_hubs(graph: Rows, hubs: Array) -> Adjacency:
    """With no links, hubs stay alone."""
    if hubs.any():
        linked = np.concatenate([~hubs, np.zeros(len(graph.numbering.ghosts), bool)])
        graph = graph.select(linked[graph.indices] & linked[graph.row_of_entries()])
    return Adjacency(graph.indptr, graph.indices, graph.data)


def unknowns_by_node(graph: Rows, pool: Pool) -> Array | None:
    """Labels that keep the unknowns of one mesh node together, or None if nodes have one unknown each.

    Consecutive rows form a node if they reach the same blocks of columns, which survives entries that cancel to
    zero. Neighbours anywhere form one if their patterns are the same.
    """
    n = graph.count
    for block in BLOCK_SIZES:
        if n % block == 0 and n > block:
            first = block * np.linspace(0, n // block - 1, _SAMPLES).astype(np.int32)
            rows = (first[:, None] + np.arange(block, dtype=np.int32)).ravel()
            keys = kernels.pattern_keys(graph.indptr, graph.indices, rows, block).reshape(-1, block)
            if (keys == keys[:, :1]).all(axis=1).mean() > 0.8:
                return np.arange(n, dtype=np.int32) // np.int32(block)
    if n == 0 or not _has_twins(graph):
        return None
    rows, leaders, arrays = np.arange(n, dtype=np.int32), np.empty(n, np.int32), (graph.indptr, graph.indices)
    parts = pool.over_rows(lambda a, b: kernels.pattern_keys(*arrays, rows[a:b], 1), n, smallest=graph.grain)
    pool.over_rows(kernels.find_twins, n, *arrays, np.concatenate(parts), leaders, smallest=graph.grain)
    leaders = np.where(np.bincount(leaders).take(leaders) <= 2 * BLOCK_SIZES[0], leaders, rows)
    return (np.cumsum(leaders == rows, dtype=np.int32) - 1).take(leaders)


def _has_twins(graph: Rows) -> bool:
    """Whether many sampled rows have a neighbour with the same pattern."""
    rows = np.linspace(0, graph.count - 1, _SAMPLES).astype(np.int32)
    lengths = np.minimum(graph.indptr[rows + 1] - graph.indptr[rows], 3 * HUB_DEGREE)
    neighbours, rows = graph.indices[ranges(graph.indptr[rows], lengths)], np.repeat(rows, lengths)
    alike = (neighbours != rows) & (neighbours < graph.count)
    neighbours, rows = neighbours[alike], rows[alike]
    alike = graph.indptr[rows + 1] - graph.indptr[rows] == graph.indptr[neighbours + 1] - graph.indptr[neighbours]
    keys = [kernels.pattern_keys(graph.indptr, graph.indices, nodes[alike], 1) for nodes in (rows, neighbours)]
    return len(np.unique(rows[alike][keys[0] == keys[1]])) > 0.2 * min(_SAMPLES, graph.count)


def by_matching(adjacency: Adjacency, target: float, pool: Pool, start: Array | None = None) -> Array:
    """Pair nodes along their strongest links, round after round, until groups hold about `target` nodes."""
    sizes = np.ones(adjacency.nodes, np.int32) if start is None else np.bincount(start).astype(np.int32)
    if start is not None:
        adjacency = contract(adjacency, start, len(sizes), len(sizes), pool)

    def match_block(first: int, last: int) -> tuple[Array, int]:
        block = adjacency._replace(indptr=adjacency.indptr[first : last + 1], shift=first)
        return _match(block, sizes[first:last], target)

    parts = pool.run([partial(match_block, *cut) for cut in _loosely_linked_blocks(adjacency)])
    offsets = starts_of(np.array([count for _, count in parts])).tolist()
    labels = np.concatenate([part + offset for (part, _), offset in zip(parts, offsets, strict=False)])
    return labels if start is None else labels.take(start)


def _loosely_linked_blocks(adjacency: Adjacency) -> list[tuple[int, int]]:
    """Blocks of rows that cut few links, judged by a sample. In a shuffled matrix there are none."""
    n, shares = adjacency.nodes, min(_MOST_BLOCKS, adjacency.nodes // _SMALLEST_SHARE)
    if shares > 1:
        rows = np.random.default_rng(0).integers(n, size=10 * _SAMPLES)
        degrees = adjacency.indptr[rows + 1] - adjacency.indptr[rows]
        columns = adjacency.indices[ranges(adjacency.indptr[rows], degrees)].astype(np.int64)
        rows, columns = np.repeat(rows, degrees)[columns < n], columns[columns < n]
        while np.count_nonzero(rows * shares // n != columns * shares // n) > _MOST_CUT * len(rows):
            shares //= 2
    return even_cuts(n, max(shares, 1))


def _match(adjacency: Adjacency, sizes: Array, target: float) -> tuple[Array, int]:
    """The labels, and their number."""
    steps: list[Array] = []
    limit, jitter = int(min(1.5 * target, 2**30)), _JITTER
    while (typical := typical_size(sizes)) <= 0.72 * target:
        if steps:
            adjacency = contract(adjacency, steps[-1], len(sizes), len(sizes), Pool())
        step, sizes = kernels.match(adjacency, sizes, limit, min(limit, int(3.5 * typical)), jitter)
        steps.append(step)
        jitter = 0
        if len(sizes) >= 0.98 * len(step):
            break
    labels = np.arange(len(sizes), dtype=np.int32)
    for step in reversed(steps):
        labels = labels.take(step)
    return labels, len(sizes)


def typical_size(sizes: Array) -> float:
    """The size of the group that a node finds itself in, on average: isolated nodes hardly count."""
    return float(np.einsum("i,i", sizes, sizes, dtype=np.int64) / max(1, sizes.sum(dtype=np.int64)))


def isolate(labels: Array, hubs: Array) -> Array:
    """Give each hub a cluster of its own, and number the clusters without gaps."""
    if hubs.any():
        labels = labels.copy()
        labels[hubs] = labels.max() + 1 + np.arange(np.count_nonzero(hubs))
    used = np.bincount(labels) > 0
    return labels if used.all() else (np.cumsum(used) - 1).astype(np.int32)[labels]
