"""The caller's matrix as the solver keeps it: checked, in double precision, and in a good layout."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._base.types import Array
from .._parallel.halo import Halo
from .._parallel.rows import Rows
from .._parallel.team import Team
from .._parallel.threads import Pool
from .inputs import checked_matrix, pattern_checksum, stored_checksum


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


@dataclass(frozen=True, eq=False)
class Pattern:
    """A system without its values."""

    matrix: Rows
    rows: int
    move: Halo | None
    stored_pattern: int
    first: Pattern | None = None  # of the matrices that `refactor` went through, if that was another

    @classmethod
    def of(cls, system: System, earlier: Pattern | None = None) -> Pattern:
        matrix = system.matrix.with_data(np.broadcast_to(True, len(system.matrix.indices)))
        first = None if earlier is None else earlier.first or earlier
        return cls(matrix, system.rows, system.move, system.stored_pattern, first)

    @property
    def team(self) -> Team:
        return self.matrix.team

    def equals(self, matrix: Rows) -> bool:
        """Collective."""
        pairs = ((one.indptr, one.indices, one.numbering.ghosts) for one in (self.matrix, matrix))
        return self.team.all(all(a is b or np.array_equal(a, b) for a, b in zip(*pairs, strict=True)))

    def entries_beyond(self, matrix: Rows) -> int:
        """Stored ones, on all ranks."""
        new, own = (one.with_data(np.ones(len(one.indices), bool)).to_scipy() for one in (matrix, self.matrix))
        return int(self.team.sum((new > own).nnz))


def in_layout(system: System, pattern: Pattern) -> System:
    """A system that has just been read, with as many rows as the pattern. If that is its own, they share it."""
    system = system if pattern.move is None else moved(system, pattern.move)
    return (
        replace(system, matrix=pattern.matrix.with_data(system.matrix.data))
        if pattern.equals(system.matrix)
        else system
    )


def read_successor(A: Any, pattern: Pattern, pool: Pool) -> tuple[System, bool]:
    """A matrix in the layout of `pattern`, and whether it lies within that, so that the plans made for it hold."""
    for keep_zeros in (True, False):
        system = read_system(A, pattern.team, pool, keep_zeros=keep_zeros)
        if system.rows != pattern.rows:
            raise ValueError(f"refactor needs the same pattern, but A has {system.rows} rows instead of {pattern.rows}")
        system = in_layout(system, pattern)
        if system.matrix.indices is pattern.matrix.indices:
            return system, True
        if pattern.team.all(system.matrix.data.all()):
            break
    return system, not pattern.entries_beyond(system.matrix)


def require_allowed(A: Any, pattern: Pattern, pool: Pool) -> None:
    """For a matrix beyond the pattern: its entries may have been stored zeros, or belong to the first pattern."""
    team, stored = pattern.team, stored_checksum(A, pool)
    for known in (pattern, pattern.first):
        if known is None:
            continue
        if known is not pattern and read_successor(A, known, pool)[1]:
            return
        as_stored = known.stored_pattern or (
            pattern_checksum(known.matrix.to_scipy()) if known.move is None else stored
        )
        if team.any(known.stored_pattern) and team.all(stored == as_stored):
            return
    raise ValueError("refactor needs the same pattern, but A has entries that the first matrix had not; use factorize")
