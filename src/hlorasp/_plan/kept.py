"""A factor that has been handed out, and the tighter one that takes over its solves if it fails at one."""

from __future__ import annotations

import threading
from dataclasses import replace

from .._base.progress import Progress
from .._base.result import Result
from .._factor.factored import Factored, is_final
from .._iterate.system import Problem, iterate
from .._parallel.threads import Pool
from .attempts import Attempts, is_the_end, with_advice
from .costs import Costs, Forecast
from .parameters import PARAMETERS


class Kept:
    """Several threads may solve at once. One of them makes a repair, and the others wait for it."""

    def __init__(self, factored: Factored) -> None:
        self.first = self.working = factored
        self._eliminating: Factored | None = None
        self._repairing = threading.RLock()

    def solve(self, problem: Problem, pool: Pool, progress: Progress) -> tuple[Factored, Result]:
        while True:
            used = self.working
            patience = patience_with(used)
            result = iterate(used, problem, "auto", pool, progress, patience)
            if is_the_end(used, result, problem, patience):
                return used, result
            with self._repairing:
                if self.working is used:
                    self.working, result = self._repair(used, result, problem, pool, progress)
                    return self.working, result

    def _repair(
        self, failed: Factored, result: Result, problem: Problem, pool: Pool, progress: Progress
    ) -> tuple[Factored, Result]:
        def work() -> tuple[Factored, Result]:
            attempts = Attempts(failed.system, failed.options, pool, progress, failed.symbolic, problem, self._held())
            return attempts.resume(failed, result).tighten().solve(problem)

        return with_advice(work)

    def _held(self) -> int:
        """This rank's bytes in the factors that stay while another is made."""
        factors = {one for one in (self.first, self.working, self._eliminating) if one is not None}
        return sum(one.stats.nbytes for one in factors) // self.first.system.team.size

    def eliminating(self, pool: Pool, progress: Progress, *, exact: bool = False) -> Factored:
        """For a question that is answered from the pivots: this factor if it has them, or one that is made and kept.

        With `exact`, a factor that the defaults chose to compress gives way as well, for this question only.
        """
        with self._repairing:
            factored, options = self._eliminating or self.working, self.working.options
            chosen = options.eps is not None or bool(options.of_paper) or options.algorithm in ("lorasp", "dissection")
            if factored.eliminates and (not exact or not factored.stats.eps or (chosen and factored is self.working)):
                return factored
            options = replace(options, eps=None, algorithm="auto", expected_solves=None)

            def work() -> Factored:
                attempts = Attempts(factored.system, options, pool, progress, factored.symbolic, held=self._held())
                return attempts.begin(attempts.planner.for_pivots(exact=exact)).try_out()

            made = with_advice(work)
            self._eliminating = self._eliminating if factored.eliminates else made
            return made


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
