"""The iteration for one right-hand side: cycles of a Krylov method, each judged by the recomputed residual."""

from __future__ import annotations

import math
from collections.abc import Generator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.types import Array
from .conditioning import ROUNDOFF, judge_noise
from .krylov import METHODS
from .operator import Error, Norms, Operator

_DEEPEST_CYCLE = 1e-15  # no cycle is asked to reduce its residual further
_POLISH = 0.01  # what a cycle is asked for once the residual is rounding noise
_PLAINLY_ROUNDING = 1e-12  # a scaled residual that is no sign of an inconsistent system
_MEANINGLESS = 1e-2  # if storing x leaves this much, the matrix is singular in that precision
_SIZES_KNOWN = 1e-6  # a scaled residual at which x has the right order of magnitude
_FIRST_VERDICT = 20  # steps before the rate of convergence means anything
_CG_PLATEAU = 100  # steps without a new best residual
_REFINEMENTS = 3  # for the small entries
_ROWWISE_FLOOR = 64 * ROUNDOFF


@dataclass(frozen=True)
class Request:
    rtol: float
    maxiter: int
    method: str
    may_switch: bool  # to GMRES, if the method fails
    exact: bool  # the factor, in double precision
    singular: bool  # such a factor met null pivots
    restart: int  # of GMRES
    patience: int | None = None  # give up as soon as more iterations than this are in prospect


