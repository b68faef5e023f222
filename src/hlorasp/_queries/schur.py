"""`schur_complement`: an exact dissection that stops short of the unknowns to keep."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import lapack, lu_solve

from .._analysis.scaled import Scaled
from .._analysis.scaling import Scaling
from .._base.errors import HloraspError, SingularMatrixError
from .._base.options import KINDS, Options
from .._base.types import Array, Matrix, inverse_of
from .._check.system import System, read_system
from .._dissection.bottom import eliminate_interiors
from .._dissection.ordering import by_dissection, find_nodes
from .._dissection.tree import make_tree
from .._factor.choice import Choice
from .._factor.factor import Factor
from .._factor.stability import is_solution, probe
from .._fronts.arithmetic import Arithmetic
from .._fronts.executor import Executor
from .._fronts.levels import LevelLog
from .._kernels.dissection.interfaces import write_dense
from .._kernels.memory import Budget
from .._kernels.workspace import Workspace
from .._parallel.resources import resources
from .._parallel.rows import Rows
from .._parallel.team import Team
from .._parallel.threads import Pool
from .factors import padded, scale_in_place, scale_whole
from .spectrum import SINGULAR, least_gain, scales


def schur_complement(A: Matrix, keep: ArrayLike) -> Array:
    """Eliminate all unknowns but those in `keep`, exactly.

    Parameters
    ----------
    A : sparse array or matrix, or 2-D array
        Square, and never modified.
    keep : integer array, or (n,) boolean array
        The unknowns that remain, in any order, or a mask of them.

    Returns
    -------
    ndarray
        The dense matrix ``A[k, k] - A[k, i] @ inv(A[i, i]) @ A[i, k]``, where k is `keep` in its order and i holds
        the other unknowns. It has the scalar type of A.

    Raises
    ------
    SingularMatrixError
        If ``A[i, i]`` is singular to working precision. A itself may be.

    Examples
    --------
    >>> import hlorasp
    >>> hlorasp.schur_complement([[3, -1, 0], [-1, 2, -1], [0, -1, 1]], [2, 0]).round(12)
    array([[ 0.5, -0.5],
           [-0.5,  2.5]])
    """
    with resources(Team(), Options()) as (pool, progress):
        system = read_system(A, Team(), pool, borrow=True)
        kept = _checked_keep(keep, system.rows)
        if len(kept) in (0, system.rows):
            return np.asarray(system.matrix.local()[kept][:, kept].toarray(), system.dtype)
        scaled = _scale(system, kept, pool)
        exact = Choice("dissection", 0.0, False)
        for strict in (False, True):
            scaled.strict, arithmetic = strict, Arithmetic.of(scaled.kind, system.dtype, exact, strict)
            executor = Executor(system.team, arithmetic, Budget(None), pool)
            if (S := _eliminate(scaled, kept, executor, LevelLog(progress))) is not None:
                break
        else:
            raise HloraspError("the Schur complement is lost in rounding: entries grow even with strict pivoting")
    S /= scaled.scale.rows[kept, None]
    S /= scaled.scale.columns[kept]
    return S.astype(system.dtype, copy=False)


def _checked_keep(keep: ArrayLike, n: int) -> Array:
    given = np.asarray(keep)
    if given.ndim != 1:
        raise ValueError(f"keep must be a list of indices or a mask, but its shape is {given.shape}")
    if given.dtype.kind == "b":
        if len(given) != n:
            raise ValueError(f"keep is a mask of length {len(given)}, but A has {n} rows")
        return np.flatnonzero(given)
    if len(given) and given.dtype.kind not in "iu":
        raise TypeError(f"keep must hold integers or booleans, not {given.dtype}")
    if len(given) and not -n <= int(given.min()) <= int(given.max()) < n:
        outside = given.max() if given.max() >= n else given.min()
        raise ValueError(f"keep holds the index {outside}, but A has {n} rows")
    kept = given.astype(np.int64) % max(n, 1)
    if (counts := np.bincount(kept)).max(initial=0) > 1:
        raise ValueError(f"keep holds the index {counts.argmax()} more than once")
    return kept


def _scale(system: System, kept: Array, pool: Pool) -> Scaled:
    """A general matrix takes its matching and its scaling from the block that is eliminated."""
    scaled = scale_in_place(replace(system, matrix=padded(system.matrix)), pool)
    if scaled.kind != "general":
        return scaled
    A, columns = system.matrix.local(), np.arange(system.rows)
    rest = np.delete(columns, kept)
    inner = scale_whole(read_system(A[rest][:, rest], system.team, pool), pool)
    columns[rest] = rest if inner.columns is None else inner.columns.take(rest)
    A, scale = A[:, columns], Scaling(*np.zeros((2, system.rows)))
    scale.rows[rest], scale.columns[rest] = inner.scale
    norms = abs(A[kept]) @ scale.columns, scale.rows @ abs(A[:, kept])
    scale.rows[kept], scale.columns[kept] = (1 / np.where(side > 0, side, 1) for side in norms)
    matrix = padded(Rows.from_scipy(system.team, system.matrix.numbering.offsets, A))
    return replace(scaled, matrix=matrix, scale=scale, sides=None)


def _eliminate(scaled: Scaled, kept: Array, executor: Executor, log: LevelLog) -> Array | None:
    """In the scaled matrix; None if that was unstable.

    Pivots that are small beside a kept row wait to the end, and go in one dense step.
    """
    nodes = find_nodes(scaled.pattern(), executor.pool, kept, scaled.mates)
    order = by_dissection(nodes, executor.budget, executor.pool).order
    tree = make_tree(nodes, order, len(order) - len(kept), Workspace(executor.budget))
    (subdomain,) = eliminate_interiors(tree, np.array([len(order) - len(kept)]), scaled, executor, log)
    slots, delayed = log.levels[0].outputs[subdomain.slots], subdomain.delayed
    F = np.empty((len(slots), len(slots)), executor.arithmetic.dtype, order="F")
    write_dense(subdomain, F)
    del subdomain
    getrf = lapack.zgetrf if F.dtype.kind == "c" else lapack.dgetrf  # unlike lu_factor, it does not warn
    pivots = getrf(F[:delayed, :delayed])[:2] if delayed else None
    kind = KINDS[executor.arithmetic.kind]
    factor = Factor.of(scaled, kind, [log.levels[0].finished(kind)], executor.pool)
    if not _is_stable(scaled, factor, slots, executor):
        return None
    _require_regular(scaled, factor, executor, slots[:delayed], slots[delayed:], pivots)
    if pivots is not None:
        F[delayed:, delayed:] -= F[delayed:, :delayed] @ lu_solve(pivots, F[:delayed, delayed:])
    places = np.empty(scaled.matrix.count, np.int64)
    places[slots] = np.arange(len(slots))
    wanted = places[inverse_of(tree.order)[kept]]
    return F[np.ix_(wanted, wanted)]


def _is_stable(scaled: Scaled, factor: Factor, slots: Array, executor: Executor) -> bool:
    """Whether the factor, given the unknowns of the slots that it leaves, finds the others of a known solution."""
    matrix, x = scaled.matrix, probe(scaled.matrix)
    b = matrix.multiply(x * scaled.scale.columns, executor.pool)
    y = factor.forward(b[:, None], executor.pool)
    y[slots, 0] = x[factor.unknowns.indices[slots]]
    return is_solution(scaled, factor.backward(y, executor.pool)[:, 0], b, "double", executor.pool)


def _require_regular(
    scaled: Scaled, factor: Factor, executor: Executor, delayed: Array, kept: Array, pivots: tuple[Array, Array] | None
) -> None:
    """Of the eliminated block. `pivots` is the LU factorization for the slots `delayed`."""
    rows, columns = scales(factor.equations), scales(factor.unknowns)

    def solve(b: Array) -> Array:
        y = factor.forward(b / rows, executor.pool)
        y[kept] = 0
        if pivots is not None:
            y[delayed] = lu_solve(pivots, y[delayed], check_finite=False)
        x: Array = factor.backward(y, executor.pool) / columns
        return x

    if executor.counts.null or least_gain(scaled.matrix, solve) <= SINGULAR:
        raise SingularMatrixError(
            "the Schur complement does not exist: the block of the unknowns outside keep is singular to working "
            "precision; keep an unknown of each part that floats, and each constraint on kept unknowns alone"
        )
