"""What a residual at rounding level means: an ill-conditioned system and its error, or a singular one."""

from __future__ import annotations

import math
from collections.abc import Generator

import numpy as np

from .._base.types import Array
from .krylov import gmres
from .operator import Norms, Operator

ROUNDOFF = 2.0**-53

_PLAINLY_ROUNDING = 1e-12  # a scaled residual that is no sign of an inconsistent system
_SOLVED = 0.01  # of 1 / sqrt(n), a random vector's share in any one direction
_SINGULAR_GROWTH = 0.25 / ROUNDOFF  # from a load to its solution, both free of units
_SAFETY = 3  # on the estimate of the error, which rests on one sample of the noise


def judge_noise(
    operator: Operator, x: Array, r: Array, scaled_residual: float, restart: int
) -> Generator[Array, Array, tuple[str, float]]:
    """The reason to report, and an estimate of the relative error in x.

    The backward error is at rounding level, but so it is for the huge x of a singular system with no solution. The
    correction for the residual estimates the error, and points along the weakest direction. One more step of
    inverse iteration finds how weak that is.
    """
    units = operator.units
    correction, _ = yield from _solve(operator, r, restart)
    estimate = max(
        _SAFETY * operator.largest(correction / scale) / (operator.largest(x / scale) or math.inf)
        for scale in (1, units.unknowns)
    )
    if scaled_residual <= _PLAINLY_ROUNDING:
        return "rounding", max(estimate, ROUNDOFF)
    weakest = operator.free_part(units.matrix.numbering.halo.extend(correction / units.unknowns)[units.partners])
    load = np.divide(weakest, units.equations, np.zeros_like(x), where=units.equations > 0)
    image, solved = yield from _solve(operator, load, restart)
    if not operator.largest(image / units.unknowns) <= _SINGULAR_GROWTH * operator.largest(weakest):
        return "singular", math.inf
    return ("rounding", max(estimate, ROUNDOFF)) if solved else ("stagnation", math.inf)


def _solve(operator: Operator, b: Array, restart: int) -> Generator[Array, Array, tuple[Array, bool]]:
    """A rough solution, and whether it is one in every direction."""
    b = operator.free_part(b)
    if not 0 < (size := operator.largest(b)) < math.inf:
        return np.zeros_like(b), size == 0
    b = b / size
    norms, goal = Norms(operator, b), _SOLVED / math.sqrt(operator.matrix.numbering.total)
    d = (yield from gmres(operator, norms, b, lambda estimate, _: not estimate.scaled > goal / 3, restart)).d
    error = norms.of(operator.free_part(operator.residual(b, d)))
    return d * size, error.scaled <= goal or (error.scaled < 1 and norms.is_rounding(error, d, 0, ROUNDOFF))
