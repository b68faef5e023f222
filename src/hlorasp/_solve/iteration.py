"""The iteration for one right-hand side: cycles of a Krylov method, each judged by the recomputed residual."""

from __future__ import annotations

import math
from collections.abc import Generator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._types import Array
from .krylov import METHODS, gmres
from .operator import Error, Norms, Operator

_ROUNDOFF = 2.0**-53
_DEEPEST_CYCLE = 1e-15  # no cycle is asked to reduce its residual further
_POLISH = 0.01  # what a cycle is asked for once the residual is rounding noise
_SOLVED = 0.01  # of 1 / sqrt(n), a random vector's share in any one direction
_PLAINLY_ROUNDING = 1e-12  # a relative residual that is no sign of an inconsistent system
_MEANINGLESS = 1e-2  # rounding that leaves this much means singular to working precision
_FIRST_VERDICT = 20  # steps before the rate of convergence means anything
_CG_PLATEAU = 100  # steps without a new best residual


@dataclass(frozen=True)
class Request:
    rtol: float
    maxiter: int
    method: str
    may_switch: bool  # to GMRES, if the method fails
    singular: bool  # the factorization met null pivots
    patience: int | None = None  # give up as soon as more iterations than this are in prospect


class Iteration:
    """After `run`, `x` is the best iterate and `reason` says why it stopped."""

    def __init__(self, operator: Operator, b: Array, x0: Array | None, request: Request, stored: np.dtype[Any]) -> None:
        self._operator, self._request, self._stored = operator, request, stored
        self.method, self.reason = request.method, "converged"
        self.residuals, self._errors = [0.0], [0.0]
        # A power of two takes b to order one without rounding, so that no norm overflows.
        largest = operator.largest(b)
        self._unit = 2.0 ** max(-1000, min(1000, math.frexp(largest)[1])) if largest else 0.0
        self._b = b / (self._unit or 1)
        self._guess = None if x0 is None or not largest else x0 / self._unit
        self._x = np.zeros_like(self._b)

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
        self._norms = Norms(self._operator, self._b)
        self._r, self._error = self._b, Error(1, 1)
        if self._guess is not None:
            self._consider(self._guess)
        self.residuals, self._errors = [self._error.plain], [self._error.worst]
        self.reason = yield from self._cycles()
        self._account_for_storage()
        self.residuals[-1] = self._error.plain

    def _consider(self, x: Array) -> None:
        r = self._operator.residual(self._b, x)
        error = self._norms.of(r)
        if error.worst < self._error.worst:
            self._x, self._r, self._error = x, r, error

    def _is_rounding(self, roundoff: float = _ROUNDOFF) -> bool:
        return self._norms.is_rounding(self._error, self._x, self._request.rtol, roundoff)

    def _cycles(self) -> Generator[Array, Array, str]:
        request, noise = self._request, False
        while (before := self._error.worst) > request.rtol:
            if reason := self._reason_to_stop():
                return "rounding" if noise and before <= _PLAINLY_ROUNDING else reason
            r, self._cycle_start = self._r, self.iterations
            self._goal = _POLISH * before if noise else max(0.8 * request.rtol, _DEEPEST_CYCLE * before)
            correction = yield from METHODS[self.method](self._operator, self._norms, r, self._monitor)
            self._consider(self._x + correction.d)
            after = self._errors[-1] = self._error.worst
            if after <= request.rtol:
                break
            was_noise, noise = noise, self._is_rounding()
            if was_noise and after > 0.5 * before:
                return (yield from self._judge_noise())
            stalled = after > 0.99 * before and not noise and not self._reason_to_stop()
            if self.method != "gmres" and request.may_switch and (correction.indefinite or stalled or noise):
                self.method = "gmres"
            elif stalled or (correction.indefinite and not noise):
                return "singular" if request.singular else "stagnation"
        return "converged"

    def _judge_noise(self) -> Generator[Array, Array, str]:
        """The backward error is at rounding level. So it is for the huge x of a singular system with no solution.

        Two more right-hand sides tell the cases apart: the residual, which is noise, and x, which points along the
        nullspace if there is one. With a singular matrix, neither can be solved for.
        """
        error = self._error.worst
        if error <= _PLAINLY_ROUNDING:
            return "rounding"
        if error > _MEANINGLESS or self._request.singular:
            return "singular"
        for probe in (self._r, self._x / self._operator.largest(self._x) / self._operator.row_weights):
            if not (yield from self._can_solve(probe / self._operator.largest(probe))):
                return "stagnation"
        return "rounding"

    def _can_solve(self, b: Array) -> Generator[Array, Array, bool]:
        operator = self._operator
        norms, goal = Norms(operator, b), _SOLVED / math.sqrt(operator.matrix.numbering.total)
        correction = yield from gmres(operator, norms, b, lambda estimate: not estimate.worst > goal / 3)
        return norms.of(operator.residual(b, correction.d)).scaled <= goal

    def _monitor(self, estimate: Error) -> bool:
        self.residuals.append(estimate.plain)
        self._errors.append(estimate.worst)
        if estimate.worst <= self._goal or not math.isfinite(estimate.worst) or self._reason_to_stop():
            return True
        cycle = self._errors[self._cycle_start + 1 :]
        return len(cycle) > _CG_PLATEAU and min(cycle[-_CG_PLATEAU:]) >= min(cycle[:-_CG_PLATEAU])

    def _reason_to_stop(self) -> str:
        request, count = self._request, self.iterations
        if count >= request.maxiter:
            return "maxiter"
        if request.patience is None or count < _FIRST_VERDICT:
            return ""
        earlier, now = min(self._errors[: count // 2 + 1]), min(self._errors)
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
        with np.errstate(all="ignore"):
            stored = self.x.astype(self._stored, copy=False).astype(self._x.dtype, copy=False) / self._unit
        if self._operator.team.all(np.array_equal(stored, self._x)):
            return
        self._x, self._error = stored, self._norms.of(self._operator.residual(self._b, stored))
        if self._error.worst <= self._request.rtol:
            self.reason = "converged"
        elif self.reason in ("converged", "rounding"):
            sound = self._error.worst <= _MEANINGLESS and self._is_rounding(float(np.finfo(self._stored).eps) / 2)
            self.reason = "rounding" if sound else "singular"