class Iteration:
    """After `run`, `x` is the best iterate and `reason` says why it stopped."""

    def __init__(self, operator: Operator, b: Array, x0: Array | None, request: Request, stored: np.dtype[Any]) -> None:
        self._operator, self._request, self._stored = operator, request, stored
        self.method, self.reason = request.method, "converged"
        self.estimate = 0.0  # of the relative error in x, if rounding is the reason
        self.residuals, self._trend = [0.0], [0.0]
        # A power of two takes b to order one without rounding, so that no norm overflows.
        largest = operator.largest(b)
        self._unit = 2.0 ** max(-1000, min(1000, math.frexp(largest)[1])) if largest else 0.0
        self._b = b / (self._unit or 1)
        self._guess = None if x0 is None or not largest else x0 / self._unit
        self._x = np.zeros(len(b), self._b.dtype)
        self._balanced = request.exact and not request.singular  # such a factor solves every block alike

    @property
    def x(self) -> Array:
        result: Array = self._x * self._unit
        return result

    @property
    def iterations(self) -> int:
        return len(self.residuals) - 1

    def run(self) -> Generator[Array, Array, None]:
        if not self._unit:
            return
        operator = self._operator
        self._norms, self._r = Norms(operator, self._b), self._b
        if operator.has_fixed_rows:
            self._r = operator.residual(self._b, operator.complete(self._b, self._x))
        self._error = Error(1, self._norms.of(self._b).scaled) if self._r is self._b else self._norms.of(self._r)
        if self._guess is not None:
            self._consider(self._guess)
        self.residuals, self._trend = [self._error.plain], [self._error.merit]
        direct = self._request.exact and not self._request.singular
        if direct and self._request.may_switch and self._request.maxiter and not self._has_converged():
            yield from self._solve_directly()
        self.reason = yield from self._cycles()
        if self.reason == "converged" and direct:
            yield from self._refine_by_rows()
        if self.reason == "converged":
            self.reason = yield from self._hear_objections()
        self._account_for_storage()
        self.residuals[-1] = self._error.plain

    def _consider(self, x: Array) -> None:
        r = self._operator.residual(self._b, self._operator.complete(self._b, x))
        error = self._norms.of(r)
        if error.merit < self._error.merit or error.worst <= self._request.rtol:
            self._x, self._r, self._error = x, r, error

    def _solve_directly(self) -> Generator[Array, Array, None]:
        """The first step with an exact factor is mostly the last, and needs none of a Krylov method's vectors."""
        self._consider(self._x + (yield self._operator.free_part(self._r)))
        self.residuals.append(self._error.plain)
        self._trend.append(self._error.merit)

    def _is_rounding(self, roundoff: float = ROUNDOFF) -> bool:
        return self._norms.is_rounding(self._error, self._x, self._request.rtol, roundoff)

    def _has_converged(self) -> bool:
        if not self._balanced and self._error.scaled <= max(self._request.rtol, _SIZES_KNOWN):
            self._balanced = True
            if self._norms.balance_blocks(self._x):
                self._reassess()
        return self._error.worst <= self._request.rtol

    def _reassess(self) -> None:
        """After the weights have changed."""
        self._error = self._norms.of(self._r)
        self._trend = [max(value, self._error.merit) for value in self._trend]

    def _cycles(self) -> Generator[Array, Array, str]:
        request, operator, noise = self._request, self._operator, False
        while not self._has_converged():
            if reason := self._reason_to_stop():
                return (yield from self._judge_noise()) if noise and self._error.scaled <= _PLAINLY_ROUNDING else reason
            start, self._cycle_start = self._error, self.iterations
            self._goal = _POLISH * start.worst if noise else 0.8 * request.rtol
            cycle = METHODS[self.method](
                operator, self._norms, operator.free_part(self._r), self._monitor, request.restart
            )
            correction = yield from cycle
            self._consider(self._x + correction.d)
            self._trend[-1] = self._error.merit
            if self._error.worst <= request.rtol:
                continue
            was_noise, noise, gain = noise, self._is_rounding(), self._error.merit / (start.merit or math.inf)
            if was_noise and noise and (gain > 0.5 or not start.merit):
                return (yield from self._judge_noise())
            stalled = gain > 0.99 and not noise and not self._reason_to_stop()
            if self.method != "gmres" and request.may_switch and (correction.indefinite or stalled or noise):
                self.method = "gmres"
            elif stalled or (correction.indefinite and not noise):
                return "singular" if request.singular else "stagnation"
        return "converged"

    def _judge_noise(self) -> Generator[Array, Array, str]:
        verdict = judge_noise(self._operator, self._x, self._r, self._error.scaled, self._request.restart)
        reason, self.estimate = yield from verdict
        return reason

    def _refine_by_rows(self) -> Generator[Array, Array, None]:
        """A norm overlooks the small entries of x. An exact factor can have each row right on its own."""
        operator, request = self._operator, self._request

        def backward_error(x: Array, r: Array) -> float:
            return operator.largest(r / np.maximum(operator.sizes(self._b, x), 1e-290))

        before = backward_error(self._x, self._r) if self.iterations else 0
        for _ in range(min(_REFINEMENTS, request.maxiter - self.iterations)):
            if before <= max(request.rtol, _ROWWISE_FLOOR):
                return
            x = operator.complete(self._b, self._x + (yield operator.free_part(self._r)))
            r = operator.residual(self._b, x)
            error, after = self._norms.of(r), backward_error(x, r)
            if not (error.worst <= request.rtol and after < 0.5 * before):
                return
            self._x, self._r, self._error, before = x, r, error, after
            self.residuals.append(error.plain)

    def _hear_objections(self) -> Generator[Array, Array, str]:
        """Go on while other weights show a larger residual. If that fails, a tighter factor is due; where none can
        follow, only the rows with a load must agree, since the others may be all noise."""
        request = self._request
        for _ in range(_REFINEMENTS):
            accepted = self._x, self._r, self._error
            if not self._norms.add_objections(self._x, self._r, request.rtol, by_rows=not request.exact):
                break
            self._reassess()
            if (reason := (yield from self._cycles())) not in ("converged", "rounding") and request.patience:
                return reason
            if reason != "converged":
                if reason != "rounding" and not self._norms.loaded_rows_agree(*accepted[:2], request.rtol):
                    return reason
                self._x, self._r, self._error = accepted
                break
        return "converged"

    def _monitor(self, estimate: Error, energy: float) -> bool:
        """CG's residual can stay large while its error falls, and `energy` tells by how much since the cycle began."""
        start = self._error
        self.residuals.append(estimate.plain)
        self._trend.append(min(estimate.merit, energy * start.merit))
        if estimate.worst <= self._goal or not math.isfinite(estimate.worst) or self._reason_to_stop():
            return True
        if estimate.scaled <= _DEEPEST_CYCLE * start.scaled:
            return True
        cycle = self._trend[self._cycle_start + 1 :]
        if len(cycle) <= _CG_PLATEAU:
            return False
        # With an exact factor, so many steps mean that there is no solution, however small they may become.
        return self._request.exact or min(cycle[-_CG_PLATEAU:]) >= min(cycle[:-_CG_PLATEAU])

    def _reason_to_stop(self) -> str:
        request, count = self._request, self.iterations
        if count >= request.maxiter:
            return "maxiter"
        if request.patience is None or count < min(_FIRST_VERDICT, request.patience):
            return ""
        earlier, now = min(self._trend[: count // 2 + 1]), min(self._trend)
        goal = max(request.rtol, _DEEPEST_CYCLE)
        # Krylov methods speed up as they go, so an early forecast has to be much worse to count.
        allowed = request.patience * max(1, request.patience / (2 * count))
        hopeful = now <= goal or (now < earlier and self._steps_to(goal, earlier, now) <= allowed)
        return "" if hopeful and count < 3 * request.patience else "slow"

    def _steps_to(self, goal: float, earlier: float, now: float) -> float:
        """At the rate of the latter half of the iteration."""
        return (self.iterations - self.iterations // 2) * math.log(goal / now) / math.log(now / earlier)

    def _account_for_storage(self) -> None:
        """The caller gets x in its own type and scale, so judge the x that survives that."""
        stored = self.x.astype(self._stored, copy=False).astype(self._x.dtype, copy=False)
        stored /= self._unit
        if self._operator.team.all(np.array_equal(stored, self._x)):
            return
        self._x, self._error = stored, self._norms.of(self._operator.residual(self._b, stored))
        if self._error.worst <= self._request.rtol:
            self.reason = "converged"
        elif self.reason in ("converged", "rounding"):
            roundoff = float(np.finfo(self._stored).eps) / 2
            sound = self._error.scaled <= _MEANINGLESS and self._is_rounding(roundoff)
            self.reason, self.estimate = "rounding" if sound else "singular", max(self.estimate, roundoff)
