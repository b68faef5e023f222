"""The factors made for one matrix. Every retry happens here."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from .._analysis.scaled import Scaled, Shape, refuse_if_claimed, scale_system
from .._base.errors import HloraspError
from .._base.options import Options
from .._base.progress import Progress
from .._base.result import Result
from .._check.system import System
from .._dissection import build as dissection
from .._factor.choice import Choice, Imprecise, Indefinite
from .._factor.factored import Discarded, Factored, Symbolic
from .._iterate.system import Problem, iterate, trial_problem
from .._kernels.lapack import Breakdown
from .._kernels.memory import Budget
from .._lorasp import build as lorasp
from .._parallel.threads import Pool
from .costs import Costs
from .planner import Planner

logger = logging.getLogger("hlorasp")

T = TypeVar("T")

_WORK_BYTES_PER_ROW = 120  # index arrays, scalings and vectors beside the matrix
_UNKNOWN_COLUMNS = 3  # solves that `factorize` expects, beside its own trial


def factor_for_later(
    system: System, options: Options, pool: Pool, progress: Progress, symbolic: Symbolic | None = None
) -> Factored:
    """A factor whose right-hand sides are not known. Unless it is sure to converge, it is tried on one."""

    def work() -> Factored:
        attempts = _Attempts(system, options, pool, progress, None, symbolic)
        while not attempts.trusted and not attempts.settles(trial_problem(attempts.factored, pool), Progress()):
            attempts.tighten()
        return attempts.factored

    return _with_advice(work)


def factor_scaled(scaled: Scaled, options: Options, pool: Pool, progress: Progress, symbolic: Symbolic) -> Factored:
    """The first factor that succeeds, of a matrix that is scaled already."""
    return _with_advice(lambda: _Attempts(scaled.system, options, pool, progress, None, symbolic, scaled).factored)


def factor_and_solve(
    system: System, options: Options, problem: Problem, pool: Pool, progress: Progress
) -> tuple[Factored, Result]:
    """Each attempt starts afresh: a failed one may have drifted too far along a nullspace to come back."""

    def work() -> tuple[Factored, Result]:
        attempts = _Attempts(system, options, pool, progress, problem.columns, None)
        while not attempts.settles(problem, progress):
            attempts.tighten()
        return attempts.factored, attempts.result

    return _with_advice(work)


def _with_advice(work: Callable[[], T]) -> T:
    try:
        return work()
    except MemoryError as error:
        advice = "raise eps, cap the rank, use precision='single', or spread the rows over more ranks"
        message = f"{str(error) or 'out of memory'}; to need less, {advice}"
    raise MemoryError(message)  # outside the handler, so that no traceback holds on to the partial factor


class _Attempts:
    """Holds the only reference to the factor, so that it is freed before the next is made."""

    factored: Factored
    result: Result

    def __init__(
        self, system: System, options: Options, pool: Pool, progress: Progress, columns: int | None,
        symbolic: Symbolic | None, scaled: Scaled | None = None,
    ) -> None:  # fmt: skip
        self._options, self._pool, self._progress, self._columns = options, pool, progress, columns
        self._discarded: list[Discarded] = []
        self._started = time.perf_counter()
        progress.report("analysis", 0, 1)
        self._analyse(system, symbolic, scaled)
        self._make(self._planner.first())

    @property
    def trusted(self) -> bool:
        return self._planner.is_trusted(self._choice, self.factored.stats)

    def settles(self, problem: Problem, progress: Progress) -> bool:
        """Iterate, and say whether that is the end."""
        last = self._planner.is_last(self._choice, self.factored.stats)
        patience = None if last else self._planner.patience(self._choice, self.factored.stats)
        self.result = iterate(self.factored, problem, "auto", self._pool, progress, patience)
        return last or self.result.reason in ("converged", "rounding") or problem.maxiter == 0

    def tighten(self) -> None:
        stats, result = self.factored.stats, self.result
        del self.factored, self.result
        cause = f"left a residual of {result.residuals[-1]:.1e} after {result.iterations} iterations"
        self._discard(replace(self._choice, eps=stats.eps, single=stats.precision == "single"), cause, "tightening")
        self._make(self._planner.tighter(self._choice, stats))

    def _new_budget(self, system: System) -> Budget:
        budget = Budget(self._options.memory_limit)
        budget.reserve(3 * system.matrix.nbytes + _WORK_BYTES_PER_ROW * system.matrix.count)
        return budget

    def _analyse(
        self, system: System, symbolic: Symbolic | None, scaled: Scaled | None, indefinite: bool = False
    ) -> None:
        budget, options, pool = self._new_budget(system), self._options, self._pool
        shape = symbolic.shape if symbolic else None
        self._scaled = scaled = scaled or scale_system(system, options, pool, shape, indefinite)
        if symbolic is not None and _still_fits(scaled, symbolic.shape):
            self._symbolic = replace(symbolic)
        else:
            self._symbolic = Symbolic(scaled.shape)
        together = self._columns is not None and options.expected_solves is None
        costs = Costs(scaled, options.expected_solves or self._columns or _UNKNOWN_COLUMNS, together)
        self._planner = Planner(scaled, self._symbolic, options, costs, budget, pool)

    def _make(self, choice: Choice) -> None:
        while True:
            try:
                self.factored, self._choice = self._factor(choice), choice
                return
            except Indefinite:
                refuse_if_claimed(self._options)
                following, cause, remedy = None, "found the matrix indefinite", "factoring it as such"
            except (Imprecise, Breakdown) as error:
                following, cause = self._planner.more_precise(choice), str(error) or "lost pivots in rounding"
                if following is None:
                    raise HloraspError(f"{cause}; lower eps or use precision='double'") from None
                remedy = "turning to double precision"
            except MemoryError:
                if self._discarded or (following := self._planner.smaller(choice)) is None:
                    raise
                cause, remedy = "ran out of memory", "making a smaller factor"
            self._discard(choice, cause, remedy)
            if following is None:
                self._analyse(self._scaled.system, self._symbolic, None, indefinite=True)
            choice = following or choice

    def _factor(self, choice: Choice) -> Factored:
        scaled, symbolic = self._scaled, self._symbolic
        rest = choice, self._options, self._new_budget(scaled.system), self._pool, self._progress
        with np.errstate(over="ignore", invalid="ignore"):  # the kernels raise Breakdown
            if choice.algorithm == "lorasp":
                factor, stats = lorasp.factor(scaled, symbolic, *rest)
            else:
                factor, stats = dissection.factor(scaled, self._planner.dissection, *rest)
        stats = replace(stats, seconds=max(stats.seconds, self._elapsed()))
        return Factored(scaled.system, self._options, factor, stats, symbolic, tuple(self._discarded))

    def _elapsed(self) -> float:
        return float(self._scaled.system.team.max(time.perf_counter() - self._started))

    def _discard(self, choice: Choice, cause: str, remedy: str) -> None:
        precision = {None: None, True: "single", False: "double"}[choice.single]
        self._discarded.append(Discarded(choice.algorithm, choice.eps, precision, cause, self._elapsed()))
        self._started = time.perf_counter()
        if self._scaled.system.team.rank == 0:
            logger.info("%s; %s", self._discarded[-1], remedy)


def _still_fits(scaled: Scaled, shape: Shape) -> bool:
    """The columns of the rows that were fixed are missing from the pattern that was analysed."""
    now = scaled.shape.fixed
    return shape.fixed is None or scaled.system.team.all(now is not None and np.isin(shape.fixed, now).all())
