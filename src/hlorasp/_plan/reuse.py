"""How much of an earlier analysis holds for a new matrix."""

from __future__ import annotations

from .._analysis.scaled import Scaled, scale_system
from .._base.options import Options
from .._check.system import Pattern, System, in_layout
from .._factor.factored import Symbolic
from .._parallel.threads import Pool


def scale_for(system: System, options: Options, pool: Pool, known: Symbolic | None) -> tuple[Scaled, Symbolic]:
    """The scaled matrix, and the analysis that goes with it. `system` lies within the pattern of `known`."""
    if known is None:
        scaled = scale_system(system, options, pool)
        return scaled, Symbolic(scaled.shape, Pattern.of(scaled.system))
    scaled = scale_system(system, options, pool, known.shape, known.indefinite)
    scaled.strict = known.strict
    if scaled.shape.holds(known.shape, system.team):
        return scaled, known
    pattern = Pattern.of(scaled.system, known.pattern)
    return scaled, Symbolic(scaled.shape, pattern, strict=known.strict, indefinite=known.indefinite)


def carry_over(system: System, known: Symbolic | None) -> tuple[System, Symbolic | None]:
    """Any system in the layout of an earlier analysis, and what it can use of that. Collective."""
    if known is None or known.pattern is None or not system.team.all(system.rows == known.pattern.rows):
        return system, None
    placed = in_layout(system, known.pattern)
    if placed.matrix.indices is known.pattern.matrix.indices or not known.pattern.entries_beyond(placed.matrix):
        return placed, known
    return system, None
