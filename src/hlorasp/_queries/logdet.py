"""log det A = log det (G G^H) + trace log C, with the trace estimated as the mean of w^H log(C) w over white noise."""

from __future__ import annotations

import math

import numpy as np

from .._base.progress import Progress
from .._factor.factored import Factored
from .._parallel.threads import Pool
from .._plan.costs import Costs, Forecast
from .factors import Factory, drops_nothing
from .lanczos import FEWEST_COLUMNS, Lanczos, TooSlow, Whitened, definite_factor, require_definite

_TIGHTER = 0.1, 0.05, 0.03, 0.02, 0.01, 3e-3, 1e-3, 1e-4, 1e-5, 0.0
_VARIANCE = 0.1  # of one probe of a dissection, over unknowns * eps^4, until one has been measured
_LEAST_STEPS = 3  # the variance depends on the fourth moment of C - I
_LEAST_PROBES, _USUAL_STEPS, _MOST_STEPS = 8, 6, 300
# The squared residual of a quadrature over the error. Its bias is several times less. The first probe goes further,
# so that it finds an eigenvalue near or below zero.
_FIRST_RESIDUAL, _RESIDUAL = 1e-3, 0.05
_ROUNDING = {"single": 1e-8, "double": 2e-17}  # the error that rounding leaves in the value, over `sensitivity`


def logdet(
    factored: Factored, atol: float, rng: np.random.Generator, pool: Pool, progress: Progress
) -> tuple[float, float]:
    """The value and its standard error, from more probes or from a tighter factor, whichever costs less."""
    if not factored.system.matrix.numbering.total:
        return 0.0, 0.0
    factory = Factory(factored, pool, progress)
    factored = definite_factor(factored, factory, "logdet", pool)
    while not factored.exact:
        choice: tuple[float, bool] | None = 0.0, True
        if atol and not drops_nothing(factored.stats):
            estimate = Estimate(factored, atol, rng, pool)
            if (choice := _better_factor(estimate, factory)) is None:
                return estimate.finish(progress)
            del estimate
        del factored
        assert choice is not None
        factored = require_definite(factory.make(choice[0], double=choice[1]), "logdet", pool)
    return factored.factor.slogdet()[1], 0.0


class Estimate:
    """The probes of one factor. It starts with a single one, which tells how many are needed.

    A dissection takes principal submatrices, so the diagonal of its C is one. Then log C - (C - I) has the same trace
    as log C, and a variance of the order of eps^4 in place of eps^2.
    """

    def __init__(self, factored: Factored, atol: float, rng: np.random.Generator, pool: Pool) -> None:
        stats = factored.stats
        self.factored, self.atol, self._rng = factored, atol, rng
        self.unit_diagonal = stats.algorithm == "dissection" and not (stats.repairs or stats.null_pivots)
        self._operator, self._values, self._squares = Whitened(factored, "logdet", pool), list[float](), list[float]()
        self.steps, self._trace, self._largest_square = _MOST_STEPS, 0.0, 0.0
        try:
            self._probe(1, _MOST_STEPS)
        except TooSlow:
            self._squares.append(math.inf)

    def _probe(self, count: int, most_steps: int) -> None:
        C = self._operator
        squared = _FIRST_RESIDUAL * min(self.atol, 1)
        if self._values:  # the error may end far below atol
            squared = _RESIDUAL * min(self.atol, 1, math.sqrt(self.variance / _LEAST_PROBES) + self.rounding)
        process = Lanczos(C, C.noise(count, self._rng), math.sqrt(squared), most_steps, _LEAST_STEPS)
        self.steps = sum(1 for _ in process.basis())
        for rule in process.quadratures():
            f = np.log(rule.nodes) - self.unit_diagonal * (rule.nodes - 1)
            self._values.append(float(rule.weights**2 @ f))
            self._squares.append(float(rule.weights**2 @ f**2))
            self._largest_square = max(self._largest_square, f[0] ** 2, f[-1] ** 2)
        self._trace = max(self._trace, process.trace)

    @property
    def sensitivity(self) -> float:
        """Of log det A to relative changes in the entries: about the trace of the equilibrated inverse."""
        matrix = self.factored.system.matrix
        return self._trace * math.sqrt(matrix.team.sum(len(matrix.data)) / matrix.numbering.total)

    @property
    def rounding(self) -> float:
        """Rounding changes the diagonal of C. Probes see that, unless the diagonal is taken for one."""
        unseen = self.sensitivity if self.unit_diagonal else 10 * self.factored.system.matrix.numbering.total**0.5
        return float(_ROUNDING[self.factored.stats.precision] * unseen)

    @property
    def variance(self) -> float:
        """Of one probe: 2 |f(C)|^2 in the Frobenius norm, or half that if complex.

        Each probe estimates this norm. An outlying eigenvalue counts in full, however little the probes had of it.
        """
        return max(float(np.mean(self._squares)), self._largest_square) * (1 if self._operator.dtype.kind == "c" else 2)

    def probes_to_go(self) -> float:
        if self.rounding >= self.atol:
            return math.inf
        return max(_LEAST_PROBES, self.variance / (self.atol**2 - self.rounding**2)) - len(self._values)

    def finish(self, progress: Progress) -> tuple[float, float]:
        while (more := self.probes_to_go()) > 0 and math.isfinite(more):
            progress.report("probes", len(self._values), len(self._values) + more)
            self._probe(self._operator.width(math.ceil(more)), 10 * _MOST_STEPS)
        progress.report("probes", 1, 1)
        error = math.sqrt(self.variance / len(self._values) + self.rounding**2)
        return self.factored.factor.slogdet()[1] + float(np.mean(self._values)), error


def _better_factor(estimate: Estimate, factory: Factory) -> tuple[float, bool] | None:
    """Its eps, and whether it needs double precision. None if further probes of this factor cost less."""
    stats, scaled = estimate.factored.stats, factory.scaled
    double = _ROUNDING["single"] * estimate.sensitivity > estimate.atol / 2

    def probing(factor: Forecast, probes: float, steps: int) -> float:
        if not probes < 1e12:
            return math.inf
        width = FEWEST_COLUMNS if probes >= FEWEST_COLUMNS else 1
        return probes / width * steps * Costs(scaled, width, True).iteration(factor)

    more = math.inf if estimate.rounding > estimate.atol / 2 else estimate.probes_to_go()
    prices: dict[tuple[float, bool] | None, float] = {None: probing(Forecast.of(stats), max(more, 1), estimate.steps)}
    if prices[None] <= factory.costs.lorasp().seconds:  # less than the ordering would take
        return None
    loosest = stats.eps if stats.algorithm == "dissection" and stats.eps else math.inf
    calibrated = math.isfinite(loosest) and math.isfinite(estimate.variance)
    constant = estimate.variance / loosest**4 if calibrated else _VARIANCE * scaled.traits.unknowns
    for eps in _TIGHTER:
        if eps < loosest / 1.5 or (eps <= loosest and double and stats.precision == "single"):
            factor = factory.forecast(eps, double=double)
            probes = max(_LEAST_PROBES, constant * eps**4 / estimate.atol / estimate.atol)
            prices[eps, double] = factor.seconds + (probing(factor, probes, _USUAL_STEPS) if eps else 0)
    best = min(prices, key=prices.__getitem__)
    return best if math.isfinite(prices[best]) else (0.0, True)
