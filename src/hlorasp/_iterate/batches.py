"""Any number of right-hand sides, scaled to order one and iterated a block at a time."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._base.progress import Progress
from .._base.types import Array
from .._kernels import columns
from .._parallel.threads import even_cuts
from .gauge import PLAIN, SCALED, Iterate
from .iteration import Iteration, Request
from .operator import Operator
from .parameters import MEANINGLESS, ROUNDOFF

# From best to worst. "storage" is the rounding of a converged x to the caller's type.
_REASONS = ("converged", "storage", "rounding", "slow", "maxiter", "stagnation", "singular")
_RANGE = 1000  # of exponents that are safe in double precision
_TAME = 40  # and of those that need no scaling


@dataclass(eq=False)
class Solutions:
    x: Array
    reasons: Array  # these four have an entry for each column
    plain: Array
    scaled: Array
    backward: Array
    residuals: Array  # the largest of each step
    method: str

    @property
    def reason(self) -> str:
        return str(max(self.reasons, key=_REASONS.index, default="converged"))


def batches_of(count: int, width: int) -> list[slice]:
    return [slice(*cut) for cut in even_cuts(count, -(-count // width))] if count else []


def _unit_of(largest: Array) -> Array:
    """A power of two takes a vector to order one without rounding, so that no norm overflows."""
    exponents = np.frexp(largest)[1]
    unit: Array = np.ldexp(1.0, np.where(np.abs(exponents) <= _TAME, 0, exponents.clip(-_RANGE, _RANGE)))
    return unit


def _scaled(block: Array, factors: Array) -> Array:
    return block if (factors == 1).all() else columns.combine([block], [factors])


def solve_columns(
    operator: Operator, b: Array, x0: Array | None, request: Request, progress: Progress,
    stored: np.dtype[Any] | None = None,
) -> Solutions:  # fmt: skip
    """`b` and `x0` are (rows, k) arrays in the operator's type. x is judged as it will be `stored`."""
    count, histories = b.shape[1], [[0.0]]
    plain, scaled, backward = np.zeros((3, count))
    reasons = np.full(count, "converged", object)
    found = Solutions(np.zeros(b.shape, b.dtype), reasons, plain, scaled, backward, np.zeros(1), request.method)
    for batch in batches_of(count, request.width):
        names, loads = np.arange(batch.start, batch.stop), np.ascontiguousarray(b[:, batch])
        if not (largest := operator.largest(loads)).all():
            names, loads, largest = (part.compress(largest > 0, axis=-1) for part in (names, loads, largest))
            if not len(names):
                continue
        unit = _unit_of(largest)
        loads = _scaled(loads, 1 / unit)
        guess = None if x0 is None else columns.combine([x0.take(names, axis=1)], [1 / unit])
        iteration = Iteration(operator, loads, guess, request, partial(_report, progress, batch, count, request.rtol))
        for ended, iterate, why in iteration.run():
            at, x = names[ended], _scaled(iterate.x, unit[ended])
            if stored is not None and not _survives(operator, x, stored):
                x = x.astype(stored).astype(x.dtype)
                gauge = request.gauge(operator, loads.take(ended, axis=1))
                iterate, why = _as_stored(gauge.measure(x / unit[ended]), why, stored)
            if len(at) == count:
                found.x = x
            else:
                found.x[:, batch if len(at) == batch.stop - batch.start else at] = x
            reasons[at], backward[at] = why, iterate.backward
            plain[at], scaled[at] = iterate.norms[PLAIN], iterate.norms[SCALED].max(axis=0)
        if "rounding" in reasons[batch]:  # the call ends in a warning whatever the other columns do
            request = replace(request, polish=False)
        histories.append([*iteration.residuals[:-1], plain[batch].max()])
        found.method = found.method if iteration.method == request.method else iteration.method
    progress.report("solve", count, count)
    length = max(map(len, histories))
    found.residuals = np.array([history + history[-1:] * (length - len(history)) for history in histories]).max(axis=0)
    return found


def _survives(operator: Operator, x: Array, stored: np.dtype[Any]) -> bool:
    if stored != x.dtype:
        return False
    largest = operator.largest(x)
    return bool(((largest > 2.0 ** (100 - _RANGE)) & (largest < np.inf)).all())


def _as_stored(iterate: Iterate, reasons: Array, stored: np.dtype[Any]) -> tuple[Iterate, Array]:
    """The caller gets x in its own type and scale, so judge the x that survives that."""
    iterate = replace(iterate, floors=iterate.floors * (float(np.finfo(stored).eps) / 2 / ROUNDOFF))
    sound = iterate.is_small & (iterate.meets_rtol | (iterate.norms[SCALED].max(axis=0) <= MEANINGLESS))
    verdict = np.where((reasons == "converged") & ~iterate.meets_rtol, "storage", reasons)
    return iterate, np.where(~sound & ((reasons == "converged") | (reasons == "rounding")), "singular", verdict)


def _report(progress: Progress, batch: slice, count: int, rtol: float, residual: float) -> None:
    """By the share of the digits that were asked for."""
    goal = max(rtol, 1e-16)
    share = 1.0 if residual <= goal else math.log(residual) / math.log(goal) if residual < 1 else 0.0
    progress.report("solve", batch.start + share * (batch.stop - batch.start), count)
