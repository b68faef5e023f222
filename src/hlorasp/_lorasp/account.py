"""The bookkeeping around the levels: memory, time, progress and counts."""

from __future__ import annotations

import logging
import time
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from .._base.options import KINDS
from .._base.progress import Progress
from .._factor.choice import Choice
from .._factor.clock import Clock
from .._factor.factor import Level
from .._fronts.arithmetic import Arithmetic
from .._fronts.executor import Executor
from .._fronts.levels import LevelLog
from .._kernels.memory import Budget
from .._parallel.threads import Pool
from .level import Elimination
from .matrix import LevelMatrix
from .plan import Plan
from .settings import Settings
from .top import eliminate_together

logger = logging.getLogger("hlorasp")


class Totals(NamedTuple):
    """Of one level, over all ranks."""

    clusters: int
    occupied: int  # clusters with coarse unknowns
    unknowns: int
    coarse: int
    entries: int
    nbytes: int
    flops: int
    repairs: int
    delayed: int
    null_pivots: int


@dataclass(eq=False)
class Entry:
    levels: list[Level]  # one, or the parts of a shared one
    totals: Totals
    largest_rank: int  # like the seconds, on this rank
    seconds: float = 0


@dataclass(eq=False)
class Account:
    budget: Budget
    progress: Progress
    clock: Clock
    entries: list[Entry] = field(default_factory=list)
    _matrix: LevelMatrix | None = None  # of the level in hand
    _started: float = 0
    _first_repaired: tuple[int, LevelMatrix] | None = None

    @property
    def levels(self) -> list[Level]:
        return [level for entry in self.entries for level in entry.levels]

    def total(self, count: str) -> int:
        return sum(getattr(entry.totals, count) for entry in self.entries)

    def begin(self, plan: Plan, matrix: LevelMatrix | None, settings: Settings, pool: Pool) -> Elimination:
        assert matrix is not None
        self._matrix, self._started, number = matrix, time.perf_counter(), len(self.entries)
        report = partial(self.progress.report, f"level {number}", total=1)
        rule = settings.rule(number, plan.dense)
        return Elimination(plan, matrix, KINDS.index(settings.kind), rule, self.budget, pool, report)

    def enter(self, work: Elimination) -> Totals:
        """Record a level whose clusters are all eliminated, and let go of its matrix. Collective."""
        level, sizes, (matrix, self._matrix) = work.finished_level(), work.coarse_sizes(), (self._matrix, None)
        assert matrix is not None
        own = len(sizes), np.count_nonzero(sizes), len(level.inputs), len(level.outputs), level.entries, level.nbytes
        totals = Totals(*work.plan.graph.team.sum(np.array([*own, work.flops, *work.tally], np.int64)).tolist())
        if self.entries and totals.repairs and not self.total("repairs"):
            self._first_repaired = len(self.entries), matrix
        else:
            self.budget.refund(matrix.nbytes)
        if work.plan.graph.team.rank == 0:
            logger.debug("level %d: %s", len(self.entries), totals)
        self.entries.append(Entry([level], totals, int(sizes.max(initial=0))))
        return totals

    def share(self, matrix: LevelMatrix, settings: Settings, pool: Pool) -> bool:
        """Eliminate and record the dense level on all ranks together, unless that cannot be done."""
        self._started, team, budget = time.perf_counter(), matrix.numbering.team, self.budget
        choice = Choice("lorasp", 0.0, settings.single, single_arithmetic=settings.single)
        dtype, number = matrix.values[0].dtype, len(self.entries)
        executor = Executor(team, Arithmetic.of(settings.kind, dtype, choice), budget, pool)
        log = LevelLog(self.progress, number)
        with self.clock.timing("d1"):
            levels = eliminate_together(matrix, self.levels[-1], settings.kind, executor, log)
        if levels is None:
            return False
        budget.refund(matrix.nbytes)
        sizes = sum(level.entries for level in levels), sum(level.nbytes for level in levels), executor.counts.flops
        own = team.rank == 0, 0, matrix.sizes.sum(), 0, *sizes, 0, executor.counts.delayed, executor.counts.null
        self.entries.append(Entry(levels, Totals(*team.sum(np.array(own, np.int64)).tolist()), 0))
        self.end()
        return True

    def end(self) -> None:
        self.entries[-1].seconds = time.perf_counter() - self._started
        self.progress.report(f"level {len(self.entries) - 1}", 1, 1)

    def take_back_repairs(self) -> LevelMatrix | None:
        """Drop the levels from the first repair on, and return the matrix that they began with. Those below hold for
        an indefinite matrix as well. None if that leaves nothing."""
        if self._first_repaired is None:
            return None
        number, matrix = self._first_repaired
        self.budget.refund(sum(level.nbytes for level in self.levels[number:]))
        del self.entries[number:]
        return matrix
