"""An ordering that is kept although the pattern has grown. For one process."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from .._analysis.scaled import Scaled
from .._base.types import Array, inverse_of
from .._kernels.memory import Budget
from .._kernels.workspace import Workspace
from .._parallel.threads import Pool
from .._partition import clusters
from .._partition.clusters import Adjacency
from .analysis import Dissection
from .ordering import Ordering, Split
from .tree import make_tree


def reuse_order(known: Dissection, scaled: Scaled, budget: Budget, pool: Pool) -> Dissection:
    """A new link between the two halves of a part moves one of its ends into their separator."""
    nodes, matrix = known.ordering.nodes, scaled.pattern()
    links, count = Adjacency(matrix.indptr, matrix.indices, None), len(nodes.sizes)
    if nodes.members is not None:
        labels = np.empty(matrix.count, np.int32)
        labels[nodes.members[1]] = np.repeat(np.arange(count), nodes.sizes)
        links = clusters.contract(links, labels, count, count, pool)
    order, splits = known.ordering.order, known.ordering.splits
    if splits:
        ends = inverse_of(order)[np.array((_as_scipy(links) > _as_scipy(nodes.links)).nonzero())]
        order, splits = _lift(order, np.array(splits), *ends[:, ends[0] < ends[1]])
    nodes = replace(nodes, links=links, free=links, rimmed=links)  # the last two serve only to find an order
    tree = make_tree(nodes, order, count, Workspace(budget))
    return Dissection(Ordering(nodes, order, splits), tree, None, known.can_compress)


def _as_scipy(links: Adjacency) -> sp.csr_array:
    return sp.csr_array((np.ones(len(links.indices), bool), links.indices, links.indptr), shape=(links.nodes,) * 2)


def _lift(order: Array, splits: Array, early: Array, late: Array) -> tuple[Array, list[Split]]:
    """Sort by keys. One between two positions is that of the separator which ends there, the larger the later."""
    first, middle, separator, last = splits.T
    fraction = (last - first) / (2 * len(order))
    keys = np.arange(len(order), dtype=float)
    by_place = np.argsort(early)
    early, late = early[by_place], late[by_place]
    spans = np.searchsorted(early, [first, middle])
    for i in np.flatnonzero(spans[1] > spans[0]):
        inside = slice(*spans[:, i])
        crossing = early[inside][(late[inside] >= middle[i]) & (late[inside] < separator[i])]
        keys[crossing] = np.maximum(keys[crossing], last[i] - 1 + fraction[i])
    places = np.argsort(keys, kind="stable")
    bounds = first - 0.25, middle - 0.25, separator - 1 + fraction, np.nextafter(last - 1 + fraction, np.inf)
    return order[places], [Split(*row) for row in np.searchsorted(keys[places], bounds).T.tolist()]
