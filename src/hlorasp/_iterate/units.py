"""Weights for the rows of a residual that do not depend on the units of the equations or of the unknowns."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components, shortest_path

from .._analysis.scaling import are_far_apart
from .._base.types import Array
from .._factor.factored import Factored
from .._kernels import sparse
from .._parallel.rows import Rows
from .._parallel.team import Team
from .._parallel.threads import Pool

_WEAK = 0.01  # an unknown's scaled column, beside its pivot, below which its row may be a penalty
_SMALLEST_BLOCK, _MOST_BLOCKS = 32, 1000  # smaller blocks count as one


@dataclass(frozen=True, eq=False)
class Blocks:
    """The diagonal blocks of a reducible matrix. No scaling fixes their sizes against each other."""

    labels: Array  # of the rows
    reach: Array  # [i, j]: whether a load on block j moves the unknowns of block i
    systems: Array  # [s, i]: whether block i belongs to the s-th of the independent systems


@dataclass(frozen=True, eq=False)
class Units:
    """For A, or for its transpose. ``equations * r`` and ``x / unknowns`` have no units."""

    matrix: Rows
    equations: Array
    unknowns: Array
    # The same with less for rows whose unknown hardly acts on the others. The huge load of a penalty row would hide
    # every other residual.
    influence: Array
    partners: Array  # each row's unknown, which may be a ghost
    # Without symmetry and a full diagonal there are many balanced scalings. In wild units the factor's may overlook
    # a part of the matrix.
    doubtful: bool
    symmetric: bool  # the pattern

    @cached_property
    def by_largest(self) -> Array:
        """Weights that are free of the equations' units only. Collective on first use."""
        largest = self.matrix.row_norms(Pool())
        weights: Array = np.divide(_middle(largest, self.matrix.team), largest, out=largest, where=largest > 0)
        return weights

    @cached_property
    def blocks(self) -> Blocks | None:
        matrix, n = self.matrix, self.matrix.count
        if matrix.team.size > 1 or n < 2 * _SMALLEST_BLOCK or len(matrix.indices) >= 2**31:
            return None
        columns = matrix.indices
        if self.symmetric and _is_plainly_connected(matrix):
            return None
        if (self.partners != np.arange(n)).any():
            columns = np.argsort(self.partners).astype(np.int32)[columns]
        graph = sp.csr_array((np.empty(len(columns)), columns, matrix.indptr.astype(np.int32)), shape=(n, n))
        labels = connected_components(graph, connection="strong")[1]
        sizes = np.bincount(labels)
        large = sizes >= max(_SMALLEST_BLOCK, n / _MOST_BLOCKS)
        if np.count_nonzero(large) < 2:
            return None
        labels, count = (np.cumsum(large, dtype=np.int32) * large)[labels], np.count_nonzero(large) + 1
        links = np.zeros((count, count), bool)
        links[np.repeat(labels, np.diff(matrix.indptr)), labels[columns]] = True
        graph = sp.csr_array(links)
        parts, systems = connected_components(graph, directed=False)
        return Blocks(labels, np.isfinite(shortest_path(graph, unweighted=True)), np.arange(parts)[:, None] == systems)


def _middle(weights: Array, team: Team) -> float:
    """Of their logarithms. Weights around one can be squared."""
    most, least = team.max([weights.max(initial=0), -weights.min(initial=math.inf, where=weights > 0)])
    return math.sqrt(most) * math.sqrt(-least) if most else 1.0


def _is_plainly_connected(matrix: Rows) -> bool:
    """By the first, the middle and the last link of each row alone."""
    n, first, last = matrix.count, matrix.indptr[:-1], matrix.indptr[1:] - 1
    if (last < first).any():
        return False
    if (matrix.indices[first[1:]] < np.arange(1, n)).all():
        return True
    links = matrix.indices[np.column_stack([first, (first + last) // 2, last])].ravel()
    sample = sp.csr_array((np.empty(3 * n), links, np.arange(0, 3 * n + 1, 3)), shape=(n, n))
    return bool(connected_components(sample, directed=False)[0] == 1)


def units_of(factored: Factored, transposed: bool) -> Units:
    """Collective on first use."""
    key = "transposed units" if transposed else "units"
    if key not in factored.cache:
        factored.cache[key] = _find_units(factored, transposed)
    units: Units = factored.cache[key]
    return units


def _find_units(factored: Factored, transposed: bool) -> Units:
    """The factor's own scaling is free of units, but says nothing about fixed rows and empty ones."""
    system, factor = factored.system, factored.factor
    matrix, team = system.transposed if transposed else system.matrix, system.team
    rows, columns = (factor.unknowns, factor.equations) if transposed else (factor.equations, factor.unknowns)
    equations, unknowns = rows.by_row(np.abs(rows.scale)), columns.by_row(np.abs(columns.scale))
    partners = matrix.numbering.to_local(rows.by_row(columns.by_slot(matrix.numbering.own_names())))
    fixed = np.zeros(0, np.int64) if factor.fixed is None else factor.fixed.rows
    equations[fixed] = 0

    pivots, sums = np.zeros(matrix.count), np.zeros(matrix.numbering.known)
    sparse.column_sums(matrix.indptr, matrix.indices, matrix.data, equations, partners, pivots, sums)
    if team.size > 1:
        matrix.numbering.halo.push(sums[matrix.count :].copy(), sums)
        sums = matrix.numbering.halo.extend(sums[: matrix.count])
    influence = np.divide(sums[partners], pivots, np.full(matrix.count, math.inf), where=pivots > 0)
    if len(fixed):
        equations[fixed] = influence[fixed]
        unknowns[partners[fixed]] = np.divide(
            1, sums[partners[fixed]], np.full(len(fixed), math.inf), where=influence[fixed] > 0
        )
    empty = matrix.indptr[1:] == matrix.indptr[:-1]
    if team.any(empty.any()):  # these weigh as much as the heaviest other, so that they cannot be overlooked
        equations[empty] = team.max(equations.max(initial=0, where=~empty)) or 1
    influence, middle = np.minimum(equations, influence / _WEAK), _middle(equations, team)
    influence = influence / middle if team.any((influence < equations).any()) else equations
    equations /= middle
    doubtful = (factor.kind == "general" or team.any(not pivots.all())) and are_far_apart(factor.unknowns.scale, team)
    symmetric = factor.kind != "general" and factor.fixed is None
    return Units(matrix, equations, unknowns, influence, partners, doubtful, symmetric)
