"""The mesh's vertices, edges and faces, from the pattern.

A group is the unknowns with one neighbourhood: those of a vertex, an edge, a face or a cell, or near the boundary of
several. A group's containers are those whose neighbourhood holds its own. A vertex has none, and an edge has its ends.
A group is fine only if its corners are beyond doubt, since too many coarse ones cost only time.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from .._base.types import Array, starts_of
from .._kernels import galerkin, mesh
from .._parallel.threads import Pool
from .overlap import MESHED, Overlap
from .parameters import PARAMETERS
from .shares import on_shares, rows_from, work_of

_MOST_CORNERS, _LARGEST_GROUP = 8, 255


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


@dataclass(frozen=True, eq=False)
class Topology:
    groups: Groups
    vertex: Array  # for each group
    fine: Array
    corner_starts: Array
    corners: Array  # of the fine groups
    components: int  # of the field
    share: float  # of all meshed unknowns that are fine

    def of_unknowns(self, flags: Array) -> Array:
        marked: Array = np.append(flags, False)[self.groups.label]
        return marked


def first_look(overlap: Overlap) -> Array | None:
    """Some rows that are likely to be vertices'; or None, if too few rows nearly lie in two longer ones."""
    rows = overlap.sample(overlap.roles == MESHED)
    shares, holders = mesh.look_at_rows(overlap.indptr, overlap.indices, overlap.roles, rows, PARAMETERS.larger)
    held = shares >= 1 - PARAMETERS.holes[-1]
    count, total = overlap.team.sum((np.count_nonzero(held), len(rows)))
    return holders[held] if count > PARAMETERS.least_fine * total else None


def find_topology(overlap: Overlap, vertices: Array, pool: Pool) -> Topology | None:
    groups, best = _find_groups(overlap, vertices, pool), None
    signature = np.empty((len(groups.sizes), 4), np.uint64)
    on_shares(pool, mesh.signatures, groups.indptr, groups.indptr, groups.indices, signature)
    for holes in PARAMETERS.holes:
        found = _classify(overlap, groups, signature, holes, pool)
        best = found if best is None or found.share > 1.1 * best.share else best
        if best.share >= PARAMETERS.enough_fine:
            break
    return best if best is not None and best.share >= PARAMETERS.least_fine else None


def _keys(indptr: Array, indices: Array, label: Array, pool: Pool) -> Array:
    keys = np.empty(len(label), np.uint64)
    on_shares(pool, mesh.row_keys, indptr, indptr, indices, mesh.codes_of(label), keys)
    return keys


def _grouped(overlap: Overlap, label: Array, keys: Array, pool: Pool) -> Groups:
    count = int(label.max(initial=-1)) + 1
    starts, members = mesh.members_of(label, count)
    work = work_of(overlap.indptr, starts, members)
    graph = rows_from(pool, mesh.quotient, work, overlap.indptr, overlap.indices, label, starts, members, keys, count)
    return Groups(label, starts, members, *graph)


def _nearest(overlap: Overlap, rows: Array, pool: Pool) -> Array:
    nearest, work = np.empty_like(rows), starts_of(8 * (overlap.indptr[rows + 1] - overlap.indptr[rows]))
    arrays = overlap.indptr, overlap.indices, overlap.roles
    on_shares(pool, mesh.nearest_rows, work, *arrays, rows, PARAMETERS.likeness, nearest)
    return nearest


def _find_groups(overlap: Overlap, vertices: Array, pool: Pool) -> Groups:
    """If the field has several components and zeros were dropped, an unknown without an equal joins its nearest."""
    keys = _keys(overlap.indptr, overlap.indices, overlap.roles, pool)
    label = mesh.label_by_key(keys, overlap.roles)
    if not overlap.median(1.0 * (_nearest(overlap, vertices, pool) != vertices)) > 0:
        return _grouped(overlap, label, keys, pool)
    sizes = np.bincount(label + 1, minlength=1)
    single = np.flatnonzero((sizes[label + 1] == 1) & (label >= 0) & (keys != 0)).astype(np.int32)
    if not len(single):
        return _grouped(overlap, label, keys, pool)
    links = label[single], label[_nearest(overlap, single, pool)]
    joined = connected_components(coo_array((np.ones(len(single)), links), (len(sizes) - 1,) * 2), directed=False)[1]
    groups = _grouped(overlap, _renamed(label, joined), keys, pool)
    everything = np.zeros(len(groups.sizes), np.int32)
    equal = mesh.label_by_key(_keys(groups.indptr, groups.indices, everything, pool), everything)
    return groups if equal[-1] == len(equal) - 1 else _grouped(overlap, _renamed(groups.label, equal), keys, pool)


def _renamed(label: Array, names: Array) -> Array:
    renamed: Array = np.append(names, -1).astype(np.int32)[label]
    return renamed


def _classify(overlap: Overlap, groups: Groups, signature: Array, holes: float, pool: Pool) -> Topology:
    """A group with more unknowns than others of its kind is several in one, and may hide a vertex."""
    graph, degrees, sizes = (groups.indptr, groups.indices), np.diff(groups.indptr), groups.sizes
    starts, holders = rows_from(pool, mesh.containers, groups.indptr, *graph, signature, holes, PARAMETERS.larger)
    order = np.argsort(degrees.astype(np.min_scalar_type(degrees.max(initial=0))), kind="stable")[::-1].astype("i8")
    counts, chosen = mesh.find_corners(starts, holders, order)
    counts[(counts > _MOST_CORNERS) | (sizes > _LARGEST_GROUP)] = -1

    own = groups.label[overlap.own]
    own = own[own >= 0]
    kinds = (counts + 1) * (_LARGEST_GROUP + 1) + np.minimum(sizes, _LARGEST_GROUP)
    census = np.bincount(kinds[own], minlength=(_MOST_CORNERS + 2) * (_LARGEST_GROUP + 1))
    unknowns = overlap.team.sum(census).reshape(_MOST_CORNERS + 2, -1)[1:]
    census = unknowns / np.maximum(np.arange(_LARGEST_GROUP + 1), 1)  # groups, by their corners and size
    usual = np.where(census.max(axis=1) >= census[0].sum() / 4, census.argmax(axis=1), 0)
    plain = sizes <= np.append(usual, 0)[counts]
    doubts = starts_of(chosen & ~plain[holders])
    fine = plain & (counts > 0) & (doubts[starts[1:]] == doubts[starts[:-1]])

    taken, total = overlap.team.sum((np.count_nonzero(fine[own]), len(own)))
    components = int(min(usual[0], usual[2]))
    share = taken / total if 0 < components <= galerkin.MOST_COMPONENTS else 0.0
    corners = holders[chosen & np.repeat(fine, np.diff(starts))]
    return Topology(groups, counts == 0, fine, starts_of(counts * fine), corners, components, share)
