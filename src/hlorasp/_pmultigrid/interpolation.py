"""The prolongation: linear functions on the mesh, written in the elements' basis."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from .._base.types import Array, ranges, starts_of
from .._parallel.rows import Numbering, Rows
from .basis import Basis
from .overlap import HELD, Overlap
from .topology import Topology


@dataclass(frozen=True, eq=False)
class Interpolation:
    """`prolongation` has the own rows, and the columns of the coarse unknowns. In a general matrix the equations may
    have other units than the unknowns, so the restriction is its transpose with `left` for its values."""

    prolongation: Rows
    left: Array
    coarse: Array  # the own unknowns that are the own coarse ones, in their order


def parents_of(overlap: Overlap, topology: Topology, basis: Basis, scale: Array) -> tuple[Array, csr_array]:
    """Which own unknowns are fine, and the weights that give them from the other unknowns of the overlap."""
    groups, components = topology.groups, topology.components
    fine = topology.of_unknowns(topology.fine)[overlap.own]
    if basis.hierarchical:
        return fine, csr_array((len(fine), overlap.count))
    counts = np.diff(topology.corner_starts)
    fine &= ~topology.of_unknowns((counts > 2) & (groups.sizes > components))[overlap.own]  # their places are unknown
    rows = np.flatnonzero(fine) + overlap.own.start
    group, members = groups.label[rows], groups.members[::-1]
    unknown_at = np.full((len(counts), components), -1, np.int32)
    unknown_at[groups.label[members], basis.component[members]] = members
    lengths = counts[group]
    starts = starts_of(lengths)
    corners = topology.corners[ranges(topology.corner_starts[group], lengths)]
    parents = unknown_at[corners, np.repeat(basis.component[rows], lengths)]
    weights = np.repeat(1 / lengths, lengths)
    several = np.flatnonzero(topology.of_unknowns((counts == 2) & (groups.sizes > components)))
    if len(several):
        places = _places_on_edges(overlap, topology, basis, scale, unknown_at, several)[rows]
        known = np.flatnonzero(places)
        weights[starts[known]], weights[starts[known] + 1] = places[known], 1 - places[known]
    all_lengths = np.zeros(len(fine), np.int64)
    all_lengths[fine] = lengths
    matrix = csr_array((weights * (parents >= 0), parents.clip(0), starts_of(all_lengths)), (len(fine), overlap.count))
    matrix.eliminate_zeros()  # that component is held there
    return fine, matrix


def _places_on_edges(
    overlap: Overlap, topology: Topology, basis: Basis, scale: Array, unknown_at: Array, rows: Array
) -> Array:
    """The weight of an edge's first end in each of these unknowns, which lie evenly in the order of their pull on it."""
    matrix = csr_array((overlap.values, overlap.indices, overlap.indptr), (overlap.count,) * 2)
    group, component, pull = topology.groups.label[rows], basis.component[rows], np.zeros(len(rows))
    for end, sign in ((0, 1), (1, -1)):
        ends = unknown_at[topology.corners[topology.corner_starts[group] + end], component]
        pull += sign * np.abs(np.asarray(matrix[rows, ends.clip(0)])).ravel() * scale[ends] * (ends >= 0)
    lines = group.astype(np.int64) * topology.components + component
    order = np.lexsort((pull * scale[rows], lines))
    _, first, sizes = np.unique(lines[order], return_index=True, return_counts=True)
    places = np.zeros(overlap.count)
    places[rows[order]] = (np.arange(len(rows)) - np.repeat(first, sizes) + 1) / np.repeat(sizes + 1, sizes)
    return places


def interpolate(
    overlap: Overlap, fine: Array, parents: csr_array, order: Array, right: Array | None, left: Array | None
) -> Interpolation:
    """The coarse unknowns are numbered as they come in `order`. `right` and `left` are the constants, if not ones."""
    numbering, team = overlap.matrix.numbering, overlap.team
    if team.size > 1:  # where an assembler dropped zeros, two ranks may judge an unknown differently
        uses = np.bincount(parents.indices, minlength=overlap.count)[overlap.places]
        numbering.halo.push(uses[numbering.own :].copy(), uses)
        fine = fine & (uses[: numbering.own] == 0)
    kept = ~fine & (overlap.roles[overlap.own] != HELD)
    coarse = order[kept[order]]
    offsets, names = team.offsets(len(coarse)), np.full(len(fine), -1, np.int64)
    names[coarse] = offsets[team.rank] + np.arange(len(coarse))

    lengths = np.diff(parents.indptr) * fine
    indptr, taken = starts_of(lengths + kept), ranges(parents.indptr[:-1], lengths)
    sources, weights = np.empty(indptr[-1], np.int64), np.ones(indptr[-1])
    sources[indptr[coarse]] = coarse + overlap.own.start
    places = ranges(indptr[:-1], lengths)
    sources[places], weights[places] = parents.indices[taken], parents.data[taken]

    def in_units(constant: Array | None) -> Array:
        if constant is None:
            return weights
        scaled: Array = weights * np.repeat(constant[overlap.own], np.diff(indptr)) / constant[sources]
        return scaled

    prolongation = Rows.from_global(team, offsets, indptr, overlap.spread(names, -1)[sources], in_units(right))
    return Interpolation(prolongation, prolongation.data if left is right else in_units(left), coarse.astype(np.int32))


def with_ghost_rows(rows: Rows, numbering: Numbering) -> Rows:
    """These rows, followed by those of the ghosts of `numbering`."""
    if rows.team.size == 1:
        return rows
    columns = rows.numbering.names()[rows.indices]
    starts, (more, values) = numbering.halo.pull_lists(rows.indptr, columns, rows.data)
    indptr = np.concatenate([rows.indptr, rows.indptr[-1] + starts[1:]])
    columns, values = np.concatenate([columns, more]), np.concatenate([rows.data, values])
    return Rows.from_global(rows.team, rows.numbering.offsets, indptr, columns, values)
