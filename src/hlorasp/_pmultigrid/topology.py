"""The mesh's vertices, edges and faces, from the pattern.

A group's containers are those whose neighbourhood holds its own. A vertex has none, and an edge has its ends.
A group is fine only if its corners are beyond doubt, since too many coarse ones cost only time.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from .._base.types import Array, starts_of
from .._kernels import galerkin, mesh
from .._parallel.threads import Pool
from .groups import Groups, find_groups
from .overlap import MESHED, Overlap
from .parameters import PARAMETERS
from .shares import arrays_of, on_shares, rows_from

_MOST_CORNERS, _LARGEST_GROUP = 8, 255


@dataclass(frozen=True, eq=False)
class Corners:
    label: Array  # the group of each unknown
    sizes: Array
    counts: Array  # of each group's corners: 0 for a vertex, and -1 if they are unknown
    usual: Array  # the size of a group, by that count
    sure: Array  # the groups that are one edge, face or cell, between plain vertices
    starts: Array  # and their corners
    lists: Array


@dataclass(frozen=True, eq=False)
class Topology:
    groups: Groups
    starts: Array  # each group's containers
    holders: Array
    order: Array  # in which they come before it
    corners: Corners
    vertex: Array  # the groups without containers
    inner: Array  # those that hold no vertex
    components: int  # of the field
    share: float  # of all meshed unknowns that are inner


def of_unknowns(flags: Array, label: Array) -> Array:
    marked: Array = np.append(flags, False)[label]
    return marked


def first_look(overlap: Overlap, insist: bool) -> Array | None:
    """Some rows that are likely to be vertices'; or None, if too few rows nearly lie in two longer ones."""
    rows = overlap.sample(overlap.roles == MESHED)
    shares, holders = mesh.look_at_rows(overlap.indptr, overlap.indices, overlap.roles, rows, PARAMETERS.usually_larger)
    nearly, loosely = (shares >= 1 - holes for holes in PARAMETERS.holes[-2:])
    *counts, total = overlap.team.sum((np.count_nonzero(nearly), np.count_nonzero(loosely), len(rows)))
    return holders[loosely] if insist or (counts > total * np.array(PARAMETERS.promising)).any() else None


def find_topology(overlap: Overlap, vertices: Array, pool: Pool) -> Topology | None:
    groups, best = find_groups(overlap, vertices, pool), None
    signature = np.empty((len(groups.sizes), 4), np.uint64)
    on_shares(pool, mesh.signatures, groups.indptr, groups.indptr, groups.indices, signature)
    for holes in PARAMETERS.holes:
        found = _classify(overlap, groups, signature, holes, pool)
        least = PARAMETERS.least_with_holes if holes else PARAMETERS.least_fine
        best = found if found.share >= max(least, 1.1 * best.share if best else 0) else best
        if found.share >= PARAMETERS.enough_fine:
            break
    return best


def _classify(overlap: Overlap, groups: Groups, signature: Array, holes: float, pool: Pool) -> Topology:
    graph, degrees, sizes = (groups.indptr, groups.indices), np.diff(groups.indptr), groups.sizes
    several = (sizes >= 2 * np.bincount(sizes[degrees > 0], minlength=1).argmax()).view("u1")
    starts, holders = rows_from(
        pool, mesh.containers, groups.indptr, *graph, signature, several, holes, PARAMETERS.larger
    )
    order = np.argsort(degrees.astype(np.min_scalar_type(int(degrees.max(initial=0)))), kind="stable")[::-1].astype(
        "i8"
    )
    corners = find_corners(overlap, groups.label, sizes, starts, holders, order, np.zeros(len(sizes), bool))
    vertex, (on_vertex, _, on_edge) = corners.counts == 0, corners.usual[:3]
    # A vertex that lies in k others shares its group with its edges to them.
    above = np.diff(starts_of(vertex[holders])[starts])
    inner = corners.sure | (sizes < on_vertex + above * on_edge) & ~vertex
    own = groups.label[overlap.own]
    own = own[own >= 0]
    kinds = inner[own], corners.counts[own] == 2, vertex[own]
    taken, edges, vertices, total = overlap.team.sum((*map(np.count_nonzero, kinds), len(own)))
    components = int(min(on_vertex, on_edge))
    share = taken / total if 0 < components <= galerkin.MOST_COMPONENTS and 2 * edges > vertices else 0.0
    return Topology(groups, starts, holders, order, corners, vertex, inner, components, share)


