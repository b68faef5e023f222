"""A factor by nested dissection."""

from __future__ import annotations

import numpy as np

from .._analysis.scaled import Scaled
from .._base.options import Options
from .._base.progress import Progress
from .._base.stats import Stats
from .._factor.choice import Choice, Indefinite
from .._factor.clock import Clock
from .._factor.factor import Factor
from .._fronts.arithmetic import Arithmetic
from .._fronts.executor import Executor
from .._fronts.levels import LevelLog
from .._kernels.memory import Budget
from .._parallel.threads import Pool
from .analysis import Dissection, analyse
from .bottom import eliminate_all
from .levels import eliminate_by_levels
from .ranks.levels import eliminate_on_ranks
from .summary import summarize

__all__ = ["Dissection", "analyse", "factor"]


def factor(
    scaled: Scaled, dissection: Dissection, choice: Choice, options: Options, budget: Budget, pool: Pool,
    progress: Progress,
) -> tuple[Factor, Stats]:  # fmt: skip
    team = scaled.system.team
    arithmetic = Arithmetic.of(scaled.kind, scaled.system.dtype, choice, scaled.strict)
    executor, log = Executor(team, arithmetic, budget, pool), LevelLog(progress)
    clock, eps, modes = Clock(team), (choice.eps or 0.0) * dissection.can_compress, None
    progress.report("analysis", 1, 1)
    if eps and options.near_nullspace is not None and options.near_nullspace.shape[1]:
        modes = scaled.modes(options.near_nullspace, arithmetic.dtype, pool)
    if dissection.top is not None:
        eliminate_on_ranks(dissection, dissection.top, scaled, choice, modes, executor, log)
    elif eps:
        eliminate_by_levels(dissection, scaled, choice, modes, executor, log)
    else:
        eliminate_all(dissection.tree, scaled, executor, log)
    kind = "hermitian" if arithmetic.definite and team.any(executor.counts.negative) else scaled.kind
    clearly_negative = executor.counts.lowest < -np.sqrt(np.finfo(arithmetic.dtype).eps)
    if kind != scaled.kind and options.kind == "spd" and team.any(clearly_negative):
        raise Indefinite
    levels = [level.finished(kind) for level in log.levels]
    return Factor.of(scaled, kind, levels, pool), summarize(executor, log, levels, kind, choice, clock)
