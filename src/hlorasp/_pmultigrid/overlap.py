"""The rows in which a rank looks for the mesh: its own and its neighbours', with the role of each unknown."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from .._base.types import Array, starts_of
from .._kernels import galerkin
from .._parallel.rows import Rows
from .._parallel.team import Team
from .._parallel.threads import Pool
from .parameters import PARAMETERS
from .shares import on_shares

MESHED, HELD, CONSTRAINT = 0, -1, -2  # the roles


def diagonal_of(matrix: Rows, pool: Pool) -> tuple[Array, Array]:
    """The diagonal, and which rows hold nothing else."""
    count, numbering = matrix.count, matrix.numbering
    diagonal, alone = np.empty(count, matrix.data.dtype), np.empty(count, np.uint8)
    earlier = count + int(np.searchsorted(numbering.ghosts, numbering.first))
    arrays = matrix.indptr, matrix.indices, matrix.data
    on_shares(pool, galerkin.diagonal_of, matrix.indptr, *arrays, count, earlier, diagonal, alone)
    return diagonal, alone.view(bool)


def roles_of(pivots: Array, alone: Array, team: Team) -> tuple[Array, complex]:
    """From the equilibrated diagonal, whose usual phase comes too. A constraint's is weak or points the other way."""
    strong = np.abs(pivots) > PARAMETERS.weak_diagonal
    usual = pivots[strong & ~alone]
    phase = team.sum((usual / np.abs(usual)).sum())
    phase = phase / abs(phase) if phase else 1
    roles = np.where(strong & ((pivots / phase).real > 0), np.int32(MESHED), np.int32(CONSTRAINT))
    roles[alone] = HELD
    return roles, phase


def spread_out(items: Array, most: int) -> Array:
    """A sample. Multiples of the golden ratio keep clear of any period in the numbering."""
    places = np.arange(most) * 0.6180339887498949 % 1 * len(items)
    return items if len(items) <= most else items[places.astype(np.int64)]


@dataclass(frozen=True, eq=False)
class Overlap:
    """A square CSR matrix in the order of the global numbers. Unknowns two steps from this rank's have empty rows."""

    matrix: Rows
    indptr: Array
    indices: Array
    values: Array
    roles: Array
    places: Array  # of the own unknowns and the ghosts
    own: slice

    @classmethod
    def of(cls, matrix: Rows, roles: Array) -> Overlap:
        numbering, count = matrix.numbering, matrix.count
        if matrix.team.size == 1:
            places = np.arange(count, dtype=np.int32)
            return cls(matrix, matrix.indptr, matrix.indices, matrix.data, roles, places, slice(0, count))
        known, roles = numbering.names(), numbering.halo.extend(roles)
        lists = known[matrix.indices], roles[matrix.indices], matrix.data
        starts, (columns, far_roles, values) = numbering.halo.pull_lists(matrix.indptr, *lists)
        names = np.union1d(known, columns)
        places, columns = (np.searchsorted(names, some).astype(np.int32) for some in (known, columns))
        lengths, all_roles = np.zeros(len(names), np.int64), np.empty(len(names), np.int32)
        lengths[places] = np.concatenate([np.diff(matrix.indptr), np.diff(starts)])
        all_roles[columns], all_roles[places] = far_roles, roles
        cut, first = starts[np.searchsorted(numbering.ghosts, numbering.first)], np.searchsorted(names, numbering.first)
        indices = np.concatenate([columns[:cut], places[matrix.indices], columns[cut:]])
        values = np.concatenate([values[:cut], matrix.data, values[cut:]])
        return cls(matrix, starts_of(lengths), indices, values, all_roles, places, slice(first, first + count))

    @property
    def team(self) -> Team:
        return self.matrix.team

    @property
    def count(self) -> int:
        return len(self.roles)

    def to_scipy(self) -> csr_array:
        return csr_array((self.values, self.indices, self.indptr), (self.count, self.count))

    def spread(self, values: Array, far: float) -> Array:
        """From a value for each own unknown to one for all here. Collective."""
        if self.team.size == 1:
            return values
        spread = np.full(self.count, far, values.dtype)
        spread[self.places] = self.matrix.numbering.halo.extend(values)
        return spread

    def sample(self, marked: Array) -> Array:
        """Some of the own unknowns that are marked."""
        rows = np.flatnonzero(marked[self.own]) + self.own.start
        return spread_out(rows, -(-PARAMETERS.sampled_rows // self.team.size)).astype(np.int32)

    def quantile(self, values: Array, share: float) -> float:
        """Of a sample on all ranks, or NaN if it is empty."""
        if self.team.size > 1:
            room = np.full(-(-PARAMETERS.sampled_rows // self.team.size), np.nan)
            room[: len(values)] = values
            values = self.team.gather(room)
        values = np.sort(values[~np.isnan(values)])
        return float(values[int(share * len(values))]) if len(values) else np.nan
