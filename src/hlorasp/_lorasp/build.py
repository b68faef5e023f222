"""A factor by the paper's scheme."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from .._analysis.scaled import Scaled, refuse_if_claimed
from .._base.options import Options
from .._base.progress import Progress
from .._base.stats import Stats
from .._factor.choice import FEW_PIVOTS, Choice, Imprecise, Indefinite
from .._factor.clock import Clock
from .._factor.factor import Factor
from .._kernels.memory import Budget
from .._parallel.threads import Pool
from . import first_level
from .account import Account
from .definiteness import reveals_indefinite
from .hierarchy import Hierarchy
from .parameters import PARAMETERS
from .plan import Plan
from .settings import Settings
from .summary import summarize


def analyse(scaled: Scaled, settings: Settings, pool: Pool) -> tuple[Plan, ...]:
    """The plan of level 0. Those above depend on the ranks that the compression finds."""
    sides = scaled.take_sides()
    return (
        first_level.first_plan(sides, first_level.scaled_values(sides, scaled, settings.single, pool), settings, pool),
    )


def factor(
    scaled: Scaled, known: tuple[Plan, ...], choice: Choice, options: Options, budget: Budget, pool: Pool,
    progress: Progress, affords: Callable[[float], bool],
) -> tuple[Factor, Stats, tuple[Plan, ...]]:  # fmt: skip
    """The `known` plans of the levels are used as far as they fit. Those that were used are returned.

    Before each level, `affords` is asked about the flops up to its end.
    """
    hierarchy = _begin(scaled, known, Settings(scaled.kind, options, scaled.traits, choice), budget, pool, progress)
    settings, account, hierarchy.affords = hierarchy.settings, hierarchy.account, affords
    doubtful = settings.kind == "spd" and not settings.traits.dominant
    hierarchy.add_level()
    repairs, clusters = account.total("repairs"), account.total("clusters")
    if doubtful and options.kind == "auto" and repairs > FEW_PIVOTS + PARAMETERS.hopeless_repairs * clusters:
        raise Indefinite
    result = Factor.of(scaled, settings.kind, hierarchy.finish(), pool)
    if doubtful and account.total("repairs") and _is_indefinite(scaled, result, settings, pool):
        hierarchy.settings = settings = replace(settings, kind=refuse_if_claimed(options))
        hierarchy.matrix = account.take_back_repairs()
        if hierarchy.matrix is None:
            raise Indefinite
        del hierarchy.plans[len(account.entries) + 1 :]
        result = Factor.of(scaled, settings.kind, hierarchy.finish(), pool)
    if settings.single and options.precision == "auto" and account.total("null_pivots") > FEW_PIVOTS:
        raise Imprecise
    return result, summarize(hierarchy, scaled.system.team), tuple(hierarchy.plans)


def _begin(
    scaled: Scaled, known: tuple[Plan, ...], settings: Settings, budget: Budget, pool: Pool, progress: Progress
) -> Hierarchy:
    clock, sides = Clock(scaled.system.team), scaled.take_sides()
    values = first_level.scaled_values(sides, scaled, settings.single, pool)
    plans = list(known or [first_level.first_plan(sides, values, settings, pool)])
    clock.seconds["colouring"] += 0 if known else plans[0].colouring_seconds
    single, settings = settings.single, settings.for_graph(plans[0].graph, plans[0].labels)
    if settings.single != single:
        values = first_level.scaled_values(sides, scaled, settings.single, pool)
    matrix = first_level.first_matrix(sides, scaled, values, settings, pool)
    budget.reserve(matrix.nbytes)
    progress.report("analysis", 1, 1)
    return Hierarchy(settings, plans, matrix, Account(budget, progress, clock), pool)


def _is_indefinite(scaled: Scaled, factor: Factor, settings: Settings, pool: Pool) -> bool:
    """Given that there were repairs. Without truncation, only the matrix or rounding can be the cause."""
    exact = settings.exact and not settings.single and settings.options.kind == "auto"
    return exact or reveals_indefinite(scaled.matrix, replace(factor, fixed=None), pool)
