"""One cycle of CG, GMRES or iterative refinement, which improves each column of an iterate by itself.

The columns take their steps together, so that the factor and A are read once for all of them.
"""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from .._base.types import Array
from .._kernels import columns
from .gauge import WHOLE, Gauge, Iterate


class Cycle(ABC):
    def __init__(self, gauge: Gauge, start: Iterate, restart: int) -> None:
        self._gauge, self._operator, self._start, self._restart = gauge, gauge.operator, start, restart
        self._ones = np.ones(start.x.shape[1])
        self.going = np.ones(len(self._ones), bool)  # the caller, too, may stop a column
        self.indefinite = ~self.going  # CG met a direction of the wrong curvature
        self.energy = np.full(len(self._ones), np.inf)  # of CG's last step over its first
        self._begin(self._operator.free_part(start.r))

    @abstractmethod
    def _begin(self, r: Array) -> None: ...

    @abstractmethod
    def step(self) -> Array:
        """Apply the factor once. Returns estimates of the residual's norms."""

    @abstractmethod
    def solution(self) -> Array:
        """A new block with the iterate so far."""

    def _corrected(self, d: Array) -> Array:
        """The first iterate plus d, in place of d."""
        is_zero = self._start.r is self._gauge.b
        return d if is_zero else columns.combine([d, self._start.x], [self._ones] * 2, d)

    def _ratio(self, numerator: Array, denominator: Array) -> Array:
        return np.where(self.going, numerator / denominator, 0)


class Refinement(Cycle):
    def _begin(self, r: Array) -> None:
        self._r = r

    def step(self) -> Array:
        self._d = self._operator.precondition(self._r)
        self.going[:] = False
        return self._start.norms[WHOLE]

    def solution(self) -> Array:
        return self._corrected(self._d)


class ConjugateGradients(Cycle):
    """Works for negative definite systems too: both inner products then change sign."""

    def _begin(self, r: Array) -> None:
        self._r, self._q, self._d = r, np.empty_like(r), list[Array]()
        self._last: tuple[Array, Array, Array] | None = None  # the direction, r . z, and the first step's energy

    def step(self) -> Array:
        operator, ones, r = self._operator, self._ones, self._r
        p = operator.precondition(r)
        current = operator.real_dot(r, p)
        if self._last is not None:
            columns.combine([p, self._last[0]], [ones, self._ratio(current, self._last[1])], p)
        length = current / operator.real_dot(p, operator.multiply(p, self._q))
        self.indefinite |= self.going & ~((length > 0) & (length < np.inf))
        self.going &= ~self.indefinite
        length = np.where(self.going, length, 0)
        self._d = [columns.combine([*self._d, p], [ones] * len(self._d) + [length], *self._d)]
        self._r = columns.combine([r, self._q], [ones, -length], None if self._last is None else r)
        energy = np.abs(length * current)
        self._last = p, current, energy if self._last is None else self._last[2]
        self.energy = np.sqrt(energy / self._last[2])
        return self._gauge.whole_norms(self._r)

    def solution(self) -> Array:
        return self._corrected(columns.combine(self._d, [self._ones]))


class Gmres(Cycle):
    """Right-preconditioned, in the norm of the gauge's row weights.

    The preconditioned vectors are kept. Applying the factor again to their combination would be cheaper in memory,
    but loses the accuracy where the factor has tiny pivots.
    """

    def _begin(self, r: Array) -> None:
        self._weights = self._gauge.row_weights(self._start)
        self._next = columns.weigh(r, self._weights, False, np.empty_like(r))
        self._length = self._rest = np.sqrt(self._operator.real_dot(self._next, self._next))
        self._basis, self._solutions = list[Array](), list[Array]()
        self._problem = _LeastSquares(len(self._ones), r.dtype)
        self.going &= (self._length > 0) & (self._length < np.inf)

    def step(self) -> Array:
        operator, v = self._operator, self._next
        self._basis.append(columns.combine([v], [self._ratio(self._ones, self._rest)], v))
        w = columns.weigh(v, self._weights, True, np.empty_like(v))
        self._solutions.append(operator.precondition(w))
        self._next = columns.weigh(operator.multiply(self._solutions[-1], w), self._weights, False, w)
        column, self._rest = self._orthogonalize(w)
        self.going &= self._problem.add(column, self._rest, self.going) & (len(self._basis) < self._restart)
        estimates: Array = self._start.norms[WHOLE] * self._problem.residual
        return estimates

    def _orthogonalize(self, w: Array) -> tuple[Array, Array]:
        """Classical Gram-Schmidt in place, repeated if much of w cancels. Returns the coefficients and what is left."""
        column = np.zeros((len(self._basis), len(self._ones)), w.dtype)
        for _ in range(2):
            coefficients = self._operator.inner_products(self._basis, w)
            columns.combine([w, *self._basis], np.vstack([self._ones, -coefficients]), w)
            column += coefficients
            rest = np.sqrt(self._operator.real_dot(w, w))
            if not (rest < 0.01 * np.linalg.norm(coefficients, axis=0)).any():
                break
        return column, rest

    def solution(self) -> Array:
        d = columns.combine(self._solutions, self._length * self._problem.solve())
        return self._corrected(d)


class _LeastSquares:
    """min |e1 - H y| for Hessenberg matrices that grow by columns, by Givens rotations. The last axis of each array
    runs over the problems."""

    def __init__(self, count: int, dtype: np.dtype) -> None:
        self._rotation = np.ones((1, 1, count), dtype)  # the product of all so far
        self._triangle: list[Array] = []
        self._rhs: list[Array] = []
        self.residual = np.ones(count)

    def add(self, column: Array, below: Array, wanted: Array) -> Array:
        """False where no further column can follow. One that depends on the others is left out."""
        k, size = len(column), np.hypot(np.linalg.norm(column, axis=0), below)
        h = np.einsum("ijc,jc->ic", self._rotation, column)
        diagonal = np.hypot(np.abs(h[-1]), below)
        taken = wanted & (diagonal > 1e-15 * size) & (diagonal < np.inf)
        c, s = np.where(taken, h[-1] / diagonal, 0), np.where(taken, below / diagonal, 1)
        rotation, last = np.zeros((k + 1, k + 1, len(below)), h.dtype), self._rotation[-1]
        rotation[: k - 1, :k] = self._rotation[:-1]
        rotation[k - 1, :k], rotation[k - 1, k], rotation[k, :k], rotation[k, k] = c.conj() * last, s, -s * last, c
        h[:-1], h[-1] = np.where(taken, h[:-1], 0), np.where(taken, diagonal, 1)
        self._triangle.append(h)
        self._rhs.append(rotation[k - 1, 0].copy())
        self._rotation, self.residual = rotation, np.abs(rotation[k, 0])
        extended: Array = taken & (below > 1e-15 * size)
        return extended

    def solve(self) -> Array:
        y = np.array(self._rhs)
        for k, column in reversed(list(enumerate(self._triangle))):
            y[k] /= column[k]
            y[:k] -= column[:k] * y[k]
        return y


METHODS: dict[str, type[Cycle]] = {"cg": ConjugateGradients, "gmres": Gmres, "refinement": Refinement}
