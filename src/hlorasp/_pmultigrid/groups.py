"""Groups of unknowns with one neighbourhood: those of a vertex, edge, face or cell, or near the boundary of several.

Where zeros were dropped the components of a node differ in pattern. Their numbers or their likeness then join them.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from .._base.types import Array, ranges, starts_of
from .._kernels import mesh
from .._parallel.threads import Pool
from .overlap import MESHED, Overlap, spread_out
from .parameters import PARAMETERS
from .shares import on_shares, rows_from, work_of


@dataclass(frozen=True, eq=False)
class Groups:
    label: Array  # of each unknown; -1 unless it is meshed
    starts: Array
    members: Array
    indptr: Array  # the graph of the groups
    indices: Array

    @property
    def sizes(self) -> Array:
        return np.diff(self.starts)


def find_groups(overlap: Overlap, vertices: Array, pool: Pool) -> Groups:
    keys = _keys(overlap.indptr, overlap.indices, overlap.roles, pool)
    label = mesh.label_by_key(keys, overlap.roles)
    several = (
        overlap.quantile(1.0 * (_nearest(overlap, vertices, PARAMETERS.vertex_likeness, pool) != vertices), 0.5) > 0
    )
    sizes = np.bincount(label + 1, minlength=1)
    single = np.flatnonzero((sizes[label + 1] == 1) & (label >= 0) & (keys != 0)).astype(np.int32)
    whole = overlap.team.size == 1  # a rank's overlap has gaps in its numbers
    nodes = _numbered_nodes(overlap, single) if whole and len(single) else None
    if nodes is None and several and len(single):
        links = label[single], label[_nearest(overlap, single, PARAMETERS.likeness, pool)]
        graph = coo_array((np.ones(len(single)), links), (len(sizes) - 1,) * 2)
        nodes = _renamed(label, connected_components(graph, directed=False)[1])
    if nodes is None:
        return _grouped(overlap, label, pool)
    groups = _grouped(overlap, nodes, pool)
    everything = np.zeros(len(groups.sizes), np.int32)
    equal = mesh.label_by_key(_keys(groups.indptr, groups.indices, everything, pool), everything)
    return groups if equal[-1] == len(equal) - 1 else _grouped(overlap, _renamed(nodes, equal), pool)


def _keys(indptr: Array, indices: Array, label: Array, pool: Pool) -> Array:
    keys = np.empty(len(label), np.uint64)
    on_shares(pool, mesh.row_keys, indptr, indptr, indices, mesh.codes_of(label), keys)
    return keys


def _grouped(overlap: Overlap, label: Array, pool: Pool) -> Groups:
    count = int(label.max(initial=-1)) + 1
    starts, members = mesh.members_of(label, count)
    work = work_of(overlap.indptr, starts, members)
    graph = rows_from(pool, mesh.quotient, work, overlap.indptr, overlap.indices, label, starts, members, count)
    return Groups(label, starts, members, *graph)


def _renamed(label: Array, names: Array) -> Array:
    renamed: Array = np.append(names, -1).astype(np.int32)[label]
    return renamed


def _nearest(overlap: Overlap, rows: Array, likeness: float, pool: Pool) -> Array:
    nearest, work = np.empty_like(rows), starts_of(8 * (overlap.indptr[rows + 1] - overlap.indptr[rows]))
    on_shares(pool, mesh.nearest_rows, work, overlap.indptr, overlap.indices, overlap.roles, rows, likeness, nearest)
    return nearest


def _numbered_nodes(overlap: Overlap, single: Array) -> Array | None:
    """The nodes, if all have two or three coupled components and are numbered node by node or component by component.

    The rows of a node then reach the same nodes, whatever their blocks lack.
    """
    meshed = np.flatnonzero(overlap.roles == MESHED)
    places = np.searchsorted(meshed, spread_out(single, PARAMETERS.sampled_rows // 4))
    for size in (size for size in (3, 2) if len(meshed) % size == 0):
        for step in (1, len(meshed) // size):  # from one component to the next
            mates = places - places % (size * step) + (places + step) % (size * step)
            if _reach_alike(overlap, meshed, meshed[np.concatenate([places, mates])], size, step):
                label = np.full(overlap.count, -1, np.int32)
                label[meshed] = _node_of(np.arange(len(meshed)), size, step)
                return label
    return None


def _node_of(places: Array, size: int, step: int) -> Array:
    return places // size if step == 1 else places % step


def _reach_alike(overlap: Overlap, meshed: Array, rows: Array, size: int, step: int) -> bool:
    """Whether nearly all of the first half of `rows` reach the nodes that their mates in the second half do."""
    lengths, half = overlap.indptr[rows + 1] - overlap.indptr[rows], len(rows) // 2
    columns = overlap.indices[ranges(overlap.indptr[rows], lengths)]
    counted = overlap.roles[columns] == MESHED
    row = np.repeat(np.arange(len(rows), dtype=np.int64), lengths)[counted]
    nodes = _node_of(np.searchsorted(meshed, columns[counted]), size, step)
    apart, together = (np.unique(some << 32 | nodes) >> 32 for some in (row, row % half))
    both, either = (np.bincount(some, minlength=half) for some in (apart % half, together))
    coupled = len(row) > 1.2 * len(apart)  # or blocks would hold little but zeros
    return bool(coupled and np.mean(both > (1 + PARAMETERS.node_likeness) * either) > 0.9)
