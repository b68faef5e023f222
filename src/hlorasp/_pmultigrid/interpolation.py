"""The prolongation: linear functions on the mesh, written in the elements' basis."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, diags_array

from .._base.types import Array, ranges, starts_of
from .._parallel.rows import Numbering, Rows
from .basis import Basis, defects
from .overlap import HELD, Overlap
from .parameters import PARAMETERS
from .topology import Corners, Topology, of_unknowns, split_twins


@dataclass(frozen=True, eq=False)
class Interpolation:
    """`prolongation` has the own rows, and the columns of the coarse unknowns. In a general matrix the equations may
    have other units than the unknowns, so the restriction is its transpose with `left` for its values."""

    prolongation: Rows
    left: Array
    coarse: Array  # the own unknowns that are the own coarse ones, in their order


def find_parents(overlap: Overlap, topology: Topology, basis: Basis, diagonal: Array) -> tuple[Array, csr_array, Array]:
    """Which unknowns are fine, the weights that give them from the others, and which are the second of two twins."""
    if basis.hierarchical:
        fine = of_unknowns(topology.inner, topology.groups.label)
        return fine, csr_array((overlap.count, overlap.count)), np.zeros_like(fine)
    for constant in (basis.constant, basis.left):
        diagonal = diagonal if constant is None else diagonal * constant
    corners, second = split_twins(overlap, topology, basis.component, diagonal)
    return *_between_corners(overlap, corners, basis, topology.components), second


def _between_corners(overlap: Overlap, corners: Corners, basis: Basis, size: int) -> tuple[Array, csr_array]:
    label, component, several = corners.label, basis.component, corners.sizes > size
    fine = of_unknowns(
        corners.sure & ~(several & (corners.counts != 2)), label
    )  # several in a face have unknown places
    rows, vertices = np.flatnonzero(fine), np.flatnonzero(of_unknowns(corners.counts == 0, label))[::-1]
    unknown_at = np.full((len(several), size), -1, np.int32)
    unknown_at[label[vertices], component[vertices]] = vertices
    lengths = np.where(fine, corners.counts[label], 0)
    starts, lengths = starts_of(lengths), lengths[rows]
    groups = corners.lists[ranges(corners.starts[label[rows]], lengths)]
    parents = unknown_at[groups, np.repeat(component[rows], lengths)]  # -1 where that component is held
    weights = np.repeat(1 / np.maximum(lengths, 2), lengths)

    def weighted() -> csr_array:
        values = weights * ((parents >= 0) & np.repeat(fine[listed], lengths))
        return csr_array((values, parents.clip(0), starts), (overlap.count,) * 2)

    # A corner can be missing only where it is held, and then the row does not annihilate the constant.
    listed, constant = rows, np.ones(overlap.count) if basis.constant is None else basis.constant
    short = rows[np.diff(starts_of(parents >= 0)[starts])[rows] < np.maximum(lengths, 2)]
    fine[short] = defects(overlap, short, component, constant) > PARAMETERS.held_defect
    if overlap.team.size > 1:  # where zeros were dropped, a ghost may seem a vertex although its owner knows better
        vertex = overlap.spread(1.0 * of_unknowns(corners.counts == 0, label)[overlap.own], 0)
        fine[np.repeat(rows, lengths)[(parents >= 0) & (vertex[parents] == 0)]] = False

    rows = rows[several[label[rows]] & fine[rows]]
    ends = parents[starts[rows, None] + np.arange(2)]
    for _ in range(PARAMETERS.placings if len(rows) else 0):
        hats = weighted() + diags_array(1.0 * ~fine)
        places = _places_on_edges(overlap, basis, hats, rows, ends, label[rows].astype("i8") * size + component[rows])
        weights[starts[rows]], weights[starts[rows] + 1] = places, 1 - places
    matrix = weighted()
    matrix.eliminate_zeros()
    return fine, matrix


def _places_on_edges(overlap: Overlap, basis: Basis, hats: csr_array, rows: Array, ends: Array, lines: Array) -> Array:
    """The weight of the first end in unknowns that lie evenly on their lines, in an unknown order.

    The difference of the two ends' hat functions should be nearly harmonic there. A Jacobi step on it gives the order.
    """
    matrix = overlap.to_scipy()
    constant = np.ones(overlap.count) if basis.constant is None else basis.constant
    step = diags_array(1 / (matrix.diagonal() * constant)[rows]) @ matrix[rows] @ diags_array(constant)
    relaxed, index = csr_array(hats[rows] - step @ hats), np.arange(len(rows))
    first, second = (np.ravel(relaxed[index, end.clip(0)]).real * (end >= 0) for end in ends.T)
    order, places = np.lexsort((first - second, lines)), np.empty(len(rows))
    _, starts, sizes = np.unique(lines[order], return_index=True, return_counts=True)
    places[order] = (index - np.repeat(starts, sizes) + 1) / np.repeat(sizes + 1, sizes)
    return places


def interpolate(overlap: Overlap, fine: Array, parents: csr_array, order: Array, basis: Basis) -> Interpolation:
    """The coarse unknowns are numbered as they come in `order`."""
    team, right, left = overlap.team, basis.constant, basis.left
    fine, parents = fine[overlap.own], parents if team.size == 1 else parents[overlap.own]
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
