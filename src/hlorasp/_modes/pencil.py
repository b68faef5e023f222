"""A and M, checked, and the factors of A - s M. These share one ordering, and only one is held at a time."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._analysis.symmetry import both_sides, first_asymmetry
from .._base.errors import SingularMatrixError
from .._base.options import Options
from .._base.progress import Progress
from .._base.types import Array
from .._check.inputs import widened
from .._check.system import System, read_system
from .._factor.factored import Factored, Symbolic, own_options
from .._iterate.outcomes import settle
from .._iterate.system import Problem
from .._kernels import columns, sparse
from .._parallel.rows import Rows
from .._parallel.team import Team
from .._parallel.threads import Pool
from .._plan.attempts import factor_for_later
from .._plan.kept import Kept
from .._queries.inertia import is_faithful, negatives
from .parameters import OFFSET, OFFSET_IF_INEXACT, OFFSET_STEPS, SOLVE_RTOL

_ROUNDING = 1e-5  # by which an entry of a semidefinite matrix with a unit diagonal may exceed one


def not_semidefinite(evidence: str) -> ValueError:
    return ValueError(f"eigsh needs a positive semidefinite M, but {evidence}")


def _hermitian(matrix: Any, name: str, pool: Pool) -> System:
    try:
        system = read_system(matrix, Team(), pool, borrow=True)
    except (TypeError, ValueError) as error:
        raise type(error)(str(error).replace("A ", f"{name} ", 1)) from None
    if (at := first_asymmetry(both_sides(system.matrix, pool), system.dtype, True, pool)) is not None:
        raise ValueError(
            f"eigsh needs a Hermitian {name}, but {name}[{at[0]}, {at[1]}] does not mirror {name}[{at[1]}, {at[0]}]; "
            "pass both triangles, and remove held unknowns from the columns as well as the rows"
        )
    return system


def times(matrix: Rows, x: Array) -> Array:
    """For any number of columns."""
    if x.shape[1] <= columns.MOST_COLUMNS:
        return columns.product(matrix, np.ascontiguousarray(x), np.empty(x.shape, x.dtype))
    return np.hstack([times(matrix, half) for half in np.array_split(x, 2, axis=1)])


class Pencil:
    def __init__(self, A: Any, M: Any, options: Options, vectors: int, pool: Pool, progress: Progress) -> None:
        """So many `vectors` are to fit within `memory_limit` beside the factors."""
        stiffness = _hermitian(A, "A", pool)
        self.size, self.pool, self.progress = stiffness.rows, pool, progress
        mass = _hermitian(sp.eye_array(self.size, dtype=stiffness.dtype, format="csr") if M is None else M, "M", pool)
        if mass.rows != self.size:
            raise ValueError(f"M must have the shape of A, {(self.size,) * 2}, but it has {(mass.rows,) * 2}")
        self.dtype = np.result_type(stiffness.dtype, mass.dtype)
        self._a, self.mass = (
            one.matrix.with_data(one.matrix.data.astype(widened(self.dtype), copy=False)) for one in (stiffness, mass)
        )
        self.masses = _checked_diagonal(self.mass, pool)
        self.massless = np.flatnonzero(self.masses == 0)
        self.stiffnesses = self._a.row_norms(pool)
        ratios = np.delete(self.stiffnesses, self.massless) / np.delete(self.masses, self.massless)
        self.scale = float(np.median(ratios[ratios > 0])) if ratios.any() else 1.0
        # The symmetry has been checked, to the rounding of the coarser type.
        single = "f" in (stiffness.dtype.char.lower(), mass.dtype.char.lower())
        self._system = replace(
            stiffness, dtype=np.dtype("dDfF"[2 * single + (self.dtype.kind == "c")]), stored_pattern=0
        )
        limit, needed = options.memory_limit, min(vectors, 8 * self.size) * self.size * self.mass.data.itemsize
        if limit is not None and limit <= needed:
            raise MemoryError(f"the vectors of eigsh alone need {needed:,} bytes, more than memory_limit; lower k")
        self._options = own_options(replace(options, kind="auto", memory_limit=limit and limit - needed), stiffness)
        self._symbolic: Symbolic | None = None
        self._kept: Kept | None = None
        self.exact_fits = True
        self.trusts_sweeps = True  # of an exact factor. Its scaling may magnify their rounding

    def shifted(self, shift: float) -> Rows:
        """On the union of the two patterns, whatever cancels."""
        a, m = self._a, self.mass
        room, starts = len(a.data) + len(m.data), np.empty_like(a.indptr)
        indices, first, second = np.empty(room, np.int32), np.empty(room, a.data.dtype), np.empty(room, a.data.dtype)
        sparse.unite(a.indptr, a.indices, a.data, m.indptr, m.indices, m.data, starts, indices, first, second)
        used = slice(starts[-1])
        data = self.pool.fill(first[used], lambda one, other: one - shift * other, first[used], second[used])
        return Rows(starts, indices[used], data, a.numbering)

    def _factor(self, shift: float, options: Options) -> Factored:
        self._kept, known = None, self._symbolic
        system = replace(self._system, matrix=self.shifted(shift))
        known = None if known is None else replace(known, kind=None, choice=None, proven=False)
        factored = factor_for_later(system, options, self.pool, self.progress, known)
        self._symbolic = factored.symbolic
        return factored

    def _exact_factor(self, shift: float, kind: str, precision: str) -> Factored | None:
        given = self._options
        options = Options(eps=0, kind=kind, precision=precision, memory_limit=given.memory_limit, threads=given.threads)
        try:
            return self._factor(shift, options)
        except MemoryError:
            return None

    def invert_near(self, sigma: float) -> Factored:
        """Let `solve` be with A - s M, for an s just below sigma. It is exact unless the options or memory forbid."""
        options = self._options
        free = options.eps is None and not options.of_paper and options.algorithm == "auto"
        exact = (free or options.eps == 0) and options.precision != "single"
        for step in OFFSET_STEPS:
            factored = None
            if exact and self.exact_fits:
                self.shift = sigma - step * OFFSET * max(self.scale, abs(sigma))
                factored = self._exact_factor(self.shift, "hermitian" if sigma > 0 else "auto", "double")
                self.exact_fits = factored is not None
            if factored is None:
                self.shift = sigma - step * OFFSET_IF_INEXACT * max(self.scale, abs(sigma))
                factored = self._factor(self.shift, replace(options, expected_solves=options.expected_solves or 100))
            if not (factored.exact and factored.stats.null_pivots):
                self._kept = Kept(factored)
                return factored
        raise SingularMatrixError(
            "A - sigma M is singular for every sigma: some motion has neither stiffness nor mass; "
            "factorize(A + M, eps=0).null_space() finds it"
        )

    @property
    def inverted(self) -> Factored | None:
        """The factor behind `solve`, unless a count has displaced it."""
        return None if self._kept is None else self._kept.working

    @property
    def unchecked(self) -> bool:
        return self._kept is not None and self._kept.working.exact and self.trusts_sweeps

    def solve(self, b: Array) -> Array:
        assert self._kept is not None
        b = np.ascontiguousarray(b)
        if self.unchecked:
            return self._kept.working.factor.apply(b, False, self.pool)
        used, result = self._kept.solve(Problem(b, None, "N", SOLVE_RTOL, None, b.dtype, False), self.pool, Progress())
        settle(result, SOLVE_RTOL, used.stats, warn=False)
        return result.x

    def count_below(self, shift: float, *, roughly: bool) -> int | None:
        """The negative eigenvalues of A - shift M, or None if no exact factor fits or rounding leaves a doubt."""
        for precision in ("single", "double")[not roughly :]:
            factored = self._exact_factor(shift, "hermitian", precision)
            if factored is None:
                self.exact_fits = False
                return None
            if is_faithful(factored, self.pool):
                return negatives(factored.factor)
            del factored
        return None


def _checked_diagonal(mass: Rows, pool: Pool) -> Array:
    diagonal: Array = mass.local().diagonal().real
    if (diagonal < 0).any():
        raise not_semidefinite(f"its diagonal is negative in row {np.argmin(diagonal)}")
    scale = np.divide(1, np.sqrt(diagonal), np.full(len(diagonal), 1e150), where=diagonal > 0)
    with np.errstate(over="ignore"):
        excessive = scale * mass.row_norms(pool, scale) > 1 + _ROUNDING
    if excessive.any():
        raise not_semidefinite(f"row {np.argmax(excessive)} has an entry that is too large for the diagonal")
    return diagonal
