"""One cycle of CG, GMRES or iterative refinement: each finds a correction d with A d close to a residual r.

They are generators that yield a vector and are sent back the factorization's solution for it. The caller can so
run many right-hand sides in step, and send them through the factor together.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from .._base.types import Array
from .._kernels import vectors
from .operator import Error, Norms, Operator

BASIS_BLOCK = 10  # GMRES allocates its vectors this many at a time


@dataclass(frozen=True, eq=False)
class Correction:
    d: Array
    indefinite: bool = False  # CG met a direction of the wrong curvature


Cycle = Generator[Array, Array, Correction]
# Takes each step's estimate, and the size of the step in the energy norm against the first. True means stop.
Monitor = Callable[[Error, float], bool]


def cg(operator: Operator, norms: Norms, r: Array, done: Monitor, restart: int) -> Cycle:
    """Works for negative definite systems too: both inner products then change sign."""
    pool, rows = operator.pool, operator.rows
    r, d, p, q = r.copy(), np.zeros_like(r), np.zeros_like(r), np.empty_like(r)
    previous, first = math.inf, 0.0
    while True:
        z = yield r
        current = operator.real_dot(r, z)
        pool.over_rows(vectors.redirect, rows, current / previous, z, p)
        curvature = operator.real_dot(p, operator.multiply(p, q))
        if not (curvature and 0 < current / curvature < math.inf):
            return Correction(d, indefinite=True)
        squares = pool.over_rows(vectors.advance, rows, current / curvature, p, q, d, r, norms.weights)
        energy = abs(current / curvature * current)
        first = first or energy or math.inf
        if done(norms.from_squares(squares), math.sqrt(energy / first)):
            return Correction(d)
        previous = current


def refinement(operator: Operator, norms: Norms, r: Array, done: Monitor, restart: int) -> Cycle:
    d = yield r
    done(norms.of(r - operator.multiply(d)), math.inf)
    return Correction(d)


def gmres(operator: Operator, norms: Norms, r: Array, done: Monitor, restart: int) -> Cycle:
    """Right-preconditioned, in a norm that combines both of `norms`.

    The preconditioned vectors are kept. Applying the factor again to their combination would be cheaper in memory,
    but loses the accuracy where the factor has tiny pivots.
    """
    start, weights = norms.of(r), norms.combined_weights()
    basis, solutions = _Vectors(r), _Vectors(r)
    first = basis.append(weights * r)
    if not (length := operator.norm(first)):
        return Correction(np.zeros_like(r))
    first /= length
    problem = _LeastSquares(restart, r.dtype)
    while True:
        z = solutions.append((yield basis.last / weights))
        w = operator.multiply(z)
        w *= weights
        column, rest = _orthogonalize(operator, basis, w)
        extended = problem.add(column, rest)
        estimate = Error(start.plain * problem.residual, start.scaled * problem.residual)
        if done(estimate, math.inf) or not extended:
            return Correction(solutions.combine(length * problem.solve()))
        basis.append(w / rest)


def _orthogonalize(operator: Operator, basis: _Vectors, w: Array) -> tuple[Array, float]:
    """Classical Gram-Schmidt in place, repeated if much of w cancels. Returns the coefficients and what is left."""
    column = np.zeros(basis.count, w.dtype)
    for _ in range(2):
        coefficients = operator.team.sum(basis.inner_products(w))
        w -= basis.combine(coefficients)
        column += coefficients
        rest = operator.norm(w)
        if not rest < 0.01 * np.linalg.norm(coefficients):
            break
    return column, rest


class _Vectors:
    """A growing list of vectors, held in blocks so that BLAS can work on several at once."""

    _BLOCK = BASIS_BLOCK

    def __init__(self, like: Array) -> None:
        self._like, self.count = like, 0
        self._blocks: list[Array] = []

    def append(self, vector: Array) -> Array:
        if self.count % self._BLOCK == 0:
            self._blocks.append(np.empty((self._BLOCK, len(self._like)), self._like.dtype))
        self.count += 1
        self.last[:] = vector
        return self.last

    @property
    def last(self) -> Array:
        vector: Array = self._blocks[-1][(self.count - 1) % self._BLOCK]
        return vector

    def _filled(self, count: int) -> list[tuple[int, Array]]:
        return [(at, self._blocks[at // self._BLOCK][: count - at]) for at in range(0, count, self._BLOCK)]

    def inner_products(self, w: Array) -> Array:
        conjugate = w.conj()
        products: Array = np.concatenate([block @ conjugate for _, block in self._filled(self.count)])
        return products.conj()

    def combine(self, coefficients: Array) -> Array:
        parts = (coefficients[at : at + len(block)] @ block for at, block in self._filled(len(coefficients)))
        total: Array = next(parts) if len(coefficients) else np.zeros_like(self._like)
        for part in parts:
            total += part
        return total


class _LeastSquares:
    """min |e1 - H y| for a Hessenberg matrix that grows by columns, by Givens rotations."""

    def __init__(self, capacity: int, dtype: np.dtype) -> None:
        self._triangle = np.zeros((capacity, capacity), dtype)
        self._rotations: list[tuple[complex, float]] = []
        self._rhs: list[complex] = [1.0]

    @property
    def residual(self) -> float:
        return abs(self._rhs[-1])

    def add(self, column: Array, below: float) -> bool:
        """False if no further column can follow. One that depends on the others is left out."""
        h, k = column.tolist(), len(self._rotations)
        size = math.hypot(float(np.linalg.norm(column)), below)
        for i, (c, s) in enumerate(self._rotations):
            h[i], h[i + 1] = c.conjugate() * h[i] + s * h[i + 1], c * h[i + 1] - s * h[i]
        diagonal = math.hypot(abs(h[k]), below)
        if not 1e-15 * size < diagonal < math.inf:
            return False
        c, s = h[k] / diagonal, below / diagonal
        self._rotations.append((c, s))
        self._rhs[k:] = c.conjugate() * self._rhs[k], -s * self._rhs[k]
        self._triangle[: k + 1, k] = *h[:k], diagonal
        return k + 1 < len(self._triangle) and below > 1e-15 * size

    def solve(self) -> Array:
        k = len(self._rotations)
        rhs = np.array(self._rhs[:k], self._triangle.dtype)
        return scipy.linalg.solve_triangular(self._triangle[:k, :k], rhs, check_finite=False) if k else rhs


METHODS = {"cg": cg, "gmres": gmres, "refinement": refinement}
