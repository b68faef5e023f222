"""Which factor to make first, and which after one that was discarded. docs/method.md gives the reasons.

Every decision is collective, and the same on all ranks. Under `algorithm="auto"`, the discarded attempts together may
cost as much as an exact factor that fits: `spent` says how much of that is gone.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property

from .._analysis.scaled import Scaled
from .._base.options import Options
from .._base.stats import Stats
from .._dissection.build import Dissection, analyse
from .._dissection.growth import reuse_order
from .._factor.choice import DIAGONAL, SINGLE_FROM, Choice
from .._factor.factored import Symbolic, is_final
from .._kernels.dissection.symbolic import width_of
from .._lorasp import diagonal
from .._lorasp.build import analyse as lorasp_plans
from .._lorasp.parameters import PARAMETERS as LORASP
from .._lorasp.settings import Settings
from .._parallel.threads import Pool
from .._pmultigrid import build as pmultigrid
from .costs import Costs, Forecast
from .memory import Memory
from .parameters import PARAMETERS, PRICES

_EPS = PARAMETERS.dissection_eps


class Planner:
    def __init__(
        self, scaled: Scaled, symbolic: Symbolic, options: Options, costs: Costs, memory: Memory, pool: Pool
    ) -> None:
        self.symbolic, self.costs, self.spent = symbolic, costs, 0.0  # a longer analysis takes the place of the last
        self._scaled, self._options, self._memory, self._pool = scaled, options, memory, pool
        self._single = {"auto": None, "single": True, "double": False}[options.precision]
        self._team, self._forecasts = scaled.system.team, dict[Choice, Forecast]()
        self._free = options.algorithm == "auto" and not options.of_paper and options.eps is None

    @property
    def dissection(self) -> Dissection:
        if self.symbolic.dissection is None and (known := self.symbolic.outgrown) is not None:
            kept = reuse_order(known, self._scaled, self._memory.budget(), self._pool)
            before, now = (self.costs.dissection(one, self._exact(single=True)).seconds for one in (known, kept))
            pays = now - before <= self.costs.ordering_of(kept)
            self.symbolic = replace(self.symbolic, dissection=kept) if pays else replace(self.symbolic, outgrown=None)
        if (made := self.symbolic.dissection) is None:
            compressed = (self._options.algorithm == "dissection" and self._options.eps != 0) or bool(self._options.eps)
            made = analyse(self._scaled, self._memory.budget(), self._pool, must_split=compressed)
            self.symbolic = replace(self.symbolic, dissection=made)
        return made

    @cached_property
    def vertex_level(self) -> pmultigrid.VertexLevel | None:
        if self.symbolic.vertex_level is None:
            level = pmultigrid.analyse(self._scaled, self._pool, insist=self._options.algorithm == "pmultigrid")
            self.symbolic = replace(self.symbolic, vertex_level=level)
        return self.symbolic.vertex_level

    def first(self, *, eliminating: bool = False) -> Choice:
        """What was chosen for this pattern before, if it still applies, or else the cheapest."""
        known = self.symbolic.choice if self.symbolic.kind == self._scaled.kind else None
        unsuited = known is not None and known.algorithm == "lorasp" and self._free and not self._suits_lorasp
        unsuited |= known is not None and self._single not in (None, known.single)
        if known is None or known == DIAGONAL or unsuited or not self.fits(known):
            return self.best(eliminating=eliminating)
        return known

    def best(self, *, eliminating: bool = False) -> Choice:
        """With `eliminating`, only among the factors that come from an elimination of the whole matrix."""
        options = self._options
        lorasp = Choice("lorasp", options.eps, self._single)
        if options.algorithm == "lorasp" or options.of_paper:
            return lorasp
        vertices = Choice("pmultigrid", options.eps, self._single)
        if options.algorithm == "pmultigrid" and not eliminating:
            if self.vertex_level is None:
                raise ValueError(
                    "algorithm='pmultigrid' needs a matrix from finite elements of second or higher order, but the "
                    "pattern of A shows no unknowns between the vertices of a mesh; use algorithm='auto'"
                )
            return vertices
        if options.eps == 0:
            return self._exact(single=bool(self._single))
        suited = options.algorithm == "auto" and self._suits_lorasp
        if options.eps is not None:
            return lorasp if suited else self._compressed(options.eps)
        unordered = [lorasp] * suited
        if self._free and not eliminating and self._is_dear:
            if self._diagonal_iterations:
                unordered.append(DIAGONAL)
            elif self._suits_vertex_level:
                unordered.append(vertices)
        hasty = unordered and self.symbolic.dissection is None and not eliminating
        if hasty and self._is_far_ahead(ahead := self._cheapest(unordered)):
            return ahead
        choices = self._exact_choices() + unordered
        if self.dissection.can_compress:
            choices += [replace(self._compressed(eps), tightening=step) for step, eps in enumerate(_EPS[:3])]
        return self._cheapest(choices + [lorasp] * (self._free and not any(map(self.fits, choices))))

    def for_pivots(self, *, exact: bool) -> Choice:
        """An exact factor. Unless it has to be one, a compressed one will do where that does not fit."""
        choice = self._cheapest(self._exact_choices())
        return choice if exact or self.fits(choice) else self.best(eliminating=True)

    def capped(self, choice: Choice) -> Choice:
        """With the flops after which a compressed dissection is to be cut off."""
        return replace(choice, most_flops=self._most_flops()) if choice.eps and choice != DIAGONAL else choice

    def affords(self, flops: float) -> bool:
        """Whether an attempt may take that many. It is not cut off on a guess, so this may make the ordering."""
        if flops > self._most_flops() and self.symbolic.dissection is None:
            _ = self.dissection
        return flops <= self._most_flops()

    def _most_flops(self) -> float:
        exact = self._yardstick() if self._free else None
        return math.inf if exact is None else exact.flops * (1 - self.spent / self.exact_cost())

    def more_precise(self, choice: Choice) -> Choice | None:
        """After pivots were lost in rounding, or an overflow."""
        if choice.algorithm != "dissection":
            if self._single is not None or choice.single is False:
                return None
            return self._affordable(replace(choice, single=False), self.forecast(choice).seconds)
        if not choice.single_arithmetic:
            return None
        if self._options.eps is not None:
            return replace(choice, single=bool(self._single), single_arithmetic=False)
        # What rounding blurs, a loose compression would blur too. Rounding the finished factor does far less harm.
        exact = self._exact(single=True, single_arithmetic=False)
        if self.fits(exact) or not self.dissection.can_compress:
            return exact
        return replace(choice, eps=_EPS[2], single_arithmetic=False, tightening=2)

    def smaller(self, choice: Choice) -> Choice | None:
        """After a first factor that did not fit after all. Not on ranks, where only some may have failed."""
        if choice.algorithm != "dissection" or self._options.eps is not None or self._team.size > 1:
            return None
        choices = self._exact_choices() + [self._compressed(_EPS[0])] * self.dissection.can_compress
        choices += [Choice("lorasp", None, self._single)] * (self._free and not any(map(self.fits, choices)))
        least = min(choices, key=lambda one: self.forecast(one).peak)
        return least if self.forecast(least).peak < self.forecast(choice).peak else None

    def finer_coarse(self, choice: Choice, stats: Stats) -> Choice | None:
        """After a vertex level that may have failed only for the single precision of its coarse factor."""
        suspect = stats.null_pivots or stats.repairs or not self._free
        retry = choice.algorithm == "pmultigrid" and self._single is None and stats.precision == "single" and suspect
        return self._affordable(replace(choice, single=False)) if retry else None

    def tighter(self, choice: Choice) -> Choice:
        """After a factor that converged too slowly, or was given up."""
        if choice.algorithm not in ("lorasp", "dissection"):
            return self._affordable(self.best(eliminating=True))
        if choice.eps == 0:
            return self._exact(single=False)
        step = choice.tightening + 1
        steps = len(LORASP.eps.tightenings) + 1 if choice.algorithm == "lorasp" else len(_EPS)
        if choice.algorithm == "lorasp":
            same = Choice("lorasp", None if step < steps else 0.0, self._single, tightening=step)
        else:
            same = replace(self._compressed(_EPS[min(step, steps - 1)]), tightening=step)
        exact = self._cheapest(self._exact_choices())
        if not self.fits(exact):
            if choice.algorithm == "lorasp" and step == steps and self.dissection.can_compress:
                return replace(self._compressed(_EPS[1]), tightening=1)
            return same if step < steps else exact
        far_off = self._price(exact) > PARAMETERS.worth_tightening * self._price(choice)
        return self._affordable(same if step < steps and far_off else exact)

    def patience(self, choice: Choice, stats: Stats) -> tuple[int | None, float]:
        """The iterations in prospect that cost as much as the next attempt would, and the most that may be spent."""
        if is_final(self._options, stats):
            return None, math.inf
        step = self.costs.iteration(Forecast.of(stats))
        guessed = self.symbolic.dissection is None  # no attempt that goes as foreseen is ended on an estimate
        least = PARAMETERS.leeway * self.forecast(choice).iterations * guessed
        most = max(PARAMETERS.least_patience, least, (self._allowance() - self.cost(choice, stats)) / step)
        if not stats.eps and choice.algorithm != "pmultigrid":
            following = self._price(self._exact(single=False))
        elif self.symbolic.dissection is not None:
            exact = self._cheapest(self._exact_choices())
            following = min(self._price(exact) if self.fits(exact) else math.inf, 4 * self._price(choice))
        else:
            following = max(4 * self._price(choice), PARAMETERS.usual_patience * step)
        return max(PARAMETERS.least_patience, int(min(following / step, most))), most

    def cost(self, choice: Choice, stats: Stats | None) -> float:
        """Of making a factor, or at most of an attempt that ended without one."""
        return max(self.forecast(choice).seconds, 0 if stats is None else self.costs.made(stats))

    def is_trusted(self, choice: Choice, stats: Stats) -> bool:
        """Whether the factor needs no trial before it is handed out."""
        traits, options = self._scaled.traits, self._options
        safe = choice.algorithm == "lorasp" and traits.diffusive and (traits.dominant or bool(traits.convection))
        return (
            safe
            or choice == DIAGONAL
            or options.algorithm == "lorasp"
            or bool(options.of_paper)
            or is_final(options, stats)
        )

    def forecast(self, choice: Choice) -> Forecast:
        if choice not in self._forecasts:
            made, blocks = self._forecast(choice), 0 if self._scaled.blocks is None else self._scaled.blocks.nbytes
            self._forecasts[choice] = replace(made, nbytes=made.nbytes + blocks, peak=made.peak + blocks)
        return self._forecasts[choice]

    def with_coarse(self, coarse: Forecast) -> Forecast:
        """The vertex level's forecast, given that of its coarse factor."""
        level = self.vertex_level
        assert level is not None
        return self.costs.vertex_level(level, level.smoother_bytes(self._scaled, self._single is not False), coarse)

    def fits(self, choice: Choice) -> bool:
        return self._memory.fits(self.forecast(choice).peak)

    def _forecast(self, choice: Choice) -> Forecast:
        if choice == DIAGONAL:
            return self.costs.diagonal(self._diagonal_iterations or 0)
        if choice.algorithm == "pmultigrid" and (level := self.vertex_level) is not None:
            return self.with_coarse(self.costs.on_mesh(level.layout.size, self._width, level))
        if choice.algorithm == "lorasp":
            usual = self.costs.lorasp(self._lorasp_settings(choice))
            return replace(usual, seconds=3**choice.tightening * usual.seconds)
        return self.costs.dissection(self.dissection, choice)

    def _lorasp_settings(self, choice: Choice) -> Settings:
        settings, plans = Settings(self._scaled.kind, self._options, self._scaled.traits, choice), self.symbolic.plans
        return settings.for_graph(plans[0].graph, plans[0].labels) if plans else settings

    def plan_lorasp(self, choice: Choice) -> None:
        """Form the first clusters, which sharpen the forecast."""
        self.symbolic = replace(
            self.symbolic, plans=lorasp_plans(self._scaled, self._lorasp_settings(choice), self._pool)
        )
        self._forecasts.clear()

    @cached_property
    def _suits_lorasp(self) -> bool:
        """Its compression keeps the smooth modes only if it knows them."""
        traits = self._scaled.traits
        if self._options.near_nullspace is not None and self._scaled.kind == "spd":
            return True
        known = 0 < traits.convection < PARAMETERS.strongest_flow if traits.convection else traits.diffusive
        return bool(known and traits.row_length < PARAMETERS.short_rows)

    @cached_property
    def _suits_vertex_level(self) -> bool:
        """It is not looked for where it could not win."""
        best = PARAMETERS.compressed_risk * self.costs.total(self.costs.best_vertex_level()) + PARAMETERS.worth_a_risk
        saved = self._exact_on_mesh() * (1 - PARAMETERS.plane_share * self.costs.is_plane(self._width))
        level = self.vertex_level if best < saved else None
        return level is not None and bool(level.iterations <= PARAMETERS.usual_patience)

    @cached_property
    def _is_dear(self) -> bool:
        """Whether an exact factor may cost enough to look for another."""
        ordering = self.costs.ordering()
        return ordering >= PARAMETERS.worth_a_risk or ordering + self._by_width >= PARAMETERS.worth_a_risk

    @cached_property
    def _diagonal_iterations(self) -> int | None:
        """With the diagonal as the factor, if those are few."""
        scaled = self._scaled
        if scaled.traits.diffusive or (scaled.kind == "hermitian" and not scaled.traits.dominant):
            return None
        return diagonal.predict_iterations(scaled, PARAMETERS.usual_patience, self._pool)

    @property
    def _width(self) -> float:
        if (width := self.symbolic.width) is None:
            width = self._search_width()
            self.symbolic = replace(self.symbolic, width=width)
        return width

    def _search_width(self) -> float:
        """Of the graph, from a breadth-first search; zero if it is too small to matter."""
        team, scaled = self._team, self._scaled
        if self.costs.by_width(scaled.traits.unknowns) < PARAMETERS.worth_a_risk / 10:
            return 0.0
        matrix = scaled.matrix if scaled.sides is None else scaled.sides.rows
        own = matrix.select(matrix.indices < matrix.count) if team.size > 1 else matrix
        width = width_of(own.indptr, own.indices, max(PARAMETERS.hub_degree, 10 * scaled.traits.row_length))
        return float(team.sum(width) / team.size ** (1 / 3))

    @property
    def _by_width(self) -> float:
        return self.costs.by_width(self._width)

    def _is_far_ahead(self, choice: Choice) -> bool:
        """So far that the ordering need not be made to show it."""
        forecast, ordering = self.forecast(choice), self.costs.ordering()
        if choice.algorithm == "pmultigrid":
            return self._price(choice) <= self._exact_on_mesh() and self.fits(choice)
        if choice.algorithm == "lorasp":
            return self._by_width >= max(self.costs.total(forecast) - ordering, forecast.seconds)
        return self._price(choice) <= ordering or self._price(choice) <= ordering + self._by_width

    def _exact_on_mesh(self) -> float:
        level, links = self.symbolic.vertex_level, PARAMETERS.node_links[self.costs.is_plane(self._width)]
        guess = round(self._scaled.traits.row_length / links)
        exact = self.costs.on_mesh(max(guess, 1) if level is None else level.layout.size, self._width)
        return self.costs.total(exact) + PRICES.byte * exact.nbytes if self._memory.fits(exact.peak) else math.inf

    def _yardstick(self) -> Forecast | None:
        """The most precise exact factor that fits. Before the ordering, an estimate."""
        if self.symbolic.dissection is not None:
            return next((self.forecast(one) for one in self._exact_choices() if self.fits(one)), None)
        if self.symbolic.vertex_level is not None:
            return self.costs.on_mesh(self.symbolic.vertex_level.layout.size, self._width)
        return self.costs.unordered(self._width)

    def exact_cost(self) -> float:
        """What `eps=0` would take for this solve, with its ordering."""
        exact, ordered = self._yardstick(), self.symbolic.dissection
        return (
            math.inf if exact is None else self.costs.total(exact) + (self.costs.ordering_of(ordered) if ordered else 0)
        )

    def _allowance(self) -> float:
        return self.exact_cost() - self.spent if self._free else math.inf

    def _affordable(self, choice: Choice, unbooked: float = 0) -> Choice:
        """Or the exact factor that needs no luck, if a failure of this one would overspend."""
        if self.costs.total(self.forecast(choice)) <= self._allowance() - unbooked:
            return choice
        return next((one for one in self._exact_choices() if self.fits(one)), choice)

    def _exact(self, *, single: bool, single_arithmetic: bool = True) -> Choice:
        return Choice("dissection", 0.0, single, single and single_arithmetic)

    def _exact_choices(self) -> list[Choice]:
        return [self._exact(single=single) for single in (False, True) if self._single in (None, single)]

    def _compressed(self, eps: float) -> Choice:
        single = eps >= SINGLE_FROM if self._single is None else self._single
        return Choice("dissection", eps, single, single)

    def _price(self, choice: Choice) -> float:
        forecast = self.forecast(choice)
        cost = self.costs.total(forecast) + PRICES.byte * forecast.nbytes
        if choice.eps == 0 and not choice.single:
            return cost
        risk = PARAMETERS.single_risk if choice.eps == 0 else PARAMETERS.compressed_risk
        return cost * risk + PARAMETERS.worth_a_risk

    def _cheapest(self, choices: list[Choice]) -> Choice:
        """Of those that fit in memory, or else the smallest."""
        if len(choices) == 1:
            return choices[0]
        fitting = [choice for choice in choices if self.fits(choice)]
        return min(fitting, key=self._price) if fitting else min(choices, key=lambda one: self.forecast(one).peak)
