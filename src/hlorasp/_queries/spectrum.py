"""Two tests of an exact factor M by power iteration: how near it is to singular, and whether it stands for A."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._base.errors import SingularMatrixError
from .._base.types import Array
from .._factor.factor import Factor, Placement
from .._factor.factored import Factored
from .._parallel.rows import Rows
from .._parallel.team import Team
from .._parallel.threads import Pool

SINGULAR = 2e-15  # a singular value of the equilibrated matrix that is all rounding

_INVERSE_STEPS, _REFINEMENTS = 2, 30
_GONE = 1e-6  # of an error that began at about one along every eigenvector


def norm(team: Team, x: Array) -> float:
    return math.sqrt(team.sum(np.vdot(x, x).real))


def scales(placement: Placement) -> Array:
    """As a column, in the order of the matrix."""
    column = np.empty((len(placement.scale), 1))
    column[placement.indices, 0] = placement.scale
    return column


def _random_column(matrix: Rows) -> Array:
    return np.random.default_rng([7, matrix.team.rank]).standard_normal((matrix.count, 1)).astype(matrix.data.dtype)


def least_gain(matrix: Rows, solve: Callable[[Array], Array]) -> float:
    """An upper bound on the least singular value of what `solve` inverts. It is close if that value stands apart."""
    x, least = _random_column(matrix), math.inf
    with np.errstate(all="ignore"):
        for _ in range(_INVERSE_STEPS if matrix.numbering.total else 0):
            x = solve(x / norm(matrix.team, x))
            size = norm(matrix.team, x)
            if not 0 < size < math.inf:
                return 0.0
            least = min(least, 1 / size)
    return least


def distance_to_singular(factored: Factored, pool: Pool) -> float:
    """Of the equilibrated factor. A null pivot's noise grows with the matrix, so that it may have gone unnoticed."""
    if factored.stats.null_pivots:
        return 0.0
    factor = replace(factored.factor, fixed=None, blocks=None)
    rows, columns = scales(factor.equations), scales(factor.unknowns)
    return least_gain(factored.system.matrix, lambda x: factor.apply(x / rows, False, pool) / columns)


def require_regular(factored: Factored, question: str, pool: Pool) -> None:
    if distance_to_singular(factored, pool) <= SINGULAR:
        raise singular(question)


def singular(question: str) -> SingularMatrixError:
    return SingularMatrixError(f"{question} needs a regular matrix, but A is singular to working precision")


def refinement_converges(matrix: Rows, factor: Factor, pool: Pool) -> bool:
    """Then no matrix between M and A is singular, and the two have the same inertia."""
    factor, columns = replace(factor, fixed=None), scales(factor.unknowns)
    error = _random_column(matrix) * columns
    with np.errstate(all="ignore"):
        for _ in range(_REFINEMENTS):
            error -= factor.apply(matrix.multiply(error[:, 0], pool)[:, None], False, pool)
            if norm(matrix.team, error / columns) <= _GONE:
                return True
    return False