def find_corners(
    overlap: Overlap, label: Array, sizes: Array, starts: Array, holders: Array, order: Array, leads: Array
) -> Corners:
    """A group with more unknowns than others of its kind is several in one, and a rare kind is a misreading."""
    counts, chosen = mesh.find_corners(starts, holders, order, leads.view("u1"))
    counts[(counts > _MOST_CORNERS) | (sizes > _LARGEST_GROUP)] = -1
    own, kinds = label[overlap.own], (counts + 1) * (_LARGEST_GROUP + 1) + np.minimum(sizes, _LARGEST_GROUP)
    unknowns = np.bincount(kinds[own[own >= 0]], minlength=(_MOST_CORNERS + 2) * (_LARGEST_GROUP + 1))
    census = overlap.team.sum(unknowns).reshape(_MOST_CORNERS + 2, -1)[1:] / np.arange(_LARGEST_GROUP + 1).clip(1)
    usual = np.where(census.max(axis=1) >= census[0].sum() * PARAMETERS.rare, census.argmax(axis=1), 0)
    usual[1] = usual[2] = min(usual[2], _lesser_half(census[2]))
    plain = sizes <= np.append(usual, 0)[counts]
    hiding = ~plain & (sizes >= usual[0] + counts * usual[2])  # a vertex, with its edges to the seeming corners
    doubts = starts_of(hiding[holders])[starts]
    sure = plain & (counts > 0) & (doubts[1:] == doubts[:-1])
    lists = holders[chosen & np.repeat(sure, np.diff(starts))]
    return Corners(label, sizes, counts, usual, sure, starts_of(counts * sure), lists)


def _lesser_half(census: Array) -> int:
    """The usual size of an edge. In a small mesh of bricks most edges share their group with a face."""
    size = int(census.argmax())
    return size // 2 if size % 2 == 0 and census[size // 2] > census[size] / 8 else size


def split_twins(overlap: Overlap, topology: Topology, component: Array, stiffness: Array) -> tuple[Corners, Array]:
    """The corners after groups of two quadratic nodes have been split, and which unknowns are in the second.

    At a free boundary of bricks every node has the neighbourhood of the one behind it. In a Lagrange basis the node
    with fewer corners has the lesser `stiffness`. It is taken to contain the other.
    """
    groups, size, count = topology.groups, topology.components, len(topology.vertex)
    second = np.zeros(overlap.count, bool)
    twins = np.flatnonzero((groups.sizes == 2 * size) & (topology.corners.usual[[0, 2]] == size).all())
    members = groups.members[groups.starts[twins, None] + np.arange(2 * size)]
    pairs = np.take_along_axis(members, component[members].argsort(axis=1), 1).reshape(-1, size, 2)
    pairs = np.take_along_axis(pairs, stiffness[pairs].argsort(axis=2), 2)
    (softer, stiffer), (least, most) = np.moveaxis(stiffness[pairs], 2, 0), PARAMETERS.twin_ratios
    clear = ((least * softer < stiffer) & (stiffer < most * softer)).all(axis=1)
    if not overlap.team.any(clear.any()):
        return topology.corners, second
    twins, moved = twins[clear], pairs[clear, :, 1]
    label, names = groups.label.copy(), count + np.arange(len(twins))
    label[moved], second[moved] = names[:, None], True

    origin = np.concatenate([np.arange(count), twins])
    parts = csr_array((np.ones(len(origin), bool), (origin, np.arange(len(origin)))), (count, len(origin)))
    holders = csr_array((np.ones(len(topology.holders), bool), topology.holders, topology.starts), (count, count))
    chain = csr_array((np.ones(len(twins), bool), (names, twins)), (len(origin),) * 2)
    starts, lists, _ = arrays_of((holders @ parts)[origin] + chain)
    leads, sizes = np.zeros(len(origin), bool), groups.sizes[origin]
    leads[twins], sizes[twins], sizes[names] = True, size, size
    order = parts[topology.order].indices.astype(np.int64)
    return find_corners(overlap, label, sizes, starts, lists, order, leads), second
