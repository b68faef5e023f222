"""A bound on the neighbours of a cluster, for graphs without small separators.

The work on a cluster grows with the number of clusters within distance two. In a mesh that is a few times the number
of neighbours; in a random or power-law graph it is its square, and soon the whole graph. There each cluster keeps
only its strongest neighbours. The others become well-separated, and blocks beyond distance two are dropped.
"""

import numpy as np

from .._base.types import Array, ranges
from .._kernels.lorasp import cluster_graph as kernels
from .._parallel.rows import Rows
from .parameters import PARAMETERS

_SAMPLES = 64


def bound_neighbours(graph: Rows, held: Array, unknowns: int, slack: int) -> Rows:
    """`slack` multiplies the clusters allowed within distance two."""
    if unknowns <= PARAMETERS.unpruned_up_to or _mean_reach(graph, held) <= slack * PARAMETERS.mesh_reach:
        return graph
    numbering, rows = graph.numbering, graph.row_of_entries()
    exempt = numbering.halo.extend(held)[graph.indices] | held[rows]
    # Equal strengths are common. Breaking ties the same way at both ends lets the two agree more often.
    names = numbering.names()
    chance = ((names[rows] + 1) * (names[graph.indices] + 1) % 65521).astype(np.float32) / 65521
    strength = np.where(exempt, 0, graph.data * (1 + chance / 1000))
    wanted = graph.select(
        kernels.strongest(graph.indptr, strength, int(PARAMETERS.kept_neighbours * slack**0.5)) | exempt
    )
    wanted = wanted.with_data(wanted.data.astype(np.float64) + np.finfo(np.float32).tiny)
    mutual = wanted.to_scipy().sorted_indices().minimum(wanted.transposed().to_scipy())
    return Rows.from_scipy(graph.team, numbering.offsets, mutual.astype(np.float32))


def _mean_reach(graph: Rows, held: Array) -> float:
    """Estimated from a sample. Paths through other ranks are taken to be as many as those through this one."""
    degrees = np.diff(graph.indptr)
    passable = np.concatenate([~held, np.zeros(len(graph.numbering.ghosts), bool)])
    if graph.team.sum(int(np.square(degrees[~held]).sum())) <= PARAMETERS.mesh_reach * graph.numbering.total:
        return 0
    reaches = []
    for cluster in np.flatnonzero(~held)[:: max(1, graph.count // _SAMPLES)]:
        neighbours = graph.indices[graph.indptr[cluster] : graph.indptr[cluster + 1]]
        own = neighbours[passable[neighbours]]
        found = np.count_nonzero(np.bincount(graph.indices[ranges(graph.indptr[own], degrees[own])]))
        reaches.append(found * (len(neighbours) / max(1, len(own))) ** 0.5 + len(neighbours))
    total, count = graph.team.sum([float(sum(reaches)), len(reaches)])
    return float(total / max(count, 1))
