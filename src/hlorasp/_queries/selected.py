"""The entries of the inverse on the pattern of A, and the choice of the factor that they come from."""

from __future__ import annotations

import math

import numpy as np
import scipy.sparse as sp

from .._base.progress import Progress
from .._base.types import Array, Csr
from .._factor.factored import Factored
from .._iterate.system import checked_problem, iterate
from .._kernels.memory import Budget
from .._parallel.threads import Pool
from .factors import Factory, drops_nothing
from .recursion import inverse_entries
from .spectrum import require_regular, scales

_EPS = 0.01  # of the first compressed factor that is made for the purpose
_TIGHTENING, _TIGHTEST = 0.1, 1e-6
_CHECKED_COLUMNS, _CHECKED_ERROR = 16, 0.01
_CHECKED_ALONE = 3  # columns that look wrong, but may have taken that from a neighbour's load
_CHECK_RTOL, _CHECK_STEPS = 1e-6, 15


def selected_inverse(factored: Factored, pool: Pool, progress: Progress) -> Csr:
    system, limit = factored.system, factored.options.memory_limit
    if system.team.size > 1:
        raise NotImplementedError("selected_inverse does not work on a distributed factorization; factor on one rank")
    if not (n := system.matrix.count):
        return sp.csr_array((0, 0), dtype=system.dtype)
    factored = _suitable_factor(factored, pool, progress)
    if factored.exact:
        require_regular(factored, "selected_inverse", pool)
    pattern = system.matrix.with_data(np.ones(len(system.matrix.data), bool)).local()
    pattern = pattern + sp.eye_array(n, dtype=bool, format="csr")
    rows = np.repeat(np.arange(n, dtype=np.int32), np.diff(pattern.indptr))
    entries = inverse_entries(factored.factor, rows, pattern.indices, Budget(limit), pool)
    return sp.csr_array((entries.astype(system.dtype, copy=False), pattern.indices, pattern.indptr), shape=(n, n))


def _suitable_factor(factored: Factored, pool: Pool, progress: Progress) -> Factored:
    """A dissection whose fronts hold the entries, which they need not do after a matching, with fixed rows or blocks.

    An eps that the caller chose for a dissection stands. Any other is tightened until sampled columns are right.
    """
    stats, factor, chosen = factored.stats, factored.factor, factored.options.eps is not None
    whole = factor.fixed is None and factor.blocks is None
    plain = whole and np.array_equal(factor.equations.indices, factor.unknowns.indices)
    usable, factory = plain and stats.algorithm == "dissection", Factory(factored, pool, progress, whole=not plain)
    if drops_nothing(stats):
        tame = stats.kind == "spd" or (factored.symbolic is not None and factored.symbolic.strict)
        return factored if usable and factored.exact and tame else _strict_factor(factory)
    if usable and (chosen or _is_accurate(factored, pool)):
        return factored
    eps = min(_EPS, (stats.eps or 1) * (_TIGHTENING if usable else 1))
    while eps >= _TIGHTEST and not _exact_is_cheaper(factory, eps):
        if _is_accurate(factored := factory.make(eps, double=eps < _EPS), pool):
            return factored
        del factored
        eps *= _TIGHTENING
    return _strict_factor(factory)


def _strict_factor(factory: Factory) -> Factored:
    """The recursion multiplies its errors by L and by U, so it needs smaller multipliers than a solve does."""
    factory.scaled.strict = True
    return factory.make(0.0)


def _exact_is_cheaper(factory: Factory, eps: float) -> bool:
    exact = factory.forecast(0.0).seconds
    return math.isfinite(exact) and exact <= factory.forecast(eps, double=eps < _EPS).seconds


def _is_accurate(factored: Factored, pool: Pool) -> bool:
    """One solve checks several columns, since each is largest near its own row."""
    system, factor, rng = factored.system, factored.factor, np.random.default_rng(0)
    load = rng.choice([-1, 1], system.matrix.count).astype(system.matrix.data.dtype) / scales(factor.equations)[:, 0]
    units = scales(factor.unknowns)[:, 0]

    def sweep(b: Array) -> Array:
        return factor.apply(b[:, None], False, pool)[:, 0]

    def inaccurate(chosen: Array) -> Array:
        b = np.zeros_like(load)
        b[chosen] = load[chosen]
        problem = checked_problem(system, b, "N", _CHECK_RTOL, None, _CHECK_STEPS)
        if (result := iterate(factored, problem, "auto", pool, Progress())).reason not in ("converged", "rounding"):
            return chosen
        # Loads of opposite signs on one stiff part cancel, and would understate its entries.
        sizes = np.maximum(np.abs(result.x), np.abs(sweep(np.abs(b).astype(b.dtype))))
        wrong: Array = chosen[~(np.abs(result.x - sweep(b)) <= _CHECKED_ERROR * sizes)[chosen]]
        return wrong

    # In each stretch of the elimination, the unknown that a step of refinement changes most.
    change = np.abs(sweep(load - system.matrix.multiply(sweep(load), pool)) / units)
    stretches = np.array_split(factor.unknowns.indices, min(len(load), _CHECKED_COLUMNS))
    suspects = inaccurate(np.array([stretch[np.argmax(change[stretch])] for stretch in stretches]))
    return len(suspects) <= _CHECKED_ALONE and not any(len(inaccurate(one)) for one in suspects[:, None])
