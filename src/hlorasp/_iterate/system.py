"""A caller's right-hand sides on their way through the factor or the iteration, and back."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base.options import check_choice, check_integer, check_number
from .._base.progress import Progress
from .._base.result import Result
from .._base.types import Array
from .._check.inputs import as_columns, checked_vectors, require_same
from .._check.system import System
from .._factor.factored import Factored
from .._parallel.resources import resources
from .._parallel.threads import Pool
from .batches import solve_columns
from .conditioning import estimate_errors, judge_rounding, loosest_unknowns
from .iteration import Request
from .krylov import METHODS
from .operator import Operator
from .parameters import FIRST_VERDICT
from .widths import plan_widths

DEFAULT_MAXITER = 1000
DEFAULT_RTOL = {"f": 1e-5, "d": 1e-10}
_TRIAL_RTOL = 1e-6
_COLUMNS_AT_ONCE = 64


@dataclass(frozen=True, eq=False)
class Problem:
    """The checked arguments of a solve, in the caller's layout."""

    b: Array
    x0: Array | None
    trans: str
    rtol: float
    maxiter: int | None
    dtype: np.dtype[Any]  # of x
    strict: bool  # rounding that falls short of rtol deserves a warning

    @property
    def columns(self) -> int:
        return int(as_columns(self.b).shape[1])


def checked_problem(
    system: System, b: Any, trans: Any, rtol: Any = None, x0: Any = None, maxiter: Any = None
) -> Problem:
    team = system.team
    check_choice("trans", trans, ("N", "T", "H"))
    rtol = None if rtol is None else check_number("rtol", rtol)
    maxiter = None if maxiter is None else check_integer("maxiter", maxiter, 0)
    require_same(team, {"trans": trans, "rtol": rtol, "maxiter": maxiter, "x0 is None": x0 is None})
    b = checked_vectors(b, "b", system.rows, team)
    dtype = np.result_type(system.dtype, b.dtype)
    if x0 is not None:
        x0 = checked_vectors(x0, "x0", system.rows, team)
        if x0.shape != b.shape:
            raise ValueError(f"x0 must have the shape of b, {b.shape}, but it has {x0.shape}")
        x0 = x0 if dtype.kind == "c" else x0.real
    precision = dtype.char.lower()
    strict = rtol is not None or precision == "d"
    return Problem(b, x0, trans, DEFAULT_RTOL[precision] if rtol is None else rtol, maxiter, dtype, strict)


def trial_problem(factored: Factored, pool: Pool) -> Problem:
    """A load that has a solution even if the matrix is singular, and is as hard as a physical one.

    A times a random x would hide the smooth modes, so x is the factor's answer to a random load with a mean.
    """
    system, placement = factored.system, factored.factor.equations
    load = np.empty((system.matrix.count, 1), system.matrix.data.dtype)
    load[placement.indices, 0] = np.random.default_rng(system.team.rank).uniform(-1, 2, len(load)) / placement.scale
    with np.errstate(all="ignore"):
        b = system.matrix.multiply(factored.factor.apply(load, False, pool)[:, 0], pool)
    b = b if system.team.all(np.isfinite(b).all()) else load[:, 0]
    return Problem(system.hand_out(b), None, "N", _TRIAL_RTOL, None, b.dtype, False)


def _take_in(system: System, problem: Problem, vectors: Array) -> Array:
    """Contiguous double-precision columns in our layout. A^H x = b is solved as A^T conj(x) = conj(b), and a real
    matrix takes real and imaginary parts as separate columns."""
    columns = np.ascontiguousarray(as_columns(vectors), np.result_type(problem.dtype, np.float64))
    if system.dtype.kind != "c":
        columns = columns.view(np.float64)
    return system.take_in(columns.conj() if problem.trans == "H" else columns)


def _hand_out(system: System, problem: Problem, columns: Array) -> Array:
    x = np.ascontiguousarray(system.hand_out(columns.conj() if problem.trans == "H" else columns))
    with np.errstate(over="ignore"):
        return (
            x.view(np.result_type(problem.dtype, np.float64)).astype(problem.dtype, copy=False).reshape(problem.b.shape)
        )


