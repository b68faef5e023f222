"""How much of an earlier analysis holds for new values."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._analysis.scaled import Scaled, Shape, scale_system
from .._base.options import Options
from .._check.system import Pattern, System
from .._factor.factored import Symbolic
from .._lorasp.diagonal import scaled_diagonal
from .._parallel.threads import Pool
from .parameters import PARAMETERS


def scale_for(system: System, options: Options, pool: Pool, known: Symbolic | None) -> tuple[Scaled, Symbolic]:
    """The scaled matrix, and the analysis that goes with it. `system` lies within the pattern of `known`."""
    if known is None:
        scaled = scale_system(system, options, pool)
        return scaled, Symbolic(scaled.shape, Pattern.of(scaled.system))
    scaled = scale_system(system, options, pool, known.shape, known.indefinite)
    if weak := _weak_pivots(scaled):
        fresh = scale_system(system, options, pool, None, known.indefinite)
        if 2 * _weak_pivots(fresh) < weak:
            if not _matched_alike(fresh, scaled):
                return fresh, Symbolic(fresh.shape, Pattern.of(fresh.system, known.pattern))
            scaled = fresh
    if _still_fits(scaled, known.shape):
        return scaled, known
    pattern = Pattern.of(scaled.system, known.pattern)
    return scaled, replace(Symbolic(scaled.shape, pattern), indefinite=known.indefinite)


def _weak_pivots(scaled: Scaled) -> int:
    """Of a general matrix, if they are enough to matter."""
    if scaled.kind != "general":
        return 0
    weak = int(scaled.system.team.sum(np.count_nonzero(np.abs(scaled_diagonal(scaled)) < PARAMETERS.weak_pivot)))
    return weak if weak > PARAMETERS.weak_share * scaled.traits.unknowns else 0


def _matched_alike(one: Scaled, other: Scaled) -> bool:
    if one.system is not other.system or one.columns is None or other.columns is None:
        return False
    names = one.matrix.numbering.own_names()
    return one.system.team.all(np.array_equal(one.columns.take(names), other.columns.take(names)))


def _still_fits(scaled: Scaled, shape: Shape) -> bool:
    """The columns of the rows that were fixed are missing from the pattern that was analysed."""
    now = scaled.shape.fixed
    return shape.fixed is None or scaled.system.team.all(now is not None and np.isin(shape.fixed, now).all())
