"""Further factors of a factorization's matrix, for a question that its own factor cannot answer."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from .._analysis.scaled import Scaled, Shape, scale_system
from .._base.options import Options
from .._base.progress import Progress
from .._base.stats import Stats
from .._check.system import System
from .._factor.choice import SINGLE_FROM, Choice
from .._factor.factored import Factored, Symbolic
from .._parallel.rows import Rows
from .._parallel.threads import Pool
from .._plan.attempts import factor_scaled
from .._plan.costs import Costs, Forecast
from .._plan.memory import Memory
from .._plan.planner import Planner

_ANY_EPS = 0.1  # asks for an ordering that can be compressed


def drops_nothing(stats: Stats) -> bool:
    return not stats.eps and stats.rank is None


def scale_in_place(system: System, pool: Pool) -> Scaled:
    """Without a matching, and with every row on its rank."""
    return scale_system(system, Options(), pool, in_place=True)


def padded(matrix: Rows) -> Rows:
    """With stored zeros that fill the diagonal and make the pattern symmetric. For one process."""
    given, own = sp.coo_array(matrix.local()), np.arange(matrix.count, dtype=np.int32)
    ends = np.concatenate([given.row, given.col, own]), np.concatenate([given.col, given.row, own])
    whole = sp.csr_array((np.pad(given.data, (0, given.nnz + len(own))), ends), shape=given.shape)
    return Rows.from_scipy(matrix.team, matrix.numbering.offsets, whole)


def scale_whole(system: System, pool: Pool) -> Scaled:
    """So that no row or block is set aside, and the fronts hold the pattern of A^T even after a matching."""
    scaled = scale_system(replace(system, matrix=padded(system.matrix)), Options(), pool, Shape(None, None))
    return replace(scaled, system=system, matrix=padded(scaled.matrix), sides=None)


class Factory:
    """Makes factors by dissection, which share one scaling and one ordering. None outlives the question."""

    def __init__(self, origin: Factored, pool: Pool, progress: Progress, *, whole: bool = False) -> None:
        """With `whole`, the matrix is that of `scale_whole`."""
        self._origin, self._pool, self._progress, self._whole = origin, pool, progress, whole

    @cached_property
    def scaled(self) -> Scaled:
        system = self._origin.system
        return scale_whole(system, self._pool) if self._whole else scale_in_place(system, self._pool)

    @cached_property
    def costs(self) -> Costs:
        return Costs(self.scaled, 1, True)

    @cached_property
    def _symbolic(self) -> Symbolic:
        known = self._origin.symbolic
        fits = known is not None and known.shape.columns is None and known.shape.form is None and not self._whole
        return Symbolic(self.scaled.shape, dissection=known.dissection if known and fits else None)

    @cached_property
    def _planner(self) -> Planner:
        memory = Memory(self.scaled.system, self._origin.options.memory_limit)
        return Planner(self.scaled, self._symbolic, self._options(_ANY_EPS), self.costs, memory, self._pool)

    def forecast(self, eps: float, *, double: bool = False) -> Forecast:
        """The seconds are infinite if the factor does not fit in memory."""
        single = eps >= SINGLE_FROM and not double
        choice = Choice("dissection", eps, single, single)
        made = self.costs.dissection(self._planner.dissection, choice)
        return made if self._planner.fits(choice) else replace(made, seconds=math.inf)

    def make(self, eps: float, *, double: bool = False, scaled: Scaled | None = None) -> Factored:
        """`scaled` may be another matrix with the same pattern."""
        options = self._options(eps, double or eps < SINGLE_FROM)
        symbolic = replace(self._symbolic, dissection=self._planner.dissection)
        return factor_scaled(scaled or self.scaled, options, self._pool, self._progress, symbolic)

    def _options(self, eps: float, double: bool = False) -> Options:
        given = self._origin.options
        return Options(
            eps=eps,
            near_nullspace=given.near_nullspace,
            precision="double" if double else "auto",
            memory_limit=given.memory_limit,
            schedule=given.schedule,
            algorithm="dissection",
        )
