"""What the matrix tells about the elements' basis: its kind, each unknown's component, and its unit.

A stiffness matrix nearly annihilates each component's constant. In a Lagrange basis that is all ones, unless the
unknowns have units of their own. In a hierarchical basis it is ones on the vertices.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from .._base.types import Array, ranges
from .._kernels import galerkin, mesh
from .overlap import MESHED, Overlap
from .parameters import PARAMETERS
from .shares import arrays_of
from .topology import Topology, of_unknowns

_INTERIOR = 0.2  # the quantile that stands for a typical row: most may be next to held unknowns


@dataclass(frozen=True, eq=False)
class Basis:
    hierarchical: bool
    component: Array  # of each unknown of the overlap; -1 unless it is meshed
    constant: Array | None = None  # in a Lagrange basis, unless it is all ones
    left: Array | None = None  # the same for the equations


def find_basis(overlap: Overlap, topology: Topology, scale: Array, phase: complex, *, symmetric: bool) -> Basis:
    """`scale` brings the diagonal's moduli to one."""
    groups, size = topology.groups, topology.components
    rows = overlap.sample(of_unknowns(topology.inner, groups.label))
    component = _in_turn(overlap, topology, scale)
    vertex = of_unknowns(topology.vertex, groups.label)
    lagrange, hierarchical = (_defect(overlap, rows, component, 1.0 * ones) for ones in (component >= 0, vertex))
    plain = lagrange < PARAMETERS.annihilated
    telling = min(lagrange, hierarchical) < min(PARAMETERS.telling, max(lagrange, hierarchical) / 3)
    if hierarchical < lagrange if telling else _hat_coupling(overlap, vertex, scale, phase) < PARAMETERS.hat_coupling:
        return Basis(True, component)
    if size > 1:
        component = _voted(overlap, topology, scale, phase, component, groups.sizes % size > 0)
        if not plain and (found := _coherence(overlap, rows, component, scale)) < 1 / size + PARAMETERS.coherent:
            voted = _voted(overlap, topology, scale, phase, component, groups.sizes > 0)
            component = voted if _coherence(overlap, rows, voted, scale) > 1.1 * found else component
    constant = _recover_constant(overlap, rows, component, scale)
    left = constant if symmetric else _recover_constant(_transposed(overlap), rows, component, scale)
    return Basis(False, component, constant, left)


def _in_turn(overlap: Overlap, topology: Topology, scale: Array) -> Array:
    """The components if every node lists them in one order. Several nodes in a group may or may not be interleaved."""
    groups, size = topology.groups, topology.components
    place = np.arange(len(groups.members)) - np.repeat(groups.starts[:-1], groups.sizes)
    by_node = np.full(overlap.count, -1, np.int32)
    by_node[groups.members] = place % size
    if size == 1:
        return by_node
    by_component, nodes = (
        by_node.copy(),
        np.repeat(np.where(groups.sizes % size, 1, groups.sizes // size), groups.sizes),
    )
    by_component[groups.members] = place // nodes % size
    rows = overlap.sample(by_node != by_component)
    scores = [_coherence(overlap, rows, component, scale) for component in (by_node, by_component)]
    return by_component if scores[1] > scores[0] else by_node


def _entries(overlap: Overlap, rows: Array) -> tuple[Array, Array, Array]:
    """For each entry of these rows: which of them it is in, its column and its value."""
    lengths = overlap.indptr[rows + 1] - overlap.indptr[rows]
    at = ranges(overlap.indptr[rows], lengths)
    return np.repeat(np.arange(len(rows)), lengths), overlap.indices[at], overlap.values[at]


def _defect(overlap: Overlap, rows: Array, component: Array, constant: Array) -> float:
    return overlap.quantile(defects(overlap, rows, component, constant), _INTERIOR)


def defects(overlap: Overlap, rows: Array, component: Array, constant: Array) -> Array:
    """Each row's product with the constant of its own component, over the same in moduli."""
    row, columns, values = _entries(overlap, rows)
    terms = values * constant[columns] * (component[columns] == component[rows][row])
    real, imaginary, size = (np.bincount(row, part, len(rows)) for part in (terms.real, terms.imag, np.abs(terms)))
    shares: Array = np.hypot(real, imaginary) / np.where(size > 0, size, np.nan)
    return shares


def _coherence(overlap: Overlap, rows: Array, component: Array, scale: Array) -> float:
    """The share of a typical row's coupling that stays in its component, whatever the units."""
    row, columns, values = _entries(overlap, rows)
    squares = np.abs(values * scale[columns] * scale[rows][row]) ** 2 * (columns != rows[row])
    squares *= component[columns] >= 0
    total = np.bincount(row, squares, len(rows))
    own = np.bincount(row, squares * (component[columns] == component[rows][row]), len(rows))
    return overlap.quantile(own / np.where(total > 0, total, np.nan), 0.5)


def _hat_coupling(overlap: Overlap, vertex: Array, scale: Array, phase: complex) -> float:
    """A typical vertex's scaled entries with the other vertices, added up. It does not depend on the units."""
    rows = overlap.sample(vertex)
    row, columns, values = _entries(overlap, rows)
    terms = (values / phase).real * scale[columns] * scale[rows][row] * (vertex[columns] & (columns != rows[row]))
    return overlap.quantile(np.bincount(row, terms, len(rows)), _INTERIOR)


def _voted(overlap: Overlap, topology: Topology, scale: Array, phase: complex, component: Array, anew: Array) -> Array:
    """With new components for the marked groups."""
    if not anew.any():
        return component
    groups, size = topology.groups, topology.components
    component = np.where(of_unknowns(anew, groups.label), np.int32(-1), component)
    arrays, lists = (overlap.indptr, overlap.indices, overlap.values, scale), (groups.starts, groups.members)
    mesh.spread_components(*arrays, groups.label, *lists, size, component)
    owned = np.bincount(groups.label[overlap.own] + 1, minlength=len(anew) + 1)[1:] > 0
    whole = np.flatnonzero(anew & owned).astype(np.int32)  # a ghost's row reaches unknowns that have no scale here
    mesh.review_components(*arrays, *lists, whole, size, overlap.values.dtype.type(phase), component)
    return component


def _recover_constant(overlap: Overlap, rows: Array, component: Array, scale: Array) -> Array | None:
    """The constant in the unknowns' units, times some smooth function, by relaxation; or None, if ones will do.

    A mass term leaves a defect too, but one that relaxation does not lessen.
    """
    ones = np.ones(overlap.count)
    defect = _defect(overlap, rows, component, ones)
    if not defect >= PARAMETERS.annihilated:
        return None
    constant = scale if _defect(overlap, rows, component, scale) < defect else ones
    meshed = (np.flatnonzero(overlap.roles[overlap.own] == MESHED) + overlap.own.start).astype(np.int32)
    for sweep in range(PARAMETERS.unit_sweeps):
        relaxed = constant.astype(overlap.values.dtype)
        galerkin.relax(overlap.indptr, overlap.indices, overlap.values, meshed, component, relaxed)
        usable = np.isfinite(relaxed) & (relaxed != 0)
        constant = overlap.spread(np.where(usable, np.abs(relaxed), constant)[overlap.own], 1)
        if sweep == 2 and not _defect(overlap, rows, component, constant) < defect / 3:
            return None
    return constant


def _transposed(overlap: Overlap) -> Overlap:
    """The overlap has all entries of the own columns, if the pattern is symmetric."""
    indptr, indices, values = arrays_of(csr_array(overlap.to_scipy().T))
    return replace(overlap, indptr=indptr, indices=indices, values=values)
