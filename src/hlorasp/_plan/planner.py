"""Which factor to make first, and which after one that was discarded. docs/method.md gives the reasons.

Every decision is collective, and the same on all ranks.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property

from .._analysis.scaled import Scaled
from .._base.options import Options
from .._base.stats import Stats
from .._dissection.build import Dissection, analyse
from .._factor.choice import SINGLE_FROM, Choice
from .._factor.factored import Symbolic
from .._host.cores import launched_on_host, physical_memory
from .._kernels.dissection.symbolic import is_wider
from .._kernels.memory import Budget
from .._lorasp.parameters import PARAMETERS as LORASP
from .._parallel.threads import Pool
from .costs import Costs, Forecast

_DISSECTION_EPS = 0.05, 0.01, 1e-3, 1e-5  # for few right-hand sides; for more, or after an attempt that failed
_SHORT_ROWS = 30  # entries; with more, the paper's scheme stores as much as an exact factor
_RISK = {"single": 1.1, "compressed": 1.25}  # on the cost of an attempt that may have to be discarded
_WORTH_A_RISK = 0.05  # seconds
_BYTE = 1e-9  # seconds that are worth spending to save one
_WORTH_TIGHTENING = 8  # the cost of an exact factor, over that of the last attempt
_LEAST_PATIENCE = 8


class Planner:
    def __init__(
        self, scaled: Scaled, symbolic: Symbolic, options: Options, costs: Costs, budget: Budget, pool: Pool
    ) -> None:
        self._scaled, self._symbolic, self._options, self._costs = scaled, symbolic, options, costs
        self._budget, self._pool = budget, pool
        self._single = {"auto": None, "single": True, "double": False}[options.precision]
        self._team = scaled.system.team

    @property
    def dissection(self) -> Dissection:
        if self._symbolic.dissection is None:
            compressed = (self._options.algorithm == "dissection" and self._options.eps != 0) or bool(self._options.eps)
            self._symbolic.dissection = analyse(self._scaled, self._budget, self._pool, must_split=compressed)
        return self._symbolic.dissection

    def first(self) -> Choice:
        options = self._options
        lorasp = Choice("lorasp", options.eps, self._single)
        if options.algorithm == "lorasp" or options.of_paper:
            return lorasp
        if options.eps == 0:
            return self._exact(single=bool(self._single))
        suited = options.algorithm == "auto" and self._suits_lorasp
        if options.eps is not None:
            return lorasp if suited else self._compressed(options.eps)
        if suited and self._symbolic.dissection is None and self._lorasp_is_far_ahead():
            return lorasp
        choices = self._exact_choices()
        if self.dissection.can_compress:
            choices += [replace(self._compressed(eps), tightening=step) for step, eps in enumerate(_DISSECTION_EPS[:3])]
        return self._cheapest(choices + [lorasp] * suited)

    def more_precise(self, choice: Choice) -> Choice | None:
        """After pivots were lost in rounding, or an overflow."""
        if choice.algorithm == "lorasp":
            return None if self._single is not None or choice.single is False else replace(choice, single=False)
        if not choice.single_arithmetic:
            return None
        if self._options.eps is not None:
            return replace(choice, single=bool(self._single), single_arithmetic=False)
        # What rounding blurs, a loose compression would blur too. Rounding the finished factor does far less harm.
        exact = self._exact(single=True, single_arithmetic=False)
        if not choice.eps or self.fits(exact):
            return exact
        return replace(choice, eps=_DISSECTION_EPS[2], single_arithmetic=False, tightening=2)

    def smaller(self, choice: Choice) -> Choice | None:
        """After a first factor that did not fit after all. Not on ranks, where only some may have failed."""
        options = self._options
        if choice.algorithm == "lorasp" or options.eps is not None or self._team.size > 1:
            return None
        choices = self._exact_choices() + [self._compressed(_DISSECTION_EPS[0])] * self.dissection.can_compress
        least = min(choices, key=lambda one: self._forecast(one).peak)
        return least if self._forecast(least).peak < self._forecast(choice).peak else None

    def is_last(self, choice: Choice, stats: Stats) -> bool:
        if self._options.eps is not None or self._options.rank is not None:
            return True
        return not stats.eps and (stats.precision == "double" or self._single is not None)

    def tighter(self, choice: Choice, stats: Stats) -> Choice:
        """After a factor that converged too slowly."""
        if not stats.eps:
            return self._exact(single=False)
        step = choice.tightening + 1
        steps = len(LORASP.eps.tightenings) + 1 if choice.algorithm == "lorasp" else len(_DISSECTION_EPS)
        if choice.algorithm == "lorasp":
            same = Choice("lorasp", None if step < steps else 0.0, self._single, tightening=step)
        else:
            same = replace(self._compressed(_DISSECTION_EPS[min(step, steps - 1)]), tightening=step)
        exact = self._cheapest(self._exact_choices())
        far_off = self._price(exact) > _WORTH_TIGHTENING * 3**choice.tightening * self._price(choice)
        return same if step < steps and (far_off or not self.fits(exact)) else exact

    def patience(self, choice: Choice, stats: Stats) -> int:
        """The iterations that cost as much as the next attempt would, from its start to the solution."""
        if not stats.eps:
            following = self._price(self._exact(single=False))
        elif self._symbolic.dissection is not None:
            exact = self._cheapest(self._exact_choices())
            following = min(self._price(exact) if self.fits(exact) else math.inf, 4 * self._price(choice))
        else:
            following = 4 * 3**choice.tightening * self._costs.total(self._costs.lorasp())
            return max(120, int(following / self._costs.iteration(Forecast.of(stats))))
        return max(_LEAST_PATIENCE, int(following / self._costs.iteration(Forecast.of(stats))))

    def is_trusted(self, choice: Choice, stats: Stats) -> bool:
        """Whether the factor needs no trial before it is handed out."""
        traits = self._scaled.traits
        safe = choice.algorithm == "lorasp" and ((traits.diffusive and traits.dominant) or bool(traits.convection))
        return (
            safe or self._options.algorithm == "lorasp" or bool(self._options.of_paper) or self.is_last(choice, stats)
        )

    @cached_property
    def _suits_lorasp(self) -> bool:
        """Its compression keeps the smooth modes only if it knows them."""
        traits = self._scaled.traits
        if self._options.near_nullspace is not None and self._scaled.kind == "spd":
            return True
        return bool((traits.diffusive or traits.convection) and traits.row_length < _SHORT_ROWS)

    def _lorasp_is_far_ahead(self) -> bool:
        """So far that the ordering need not be made to show it."""
        matrix, costs = self._scaled.pattern(), self._costs
        team, links = self._team, self._team.sum(len(matrix.indices))
        spare = costs.total(costs.lorasp()) - costs.ordering(matrix.numbering.total, links)
        width = costs.width_worth(max(spare, costs.lorasp().seconds)) / team.size ** (2 / 3)  # of one rank's part
        own = matrix.select(matrix.indices < matrix.count) if team.size > 1 else matrix
        return bool(2 * team.sum(int(is_wider(own.indptr, own.indices, width))) >= team.size)

    def _exact(self, *, single: bool, single_arithmetic: bool = True) -> Choice:
        return Choice("dissection", 0.0, single, single and single_arithmetic)

    def _exact_choices(self) -> list[Choice]:
        return [self._exact(single=single) for single in (False, True) if self._single in (None, single)]

    def _compressed(self, eps: float) -> Choice:
        single = eps >= SINGLE_FROM if self._single is None else self._single
        return Choice("dissection", eps, single, single)

    def _forecast(self, choice: Choice) -> Forecast:
        return self._costs.lorasp() if choice.algorithm == "lorasp" else self._costs.dissection(self.dissection, choice)

    def _price(self, choice: Choice) -> float:
        forecast = self._forecast(choice)
        cost = self._costs.total(forecast) + _BYTE * forecast.nbytes
        if choice.eps == 0 and not choice.single:
            return cost
        return cost * _RISK["single" if choice.eps == 0 else "compressed"] + _WORTH_A_RISK

    def fits(self, choice: Choice) -> bool:
        room, team = self._budget.room, self._team
        memory = 0.8 * physical_memory() / min(team.size, max(launched_on_host(), 1))
        return team.all(self._forecast(choice).peak / team.size <= min(math.inf if room is None else room, memory))

    def _cheapest(self, choices: list[Choice]) -> Choice:
        """Of those that fit in memory, or else the smallest."""
        if len(choices) == 1:
            return choices[0]
        fitting = [choice for choice in choices if self.fits(choice)]
        return min(fitting, key=self._price) if fitting else min(choices, key=lambda one: self._forecast(one).peak)
