"""Lanczos's process on C = G^-1 A G^-H, where G G^H is a definite factor of A. The spectrum of C lies around one."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh_tridiagonal

from .._analysis.fixed_rows import find_fixed_rows
from .._base.errors import HloraspError
from .._base.types import Array, Seed
from .._factor.factored import Factored
from .._kernels import columns
from .._parallel.rows import Rows
from .._parallel.team import Team
from .._parallel.threads import Pool
from .factors import Factory
from .spectrum import SINGULAR, require_regular, scales, singular

_ENTRIES_AT_ONCE = 1 << 23  # in a block of vectors
FEWEST_COLUMNS, _LONG_COLUMN = 16, 20_000  # fewer long columns are swept faster one by one
_EXHAUSTED = 1e-12  # what is left of a Lanczos vector once its space is invariant
_NOT_HERMITIAN = {"general": "it is not Hermitian", "symmetric": "it is complex symmetric, not Hermitian"}


class TooSlow(HloraspError):
    """The process did not converge in the steps that it was given."""


def not_definite(question: str, kind: str = "hermitian") -> ValueError:
    cause = _NOT_HERMITIAN.get(kind, "it is indefinite or singular")
    advice = "; slogdet() of a factorization with eps=0 takes any matrix" if question == "logdet" else ""
    return ValueError(f"{question} needs a definite matrix, but {cause}{advice}")


def definite_factor(factored: Factored, factory: Factory, question: str, pool: Pool) -> Factored:
    """The given one, unless it is indefinite only by the caller's claim, or perhaps by rounding."""
    stats = factored.stats
    if stats.kind != "spd":
        rounded = stats.algorithm == "dissection" and stats.precision == "single"
        if factored.exact and stats.kind == "hermitian":
            require_regular(factored, question, pool)
        if factored.options.kind == "auto" and not rounded:
            raise not_definite(question, stats.kind)
        if factory.scaled.kind != "spd":
            raise not_definite(question, factory.scaled.kind)
        factored = factory.make(stats.eps if stats.eps is not None else 0.1, double=True)
    return require_definite(factored, question, pool)


def require_definite(factored: Factored, question: str, pool: Pool) -> Factored:
    if factored.exact:
        require_regular(factored, question, pool)
    if factored.stats.kind != "spd":
        raise not_definite(question, factored.stats.kind)
    return factored


def factored_matrix(factored: Factored) -> Rows:
    """A without the coupling of its fixed rows."""
    fixed, matrix = factored.factor.fixed, factored.system.matrix
    return matrix if fixed is None else find_fixed_rows(matrix, fixed.sign)[1]


def own_stream(rng: Seed | None, team: Team) -> np.random.Generator:
    """Ranks must draw different numbers even if they are given one seed."""
    generator = np.random.default_rng(rng)
    return generator if team.size == 1 else np.random.default_rng([int(generator.integers(1 << 63)), team.rank])


