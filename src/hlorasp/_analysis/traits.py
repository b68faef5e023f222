"""The properties of a matrix that choose the defaults."""

from dataclasses import dataclass

import numpy as np

from .._base.types import Array, ranges
from .._kernels import sparse
from .._parallel.rows import Rows
from .._parallel.threads import Pool
from .symmetry import Sides

_BALANCE, _SPREAD = 0.05, 2.6  # of the diagonal: a diffusive row's sum, and the sum of its absolute values
_STRONG_LINK = 0.3  # of the diagonal; isotropic stencils stay at or below a quarter
_SKEW_RANGE = 0.01, 100  # of one row, so that none decides the mean
_CONVECTIVE = 0.35  # less skew may come from the scaling of the rows
_SAMPLES, _SAMPLED_ENTRIES = 5000, 100_000


@dataclass(frozen=True)
class Traits:
    """What the defaults depend on. None of it depends on the order of the rows or on the ranks."""

    unknowns: int
    row_length: float
    sign: int  # of the whole diagonal, or 0
    diffusive: bool  # most rows are like those of a scalar diffusion: the constant is a near-nullspace vector
    anisotropic: bool  # in most rows one link carries much of the diagonal
    dominant: bool  # the diagonal dominates every row
    convection: float  # a typical row's skew part over its diagonal, if that is large and the rest is diffusion; or 0


def survey(matrix: Rows, sides: Sides, pool: Pool) -> tuple[Traits, Array]:
    """The traits, and the diagonal."""
    team, total, diagonal = matrix.team, matrix.numbering.total, np.empty(matrix.count, matrix.data.dtype)
    shares = pool.over_rows(
        sparse.survey,
        matrix.count,
        matrix.indptr,
        matrix.indices,
        matrix.data,
        _BALANCE,
        _SPREAD,
        diagonal,
        smallest=matrix.grain,
    )
    occupied, positive, negative, dominant, balanced = team.sum(np.sum(shares, axis=0)).tolist()
    sign = 1 if positive == occupied else -1 if negative == occupied else 0
    length = team.sum(len(matrix.data)) / max(total, 1)
    diffusive = bool(sign) and balanced > total / 2
    anisotropic, convection = _sample_links(sides, diagonal, length) if sign else (False, 0.0)
    return Traits(total, length, sign, diffusive, anisotropic, dominant == total, convection), diagonal


def _sample_links(sides: Sides, diagonal: Array, row_length: float) -> tuple[bool, float]:
    """`Traits.anisotropic` and `Traits.convection`. Of a link's two directions the weaker tells the diffusion."""
    matrix = sides.rows
    rows = np.arange(
        0, matrix.count, 1 + int(matrix.numbering.total / min(_SAMPLES, _SAMPLED_ENTRIES / (row_length or 1)))
    )
    rows = rows[diagonal[rows] != 0]
    lengths = matrix.indptr[rows + 1] - matrix.indptr[rows]
    entries, owners = ranges(matrix.indptr[rows], lengths), np.repeat(np.arange(len(rows)), lengths)
    with np.errstate(over="ignore", invalid="ignore"):
        there, back = (side[entries] / np.abs(diagonal[rows])[owners] for side in (matrix.data, sides.transposed))
        strong = (np.minimum(abs(there), abs(back)) > _STRONG_LINK) & (matrix.indices[entries] != rows[owners])
        spread, skew = (np.bincount(owners, abs(part) / 2, len(rows)) for part in (there + back, there - back))
    logarithms = np.log(np.clip(np.nan_to_num(skew), *_SKEW_RANGE))
    counts = len(rows), len(np.unique(owners[strong])), np.count_nonzero(spread <= _SPREAD), logarithms.sum()
    sampled, anisotropic, diffusive, total = matrix.team.sum(counts)
    typical = float(np.exp(total / max(sampled, 1)))
    convective = diffusive > sampled / 2 and typical >= _CONVECTIVE and matrix.data.dtype.kind != "c"
    return bool(anisotropic > sampled / 2), typical if convective else 0
