"""The factors made for one matrix. Every retry happens here."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from .._analysis.scaled import Scaled, Shape, refuse_if_claimed
from .._base.errors import HloraspError
from .._base.options import Options
from .._base.progress import Progress
from .._base.result import Result
from .._base.stats import Stats
from .._base.types import Array
from .._check.system import Pattern, System, read_successor, require_allowed
from .._dissection import build as dissection
from .._factor.choice import DIAGONAL, Choice, Hopeless, Imprecise, Indefinite, Unstable
from .._factor.factor import Factor
from .._factor.factored import Discarded, Factored, Symbolic
from .._factor.stability import is_stable
from .._iterate.parameters import FIRST_VERDICT
from .._iterate.system import DEFAULT_MAXITER, Problem, iterate, trial_problem
from .._kernels.lapack import Breakdown
from .._kernels.memory import Budget, return_free_pages
from .._lorasp import build as lorasp
from .._lorasp import diagonal
from .._parallel.threads import Pool
from .._pmultigrid import build as pmultigrid
from .costs import Costs, Forecast
from .memory import Memory
from .parameters import PARAMETERS
from .planner import Planner
from .reuse import carry_over, scale_for

logger = logging.getLogger("hlorasp")

T = TypeVar("T")


def factor_for_later(
    system: System, options: Options, pool: Pool, progress: Progress, symbolic: Symbolic | None = None
) -> Factored:
    """A factor whose right-hand sides are not known. Unless it is likely to converge, it is tried on one."""
    return with_advice(lambda: Attempts(system, options, pool, progress, symbolic).begin().try_out())


def factor_successor(
    A: object, previous: Symbolic | Pattern, options: Options, pool: Pool, progress: Progress
) -> Factored:
    """The same for a matrix within a pattern that is known, and may have been analysed."""
    pattern = previous if isinstance(previous, Pattern) else previous.pattern
    assert pattern is not None
    system, fits = read_successor(A, pattern, pool)
    if not fits:
        require_allowed(A, pattern, pool)
    symbolic = previous if fits and isinstance(previous, Symbolic) else None
    factored = factor_for_later(system, options, pool, progress, symbolic)
    if symbolic is not None or factored.symbolic is None:
        return factored
    return replace(factored, symbolic=replace(factored.symbolic, pattern=Pattern.of(factored.system, pattern)))


def factor_scaled(scaled: Scaled, options: Options, pool: Pool, progress: Progress, symbolic: Symbolic) -> Factored:
    """The first factor that succeeds, of a matrix that is scaled already."""
    return with_advice(lambda: Attempts(scaled, options, pool, progress, symbolic).begin().factored)


def factor_and_solve(
    system: System, options: Options, problem: Problem, pool: Pool, progress: Progress, symbolic: Symbolic | None = None
) -> tuple[Factored, Result]:
    return with_advice(lambda: Attempts(system, options, pool, progress, symbolic, problem).begin().solve(problem))


def with_advice(work: Callable[[], T]) -> T:
    try:
        return work()
    except MemoryError as error:
        advice = "raise eps, cap the rank, use precision='single', or spread the rows over more ranks"
        message = f"{str(error) or 'out of memory'}; to need less, {advice}"
    raise MemoryError(message)  # outside the handler, so that no traceback holds on to the partial factor


def settled(result: Result, problem: Problem) -> bool:
    """Whether no other factor would do better."""
    return result.reason in ("converged", "rounding") or problem.maxiter == 0


def _blocks_mislead(factored: Factored, result: Result) -> bool:
    return factored.factor.blocks is not None and result.reason == "singular"


def is_the_end(factored: Factored, result: Result, problem: Problem, patience: int | None) -> bool:
    """Whether no other factor would do better."""
    return (patience is None or settled(result, problem)) and not _blocks_mislead(factored, result)


class Attempts:
    """Holds the only reference to the factor, so that it is freed before the next is made."""

    factored: Factored
    result: Result

    def __init__(
        self, matrix: System | Scaled, options: Options, pool: Pool, progress: Progress, symbolic: Symbolic | None,
        problem: Problem | None = None, held: int = 0,
    ) -> None:  # fmt: skip
        """`held` bytes belong to a factor of this matrix that stays."""
        self._options, self._pool, self._progress, self._problem = options, pool, progress, problem
        self._discarded: list[Discarded] = []
        self._started, self._held = time.perf_counter(), held
        self._probes_late = problem is not None and not held  # a solve that converges needs no probe of stability
        progress.report("analysis", 0, 1)
        if isinstance(matrix, Scaled):
            self._plan(matrix, symbolic or Symbolic(matrix.shape))
        else:
            self._plan(*scale_for(matrix, options, pool, symbolic))

    def foresee(self, *, eliminating: bool = False) -> Forecast:
        """For the first choice, which is then with all that it needs of the pattern in the planner's analysis."""
        planner, choice = self.planner, self.planner.first(eliminating=eliminating)
        if choice.algorithm == "lorasp":
            planner.plan_lorasp(choice)
        forecast = planner.forecast(choice)
        if choice.algorithm == "pmultigrid" and (level := planner.vertex_level) is not None:
            system, modes = pmultigrid.coarse_system(self._scaled, level, self._pool, self._options.near_nullspace)
            coarse = self._coarse_attempts(choice, system, modes, None)
            forecast = planner.with_coarse(coarse.foresee(eliminating=True))
            planner.symbolic = replace(planner.symbolic, coarse=coarse.planner.symbolic)
        planner.symbolic = replace(planner.symbolic, kind=self._scaled.kind, choice=choice)
        self._progress.report("analysis", 1, 1)
        return forecast

    def begin(self, choice: Choice | None = None) -> Attempts:
        self._make(choice or self.planner.first())
        return self

    def resume(self, failed: Factored, result: Result) -> Attempts:
        """Go on from a factor that was handed out, and has proved too loose."""
        self.factored, self.result, self._choice = failed, result, failed.choice
        self._discarded = list(failed.discarded)
        return self

    def solve(self, problem: Problem) -> tuple[Factored, Result]:
        """Each attempt starts afresh: a failed one may have drifted too far along a nullspace to come back."""
        while not self.settles(problem, self._progress):
            self.tighten()
        return self.factored, self.result

    def try_out(self) -> Factored:
        while not self._is_trusted() and not self.settles(trial_problem(self.factored, self._pool), Progress()):
            self.tighten()
        return self.factored

    def _is_trusted(self) -> bool:
        return self._choice == self._proven or self.planner.is_trusted(self._choice, self.factored.stats)

    def settles(self, problem: Problem, progress: Progress) -> bool:
        """Iterate, and say whether that is the end."""
        patience, most = self.planner.patience(self._choice, self.factored.stats)
        if most < (DEFAULT_MAXITER if problem.maxiter is None else problem.maxiter):
            problem = replace(problem, maxiter=int(most))
        verdict = PARAMETERS.vertex_verdict if self._choice.algorithm == "pmultigrid" else FIRST_VERDICT
        self.result = iterate(self.factored, problem, "auto", self._pool, progress, patience, verdict)
        if self._probes_late and not self.result.converged and not self._is_stable(self.factored):
            del self.factored, self.result
            self._make(self._stricter(self._choice))
            return self.settles(problem, progress)
        return is_the_end(self.factored, self.result, problem, patience)

    def tighten(self) -> Attempts:
        if _blocks_mislead(self.factored, self.result):
            del self.result
            self._make(self._whole(self._choice))
            return self
        stats, result, planner = self.factored.stats, self.result, self.planner
        del self.factored, self.result
        cost = planner.cost(self._choice, stats) + result.iterations * planner.costs.iteration(Forecast.of(stats))
        cause = f"left a residual of {result.residuals[-1]:.1e} after {result.iterations} iterations"
        made = replace(
            self._choice, eps=None if stats.algorithm == "pmultigrid" else stats.eps, single=stats.precision == "single"
        )
        self._discard(made, cause, "tightening", cost)
        self._make(
            planner.finer_coarse(self._choice, stats) or planner.tighter(made if made.eps == 0 else self._choice)
        )
        return self

    def _plan(self, scaled: Scaled, symbolic: Symbolic) -> None:
        options, problem, self._scaled = self._options, self._problem, scaled
        columns = options.expected_solves or (PARAMETERS.columns if problem is None else problem.columns)
        costs = Costs(scaled, columns, together=problem is not None and options.expected_solves is None)
        self.memory = Memory(scaled.system, options.memory_limit, self._held)
        self._columns = columns
        self.planner = Planner(scaled, symbolic, options, costs, self.memory, self._pool)
        self._proven = symbolic.choice if symbolic.proven and symbolic.kind == scaled.kind else None

    def _plan_again(self, symbolic: Symbolic) -> None:
        spent = self.planner.spent
        self._plan(*scale_for(self._scaled.system, self._options, self._pool, symbolic))
        self.planner.spent = spent

    def _make(self, choice: Choice) -> None:
        while True:
            planner = self.planner
            try:
                self.factored, self._choice = self._factor(choice), choice
                if self._scaled.blocks is None or self.factored.stats.null_pivots <= 1:
                    return
                choice = self._whole(choice)
                continue
            except Indefinite:
                refuse_if_claimed(self._options)
                following, cause, remedy = None, "found the matrix indefinite", "factoring it as such"
            except (Imprecise, Breakdown) as error:
                following, cause = planner.more_precise(choice), str(error) or "lost pivots in rounding"
                if following is None:
                    raise HloraspError(f"{cause}; lower eps or use precision='double'") from None
                remedy = "turning to double precision"
            except Unstable:
                choice = self._stricter(choice)
                continue
            except Hopeless as error:
                following, cause, remedy = choice, str(error), "giving it up"
            except MemoryError:
                if self._discarded or (following := planner.smaller(choice)) is None:
                    raise
                cause, remedy = "ran out of memory", "making a smaller factor"
            self._discard(choice, cause, remedy, planner.cost(choice, None))
            if following is None:
                self._plan_again(replace(planner.symbolic, indefinite=True))
            choice = planner.tighter(choice) if following is choice else following or choice

    def _whole(self, choice: Choice) -> Choice:
        """Substitution picks one singular block's null component without regard to the next."""
        del self.factored
        self._discard(choice, "met singular blocks", "factoring it whole", self.planner.cost(choice, None))
        self._plan_again(Symbolic(Shape(None, None), self.planner.symbolic.pattern))
        return choice

    def _is_stable(self, factored: Factored) -> bool:
        return not factored.eliminates or is_stable(self._scaled, factored.factor, factored.stats, self._pool)

    def _stricter(self, choice: Choice) -> Choice:
        """Only a dissection can pivot strictly."""
        if self._scaled.strict:
            raise HloraspError("the factorization is unstable: its entries grow even with strict pivoting") from None
        self._discard(choice, "grew unstably", "pivoting strictly", self.planner.cost(choice, None))
        self._scaled.strict = True
        return Choice("dissection", 0.0, bool(choice.single), choice.single_arithmetic)

    def _factor(self, choice: Choice) -> Factored:
        scaled, planner = self._scaled, self.planner
        forecast = planner.forecast(choice)
        if choice.algorithm == "dissection" and not self.memory.fits(forecast.nbytes / (2 if choice.eps else 1)):
            raise MemoryError(self.memory.shortage(forecast.peak))
        try:
            with np.errstate(over="ignore", invalid="ignore"):  # the kernels raise Breakdown
                factor, stats = self._build_within_memory(planner.capped(choice), forecast)
        except MemoryError as error:
            if "memory_limit" not in str(error):
                raise
            raise MemoryError(self.memory.shortage(forecast.peak)) from None
        stats = stats if scaled.blocks is None else scaled.blocks.counted_in(stats)
        stats = replace(stats, seconds=max(stats.seconds, self._elapsed()))
        symbolic = replace(planner.symbolic, kind=scaled.kind, choice=choice, strict=scaled.strict, proven=True)
        factored = Factored(scaled.system, self._options, factor, stats, symbolic, tuple(self._discarded))
        if not (self._probes_late or self._is_stable(factored)):
            raise Unstable
        return factored

    def _build_within_memory(self, choice: Choice, forecast: Forecast) -> tuple[Factor, Stats]:
        """Threads side by side need more memory than one, which gives the same bits."""
        try:
            return self._build(choice, self.memory.budget(forecast.peak), self._pool)
        except MemoryError as error:
            if "memory_limit" not in str(error) or self._scaled.system.team.size > 1 or self._pool.size == 1:
                raise
        return_free_pages()
        with (alone := Pool(1)):
            return self._build(choice, self.memory.budget(forecast.peak), alone)

    def _build(self, choice: Choice, budget: Budget, pool: Pool) -> tuple[Factor, Stats]:
        scaled, planner = self._scaled, self.planner
        rest = choice, self._options, budget, pool, self._progress
        if choice == DIAGONAL:
            self._progress.report("analysis", 1, 1)
            return diagonal.factor(scaled, budget, pool)
        if choice.algorithm == "pmultigrid" and (level := planner.vertex_level) is not None:
            return pmultigrid.factor(scaled, level, *rest[1:], partial(self._factor_coarse, choice, budget))
        if choice.algorithm == "lorasp":
            factor, stats, plans = lorasp.factor(scaled, planner.symbolic.plans, *rest, planner.affords)
            planner.symbolic = replace(planner.symbolic, plans=plans)
            return factor, stats
        return dissection.factor(scaled, planner.dissection, *rest)

    def _coarse_attempts(self, choice: Choice, system: System, modes: Array | None, room: int | None) -> Attempts:
        """The cycle around the coarse factor corrects its rounding, so single precision is mostly enough."""
        given, (system, symbolic) = self._options, carry_over(system, self.planner.symbolic.coarse, may_grow=True)
        options = replace(
            given, algorithm="auto", near_nullspace=modes, memory_limit=room, progress=None,
            kind="spd" if given.kind == "spd" else "auto", precision="double" if choice.single is False else "single",
            expected_solves=PARAMETERS.coarse_columns * max(self._columns, 1),
        )  # fmt: skip
        return Attempts(system, options, self._pool, self._progress, symbolic)

    def _factor_coarse(self, choice: Choice, budget: Budget, system: System, modes: Array | None) -> Factored:
        attempts = self._coarse_attempts(choice, system, modes, budget.room)
        factored = attempts.begin(attempts.planner.first(eliminating=True)).factored
        self.planner.symbolic = replace(self.planner.symbolic, coarse=factored.symbolic)
        return factored

    def _elapsed(self) -> float:
        return float(self._scaled.system.team.max(time.perf_counter() - self._started))

    def _discard(self, choice: Choice, cause: str, remedy: str, cost: float) -> None:
        precision = {None: None, True: "single", False: "double"}[choice.single]
        self._discarded.append(Discarded(choice.algorithm, choice.eps, precision, cause, self._elapsed()))
        self._started = time.perf_counter()
        self.planner.spent += cost
        if self._scaled.system.team.rank == 0:
            logger.info("%s; %s", self._discarded[-1], remedy)
