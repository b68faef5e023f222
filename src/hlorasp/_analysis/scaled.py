"""The matrix as both algorithms take it: of a known kind, without fixed rows, scaled, and with a strong diagonal."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.options import Options
from .._base.types import Array
from .._check.system import System, moved
from .._parallel.halo import Halo
from .._parallel.permutation import Permutation
from .._parallel.rows import Rows
from .._parallel.team import Team
from .._parallel.threads import Pool
from .._partition.repartition import better_layout, better_owners, looks_symmetric
from . import scaling
from .blocks import Blocks, Form, find_form, split
from .fixed_rows import FixedRows, find_fixed_rows
from .matching import match_to_diagonal, pair_up
from .parameters import PARAMETERS
from .symmetry import Sides, both_sides, detect_symmetry, find_sides, stays_symmetric, verify_symmetry
from .traits import Traits, survey

_ROUNDING = 1e-5  # by which an entry of a definite matrix with a unit diagonal may exceed one


@dataclass(frozen=True, eq=False)
class Shape:
    """What decides the pattern that is factored. A matrix with the same stored pattern can take it over."""

    columns: Permutation | None  # the matching to the diagonal
    fixed: Array | None  # rows
    mates: Array | None = None  # in 2 x 2 pivots
    form: Form | None = None  # of a block triangular matrix

    def holds(self, old: Shape, team: Team) -> bool:
        """Whether an ordering for the old one serves. It lacks the columns of the rows that were fixed then."""
        covered = old.fixed is None or team.all(self.fixed is not None and np.isin(old.fixed, self.fixed).all())
        paired = self.mates is None or self.mates is old.mates
        return covered and paired and self.columns is old.columns and self.form is old.form


@dataclass(eq=False)
class Scaled:
    """The matrix to be factored is ``diag(scale.rows) @ matrix @ diag(scale.columns)``."""

    system: System
    kind: str
    traits: Traits
    matrix: Rows  # A[:, columns], without the coupling of the fixed rows or of the blocks
    scale: scaling.Scaling
    columns: Permutation | None
    fixed: FixedRows | None
    sides: Sides | None
    pool: Pool
    mates: Array | None = None  # of the unknowns, each of which is ordered next to its own
    blocks: Blocks | None = None
    strict: bool = False  # a factor has proved unstable: pivots must be nearly the largest of their rows and columns

    @property
    def shape(self) -> Shape:
        form = None if self.blocks is None else self.blocks.form
        return Shape(self.columns, None if self.fixed is None else self.fixed.rows, self.mates, form)

    def pattern(self) -> Rows:
        """The matrix on a symmetric pattern."""
        self.sides = self.take_sides()
        return self.sides.rows

    def take_sides(self) -> Sides:
        """They may hold copies of the matrix, so this lets go of them."""
        sides, self.sides = self.sides, None
        sides = both_sides(self.matrix, self.pool) if sides is None or sides.ragged else sides
        return sides if self.kind == "general" else Sides(sides.rows, sides.rows.data)

    def modes(self, given: Array | None, dtype: np.dtype[Any], pool: Pool, constant: bool = False) -> Array:
        """The near-nullspace vectors, or else the constant one or none, for the scaled unknowns."""
        system = self.system
        modes = np.broadcast_to(1.0, (self.matrix.count, int(constant))) if given is None else system.take_in(given)
        if modes.dtype.kind == "c" and dtype.kind != "c":
            modes = np.hstack([modes.real, modes.imag])
        modes, scale = modes if self.columns is None else self.columns.take(modes), self.scale.columns[:, None]
        shares = pool.over_rows(lambda a, b: np.abs(modes[a:b] / scale[a:b]).max(axis=0, initial=0), len(modes))
        largest = system.team.max(np.max(shares, axis=0))
        largest[largest == 0] = 1
        return pool.fill(np.empty(modes.shape, dtype), lambda part, size: part / size / largest, modes, scale)


def scale_system(
    system: System, options: Options, pool: Pool, shape: Shape | None = None, indefinite: bool = False, *,
    in_place: bool = False,
) -> Scaled:  # fmt: skip
    """With a `shape` the rows stay on their ranks, and it is kept as far as it suits the values.

    `in_place` allows no matching and no blocks, and moves no rows.
    """
    sides, kept = None, shape or Shape(None, None)
    if options.kind not in ("auto", "general"):
        verify_symmetry(sides := find_sides(system.matrix, system.dtype, pool), system.dtype, options.kind, pool)
    may_move = system.team.size > 1 and shape is None and system.move is None and isinstance(options.partition, str)
    may_move &= not in_place
    if may_move and looks_symmetric(system.matrix):  # then a matching pairs neighbours, and can come after the move
        may_move, move = False, better_layout(system.matrix, pool)
        system, sides = (system, sides) if move is None else (moved(system, move), None)
    fixed, matrix = find_fixed_rows(system.matrix, pool=pool)
    general = options.kind == "general" or kept.columns is not None
    if general or sides is None or fixed is not None:
        sides = both_sides(matrix, pool) if general else find_sides(matrix, system.dtype, pool)
    traits, diagonal = survey(matrix, sides, pool)
    kind = "general" if general else _find_kind(options.kind, sides, traits, system.dtype, pool)
    if kind == "spd":
        scale = scaling.to_unit_diagonal(diagonal, traits.sign, pool)
        if indefinite or not (traits.dominant or _could_be_definite(matrix, scale, pool)):
            kind = refuse_if_claimed(options)
    if kind in ("hermitian", "symmetric"):
        scale = scaling.equilibrate_symmetric(sides, diagonal, pool)
    if kind != "general" and options.kind == "auto":
        kind = kind if stays_symmetric(sides, system.dtype, kind, scale.columns, pool) else "general"
    mates = blocks = columns = None
    if kind in ("hermitian", "symmetric"):
        mates, scale = pair_up(sides, diagonal, scale, kept.mates, pool)
    if kind == "general":
        parts = kept.form and split(system.matrix, kept.form)
        if not parts and (shape is None or kept.form) and not in_place and _may_split(matrix, sides, diagonal, options):
            form = find_form(system.matrix, diagonal, 0 if fixed is None else len(fixed.rows))
            parts = form and split(system.matrix, form)
        if parts:
            fixed, (blocks, matrix) = None, parts
            traits, diagonal = survey(matrix, sides := both_sides(matrix, pool), pool)
        scale = scaling.equilibrate_general(sides, pool)
        if not in_place:
            columns, scale = match_to_diagonal(matrix, sides, diagonal, scale, kept.columns, pool)
    if columns is not None:
        matrix, sides = _permuted(matrix, columns), None
        scale = scaling.Scaling(scale.rows, columns.take(scale.columns))
    scaled = Scaled(system, kind, traits, matrix, scale, columns, fixed, sides, pool, mates, blocks)
    owners = better_owners(scaled.pattern()) if may_move else None
    del matrix, sides
    return scaled if owners is None else _redistributed(scaled, Halo.sending(system.team, owners))


def _may_split(matrix: Rows, sides: Sides, diagonal: Array, options: Options) -> bool:
    """A pattern that is nearly symmetric can gain from its blocks only by way of many zeros on the diagonal."""
    if matrix.team.size > 1 or options.algorithm not in ("auto", "dissection") or options.of_paper:
        return False
    lopsided = len(sides.transposed) > (1 + PARAMETERS.least_split) * len(matrix.data)
    return lopsided or bool(0 < matrix.count >= 2 * np.count_nonzero(diagonal))


def _permuted(matrix: Rows, columns: Permutation) -> Rows:
    return matrix.with_columns_renamed(columns.give_back(matrix.numbering.own_names()))


def _redistributed(scaled: Scaled, move: Halo) -> Scaled:
    """Each row takes its unknown along, and in the matrix that is factored the one that it is matched to."""
    scaled.sides, old, columns = None, scaled.scale, scaled.columns
    system = moved(scaled.system, move)
    fixed, matrix = find_fixed_rows(system.matrix)
    rows = move.pull(old.rows)
    scale = scaling.Scaling(rows, rows if old.columns is old.rows else move.pull(old.columns))
    if columns is not None:
        names = system.hand_out(matrix.numbering.own_names())
        columns = Permutation.of(matrix.numbering, move.pull(columns.take(names)))
        matrix = _permuted(matrix, columns)
    return Scaled(system, scaled.kind, scaled.traits, matrix, scale, columns, fixed, None, scaled.pool)


def _find_kind(claim: str, sides: Sides, traits: Traits, dtype: np.dtype[Any], pool: Pool) -> str:
    if claim == "spd" and traits.sign <= 0:
        raise ValueError("kind='spd', but the diagonal of A is not positive; use kind='auto' or 'hermitian'")
    if claim == "auto":
        kind = detect_symmetry(sides, dtype, pool)
        return "spd" if kind == "hermitian" and traits.sign else kind
    return "hermitian" if claim == "symmetric" and dtype.kind != "c" else claim


def _could_be_definite(matrix: Rows, scale: scaling.Scaling, pool: Pool) -> bool:
    return matrix.team.all((scale.columns * matrix.row_norms(pool, scale.columns)).max(initial=0) <= 1 + _ROUNDING)


def refuse_if_claimed(options: Options) -> str:
    """The kind of a Hermitian matrix that has proved indefinite."""
    if options.kind == "spd":
        raise ValueError("kind='spd', but A is not positive definite; use kind='auto' or 'hermitian'")
    return "hermitian"
