"""A sequence of systems: when the last factor serves again, and when a new one pays.

All costs are the nominal seconds of `Costs`, so the decisions come from counts, and are the same on all ranks.
"""

from __future__ import annotations

import logging
import math
from dataclasses import dataclass, replace

import numpy as np

from .._analysis.fixed_rows import find_fixed_rows
from .._base.options import Options
from .._base.progress import Progress
from .._base.result import Result
from .._base.stats import Stats
from .._base.types import Array
from .._check.snapshot import same_values
from .._check.system import System
from .._factor.factored import Factored, Symbolic, own_options
from .._iterate.system import DEFAULT_MAXITER, Problem, iterate
from .._parallel.team import Team
from .._parallel.threads import Pool
from .attempts import Attempts, settled, with_advice
from .costs import Costs, Forecast
from .guesses import Guesses
from .kept import patience_with
from .parameters import PARAMETERS, PRICES
from .reuse import carry_over

logger = logging.getLogger("hlorasp")


@dataclass(eq=False)
class Service:
    """The factor in hand, and what it has cost."""

    factored: Factored  # with the latest matrix
    image: Array  # of a fixed random vector under the factor's own matrix
    renewal: float  # another such factor, with the analysis at hand
    iterations: int  # that it took on its own matrix
    spent: float  # on it and its solves
    solves: int = 1
    excess: float = 0  # spent on iterations beyond those
    last: float = 0  # spent on the latest solve


