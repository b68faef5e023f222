"""The paper's clusters, from METIS. It cannot be interrupted, so it gets a large graph piece by piece."""

from itertools import pairwise

import numpy as np
import scipy.sparse as sp

from .._base.types import Array, inverse_of
from .._kernels import graph as kernels
from .._kernels.lorasp import cluster_graph
from .._parallel.threads import Pool
from .._partition.clusters import Adjacency, by_matching, contract
from .._partition.metis import metis_parts

_MOST_WORK = 250_000  # for one call of METIS, which then takes about 0.3 s
_WORK_PER_PART = 25  # a link or a node counts one
_GROUP = 8  # nodes that become one in the coarser graph


def by_metis(adjacency: Adjacency, target: int, pool: Pool, start: Array | None = None) -> Array:
    """Clusters of about `target` nodes that cut few links, strong or weak."""
    nodes = np.arange(adjacency.nodes, dtype=np.int32) if start is None else start
    sizes = np.bincount(nodes)
    graph = contract(adjacency, nodes, len(sizes), len(sizes), pool)
    graph.weights[:] = 1
    return _split(graph, sizes, round(adjacency.nodes / target), pool)[nodes]


def _split(graph: Adjacency, sizes: Array, parts: int, pool: Pool) -> Array:
    """Labels of about `parts` parts."""
    work = len(graph.indices) + graph.nodes + _WORK_PER_PART * parts
    wanted = min(parts, -(-work // _MOST_WORK))
    if wanted < 2:
        return metis_parts(graph.indptr, graph.indices, parts, sizes, graph.weights)
    return _split_each(graph, sizes, _pieces(graph, sizes, wanted, pool), parts / sizes.sum())


def _pieces(graph: Adjacency, sizes: Array, wanted: int, pool: Pool) -> Array:
    """The parts of a coarser graph. If most nodes find no partner for that, stretches of a breadth-first order."""
    groups = by_matching(graph, _GROUP, pool)
    count = int(groups.max()) + 1
    if count <= graph.nodes / 2:
        return _split(contract(graph, groups, count, count, pool), np.bincount(groups, sizes), wanted, pool)[groups]
    order = cluster_graph.breadth_first(graph.indptr, graph.indices, np.arange(graph.nodes, dtype=np.int32))
    return (inverse_of(order).astype(np.int64) * wanted // graph.nodes).astype(np.int32)


def _split_each(graph: Adjacency, sizes: Array, pieces: Array, parts_per_unknown: float) -> Array:
    links = sp.csr_array((graph.weights, graph.indices, graph.indptr), shape=(graph.nodes, graph.nodes))
    start, members = kernels.group(pieces, int(pieces.max()) + 1)
    labels, used = np.empty(graph.nodes, np.int32), 0
    for first, last in pairwise(start):
        nodes = members[first:last]
        piece, parts = links[nodes][:, nodes], max(1, round(sizes[nodes].sum() * parts_per_unknown))
        labels[nodes] = used + metis_parts(piece.indptr, piece.indices, parts, sizes[nodes], piece.data)
        used += parts
    return labels
