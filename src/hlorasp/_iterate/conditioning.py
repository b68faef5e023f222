"""The error in x, and what a residual at rounding level means: an ill-conditioned system, or a singular one."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from .._base.progress import Progress
from .._base.types import Array
from .._factor.factored import Factored
from .._parallel.threads import Pool
from .batches import Solutions, batches_of, solve_columns
from .iteration import Request
from .operator import Operator
from .parameters import CORRECTION_RTOL, PLAINLY_ROUNDING, ROUNDOFF, SAFETY, UNDETERMINED

_NAMED = 5  # unknowns in the message about a singular matrix


def estimate_errors(operator: Operator, b: Array, x: Array, request: Request, parts: int = 1) -> tuple[float, float]:
    """The largest relative error of any column, in the caller's units and free of units. Each column of the caller's
    is so many `parts` here.

    The correction for the residual is the error, but for the rounding of that residual and of the data. Two more loads
    of that size stand for it: one with random signs, and one with those of x, for roundings that all fall one way.
    """
    loads, noise = np.empty((len(b), b.shape[1] + 2), b.dtype), np.zeros(len(b))
    units, backward = operator.units.unknowns, ROUNDOFF
    sizes_of_x = np.array([_largest(operator, x, parts, weights) for weights in (None, units)])
    if not (solved := sizes_of_x[0] > 0).any():
        return (1.0, 1.0) if operator.team.any(b.any()) else (0.0, 0.0)
    for batch in batches_of(b.shape[1], request.width):
        r, sizes = operator.residual(*(np.ascontiguousarray(block[:, batch]) for block in (b, x)))
        loads[:, batch], rows = r, operator.units.influence
        backward = max(backward, np.fmax.reduce(operator.largest(r, rows) / operator.largest(sizes, rows)))
        noise = np.maximum(noise, (sizes * np.where(solved, 1 / sizes_of_x[0], 0)[batch]).max(axis=1))
    worst = int(np.argmax(solved))
    loads[:, -2] = noise * np.random.default_rng(operator.team.rank).uniform(-2, 2, len(b))
    loads[:, -1] = (
        noise * np.exp(1j * np.angle(x[:, worst])) if b.dtype.kind == "c" else np.copysign(noise, x[:, worst])
    )
    rtol = float(np.clip(ROUNDOFF / backward, *CORRECTION_RTOL))
    found = solve_columns(operator, loads, None, replace(request, rtol=rtol), Progress())
    if not (np.isin(found.reasons, ("converged", "rounding")) | (request.exact & (found.scaled <= rtol))).all():
        return math.inf, math.inf
    errors = []
    for weights, size in zip((None, units), sizes_of_x, strict=True):
        *own, random, aligned = _largest(operator, found.x, 1, weights)
        corrections = np.where(own, own / size, 0)
        error = SAFETY * corrections.max() + ROUNDOFF * max(random, aligned / 4) * (sizes_of_x[0] / size)[solved].max()
        # The truth may be smaller than x by all of the correction.
        errors.append(float(error / max(1 - corrections.max(), ROUNDOFF) + ROUNDOFF) if error < np.inf else math.inf)
    return errors[0], errors[1]


def _largest(operator: Operator, x: Array, parts: int, weights: Array | None) -> Array:
    sizes = np.abs(x) if weights is None else np.abs(x) * weights[:, None]
    peaks: Array = operator.team.max(sizes.max(axis=0, initial=0)).reshape(-1, parts).max(axis=1).repeat(parts)
    return peaks


def judge_rounding(operator: Operator, b: Array, found: Solutions, request: Request) -> tuple[str, float]:
    """The reason to report, and an estimate of the relative error in x.

    The backward error is at rounding level, but so it is for the huge x of a singular system with no solution. That x
    changes entirely with the rounding of the data. If any column has such an x, the one with the largest residual has.
    """
    worst = int(np.argmax(np.where(found.reasons == found.reason, found.scaled, -1)))
    error, free_of_units = estimate_errors(operator, b[:, [worst]], found.x[:, [worst]], request)
    determined = free_of_units < UNDETERMINED or found.scaled[worst] <= PLAINLY_ROUNDING
    return ("rounding", error) if determined else ("singular", math.inf)


def loosest_unknowns(factored: Factored, pool: Pool) -> list[int]:
    """Those that move most in a null vector, by the caller's numbers.

    Whether a null pivot was replaced or went unnoticed, refinement without a load leaves nothing but null vectors.
    """
    system, factor, team = factored.system, factored.factor, factored.system.team
    units = factor.unknowns.by_row(np.abs(factor.unknowns.scale))
    x = (np.random.default_rng(team.rank).standard_normal(len(units)) * units).astype(system.matrix.data.dtype)
    for _ in range(2):
        x -= factor.apply(system.matrix.multiply(x, pool)[:, None], False, pool)[:, 0]
    sizes = np.nan_to_num(np.abs(system.hand_out(x)))
    own, table = np.argsort(-sizes, kind="stable")[:_NAMED], np.zeros((_NAMED, 2))
    table[: len(own)] = np.column_stack([sizes[own], own + team.offsets(system.rows)[team.rank]])[: len(own)]
    table = team.gather(table).reshape(-1, 2)
    table = table[np.argsort(-table[:, 0], kind="stable")[:_NAMED]]
    return sorted(int(name) for size, name in table if size > 0.01 * table[0, 0])
