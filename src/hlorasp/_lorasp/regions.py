"""The order of a rank's clusters: compact regions, a colour at a time.

Regions of one colour are more than distance two apart, so they touch different data in the factorization and in both
sweeps. A region waits only for those near it that have an earlier colour. None of this depends on the threads.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._base.types import Array, inverse_of
from .._kernels import graph as graph_kernels
from .._kernels.lorasp import cluster_graph as kernels
from .._parallel.rows import Rows
from .._parallel.threads import Pool
from .._partition.clusters import Adjacency, by_matching
from .parameters import PARAMETERS

_NONE = np.zeros(0, np.int64)


class Regions(NamedTuple):
    clusters: Array  # in their order
    starts: Array  # of each region in that
    waves: Array  # the first region of each colour, and their number
    edges: tuple[Array, Array]  # region edges[1][k] waits for region edges[0][k]

    @classmethod
    def whole(cls, clusters: Array) -> "Regions":
        count = min(len(clusters), 1)
        return cls(clusters, np.arange(count + 1) * len(clusters), np.arange(count + 1), (_NONE, _NONE))


def sweep_order(graph: Rows, clusters: Array) -> Array:
    """Breadth first: the front, whose couplings are held in memory, stays small."""
    return kernels.breadth_first(graph.indptr, graph.indices, clusters.astype(np.int32))


def split_into_regions(graph: Rows, clusters: Array, smallest: float, pool: Pool) -> Regions:
    """A region has about `smallest` clusters or more."""
    ordered, size = sweep_order(graph, clusters), max(smallest, len(clusters) / PARAMETERS.regions)
    if len(clusters) < PARAMETERS.fewest_regions * size:
        return Regions.whole(ordered)
    links = graph.with_data(np.ones(len(graph.indices), bool)).local()[ordered]
    labels = _compact_groups(links, ordered, size, pool)
    start, members = graph_kernels.group(labels, count := int(labels.max()) + 1)
    regions = sp.csr_array((np.ones(len(members), bool), members, start), (count, len(members)))
    reach = regions @ links + sp.csr_array((regions.data, ordered[members], start), (count, links.shape[1]))
    conflicts, colours = sp.csr_array(reach @ reach.T), np.full(count, -1, np.int32)
    arrays = conflicts.indptr.astype(np.int64), conflicts.indices.astype(np.int32)
    kernels.colour_greedily(*arrays, np.arange(count, dtype=np.int32), colours, count)
    place, near = inverse_of(np.argsort(colours, kind="stable")), conflicts.tocoo()
    start, members = graph_kernels.group(place[labels].astype(np.int32), count)
    earlier = place[near.row] < place[near.col]
    waves = np.searchsorted(np.sort(colours), np.arange(colours.max() + 2))
    return Regions(ordered[members], start, waves, (place[near.row[earlier]], place[near.col[earlier]]))


def _compact_groups(links: sp.csr_array, clusters: Array, size: float, pool: Pool) -> Array:
    """`links` has a row for each of the clusters. Those without a neighbour among them go together."""
    within = sp.csr_array(links[:, clusters])
    labels = by_matching(Adjacency(within.indptr.astype(np.int64), within.indices.astype(np.int32), None), size, pool)
    sizes = np.bincount(labels)
    small = sizes < size / 4
    groups = np.where(small, len(sizes) + np.cumsum(sizes * small) // size, np.arange(len(sizes)))
    return np.unique(groups, return_inverse=True)[1].astype(np.int32)[labels]
