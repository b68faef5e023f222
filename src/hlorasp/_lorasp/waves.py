"""The order of a rank's clusters, and its division among threads.

A wave is a list of tasks, and a task a list of clusters. Tasks of one wave are more than distance two apart, so they
touch different data in the factorization and in both sweeps.
"""

import numpy as np

from .._base.types import Array
from .._kernels.lorasp import cluster_graph as kernels
from .._parallel.rows import Rows
from .parameters import PARAMETERS


def sweep_order(graph: Rows, clusters: Array) -> Array:
    """Breadth first: the front, whose couplings are held in memory, stays small."""
    return kernels.breadth_first(graph.indptr, graph.indices, clusters.astype(np.int32))


def split_into_waves(graph: Rows, clusters: Array, threads: int) -> list[list[Array]]:
    """Give each thread a region, and leave the clusters between regions to the following waves."""
    waves = []
    clusters = sweep_order(graph, clusters)
    while (count := min(threads, len(clusters) // PARAMETERS.smallest_task)) > 1:
        regions = _bisect(graph, clusters, count)
        inside = _interior(graph, regions)
        if np.count_nonzero(inside) < 0.4 * len(clusters):
            threads = count // 2
            continue
        waves.append([region[inside[region]] for region in regions if inside[region].any()])
        clusters = sweep_order(graph, clusters[~inside[clusters]])
    return [*waves, [clusters]] if len(clusters) else waves


def _bisect(graph: Rows, ordered: Array, count: int) -> list[Array]:
    if count == 1:
        return [ordered]
    cut = len(ordered) * (count // 2) // count
    halves = (ordered[:cut], count // 2), (ordered[cut:], count - count // 2)
    return [
        region
        for half, share in halves
        for region in _bisect(graph, sweep_order(graph, half) if share > 1 else half, share)
    ]


def _interior(graph: Rows, regions: list[Array]) -> Array:
    """Marks the clusters whose neighbours all belong to their own region."""
    clusters, region_of = np.concatenate(regions), np.full(graph.numbering.known, -1, np.int32)
    region_of[clusters] = np.repeat(np.arange(len(regions)), [len(region) for region in regions])
    inside = np.zeros(graph.count, bool)
    inside[clusters] = kernels.interior(graph.indptr, graph.indices, clusters, region_of)
    return inside