def apply_once(factored: Factored, problem: Problem, pool: Pool) -> Array:
    b, parts = _take_in(factored.system, problem, problem.b), []
    for first in range(0, b.shape[1], _COLUMNS_AT_ONCE):
        columns = np.ascontiguousarray(b[:, first : first + _COLUMNS_AT_ONCE])
        parts.append(factored.factor.apply(columns, problem.trans != "N", pool))
    return _hand_out(factored.system, problem, parts[0] if len(parts) == 1 else np.hstack([b[:, :0], *parts]))


def iterate(
    factored: Factored, problem: Problem, method: str, pool: Pool, progress: Progress, patience: int | None = None,
    first_verdict: int = FIRST_VERDICT,
) -> Result:  # fmt: skip
    """With `patience` another factor may follow, and this one is given up once more iterations are in prospect. The
    result holds no reference to the factor."""
    system = factored.system
    request = replace(_request(factored, problem, method), patience=patience, first_verdict=first_verdict)
    b = _take_in(system, problem, problem.b)
    x0 = None if problem.x0 is None else _take_in(system, problem, problem.x0)
    stored = problem.dtype if system.dtype.kind == "c" else np.dtype(problem.dtype.char.lower())
    with np.errstate(all="ignore"):  # an overflow ends in a residual that is refused
        operator = Operator(factored, problem.trans != "N", pool)
        found = solve_columns(operator, b, x0, request, progress, stored)
        reason, notes = found.reason, dict[str, Any]()
        if reason == "rounding" or (reason == "storage" and problem.strict):
            reason, notes["_estimate"] = judge_rounding(operator, b, found, request)
        reason = "rounding" if reason == "storage" else reason
        if patience is None and (reason == "singular" or (factored.exact and reason == "stagnation")):
            reason, notes["_loose"] = "singular", loosest_unknowns(factored, pool)
            found.x[:, ~(found.plain <= 1)] = 0  # the best iterate is no worse than the first
            found.residuals[-1] = min(found.residuals[-1], 1)
    result = Result(
        _hand_out(system, problem, found.x), reason == "converged", len(found.residuals) - 1, found.residuals, reason,
        found.method, float(found.backward.max(initial=0)),
    )  # fmt: skip
    vars(result).update(notes)
    return result


def _request(factored: Factored, problem: Problem, method: str) -> Request:
    system, stats = factored.system, factored.stats
    require_same(system.team, {"method": check_choice("method", method, ("auto", *METHODS))})
    if method == "cg" and stats.kind != "spd":
        raise ValueError(f"method='cg' needs a definite matrix, but this one was factored as {stats.kind}")
    chosen = method if method != "auto" else "cg" if stats.kind == "spd" else "gmres"
    maxiter = DEFAULT_MAXITER if problem.maxiter is None else problem.maxiter
    # Null pivots of a truncated or single-precision factor say little about the matrix.
    singular = factored.exact and stats.null_pivots > 0
    workspace = plan_widths(factored, chosen)
    return Request(problem.rtol, maxiter, chosen, method == "auto", factored.exact, singular, *workspace)


def with_error(result: Result, factored: Factored, problem: Problem) -> Result:
    """Let a result of this factor estimate its error when it is asked."""
    if "_estimate" not in vars(result) or problem.columns > 1:
        vars(result)["_estimate"] = _LateEstimate(factored, replace(problem, b=problem.b.copy(), x0=result.x.copy()))
    return result


@dataclass(frozen=True, eq=False)
class _LateEstimate:
    factored: Factored
    problem: Problem  # with the solution as its x0

    @property
    def is_local(self) -> bool:
        return self.factored.system.team.size == 1

    def __call__(self) -> float:
        factored, problem, system = self.factored, replace(self.problem, maxiter=None), self.factored.system
        assert problem.x0 is not None
        with resources(system.team, replace(factored.options, progress=None)) as (pool, _), np.errstate(all="ignore"):
            b, x = (_take_in(system, problem, vectors) for vectors in (problem.b, problem.x0))
            operator, parts = Operator(factored, problem.trans != "N", pool), 1 + (b.shape[1] > problem.columns)
            return estimate_errors(operator, b, x, _request(factored, problem, "auto"), parts)[0]
