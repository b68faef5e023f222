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
from .._kernels.graph import is_connected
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


class Units:
    """For A, or for its transpose. The factor's own scaling is free of units, but says nothing about fixed rows and
    empty ones. Collective, as are the properties on first use."""

    equations: Array  # equations * r has no units
    # The same with less for rows whose unknown hardly acts on the others. The huge load of a penalty row would hide
    # every other residual.
    influence: Array
    by_largest: Array  # weights that are free of the equations' units only
    # Without symmetry and a full diagonal there are many balanced scalings. In wild units the factor's may overlook
    # a part of the matrix.
    doubtful: bool
    contrast: float  # of the medium, as far as the entries show it

    def __init__(self, factored: Factored, transposed: bool, pool: Pool) -> None:
        system, factor, team = factored.system, factored.factor, factored.system.team
        self.matrix = matrix = system.transposed if transposed else system.matrix
        self._rows, self._columns = (factor.equations, factor.unknowns)[:: -1 if transposed else 1]
        self._fixed = np.zeros(0, np.int64) if factor.fixed is None else factor.fixed.rows
        self.equations = equations = self._rows.by_row(np.abs(self._rows.scale))
        equations /= (middle := _middle(equations, team))
        equations[self._fixed] = 0
        largest, influence, self._of_fixed = np.empty(matrix.count), np.empty(matrix.count), np.zeros(0)
        arrays = matrix.indptr, matrix.indices, matrix.data, matrix.numbering.halo.extend(equations)
        surveys = pool.over_rows(
            sparse.row_influences, matrix.count, *arrays, largest, influence, smallest=matrix.grain
        )
        self._symmetric = factor.kind != "general" and factor.fixed is None
        if not self._symmetric:  # otherwise each row stands for its column
            sums, influence = self._column_influences()
            equations[self._fixed], self._of_fixed = influence[self._fixed], middle * sums[self._fixed]
        if team.any(not largest.all()):  # empty rows weigh as much as the heaviest other, so that none is overlooked
            equations[largest == 0] = team.max(equations.max(initial=0, where=largest > 0)) or 1
        hollow = team.any(influence.max(initial=0) == math.inf)
        self.doubtful = (factor.kind == "general" or hollow) and are_far_apart(factor.unknowns.scale, team)
        influence /= _WEAK
        self.influence = np.minimum(equations, influence) if team.any((influence < equations).any()) else equations
        self.contrast = 1.0
        if not (hollow or self.doubtful):
            coupled = (influence >= equations) & (largest > 0)
            coupled[self._fixed] = False
            self.contrast = _contrast(largest[coupled], np.array(surveys), team)
        self.by_largest = np.divide(_middle(largest, team), largest, out=largest, where=largest > 0)

    def _column_influences(self) -> tuple[Array, Array]:
        """For each row, the weighted sum of the other entries in its unknown's column, and that over its pivot."""
        matrix, partners = self.matrix, self._partners
        pivots, sums = np.zeros(matrix.count), np.zeros(matrix.numbering.known)
        sparse.column_sums(matrix.indptr, matrix.indices, matrix.data, self.equations, partners, pivots, sums)
        if matrix.team.size > 1:
            matrix.numbering.halo.push(sums[matrix.count :].copy(), sums)
            sums = matrix.numbering.halo.extend(sums[: matrix.count])
        sums = sums[partners]
        return sums, np.divide(sums, pivots, np.full(matrix.count, math.inf), where=pivots > 0)

    @cached_property
    def _partners(self) -> Array:
        """Each row's unknown, which may be a ghost."""
        numbering = self.matrix.numbering
        return numbering.to_local(self._rows.by_row(self._columns.by_slot(numbering.own_names())))

    @cached_property
    def unknowns(self) -> Array:
        """unknowns * x has no units."""
        weights = self._columns.by_row(1 / np.abs(self._columns.scale))
        weights[self._partners[self._fixed]] = self._of_fixed
        return weights

    @cached_property
    def blocks(self) -> Blocks | None:
        matrix, n = self.matrix, self.matrix.count
        if matrix.team.size > 1 or n < 2 * _SMALLEST_BLOCK or len(matrix.indices) >= 2**31:
            return None
        columns = matrix.indices
        if self._symmetric and is_connected(matrix.indptr, columns):
            return None
        if (self._partners != np.arange(n)).any():
            columns = np.argsort(self._partners).astype(np.int32)[columns]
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
    least = weights.min(initial=math.inf) or weights.min(initial=math.inf, where=weights > 0)
    most, least = team.max([weights.max(initial=0), -least])
    return math.sqrt(most) * math.sqrt(-least) if most else 1.0


def _contrast(sizes: Array, surveys: Array, team: Team) -> float:
    """Between the rows' sizes. In a network, whose links have one sign, the weakest counts too: it may be a seal.

    A diagonal of both signs belongs to several fields, which have units of their own.
    """
    own = [sizes.max(initial=0), -sizes.min(initial=math.inf), *(surveys * [-1, 1, -1, 1, -1]).max(axis=0)]
    most, least, negative, positive, negative_link, positive_link, weakest = team.max(own)
    if negative and positive:
        return 1.0
    return float(max(most / -least, 1 if negative_link and positive_link else 1 / -weakest))


def units_of(factored: Factored, transposed: bool, pool: Pool) -> Units:
    key = "transposed units" if transposed else "units"
    if key not in factored.cache:
        factored.cache[key] = Units(factored, transposed, pool)
    units: Units = factored.cache[key]
    return units
