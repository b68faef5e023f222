"""What a Krylov method needs of the system: products, inner products and the two norms of a residual."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import reduce

import numpy as np

from .._base.types import Array
from .._factor.factored import Factored
from .._kernels import vectors
from .._parallel.threads import Pool
from .units import units_of

_BACKWARD_ERROR = 8  # in units of roundoff: a residual this small, against |A| |x| + |b|, is rounding
_PLAIN_LEAD = 1e4  # the most by which the caller's units may raise a row's weight in GMRES
_BLOCK_SHARE = 0.3  # of an even share, which each block of a reducible matrix has at least in the scaled norm
_ROW_SLACK = 100  # on rtol, for a row by its own yardstick
_LINKED_BLOCKS = 4  # through which a load is followed


@dataclass(frozen=True)
class Error:
    """A residual relative to b: plain, and in a scaling that is free of units."""

    plain: float
    scaled: float

    @property
    def worst(self) -> float:
        return max(self.plain, self.scaled) if math.isfinite(self.plain + self.scaled) else math.inf

    @property
    def merit(self) -> float:
        """What progress is judged by. In wild units the plain residual of the best x can be huge."""
        return max(self.scaled, min(self.plain, math.sqrt(self.scaled))) if self.worst < math.inf else math.inf


class Operator:
    """A or its transpose. The Krylov methods see it without the fixed rows, which `complete` solves for."""

    def __init__(self, factored: Factored, transposed: bool, pool: Pool) -> None:
        self.units, self._fixed, self._transposed = units_of(factored, transposed), factored.factor.fixed, transposed
        self.matrix, self.pool = self.units.matrix, pool
        self.team, self.rows = self.matrix.team, self.matrix.count

    @property
    def has_fixed_rows(self) -> bool:
        return self._fixed is not None

    def multiply(self, x: Array, out: Array | None = None) -> Array:
        product = self.matrix.multiply(x, self.pool, out)
        if self._fixed is not None:
            product[self._fixed.rows] = 0
        return product

    def residual(self, b: Array, x: Array) -> Array:
        """Of all rows."""
        product = self.matrix.multiply(x, self.pool)
        return np.subtract(b, product, out=product)

    def free_part(self, r: Array) -> Array:
        if self._fixed is not None:
            r = r.copy()
            r[self._fixed.rows] = 0
        return r

    def complete(self, b: Array, x: Array) -> Array:
        """Solve for the fixed unknowns, in place."""
        if self._fixed is not None:
            self._fixed.after(b[:, None], x[:, None], self._transposed, self.pool)
        return x

    def sizes(self, b: Array, x: Array) -> Array:
        """|A| |x| + |b|, the yardstick of rounding."""
        sizes: Array = self.matrix.row_norms(self.pool, np.abs(x), summed=True) + np.abs(b)
        return sizes

    def real_dot(self, x: Array, y: Array) -> float:
        return float(self.team.sum(sum(self.pool.over_rows(vectors.real_dot, self.rows, x, y))))

    def norm(self, x: Array) -> float:
        return math.sqrt(self.real_dot(x, x))

    def largest(self, x: Array) -> float:
        shares = self.pool.over_rows(lambda first, last: np.abs(x[first:last]).max(initial=0.0), self.rows)
        return float(self.team.max(shares[0] if len(shares) == 1 else np.max(shares)))


class Norms:
    """The two norms, relative to one nonzero right-hand side whose largest entry is about one."""

    def __init__(self, operator: Operator, b: Array) -> None:
        self._operator, self._b, units = operator, b, operator.units
        self._of_b = operator.norm(b)
        self.weights = self._relative(units.equations)
        if units.influence is not None:
            np.maximum(self.weights, self._relative(units.influence), out=self.weights)

    def _relative(self, weights: Array) -> Array:
        """Scaled so that b has the norm one. If b is invisible to them they do not count."""
        load = weights * self._b
        if not (largest := self._operator.largest(load)):
            return np.zeros_like(weights)
        load /= largest
        relative: Array = weights / (largest * self._operator.norm(load))
        return relative

    def balance_blocks(self, x: Array) -> bool:
        """Raise the weights of the blocks of a reducible matrix that would be overlooked, given an approximate x."""
        operator = self._operator
        if operator.units.blocks is None:
            return False
        (labels, coupling), loads = operator.units.blocks, np.abs(self._b)
        for _ in range(_LINKED_BLOCKS):  # x is mere noise in a block that no load reaches
            reached = np.zeros_like(loads)
            reached[operator.units.partners] = np.bincount(labels, loads)[labels] > 0
            loads = np.abs(self._b) + coupling.row_norms(operator.pool, np.abs(x) * reached, summed=True)
        loads *= self.weights
        sums = np.bincount(labels, loads)
        sizes = sums * np.sqrt(np.bincount(labels, (loads / np.maximum(sums, 1e-300)[labels]) ** 2))
        least = _BLOCK_SHARE / math.sqrt(len(sizes))
        boosts = np.where((sizes > 1e-100) & (sizes < least), least / np.maximum(sizes, 1e-100), 1)
        self.weights = self.weights * boosts[labels]
        return bool((boosts > 1).any())

    def add_objections(self, x: Array, r: Array, rtol: float, *, by_rows: bool) -> bool:
        """Add the weights by which the residual is still too large: those that divide each row by its largest entry,
        and, if the scaling is in doubt, by its |A| |x| + |b|."""
        operator = self._operator
        candidates = [self._relative(operator.units.by_largest)]
        if by_rows and operator.units.doubtful:
            candidates.append(self._by_sizes(x))
        objections = [weights for weights in candidates if operator.norm(weights * r) > rtol]
        self.weights = reduce(np.maximum, objections, self.weights)
        return bool(objections)

    def loaded_rows_agree(self, x: Array, r: Array, rtol: float) -> bool:
        return self._operator.norm(self._by_sizes(x) * r * (self._b != 0)) <= rtol

    def _by_sizes(self, x: Array) -> Array:
        sizes = self._operator.sizes(self._b, x) * (_ROW_SLACK * math.sqrt(self._operator.matrix.numbering.total))
        weights: Array = np.divide(1, sizes, np.zeros_like(sizes), where=sizes > 1e-250)
        return weights

    def of(self, r: Array) -> Error:
        operator = self._operator
        return self.from_squares(operator.pool.over_rows(vectors.squared_norms, operator.rows, r, self.weights))

    def from_squares(self, shares: list[tuple[float, float]]) -> Error:
        plain, scaled = self._operator.team.sum([sum(share[0] for share in shares), sum(share[1] for share in shares)])
        return Error(math.sqrt(plain) / self._of_b, math.sqrt(scaled))

    def combined_weights(self) -> Array:
        """Row weights for one 2-norm that bounds the scaled one, and in tame units the plain one too."""
        weights: Array = np.clip(1 / self._of_b, self.weights, _PLAIN_LEAD * self.weights)
        weights[weights == 0] = 1 / self._of_b
        return weights

    def is_rounding(self, error: Error, x: Array, rtol: float, roundoff: float) -> bool:
        """Whether the scaled norm is as small as the rounding of x and of A x allows, or meets `rtol` while the
        plain one is."""
        floor, level = self.of(self._operator.sizes(self._b, x)), _BACKWARD_ERROR * roundoff
        return error.scaled <= level * floor.scaled or (error.scaled <= rtol and error.plain <= level * floor.plain)
