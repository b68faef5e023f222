"""The null space, by subspace iteration with an exact factor M and the singular values of A on that subspace."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._base.progress import Progress
from .._base.types import Array
from .._factor.factored import Factored
from .._parallel.team import Team
from .._parallel.threads import Pool
from .factors import Factory, drops_nothing
from .inertia import ZERO
from .lanczos import factored_matrix

_SPARE = 8  # vectors beside those for the null pivots, since rounding can hide a zero


def null_space(factored: Factored, pool: Pool, progress: Progress) -> Array:
    stats, system = factored.stats, factored.system
    if not drops_nothing(stats):
        rule = f"eps={stats.eps:g}" if stats.eps else f"rank={stats.rank}"
        raise ValueError(
            f"null_space needs an exact factor, but this one is compressed ({rule}); use hlorasp.factorize(A, eps=0)"
        )
    if not (total := system.matrix.numbering.total):
        return np.zeros((0, 0), system.dtype)
    factored = factored if factored.exact else Factory(factored, pool, progress).make(0.0)
    width = factored.stats.null_pivots + _SPARE
    while (found := _null_vectors(factored, min(width, total), pool)).shape[1] > width - _SPARE // 4:
        width *= 2
    return system.hand_out(np.ascontiguousarray(_orthonormal(system.team, found)[0])).astype(system.dtype, copy=False)


def _null_vectors(factored: Factored, width: int, pool: Pool) -> Array:
    """Those that so many random vectors lead to. The work is on the equilibrated matrix.

    M^-1 magnifies a null vector whether its pivot was replaced or went unnoticed. Refinement then removes what the
    replacement has mixed in.
    """
    matrix, factor, team = factored_matrix(factored), replace(factored.factor, fixed=None), factored.system.team
    rows, columns = (side.by_row(np.abs(side.scale))[:, None] for side in (factor.equations, factor.unknowns))
    local = matrix.local()

    def multiply(x: Array) -> Array:
        product: Array = rows * (local @ matrix.numbering.halo.extend(columns * x))
        return product

    def solve(b: Array) -> Array:
        x: Array = factor.apply(np.ascontiguousarray(b / rows), False, pool) / columns
        return x

    x = np.random.default_rng(team.rank).standard_normal((matrix.count, width)).astype(matrix.data.dtype)
    x = _orthonormal(team, solve(x))[0]
    x = _orthonormal(team, factor.apply(np.ascontiguousarray(x.conj() / columns), True, pool).conj() / rows)[0]
    refined = x = _orthonormal(team, solve(x))[0]
    for _ in range(2):
        refined = _orthonormal(team, refined - solve(multiply(refined)))[0]
    x = _orthonormal(team, np.hstack([refined, x]))[0]
    _, sizes, directions = np.linalg.svd(_orthonormal(team, multiply(x))[1])
    found: Array = columns * (x @ directions[sizes <= ZERO[factored.system.dtype.char.lower()]].conj().T)
    if factored.factor.fixed is not None:
        found[factored.factor.fixed.rows] = 0
    return found


def _orthonormal(team: Team, x: Array) -> tuple[Array, Array]:
    """The QR factorization of a block whose rows are spread over the ranks."""
    if not x.shape[1]:
        return x, x[:0]
    q, r = np.linalg.qr(x) if len(x) else (x[:, :0], x)
    if team.size == 1:
        return q, r
    offsets = team.offsets(len(r))
    own, stacked = slice(*offsets[team.rank : team.rank + 2]), np.zeros((offsets[-1], x.shape[1]), x.dtype)
    stacked[own] = r
    upper, r = np.linalg.qr(team.sum(stacked))
    return q @ upper[own], r
