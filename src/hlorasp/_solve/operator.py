"""What a Krylov method needs of the system: products, inner products and the two norms of a residual."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .._kernels import vectors
from .._parallel.rows import Rows
from .._threads import Pool
from .._types import Array

_BACKWARD_ERROR = 8  # in units of roundoff: a residual this small, against |A| |x| + |b|, is rounding


@dataclass(frozen=True)
class Error:
    """A residual relative to b: plain, and with each row divided by its largest entry in A."""

    plain: float
    scaled: float

    @property
    def worst(self) -> float:
        return max(self.plain, self.scaled) if math.isfinite(self.plain + self.scaled) else math.inf


class Operator:
    def __init__(self, matrix: Rows, pool: Pool) -> None:
        self.matrix, self.team, self.pool, self.rows = matrix, matrix.team, pool, matrix.count
        largest = matrix.row_norms(pool)
        # An empty row weighs as much as the heaviest other, so that it cannot be overlooked.
        smallest = -self.team.max(-largest.min(initial=math.inf, where=largest > 0))
        smallest = smallest if smallest < math.inf else 1.0
        self.row_weights = pool.fill(
            largest, lambda part: np.maximum(smallest / np.maximum(part, smallest), 1e-300), largest
        )

    def multiply(self, x: Array, out: Array | None = None) -> Array:
        return self.matrix.multiply(x, self.pool, out)

    def residual(self, b: Array, x: Array) -> Array:
        product = self.multiply(x)
        return np.subtract(b, product, out=product)

    def real_dot(self, x: Array, y: Array) -> float:
        return float(self.team.sum(sum(self.pool.over_rows(vectors.real_dot, self.rows, x, y))))

    def largest(self, x: Array) -> float:
        shares = self.pool.over_rows(lambda first, last: np.abs(x[first:last]).max(initial=0.0), self.rows)
        return float(self.team.max(np.max(shares)))


class Norms:
    """The two norms, relative to one nonzero right-hand side whose largest entry is about one."""

    def __init__(self, operator: Operator, b: Array) -> None:
        self._operator, self._b = operator, b
        self.weights = operator.row_weights / operator.largest(operator.row_weights * b)
        self._of_b = 1.0, 1.0
        error = self.of(b)
        self._of_b = error.plain, error.scaled

    def of(self, r: Array) -> Error:
        operator = self._operator
        return self.from_squares(operator.pool.over_rows(vectors.squared_norms, operator.rows, r, self.weights))

    def from_squares(self, shares: list[tuple[float, float]]) -> Error:
        plain, scaled = self._operator.team.sum([sum(share[0] for share in shares), sum(share[1] for share in shares)])
        return Error(math.sqrt(plain) / self._of_b[0], math.sqrt(scaled) / self._of_b[1])

    def combined_weights(self) -> Array:
        """Row weights for one 2-norm that is no smaller than either of the two."""
        weights: Array = np.maximum(1 / self._of_b[0], self.weights / self._of_b[1])
        return weights

    def is_rounding(self, error: Error, x: Array, rtol: float, roundoff: float) -> bool:
        """Whether each norm meets `rtol` or is as small as the rounding of x and of A x allows."""
        operator = self._operator
        floor = self.of(operator.matrix.row_norms(operator.pool, np.abs(x), summed=True) + np.abs(self._b))
        level = _BACKWARD_ERROR * roundoff
        return error.plain <= max(rtol, level * floor.plain) and error.scaled <= max(rtol, level * floor.scaled)