class Sequence:
    """Holds the only reference to the factor, so that it is freed before the next is made."""

    def __init__(self, options: Options, team: Team) -> None:
        self._options, self._team = options, team
        self._forget()

    def _forget(self) -> None:
        self._service: Service | None = None
        self._symbolic: Symbolic | None = None
        self._guesses, self._probe = Guesses(), np.zeros(0)
        self._too_far = math.inf  # a change of the matrix from which the old factor does not pay
        self._credit = 0.0  # what may be put at risk: mostly what has been saved over solving afresh
        self._repeats, self._planned_for, self._renewals = 0, 1, 0

    @property
    def factored(self) -> Factored | None:
        return None if self._service is None else self._service.factored

    def latest(self) -> tuple[System, Symbolic | None]:
        """What `take` would return for the last system."""
        assert self.factored is not None
        return self.factored.system, self._symbolic

    def take(self, system: System) -> tuple[System, Symbolic | None]:
        """A system that has just been read, in the layout to be used. If it is the last one again, that is returned."""
        placed, symbolic = carry_over(system, self._symbolic, may_grow=True)
        if (factored := self.factored) is not None and symbolic is not None and factored.system.dtype == system.dtype:
            pairs = (
                (one.data, one.indices, one.indptr, one.numbering.ghosts)
                for one in (placed.matrix, factored.system.matrix)
            )
            if self._team.all(all(map(same_values, *pairs))):
                return self.latest()
        return placed, symbolic

    def solve(
        self, system: System, symbolic: Symbolic | None, problem: Problem, pool: Pool, progress: Progress
    ) -> tuple[Result, Stats]:
        """For what `take` has returned."""
        self._pool, self._progress = pool, progress
        if symbolic is None:
            self._forget()
        self._symbolic = symbolic
        guessing = self._may_guess(system, problem)
        if guessing and problem.x0 is None and self.factored is not None:
            unchanged = self.factored.system is system
            if not (self.factored.exact and (unchanged or self._too_far < math.inf)):
                problem = replace(problem, x0=self._guesses.propose(system, problem.b, pool))
        result = with_advice(lambda: self._solve(system, problem))
        assert self.factored is not None
        if guessing and result.converged:
            self._guesses.add(result.x)
        return result, self.factored.stats

    def _may_guess(self, system: System, problem: Problem) -> bool:
        plain = problem.columns == 1 and problem.trans == "N" and problem.b.dtype == system.matrix.data.dtype
        return plain and self._team.all(self._options.memory_limit is None)

    def _solve(self, system: System, problem: Problem) -> Result:
        if self.factored is not None and self.factored.system is system:
            self._repeats += 1
            return self._solve_again(system, problem)
        served, self._repeats = max(self._repeats, 1), 1
        if self._service is not None and (result := self._try_old_factor(self._service, system, problem)) is not None:
            return result
        return self._renew(system, problem, served)

    def _solve_again(self, system: System, problem: Problem) -> Result:
        """With the matrix of the last call."""
        if (result := self._try_better_factor(system, problem)) is not None:
            return result
        assert self._service is not None
        stale, patience = self._service.factored.stale, patience_with(self._service.factored)
        if stale and (self._service.excess > self._service.renewal or problem.trans != "N"):
            return self._renew(system, problem, self._repeats)
        if stale:
            result = self._iterate_stale(self._service, self._service.factored, problem)
            return result if result.converged else self._renew(system, problem, self._repeats)
        result = iterate(self._service.factored, problem, "auto", self._pool, self._progress, patience)
        self._book(self._service, problem, result)
        if settled(result, problem) or (patience is None and result.reason == "maxiter"):
            self._log("the matrix is unchanged, and its factor took %d iterations", result.iterations)
            return result
        if patience is None:  # a new factor is also probed for stability
            return self._renew(system, problem, self._repeats)
        attempts = self._attempts(system, problem, self._planned_for).resume(self._service.factored, result)
        self._service = None
        return self._finish(attempts.tighten(), problem)

    def _try_better_factor(self, system: System, problem: Problem) -> Result | None:
        """As the loads on one matrix double, ask whether another factor would pay if twice as many more came."""
        assert self._service is not None and self._symbolic is not None
        repeats, expected, last = self._repeats, 2 * self._repeats, self._service.last
        if repeats & (repeats - 1) or self._service.factored.stale or patience_with(self._service.factored) is None:
            return None
        ordering = 0 if self._symbolic.dissection else Costs(self._service.factored, 1, False).ordering()
        if expected <= self._planned_for or expected * last <= self._service.renewal + ordering:
            return None
        attempts = self._attempts(system, problem, expected)
        planner, choice = attempts.planner, attempts.planner.best()
        self._symbolic = planner.symbolic
        if choice == self._symbolic.choice or planner.costs.total(planner.forecast(choice)) >= expected * last:
            return None
        self._log("the matrix has had %d loads, which is worth a tighter factor", repeats)
        self._service, self._planned_for = None, expected
        return self._finish(attempts.begin(choice), problem)

    def _try_old_factor(self, service: Service, system: System, problem: Problem) -> Result | None:
        """As a preconditioner, unless a like change of the matrix has proved too much for that."""
        old, step = service.factored, self._step(service, problem)
        self._credit += PARAMETERS.stake * (service.renewal + service.iterations * step)
        alike = old.system.dtype == system.dtype and old.system.move is system.move and not old.stats.null_pivots
        at_risk = self._verdict(service) * step + PRICES.start
        if not (alike and problem.trans == "N" and at_risk <= min(self._credit, service.renewal)):
            return None
        image = self._image(system)
        shares = np.abs(image - service.image) / np.maximum(np.abs(image) + np.abs(service.image), 1e-300)
        change = self._team.sum(shares.sum()) / max(system.matrix.numbering.total, 1)
        if not change < self._too_far or (stale := _with_matrix(old, system)) is None:
            self._too_far *= PARAMETERS.forgetting
            return None
        average, result = service.spent / service.solves, self._iterate_stale(service, stale, problem)
        if not result.converged:
            self._too_far = change / 2
            return None
        service.factored = stale
        self._too_far = change / PARAMETERS.forgetting if service.last > average else self._too_far
        return result

    def _iterate_stale(self, service: Service, stale: Factored, problem: Problem) -> Result:
        step = self._step(service, problem)
        patience = service.iterations + int(service.renewal / step)
        brief = replace(
            problem, maxiter=min(2 * patience, DEFAULT_MAXITER if problem.maxiter is None else problem.maxiter)
        )
        result = iterate(stale, brief, "auto", self._pool, self._progress, patience, self._verdict(service))
        self._book(service, problem, result)
        self._credit += result.converged * (service.renewal + service.iterations * step) - service.last - PRICES.start
        outcome = "took" if result.converged else "was given up after"
        self._log("the factor of an earlier matrix %s %d iterations", outcome, result.iterations)
        return result

    def _verdict(self, service: Service) -> int:
        """The iterations after which an old factor can be judged."""
        return max(PARAMETERS.stale_verdict, service.iterations // 3)

    def _step(self, service: Service, problem: Problem) -> float:
        return Costs(service.factored, problem.columns, True).iteration(Forecast.of(service.factored.stats))

    def _book(self, service: Service, problem: Problem, result: Result) -> None:
        step = self._step(service, problem)
        service.last = result.iterations * step
        service.spent, service.solves = service.spent + service.last, service.solves + 1
        service.excess += max(result.iterations - service.iterations, 0) * step

    def _renew(self, system: System, problem: Problem, loads: int) -> Result:
        """The choice stands while the matrices get about as many loads, but is reviewed now and then."""
        self._service, self._renewals, symbolic = None, self._renewals + 1, self._symbolic
        due = self._renewals % PARAMETERS.review == 0 or not 0.5 <= loads / self._planned_for <= 2
        if symbolic is not None and due:
            self._symbolic, self._planned_for = replace(symbolic, choice=None), loads
        how = "afresh" if symbolic is None else "on the old ordering" if symbolic.outgrown else "on the old analysis"
        self._log("factoring %s", how)
        return self._finish(self._attempts(system, problem, self._planned_for).begin(), problem)

    def _attempts(self, system: System, problem: Problem, loads: int) -> Attempts:
        options = own_options(self._options, system)
        if loads > (options.expected_solves or 1):
            options = replace(options, expected_solves=loads * max(problem.columns, 1))
        return Attempts(system, options, self._pool, self._progress, self._symbolic, problem)

    def _finish(self, attempts: Attempts, problem: Problem) -> Result:
        """A step that fails says nothing about the factor that the next will need."""
        factored, result = attempts.solve(problem)
        planner, symbolic = attempts.planner, factored.symbolic
        assert symbolic is not None
        renewal = planner.costs.scaling() + planner.cost(factored.choice, factored.stats)
        service = Service(factored, self._image(factored.system), renewal, max(result.iterations, 1), renewal, 0)
        self._book(service, problem, result)
        ordered = symbolic.dissection
        self._credit += planner.costs.ordering_of(ordered) if ordered else PARAMETERS.analysis_share * renewal
        self._service, self._symbolic = (
            service,
            symbolic if settled(result, problem) else replace(symbolic, choice=None),
        )
        return result

    def _image(self, system: System) -> Array:
        if len(self._probe) != system.matrix.count or self._probe.dtype != system.matrix.data.dtype:
            values = np.random.default_rng(self._team.rank).uniform(-1, 1, system.matrix.count)
            self._probe = values.astype(system.matrix.data.dtype)
        return system.matrix.multiply(self._probe, self._pool)

    def _log(self, message: str, *values: object) -> None:
        if self._team.rank == 0:
            logger.info("Solver: %s", message % values)


def _with_matrix(old: Factored, system: System) -> Factored | None:
    """The old factor for a new matrix, if that has the same fixed rows."""
    factor = old.factor
    if factor.fixed is not None:
        fixed = find_fixed_rows(system.matrix, factor.fixed.sign)[0]
        if fixed is None or not system.team.all(np.array_equal(fixed.rows, factor.fixed.rows)):
            return None
        factor = replace(factor, fixed=fixed)
    return replace(old, system=system, factor=factor, stale=True)
