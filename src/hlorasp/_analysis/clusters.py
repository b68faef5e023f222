"""Clusters of unknowns, and clusters of clusters. Each rank clusters its own nodes."""

from functools import partial
from itertools import pairwise

import numpy as np

from .._kernels import graph as kernels
from .._parallel.metis import metis_parts
from .._parallel.rows import Rows
from .._threads import Pool
from .._types import Array, ranges, starts_of

HUB_DEGREE = 100  # a node is a hub if its degree exceeds this, and HUB_EXCESS times the mean
HUB_EXCESS = 10

_BLOCK_SIZES = (6, 5, 4, 3, 2)
# Chance in the first round staggers the clusters of a regular grid. Aligned bricks touch along edges without being
# neighbours, and the fill across those edges triples the ranks.
_JITTER = 0.4
_SAMPLES = 200
_SMALLEST_SHARE = 20_000  # nodes for one thread

Adjacency = tuple[Array, Array, Array]  # indptr, indices, weights


def find_hubs(graph: Rows) -> Array:
    """Nodes with far more neighbours than the rest. Eliminating one would make all of them neighbours."""
    degrees = np.diff(graph.indptr)
    entries, nodes = graph.team.sum([len(graph.indices), np.count_nonzero(degrees)])
    hubs: Array = degrees > max(HUB_DEGREE, HUB_EXCESS * entries / max(nodes, 1))
    return hubs


def contract(adjacency: Adjacency, labels: Array, count: int, columns: int, pool: Pool) -> Adjacency:
    """The graph between labels. The rows have labels below `count`; ghosts may have others, below `columns`."""
    rows = len(adjacency[0]) - 1
    start, members = kernels.group(labels[:rows], count)
    shares = max(1, min(pool.size, rows // _SMALLEST_SHARE))
    cuts = pairwise(count * share // shares for share in range(shares + 1))
    parts = pool.run([partial(kernels.contract, *adjacency, labels, start, members, *cut, columns) for cut in cuts])
    if shares == 1:
        return parts[0]
    indptr = starts_of(np.concatenate([np.diff(part[0]) for part in parts]))
    joined = indptr, np.empty(indptr[-1], np.int32), np.empty(indptr[-1], np.float32)

    def append(part: Adjacency, at: int) -> None:
        joined[1][at : at + len(part[1])], joined[2][at : at + len(part[2])] = part[1:]

    pool.run([partial(append, part, indptr[count * share // shares]) for share, part in enumerate(parts)])
    return joined


def without_hubs(graph: Rows, hubs: Array) -> Adjacency:
    """With no links, hubs stay alone."""
    if hubs.any():
        linked = np.concatenate([~hubs, np.zeros(len(graph.numbering.ghosts), bool)])
        graph = graph.select(linked[graph.indices] & linked[graph.row_of_entries()])
    return graph.indptr, graph.indices, graph.data


def unknowns_by_node(graph: Rows) -> Array | None:
    """Labels that keep the unknowns of one mesh node together, or None if nodes have one unknown each.

    Consecutive rows form a node if they reach the same blocks of columns, which survives entries that cancel to
    zero. Rows anywhere form one if their patterns are the same.
    """
    n = graph.count
    for block in _BLOCK_SIZES:
        if n % block == 0 and n > block:
            first = block * np.linspace(0, n // block - 1, _SAMPLES).astype(np.int32)
            rows = (first[:, None] + np.arange(block, dtype=np.int32)).ravel()
            keys = kernels.pattern_keys(graph.indptr, graph.indices, rows, block).reshape(-1, block)
            if (keys == keys[:, :1]).all(axis=1).mean() > 0.8:
                return np.arange(n, dtype=np.int32) // np.int32(block)
    if n == 0 or not _has_twins(graph):
        return None
    keys = kernels.pattern_keys(graph.indptr, graph.indices, np.arange(n, dtype=np.int32), 1)
    _, leader, labels, counts = np.unique(keys, return_index=True, return_inverse=True, return_counts=True)
    leaders = np.where(counts[labels] <= 2 * _BLOCK_SIZES[0], leader[labels], np.arange(n))
    return np.unique(leaders, return_inverse=True)[1].astype(np.int32)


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
    steps = [] if start is None else [start]
    sizes = np.ones(len(adjacency[0]) - 1, np.int32) if start is None else np.bincount(start).astype(np.int32)
    limit, jitter = int(min(1.5 * target, 2**30)), _JITTER
    while (typical := _typical(sizes)) <= 0.72 * target:
        if steps:
            adjacency = contract(adjacency, steps[-1], len(sizes), len(sizes), pool)
        steps.append(step := np.full(len(sizes), -1, np.int32))
        if len(pool.over_rows(kernels.pair_up, len(step), *adjacency, sizes, limit, jitter, step)) > 1:
            kernels.pair_up(0, len(step), *adjacency, sizes, limit, jitter, step)
        sizes, jitter = kernels.label_groups(*adjacency, sizes, min(limit, int(3.5 * typical)), step), 0
        if len(sizes) >= 0.98 * len(step):
            break
    labels = np.arange(len(sizes), dtype=np.int32)
    for step in reversed(steps):
        labels = labels.take(step)
    return labels


def _typical(sizes: Array) -> float:
    """The size of the group that a node finds itself in, on average: isolated nodes hardly count."""
    return float(np.einsum("i,i", sizes, sizes, dtype=np.int64) / max(1, sizes.sum(dtype=np.int64)))


def by_metis(adjacency: Adjacency, target: int, pool: Pool, start: Array | None = None) -> Array:
    n = len(adjacency[0]) - 1
    nodes = np.arange(n, dtype=np.int32) if start is None else start
    sizes = np.bincount(nodes)
    indptr, indices, _ = contract(adjacency, nodes, len(sizes), len(sizes), pool)
    return metis_parts(indptr, indices, round(n / target), sizes)[nodes]


def isolate(labels: Array, hubs: Array) -> Array:
    """Give each hub a cluster of its own, and number the clusters without gaps."""
    if hubs.any():
        labels = labels.copy()
        labels[hubs] = labels.max() + 1 + np.arange(np.count_nonzero(hubs))
    used = np.bincount(labels) > 0
    return labels if used.all() else (np.cumsum(used) - 1).astype(np.int32)[labels]