class Whitened:
    """C, on blocks of columns. For a negative definite matrix it is that of -A."""

    def __init__(self, factored: Factored, question: str, pool: Pool) -> None:
        self.factor, self.team, self.question, self.pool = factored.factor, factored.system.team, question, pool
        self._matrix = factored_matrix(factored)
        self.rows, self.dtype = self._matrix.count, self._matrix.data.dtype
        self.nbytes = 0 if self._matrix is factored.system.matrix else self._matrix.nbytes
        self.most_rows = max(int(self.team.max(self.rows)), 1)

    def width(self, count: float) -> int:
        """How many of `count` columns to take at a time."""
        width = int(min(count, _ENTRIES_AT_ONCE // self.most_rows, columns.MOST_COLUMNS))
        return max(width, 1) if width >= FEWEST_COLUMNS or self.most_rows < _LONG_COLUMN else 1

    def noise(self, count: int, rng: np.random.Generator) -> Array:
        """Standard normal columns, circular if complex. They do not depend on how many are drawn at a time."""
        parts = 2 if self.dtype.kind == "c" else 1
        return np.ascontiguousarray(rng.normal(0, parts**-0.5, (count, parts * self.rows)).view(self.dtype).T)

    def dots(self, x: Array, y: Array) -> Array:
        """The real part of each column's inner product."""
        sums = np.einsum("ij,ij->j", x.view(np.float64), y.view(np.float64))
        dots: Array = self.team.sum(sums.reshape(x.shape[1], -1).sum(axis=1))
        return dots

    def colour(self, v: Array) -> Array:
        """G^-H v"""
        return self.factor.backward(v, self.pool)

    def whiten_product(self, x: Array) -> Array:
        """G^-1 A x"""
        matrix = self._matrix
        if x.shape[1] == 1:
            return self.factor.forward(matrix.multiply(x[:, 0], self.pool)[:, None], self.pool)
        return self.factor.forward(
            columns.product(matrix, matrix.numbering.halo.extend(x), np.empty_like(x)), self.pool
        )


@dataclass(frozen=True, eq=False)
class Quadrature:
    """For one column w with the Lanczos basis V: f(C) w is about V @ vectors @ (f(nodes) * weights)."""

    nodes: Array
    vectors: Array
    weights: Array  # their squares sum to |w|^2


class Lanczos:
    """For the columns of w in step, until CG on C y = w would leave each a residual of at most `residual`.

    That norm is absolute. White noise has a component of about one along every eigenvector, so none is missed.
    """

    trace: float  # an estimate of that of the equilibrated (G G^H)^-1

    def __init__(self, operator: Whitened, w: Array, residual: float, most_steps: int, least_steps: int = 1) -> None:
        self._operator, self._w, self._residual, self._most_steps = operator, w, residual, most_steps
        self._least_steps = least_steps
        self._norms = np.sqrt(operator.dots(w, w))

    def basis(self) -> Iterator[Array]:
        """Run the process, which gives the same vectors each time."""
        C, count = self._operator, len(self._norms)
        self._alphas, self._betas, self._steps = list[Array](), list[Array](), np.zeros(count, int)
        v, previous, beta = self._w / self._norms, None, np.zeros(count)
        residuals, pivots, going = self._norms, np.ones(count), np.ones(count, bool)
        for _ in range(self._most_steps):
            yield v
            x = C.colour(v)
            u = C.whiten_product(x)
            if previous is None:
                x /= scales(C.factor.unknowns)
                self.trace = float(np.mean(C.dots(x, x) * self._norms**2))
            else:
                u -= np.multiply(previous, beta, out=x)
            alpha = C.dots(v, u)
            u -= np.multiply(v, alpha, out=x)
            pivots = np.where(going, alpha - beta**2 / pivots, 1)  # of the tridiagonal matrix
            beta = np.sqrt(C.dots(u, u))
            self._alphas.append(alpha)
            self._betas.append(beta)
            self._steps += going
            if (pivots <= 0).any():
                return
            residuals = np.where(going, residuals * beta / pivots, 0)
            going &= (residuals > self._residual) | ((self._steps < self._least_steps) & (beta > _EXHAUSTED))
            if not going.any():
                return
            u *= going / np.where(going, beta, 1)
            previous, v = v, u
        raise TooSlow(f"{C.question} did not converge in {self._most_steps} steps; lower eps")

    def quadratures(self) -> list[Quadrature]:
        """After the process has run. Raises if it has shown that A is not definite."""
        alphas, betas, found = np.array(self._alphas), np.array(self._betas), []
        for column, steps in enumerate(self._steps):
            nodes, vectors = eigh_tridiagonal(alphas[:steps, column], betas[: steps - 1, column])
            found.append(Quadrature(nodes, vectors, vectors[0] * self._norms[column]))
        least = min(one.nodes[0] for one in found)
        if least <= SINGULAR * self.trace:  # the least eigenvalue of A is at least this over the trace
            question = self._operator.question
            raise not_definite(question) if least < -SINGULAR * self.trace else singular(question)
        return found
