"""Whether repairs were owed to truncation or to the matrix."""

import numpy as np

from .._factor.factor import Factor
from .._parallel.rows import Rows
from .._parallel.threads import Pool

_STEPS = 5
_CLEARLY_NEGATIVE = 1e-13  # of |p|^T |A| |p|; less may be rounding in a semidefinite matrix


def reveals_indefinite(matrix: Rows, factor: Factor, pool: Pool) -> bool:
    """Look for a direction of negative curvature with a few steps of CG.

    The repaired factor approximates |A|, so a negative eigenvalue of A shows near -1, far from all the others, and
    CG finds it at once. True is a proof; false is not, and the iteration copes with that.
    """
    team, scale = matrix.team, np.empty(matrix.count)
    scale[factor.equations.indices] = factor.equations.scale
    sign = -1 if team.any((scale < 0).any()) else 1
    r = (np.random.default_rng(team.rank).standard_normal(matrix.count) / scale).astype(matrix.data.dtype)
    p, previous, first = np.zeros_like(r), np.inf, None
    for _ in range(_STEPS):
        z = factor.apply(r[:, None], False, pool)[:, 0]
        current = team.sum(np.vdot(r, z).real)
        first = first or abs(current)
        if not abs(current) > 1e-20 * first:
            return False
        p = z + current / previous * p
        q = matrix.multiply(p, pool)
        curvature = team.sum(np.vdot(p, q).real)
        if sign * curvature <= 0:
            size = team.sum(np.abs(p) @ matrix.row_norms(pool, np.abs(p), summed=True))
            return bool(-sign * curvature > _CLEARLY_NEGATIVE * size)
        r -= current / curvature * q
        previous = current
    return False
