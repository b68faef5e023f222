"""The signs of the eigenvalues, from those of the pivots by Sylvester's law."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from .._analysis.scaled import Scaled
from .._base.errors import HloraspError
from .._base.progress import Progress
from .._factor.factor import Factor
from .._factor.factored import Factored
from .._kernels.fronts import Fronts
from .._parallel.rows import Rows
from .._parallel.threads import Pool
from .factors import Factory, drops_nothing
from .lanczos import factored_matrix
from .spectrum import distance_to_singular, refinement_converges

ZERO = {"d": 1e-12, "f": 2e-7}  # an eigenvalue of the equilibrated matrix that counts as zero, by the type of A
_WIDENINGS = 1, 7, 50  # of that, while rounding leaves a count in doubt
_MARGIN = 100  # for an estimate of the least eigenvalue


def inertia(factored: Factored, pool: Pool, progress: Progress) -> tuple[int, int, int]:
    stats, system, factory = factored.stats, factored.system, Factory(factored, pool, progress)
    hermitian = stats.kind in ("spd", "hermitian")
    if not hermitian and (factored.options.kind == "auto" or factory.scaled.kind not in ("spd", "hermitian")):
        raise ValueError(f"inertia needs a Hermitian matrix, but A is {stats.kind.replace('sym', 'complex sym')}")
    if not drops_nothing(stats):
        rule = f"eps={stats.eps:g}" if stats.eps else f"rank={stats.rank}"
        raise ValueError(
            f"inertia needs an exact factor, but this one is compressed ({rule}); use hlorasp.factorize(A, eps=0)"
        )
    total, zero = system.matrix.numbering.total, ZERO[system.dtype.char.lower()]
    if hermitian and distance_to_singular(factored, pool) > _MARGIN * zero and is_faithful(factored, pool):
        negative = negatives(factored.factor)
        return total - negative, negative, 0
    above, below = (_eigenvalues_below(shift, factory, pool) for shift in (zero, -zero))
    return total - above, below, above - below


def is_faithful(factored: Factored, pool: Pool) -> bool:
    return refinement_converges(factored_matrix(factored), factored.factor, pool)


def negatives(factor: Factor) -> int:
    count = 0
    for run in (run for level in factor.levels for run in level.runs()):
        if isinstance(run, Fronts):
            count += run.negatives()
        else:
            _, sizes, ranks, positive, _ = run.headers.T
            count += int((sizes - ranks - positive).sum())
    if factor.team.any((factor.equations.scale < 0).any()):  # -A was factored
        count = len(factor.equations.scale) - count
    if (fixed := factor.fixed) is not None:
        if factor.team.any(fixed.diagonal.imag.any()):
            raise ValueError("inertia needs a Hermitian matrix, but the diagonal of A is not real")
        count += int(np.count_nonzero(fixed.diagonal.real < 0)) - (len(fixed.rows) if fixed.sign < 0 else 0)
    return int(factor.team.sum(count))


def _eigenvalues_below(shift: float, factory: Factory, pool: Pool) -> int:
    """Of the equilibrated matrix. A shift clears the zero eigenvalues of rounding, however many they are."""
    for widening in _WIDENINGS:
        scaled = _shifted(factory.scaled, widening * shift)
        factor = factory.make(0.0, scaled=scaled).factor
        if refinement_converges(scaled.matrix, factor, pool):
            return negatives(factor)
        del factor
    raise HloraspError("the inertia is in doubt: rounding in the factorization hides the sign of an eigenvalue")


def _shifted(scaled: Scaled, shift: float) -> Scaled:
    matrix, numbering = scaled.matrix, scaled.matrix.numbering
    own = np.arange(matrix.count)
    diagonal = sp.csr_array(
        (shift / scaled.scale.columns**2, (own, numbering.first + own)), shape=(matrix.count, numbering.total)
    )
    shifted = Rows.from_scipy(matrix.team, numbering.offsets, matrix.to_scipy().sorted_indices() - diagonal)
    return replace(scaled, kind="hermitian", matrix=shifted, sides=None)
