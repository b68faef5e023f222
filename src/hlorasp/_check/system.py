"""The caller's matrix as the solver keeps it: checked, in double precision, and in a good layout."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._base.types import Array
from .._parallel.halo import Halo
from .._parallel.rows import Rows
from .._parallel.team import Team
from .._parallel.threads import Pool
from .inputs import checked_matrix, pattern_checksum


@dataclass(frozen=True, eq=False)
class System:
    matrix: Rows  # with few stored zeros or none
    dtype: np.dtype[Any]  # of the caller's matrix
    rows: int  # of this rank, in the caller's layout
    move: Halo | None  # pulls the rows from the caller's layout into ours
    stored_pattern: int  # checksum of the caller's pattern if stored zeros were dropped, else 0

    @property
    def team(self) -> Team:
        return self.matrix.team

    @cached_property
    def transposed(self) -> Rows:
        """Collective on first use."""
        return self.matrix.transposed()

    def take_in(self, values: Array) -> Array:
        return values if self.move is None else self.move.pull(values)

    def hand_out(self, values: Array) -> Array:
        return values if self.move is None else self.move.push_back(values, self.rows)


def read_system(A: Any, team: Team, pool: Pool, borrow: bool = False, keep_zeros: bool = True) -> System:
    """The matrix in the caller's layout."""
    checked = checked_matrix(A, team, pool, borrow, keep_zeros)
    matrix = Rows.from_scipy(team, checked.offsets, checked)
    return System(matrix, checked.dtype, matrix.count, None, checked.stored_pattern)


def moved(system: System, move: Halo) -> System:
    team = system.team
    offsets = team.offsets(int(move.counts.sum()))
    names = move.push_back(np.arange(offsets[team.rank], offsets[team.rank + 1]), system.rows)
    return System(system.matrix.moved(move, offsets, names), system.dtype, system.rows, move, system.stored_pattern)


def read_successor(A: Any, previous: System, pool: Pool, keep_zeros: bool = True) -> tuple[System, bool]:
    """A matrix with the pattern of `previous`, in its layout, and whether the plans made for that still hold.

    They do not if an entry that was a stored zero is nonzero now.
    """
    team = previous.team
    keep_zeros = keep_zeros and team.any(not previous.matrix.data.all())
    system = read_system(A, team, pool, keep_zeros=keep_zeros)
    if system.rows != previous.rows:
        raise ValueError(f"refactor needs the same pattern, but A has {system.rows} rows instead of {previous.rows}")
    stored = system.stored_pattern or (pattern_checksum(system.matrix.to_scipy()) if previous.stored_pattern else -1)
    if previous.move is not None:
        system = moved(system, previous.move)
    new, old = system.matrix.to_scipy(), previous.matrix.to_scipy()
    same = np.array_equal(new.indptr, old.indptr) and np.array_equal(new.indices, old.indices)
    if keep_zeros and not team.all(same):
        return read_successor(A, previous, pool, keep_zeros=False)
    fits = same or (new.astype(bool) > previous.matrix.with_data(np.ones(old.nnz, bool)).to_scipy()).nnz == 0
    if not team.all(fits):
        as_stored = previous.stored_pattern or (pattern_checksum(old) if previous.move is None else stored)
        if not (team.any(previous.stored_pattern) and team.all(stored in (as_stored, -1))):
            raise ValueError(
                "refactor needs the same pattern, but A has entries that the first matrix had not; use factorize"
            )
        return system, False
    return system, True
