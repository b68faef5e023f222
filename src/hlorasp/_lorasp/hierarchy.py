"""Algorithm 1: eliminate the fine unknowns of each cluster, merge the clusters, and go on with the coarse matrix.

The paper's step on a cluster s is W = P G E. The kernels store it as a transform T and a block F:

    E  scales the cluster, and turns it so that its fine unknowns touch no well-separated cluster:  T
    G  eliminates them, which updates the neighbours N by -F^H F:          F = (the fine rows of T) A[s, N]
    P  moves the coarse unknowns behind the rest:                          `Level.outputs`
"""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass

from .._base.types import Array
from .._factor.choice import Hopeless
from .._factor.factor import Level
from .._parallel.threads import Pool
from .account import Account, Totals
from .levels import next_level
from .matrix import LevelMatrix
from .plan import Plan, make_plan
from .schedules import run_level
from .settings import Settings


@dataclass(eq=False)
class Hierarchy:
    settings: Settings
    plans: list[Plan]  # at least that of level 0; the others are reused while they fit
    matrix: LevelMatrix | None  # of the next level to eliminate
    account: Account
    pool: Pool
    affords: Callable[[float], bool] = math.isfinite  # that many flops

    def finish(self) -> list[Level]:
        while self.matrix is not None:
            plan = self.plans[len(self.account.entries)]
            if plan.shared and self.account.share(self.matrix, self.settings, self.pool):
                self.matrix = None
            else:
                self.add_level()
        return self.account.levels

    def add_level(self) -> None:
        number, account = len(self.account.entries), self.account
        with closing(account.begin(self.plans[number], self.matrix, self.settings, self.pool)) as work:
            self.matrix = None
            run_level(work, self.settings.options.schedule, account.clock)  # A <- W A W^H for each cluster in turn
            totals = account.enter(work)
            if totals.coarse:
                above = self._plan_above(number, work.coarse_sizes(), totals)
                if not self.affords(account.total("flops") + self._likely_flops(above, totals.coarse)):
                    raise Hopeless(f"left {totals.coarse:,} unknowns on level {number}, too many to pay")
                self.matrix = work.coarse_matrix(above)
        account.end()

    def _likely_flops(self, plan: Plan, unknowns: int) -> float:
        """Of a level: each unknown updates its cluster's neighbours."""
        graph, sides = plan.graph, 2 if self.settings.kind == "general" else 1
        reach = unknowns * graph.team.sum(len(graph.indices)) / max(graph.numbering.total, 1) ** 2
        return float(sides * unknowns * min(reach**2, unknowns**2 / 3))

    def _plan_above(self, number: int, sizes: Array, totals: Totals) -> Plan:
        plans = self.plans
        if number + 1 == len(plans) or totals.coarse > 2 * plans[number + 1].unknowns + 100:
            plans[number + 1 :] = [
                make_plan(next_level(plans[number], number, sizes, totals, self.settings, self.pool), self.pool)
            ]
            self.account.clock.seconds["colouring"] += plans[-1].colouring_seconds
        return plans[number + 1]
