"""A factor that has been handed out, and the tighter one that takes over its solves if it fails at one."""

from __future__ import annotations

import threading
from dataclasses import replace

from .._base.progress import Progress
from .._base.result import Result
from .._factor.factored import Factored, is_final
from .._iterate.system import Problem, iterate
from .._parallel.threads import Pool
from .attempts import Attempts, settled, with_advice
from .costs import Costs, Forecast
from .parameters import PARAMETERS


class Kept:
    """Several threads may solve at once. One of them makes a repair, and the others wait for it."""

    def __init__(self, factored: Factored) -> None:
        self.first = self.working = factored
        self._repairing = threading.RLock()

    def solve(self, problem: Problem, pool: Pool, progress: Progress) -> tuple[Factored, Result]:
        while True:
            used = self.working
            patience = patience_with(used)
            result = iterate(used, problem, "auto", pool, progress, patience)
            if patience is None or settled(result, problem):
                return used, result
            with self._repairing:
                if self.working is used:
                    self.working, result = self._repair(used, result, problem, pool, progress)
                    return self.working, result

    def _repair(
        self, failed: Factored, result: Result, problem: Problem, pool: Pool, progress: Progress
    ) -> tuple[Factored, Result]:
        def work() -> tuple[Factored, Result]:
            held = self._held() + (self._held(failed) if failed is not self.first else 0)
            attempts = Attempts(failed.system, failed.options, pool, progress, failed.symbolic, problem, held)
            return attempts.resume(failed, result).tighten().solve(problem)

        return with_advice(work)

    def _held(self, factored: Factored | None = None) -> int:
        return (factored or self.first).stats.nbytes // self.first.system.team.size

    def eliminating(self, pool: Pool, progress: Progress, *, exact: bool = False) -> Factored:
        """For a question that is answered from the pivots: this factor if it has them, or one that is made for it.

        With `exact`, a factor that the defaults chose to compress gives way as well.
        """
        factored, options = self.working, self.working.options
        chosen = options.eps is not None or bool(options.of_paper) or options.algorithm != "auto"
        if factored.eliminates and (chosen or not exact or not factored.stats.eps):
            return factored
        options = replace(options, eps=None, algorithm="auto", expected_solves=None)

        def work() -> Factored:
            attempts = Attempts(factored.system, options, pool, progress, factored.symbolic, held=self._held())
            return attempts.begin(attempts.planner.for_pivots(exact=exact)).factored

        return with_advice(work)


def patience_with(factored: Factored) -> int | None:
    """The iterations that are worth a tighter factor, if there can be one. Collective on first use."""
    stats = factored.stats
    if is_final(factored.options, stats):
        return None
    if "patience" not in factored.cache:
        costs, exact = Costs(factored, 1, False), factored.eliminates and not stats.eps
        steps = (2 if exact else 4) * costs.made(stats) / costs.iteration(Forecast.of(stats))
        factored.cache["patience"] = max(int(steps), PARAMETERS.least_patience if exact else PARAMETERS.usual_patience)
    return int(factored.cache["patience"])
