"""The numbers that steer a factorization, and their defaults. docs/method.md gives the reasons."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._kernels import sparse
from .._options import Options
from .._parallel.rows import Rows
from .._threads import Pool
from .._types import Array, ranges

TIGHTENINGS = 0.1, 2e-3, 1e-5, 0.0  # factors on the default eps, for each further attempt of `solve`

_DENSE_IS_CHEAP = 1200  # unknowns: even a dense factorization is under a gigaflop, so drop nothing
_PLANE_DEGREE = 8  # mean neighbours of a cluster: about 6 in two dimensions, 14 in three
_STRONG_LINK = 0.3  # of the diagonal; isotropic stencils stay at or below a quarter
_BALANCE, _SPREAD = 0.05, 2.6  # of the diagonal: a diffusive row's sum, and the sum of its absolute values
_SAMPLES = 5000
_SINGLE_FROM = 1e-3  # single precision resolves no smaller eps
_DECAY, _DEEPEST_DECAY = 0.7, 0.2  # upper levels are cheap, so eps shrinks by level
_WEAK, _BUNDLE, _NEGLIGIBLE = 0.5, 0.5, 0.02  # of eps
_ONE_BASIS_FROM = 1e-5
_UNBOUNDED = 2**30


@dataclass(frozen=True)
class Traits:
    """What the defaults depend on. None of it depends on the order of the rows or on the ranks."""

    unknowns: int
    row_length: float
    sign: int  # of the whole diagonal, or 0
    diffusive: bool  # most rows are like those of a scalar diffusion: the constant is a near-nullspace vector
    anisotropic: bool  # in most rows one link carries much of the diagonal
    dominant: bool  # the diagonal dominates every row


def survey(matrix: Rows, pool: Pool) -> tuple[Traits, Array]:
    """The traits, and the diagonal."""
    team, total, diagonal = matrix.team, matrix.numbering.total, np.empty(matrix.count, matrix.data.dtype)
    shares = pool.over_rows(
        sparse.survey, matrix.count, matrix.indptr, matrix.indices, matrix.data, _BALANCE, _SPREAD, diagonal
    )
    occupied, positive, negative, dominant, balanced = team.sum(np.sum(shares, axis=0)).tolist()
    sign = 1 if positive == occupied else -1 if negative == occupied else 0
    length = team.sum(len(matrix.data)) / max(total, 1)
    diffusive = bool(sign) and balanced > total / 2
    return Traits(total, length, sign, diffusive, _is_anisotropic(matrix, diagonal), dominant == total), diagonal


def _is_anisotropic(matrix: Rows, diagonal: Array) -> bool:
    rows = np.arange(0, matrix.count, 1 + matrix.numbering.total // _SAMPLES)
    lengths = matrix.indptr[rows + 1] - matrix.indptr[rows]
    entries, owners = ranges(matrix.indptr[rows], lengths), np.repeat(rows, lengths)
    strong = (np.abs(matrix.data[entries]) > _STRONG_LINK * np.abs(diagonal[owners])) & (matrix.indices[entries] != owners)
    found, sampled = matrix.team.sum([len(np.unique(owners[strong])), len(rows)])
    return bool(found > sampled / 2)


@dataclass(frozen=True)
class Rule:
    """The truncation on one level; see `Rule` in the kernels."""

    tolerance: float
    cap: int
    relative: bool = False
    one_basis: bool = False
    exact_modes: bool = True
    weak: float = 0
    bundle: float = 0
    negligible: float = 0


@dataclass(frozen=True)
class Settings:
    kind: str
    options: Options
    traits: Traits
    tightening: int = 0
    plane: bool = False  # the cluster graph is that of a problem in one or two dimensions
    needs_double: bool = False

    def for_graph(self, clusters: Rows, labels: Array) -> Settings:
        """The degree is that of the typical unknown's cluster: isolated unknowns and hubs do not decide."""
        degrees = np.minimum(np.diff(clusters.indptr), 2 * _PLANE_DEGREE)[labels[::7]]
        total, count = clusters.team.sum([degrees.sum(), np.count_nonzero(degrees)])
        return replace(self, plane=bool(total <= _PLANE_DEGREE * count))

    @property
    def cluster_size(self) -> int:
        length = self.traits.row_length
        for_rank = min(2 * (self.options.rank or 0), 128) if self.options.eps is None else 0  # or nothing would be fine
        return self.options.cluster_size or max(for_rank, 32 if length < 30 else 64 if length < 45 else 96)

    @property
    def eps(self) -> float | None:
        options, traits = self.options, self.traits
        if options.eps is not None or options.rank is not None:
            return options.eps
        if traits.unknowns <= _DENSE_IS_CHEAP:
            return 0.0
        if options.truncation == "relative":
            eps = 0.1
        elif options.near_nullspace is not None and self.kind == "spd":
            eps = 0.05 if traits.row_length >= 30 else 0.02
        elif traits.diffusive and traits.dominant:
            eps = 0.03 if self.kind == "spd" else 0.05
        else:
            eps = 0.02 if traits.diffusive or self.kind == "general" else 0.015
        if traits.diffusive and traits.anisotropic and not self.plane:
            eps /= 4  # the diagonal then overstates the stiffness of smooth modes, and so their share in a block
        eps *= (0.1 if self.plane else 1) * (1, *TIGHTENINGS)[self.tightening]
        return float(f"{eps:.2g}")

    @property
    def exact(self) -> bool:
        return not self.eps and self.options.rank is None

    @property
    def single(self) -> bool:
        """Plane problems are worse conditioned for their size, and their factors are small."""
        if self.options.precision != "auto":
            return self.options.precision == "single"
        return (self.eps or 0) >= _SINGLE_FROM and not (self.plane or self.tightening or self.needs_double)

    @property
    def keeps_constant(self) -> bool:
        """Whether the constant vector guides the compression. With a very loose eps that does harm."""
        options = self.options
        unguided = options.near_nullspace is None and options.rank is None and options.truncation == "scaled"
        return unguided and self.traits.diffusive and 1e-3 <= (self.eps or 0) <= 0.05

    def rule(self, level: int, dense: bool) -> Rule:
        options, tolerance = self.options, self.eps or 0.0
        if dense:
            return Rule(0, _UNBOUNDED)
        cap = _UNBOUNDED if options.rank is None else min(options.rank, _UNBOUNDED)
        if options.truncation == "relative":
            return Rule(tolerance, cap, relative=True)
        one_basis = tolerance >= _ONE_BASIS_FROM or options.rank is not None
        tolerance *= max(_DECAY**level, _DEEPEST_DECAY)
        exact_modes = options.near_nullspace is not None
        weak = _WEAK * tolerance if options.rank is None else 0
        negligible = 0 if exact_modes else _NEGLIGIBLE * tolerance
        return Rule(tolerance, cap, False, one_basis, exact_modes, weak, _BUNDLE * tolerance, negligible)
