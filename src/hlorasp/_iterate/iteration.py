"""The iteration for a block of right-hand sides: cycles of a Krylov method, each judged by the recomputed residual."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from .._base.types import Array
from .gauge import PLAIN, SCALED, WHOLE, Gauge, Iterate, merit_of
from .krylov import METHODS, Cycle
from .operator import Operator
from .parameters import (
    BACKWARD_SLACK,
    DEEPEST_CYCLE,
    DETOURS,
    DRIFT,
    FIRST_VERDICT,
    OVERSHOOT,
    PLATEAU,
    ROUNDOFF,
    TINY_ROW,
)


@dataclass(frozen=True)
class Request:
    rtol: float
    maxiter: int
    method: str
    may_switch: bool  # to GMRES, if the method fails
    exact: bool  # the factor, in double precision
    singular: bool  # such a factor met null pivots
    restart: int  # of GMRES
    width: int  # the most right-hand sides at a time
    patience: int | None = None  # give up as soon as more iterations than this are in prospect
    first_verdict: int = FIRST_VERDICT
    polish: bool = True

    @property
    def direct(self) -> bool:
        """Whether one application of the factor is as good as rounding allows, in every block of the matrix."""
        return self.exact and not self.singular

    def gauge(self, operator: Operator, b: Array) -> Gauge:
        return Gauge(operator, b, self.rtol, direct=self.direct, polish=self.polish)


class Iteration:
    """`report` is told the largest relative residual after each step."""

    def __init__(
        self, operator: Operator, b: Array, x0: Array | None, request: Request, report: Callable[[float], None]
    ) -> None:
        self._request, self._report, self.method = request, report, request.method
        self._gauge = request.gauge(operator, b)
        self._best = self._gauge.start()
        if x0 is not None:
            self._consider(self._gauge.measure(x0))
        self._latest, self._detours = self._best, np.zeros(b.shape[1], int)
        self.residuals, self._trend = [float(self._best.norms[PLAIN].max())], [float(self._best.merit.max())]

    def run(self) -> Iterator[tuple[Array, Iterate, Array]]:
        """Yields the numbers of columns that have come to their end, their best iterates, and the reasons."""
        request, active = self._request, np.arange(self._gauge.b.shape[1])
        stalled = np.zeros(len(active), bool)
        while True:
            best, stop = self._best, self._reason_to_stop()
            ended = (best.excess <= 1) | stalled | bool(stop)
            if ended.all():
                yield active, best, self._reasons(best, stop)
                return
            if ended.any():
                yield active[ended], best.take(ended), self._reasons(best, stop)[ended]
                active, self._best = active[~ended], best.take(~ended)
                self._latest, self._detours = self._latest.take(~ended), self._detours[~ended]
                self._gauge = request.gauge(self._gauge.operator, self._gauge.b.compress(~ended, axis=1))
            del best
            stalled = self._advance()

    def _reasons(self, iterate: Iterate, stop: str) -> Array:
        request, enough = self._request, (iterate.excess <= 1) | iterate.will_do
        failure = np.full(len(enough), stop or ("singular" if request.singular else "stagnation"))
        if (
            not stop
        ):  # no more is to be had: let it pass if even the tiniest row is right to the rounding of the largest
            backward = iterate.backward if request.patience is None else iterate.strictest
            enough |= iterate.is_small & (backward <= max(BACKWARD_SLACK * request.rtol, ROUNDOFF / TINY_ROW))
            failure = np.where(iterate.is_small & request.direct, "rounding", failure)
        return np.where(enough, np.where(iterate.meets_rtol, "converged", "rounding"), failure)

    def _advance(self) -> Array:
        """By one cycle. Returns the columns for which another would be in vain."""
        request, start = self._request, self._latest
        excess, merit, was_small = self._best.excess, self._best.merit, self._best.is_small
        # The first step with an exact factor is mostly the last, and needs none of a Krylov method's vectors.
        substitution = request.direct and request.may_switch and len(self.residuals) == 1
        cycle = METHODS["refinement" if substitution else self.method](self._gauge, start, request.restart)
        trial, now = self._run_cycle(cycle, start), self._best
        gained = np.where(was_small, now.excess <= 0.5 * excess, now.is_small | (now.merit <= 0.99 * merit))
        stalled: Array = (~gained | (cycle.indefinite & ~now.is_small)) & (now.excess > 1) & (not substitution)
        self._latest = now
        if not (short := stalled & ~now.will_do).any():
            self._detours[:] = 0
            return stalled
        if self.method != "gmres" and request.may_switch:
            self.method = "gmres"
            return stalled & ~short
        # The backward error says how far there is to go only once the small entries of x are roughly right.
        self._detours = np.where(short, self._detours + 1, 0)
        detour = short & was_small & (trial.merit < np.inf) & (self._detours <= DETOURS)
        self._latest = now.replaced(detour, trial)
        return stalled & ~detour

    def _run_cycle(self, cycle: Cycle, start: Iterate) -> Iterate:
        """Where the method has reached its goal and the iterate falls short, the goal is lowered and the same cycle
        goes on: a new one would have to find the slow modes again."""
        goals, excess, begun = start.targets[WHOLE], start.excess, len(self._trend)
        lowered = np.minimum(goals, start.norms[WHOLE] * 0.5 / excess)
        goals = np.where(start.hides_excess, lowered, goals)
        while True:
            estimates = cycle.step()
            self._record(estimates, np.fmin(merit_of(estimates), cycle.energy * start.merit)[cycle.going])
            scaled = estimates[SCALED].max(axis=0)
            cycle.going &= (estimates > OVERSHOOT * goals).any(axis=0) & np.isfinite(scaled)
            cycle.going &= scaled > DEEPEST_CYCLE * start.norms[WHOLE][SCALED].max(axis=0)
            if self._reason_to_stop() or self._is_on_plateau(self._trend[begun:]):
                cycle.going[:] = False
            if (cycle.going & (estimates > goals).any(axis=0)).any():
                continue
            trial = self._gauge.measure(cycle.solution())
            self._consider(trial)
            self.residuals[-1], self._trend[-1] = float(self._best.norms[PLAIN].max()), float(self._best.merit.max())
            truthful = trial.norms[WHOLE][SCALED].max(axis=0) <= DRIFT * scaled
            cycle.going &= (self._best.excess > 1) & (truthful | (trial.hides_excess & (trial.excess <= 0.5 * excess)))
            if not cycle.going.any():
                return trial
            goals, excess = estimates * 0.5 / trial.excess, trial.excess

    def _consider(self, trial: Iterate) -> None:
        """Only a factor that is regular and exact is believed when it leaves a larger residual as mere rounding."""
        now = self._best
        closer = (trial.merit < now.merit) | trial.meets_rtol | (trial.is_small & self._request.direct)
        sounder = trial.is_small & ((trial.excess < now.excess) | (trial.meets_rtol & ~now.meets_rtol))
        self._best = now.replaced(np.where(now.is_small, sounder, closer), trial)

    def _record(self, estimates: Array, merits: Array) -> None:
        """CG's residual can stay large while its error falls, so `merits` count the length of its steps too."""
        self.residuals.append(float(estimates[PLAIN].max()))
        self._trend.append(float(merits.max()) if len(merits) else self._trend[-1])
        self._report(self.residuals[-1])

    def _is_on_plateau(self, trend: list[float]) -> bool:
        """With an exact factor, so many steps mean that there is no solution, however small they may become."""
        return len(trend) > PLATEAU and (self._request.exact or min(trend[-PLATEAU:]) >= min(trend[:-PLATEAU]))

    def _reason_to_stop(self) -> str:
        request, count = self._request, len(self.residuals) - 1
        if count >= request.maxiter:
            return "maxiter"
        if request.patience is None or count < max(1, min(request.first_verdict, request.patience)):
            return ""
        earlier, now = min(self._trend[: count // 2 + 1]), min(self._trend)
        goal = max(request.rtol, DEEPEST_CYCLE)
        # Krylov methods speed up as they go, so an early forecast has to be much worse to count.
        allowed = request.patience * max(1, request.patience / (2 * count))
        hopeful = now <= goal or (now < earlier and _steps_to(goal, earlier, now, count - count // 2) <= allowed)
        return "" if hopeful and count < 3 * request.patience else "slow"


def _steps_to(goal: float, earlier: float, now: float, steps: int) -> float:
    """At the rate of the last `steps`."""
    return steps * math.log(goal / now) / math.log(now / earlier) if earlier < math.inf else 0
