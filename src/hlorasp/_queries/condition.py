"""The condition number in the 1-norm, by Higham and Tisseur's block form of Hager's estimator."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from .._base.errors import ConvergenceError
from .._base.progress import Progress
from .._base.types import Array
from .._factor.factored import Factored
from .._iterate.system import checked_problem, iterate
from .._parallel.rows import Rows
from .._parallel.team import Team
from .._parallel.threads import Pool
from .spectrum import SINGULAR, distance_to_singular

_COLUMNS, _ROUNDS = 2, 5
_RTOL = 1e-6


class _Singular(Exception):
    pass


def condest(factored: Factored, pool: Pool, progress: Progress) -> float:
    system, exact = factored.system, factored.exact
    if not system.matrix.numbering.total:
        return 0.0

    def solve(b: Array, trans: str) -> Array:
        result = iterate(factored, checked_problem(system, b, trans, _RTOL), "auto", pool, progress)
        if result.reason in ("converged", "rounding"):
            return result.x
        if result.reason == "singular" or exact:
            raise _Singular
        message = f"a solve for condest left a residual of {result.residuals[-1]:.1e} after {result.iterations} steps"
        raise ConvergenceError(f"{message}; A may be singular, or else lower eps", result)

    if exact and distance_to_singular(factored, pool) <= SINGULAR:
        return math.inf
    try:
        return _norm(system.matrix) * _norm_of_inverse(solve, system.rows, system.team)
    except _Singular:
        return math.inf


def _norm(matrix: Rows) -> float:
    sums = np.bincount(matrix.indices, np.abs(matrix.data), matrix.numbering.known).astype(float)
    matrix.numbering.halo.push(sums[matrix.count :], sums)
    return float(matrix.team.max(sums[: matrix.count].max(initial=0)))


def _norm_of_inverse(solve: Callable[[Array, str], Array], rows: int, team: Team) -> float:
    """An ascent of |A^-1 x| over the corners of the unit ball, from the constant vector and from random signs."""
    offsets = team.offsets(rows)
    names, visited, estimate = np.arange(offsets[team.rank], offsets[team.rank + 1]), list[int](), 0.0
    x = np.random.default_rng(team.rank).choice([-1.0, 1.0], (rows, _COLUMNS)) / offsets[-1]
    x[:, 0] = 1 / offsets[-1]
    for _ in range(_ROUNDS):
        y = solve(x, "N")
        sizes = np.abs(y)
        before, estimate = estimate, max(estimate, float(team.sum(sizes.sum(axis=0)).max()))
        if estimate <= before * (1 + 10 * _RTOL):
            break
        slopes = np.abs(solve(np.divide(y, sizes, out=np.ones_like(y), where=sizes > 0), "H")).max(axis=1, initial=0)
        steepest = _largest(slopes, names, len(visited) + _COLUMNS, team)
        if set(steepest[:_COLUMNS]) <= set(visited):
            break
        corners = [name for name in steepest if name not in visited][:_COLUMNS]
        visited += corners
        x = (names[:, None] == corners).astype(float)
    return estimate


def _largest(values: Array, names: Array, count: int, team: Team) -> list[int]:
    """The names of the largest values on all ranks, in descending order."""
    own, table = np.argsort(-values)[:count], np.full((count, 2), -1.0)
    table[: len(own)] = np.column_stack([values[own], names[own]])
    table = team.gather(table).reshape(-1, 2)
    return [int(name) for name in table[np.argsort(-table[:, 0], kind="stable")[:count], 1] if name >= 0]
