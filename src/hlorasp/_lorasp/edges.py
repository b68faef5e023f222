"""Links across the edges where four subdomains meet.

In a Cartesian decomposition, two subdomains that face each other across such an edge touch without being coupled.
Their clusters would count as well-separated on every level, and the fill between them does not compress.
"""

import numpy as np
import scipy.sparse as sp

from .._base.types import Array, ranges
from .._parallel.rows import Rows
from .plan import Plan

_WEIGHT = 1e-20  # too light to guide the merging


def with_diagonals(plan: Plan) -> Rows:
    """The graph of the clusters, in which those that touch across an edge are neighbours too."""
    graph = plan.graph
    rows, columns = _diagonal_pairs(plan)
    if not len(rows):
        return graph
    entries = graph.local().tocoo()
    weights = np.append(entries.data, np.full(len(rows), _WEIGHT, np.float32))
    links = sp.csr_array((weights, (np.append(entries.row, rows), np.append(entries.col, columns))), entries.shape)
    return Rows(links.indptr.astype(np.int64), links.indices.astype(np.int32), links.data, graph.numbering)


def _diagonal_pairs(plan: Plan) -> tuple[Array, Array]:
    """Own clusters, and those of ranks that do not border on this one, with common neighbours on two other ranks."""
    graph, owner = plan.graph, plan.owner
    across = np.flatnonzero(graph.indices >= graph.count)
    starts, middles = plan.place[np.searchsorted(graph.indptr, across, "right") - 1], plan.place[graph.indices[across]]
    degrees = plan.indptr[middles + 1] - plan.indptr[middles]
    ends, bordering = plan.neighbours[ranges(plan.indptr[middles], degrees)], np.append(owner[middles], -1)
    paths = np.column_stack([np.repeat(starts, degrees), ends, np.repeat(middles, degrees)])
    paths = paths[~np.isin(owner[ends], bordering) & (paths.max(axis=1, initial=0) < plan.active)]
    paths[:, 2] = owner[paths[:, 2]]
    pairs, ways = np.unique(np.unique(paths, axis=0)[:, :2], axis=0, return_counts=True)
    return plan.order[pairs[ways > 1, 0]], plan.order[pairs[ways > 1, 1]]
