"""Gaussian vectors x = G^-H C^(-1/2) w, whose covariance G^-H C^-1 G^-1 is the inverse of A whatever G is."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from .._base.progress import Progress
from .._base.types import Array
from .._factor.factor import Factor
from .._factor.factored import Factored
from .._iterate.widths import spare_vectors
from .._parallel.threads import Pool
from .factors import Factory
from .lanczos import Lanczos, TooSlow, Whitened, definite_factor, require_definite

_ERROR = 1e-5  # of a sample along any direction, in standard deviations
_MOST_STEPS = 1000  # after these the factor is given up for a tighter one
_TIGHTENING, _TIGHTEST = 0.03, 1e-5
_BASIS_BYTES = 1 << 29  # a longer basis is made a second time instead of being kept
_USUAL_STEPS = 32
_WORK, _EXACT_WORK = 12, 5  # vectors for each sample that is being drawn, beside the basis


def sample(factored: Factored, count: int, rng: np.random.Generator, pool: Pool, progress: Progress) -> Array:
    origin, system, factory = factored, factored.system, Factory(factored, pool, progress)
    if not system.matrix.numbering.total:
        return np.empty((0, count), system.dtype)
    factored, eps = definite_factor(factored, factory, "sample", pool), _TIGHTENING * min(factored.stats.eps or 1, 0.1)
    _require_positive(factored.factor)
    while True:
        try:
            held = 0 if factored is origin else origin.stats.nbytes // system.team.size
            return system.hand_out(_draw(factored, count, held, rng, pool, progress))
        except TooSlow:
            del factored
        factored = require_definite(factory.make(eps if eps >= _TIGHTEST else 0.0, double=True), "sample", pool)
        eps *= _TIGHTENING


def _require_positive(factor: Factor) -> None:
    if factor.team.any((factor.equations.scale < 0).any()):
        raise ValueError("sample needs a positive definite matrix, but A is negative definite; factor -A")
    if factor.fixed is not None and factor.team.any((factor.fixed.diagonal != np.abs(factor.fixed.diagonal)).any()):
        raise ValueError("sample needs a positive definite matrix, but a fixed row's diagonal entry is not positive")


def _draw(factored: Factored, count: int, held: int, rng: np.random.Generator, pool: Pool, progress: Progress) -> Array:
    """`held` bytes belong to another factor."""
    C, exact, fixed = Whitened(factored, "sample", pool), factored.exact, factored.factor.fixed
    work = _EXACT_WORK if exact else _WORK
    if spare_vectors(factored, C.nbytes + held) < work:
        raise MemoryError("the factor and the vectors of a sample need more than memory_limit")
    room = max(work, spare_vectors(factored, C.nbytes + held + C.rows * count * factored.system.dtype.itemsize))
    x = np.empty((C.rows, count), factored.system.dtype)
    longest = _BASIS_BYTES // (C.dtype.itemsize * C.most_rows)  # in single vectors
    width = C.width(min(count, room // work) if exact else min(count, min(longest, room) // (_USUAL_STEPS + work)))
    longest = min(longest, room - work * width)
    for first in range(0, count, width):
        progress.report("samples", first, count)
        w = C.noise(min(width, count - first), rng)
        x[:, first : first + width] = C.colour(w if exact else _inverse_root(C, w, longest // width))
    progress.report("samples", count, max(count, 1))
    if fixed is not None:
        x[fixed.rows] /= np.sqrt(fixed.diagonal.real)[:, None]
    return x


def _inverse_root(C: Whitened, w: Array, room: int) -> Array:
    """C^(-1/2) w, with room for so many blocks of the basis."""
    process, kept, steps = Lanczos(C, w, _ERROR, _MOST_STEPS), list[Array](), 0
    for v in process.basis():
        steps += 1
        kept = [*kept, v] if steps <= room else []
    coefficients = np.zeros((steps, w.shape[1]))
    for column, rule in enumerate(process.quadratures()):
        coefficients[: len(rule.nodes), column] = rule.vectors @ (rule.weights / np.sqrt(rule.nodes))
    basis: Iterable[Array] = kept or process.basis()
    y, term = np.zeros_like(w), np.empty_like(w)
    for v, row in zip(basis, coefficients, strict=True):
        y += np.multiply(v, row, out=term)
    return y
