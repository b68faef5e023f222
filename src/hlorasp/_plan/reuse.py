"""How much of an earlier analysis holds for a new matrix."""

from __future__ import annotations

from dataclasses import replace

from .._analysis.scaled import Scaled, scale_system
from .._base.options import Options
from .._check.system import Pattern, System, in_layout
from .._factor.factored import Symbolic
from .._parallel.threads import Pool
from .parameters import PARAMETERS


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


def carry_over(system: System, known: Symbolic | None, *, may_grow: bool = False) -> tuple[System, Symbolic | None]:
    """Any system in the layout of an earlier analysis, and what it can use of that. Collective."""
    team = system.team
    if known is None or (pattern := known.pattern) is None or not team.all(system.rows == pattern.rows):
        return system, None
    placed = in_layout(system, pattern)
    if placed.matrix.indices is pattern.matrix.indices:
        return placed, known
    now, before = team.sum([len(one.matrix.indices) for one in (system, pattern)])
    if not 1 - PARAMETERS.most_growth <= now / max(before, 1) <= 1 + PARAMETERS.most_growth:
        return system, None
    if not (beyond := pattern.entries_beyond(placed.matrix)):
        return placed, known
    if not may_grow or team.size > 1 or beyond > PARAMETERS.most_growth * before:
        return system, None
    choice = known.choice if known.choice is not None and known.choice.algorithm == "dissection" else None
    return system, replace(
        known, pattern=Pattern.of(system), plans=(), dissection=None, outgrown=known.outgrown or known.dissection,
        vertex_level=None, choice=choice,
    )  # fmt: skip
