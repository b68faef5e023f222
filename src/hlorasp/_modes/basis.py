"""Vectors that are orthonormal in the inner product of M, and their products with M."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._base.types import Array
from .._parallel.threads import Pool
from .parameters import EXHAUSTED
from .pencil import Pencil, not_semidefinite, times

_SHARE = 2048  # rows that are worth a task
_NOISE = 1e-15  # of the largest eigenvalue of a Gram matrix
_WELL_CONDITIONED = 30  # a block that one step of orthonormalization leaves accurate
_ROUNDS = 5


def inner(pool: Pool, x: Array, y: Array) -> Array:
    """x^H y"""
    parts = pool.over_rows(lambda a, b: x[a:b].T @ y[a:b].conj(), len(x), smallest=_SHARE)
    total: Array = np.sum(parts, axis=0).conj()
    return total


def mixed(pool: Pool, x: Array, coefficients: Array, out: Array | None = None, *, subtract: bool = False) -> Array:
    """x @ coefficients, put into `out` or subtracted from it. `out` may be a part of x."""
    found = np.empty((len(x), coefficients.shape[1]), x.dtype) if out is None else out

    def share(first: int, last: int) -> None:
        if subtract:
            found[first:last] -= x[first:last] @ coefficients
        else:
            found[first:last] = x[first:last] @ coefficients

    pool.over_rows(share, len(x), smallest=_SHARE)
    return found


class Basis:
    def __init__(self, pencil: Pencil, capacity: int) -> None:
        self._pencil, self._pool, self.count = pencil, pencil.pool, 0
        self._all = np.empty((2, pencil.size, capacity), pencil.mass.data.dtype)

    @property
    def vectors(self) -> Array:
        return self._all[0, :, : self.count]

    @property
    def images(self) -> Array:
        """M times the vectors."""
        return self._all[1, :, : self.count]

    def append(self, vectors: Array, images: Array) -> None:
        first, self.count = self.count, self.count + vectors.shape[1]
        if self.count > self._all.shape[2]:
            self._all = np.concatenate([self._all[:, :, :first], np.empty((2, *vectors.shape), vectors.dtype)], axis=2)
        self._pool.copy(vectors, self.vectors[:, first:])
        self._pool.copy(images, self.images[:, first:])

    def rotate(self, coefficients: Array) -> None:
        """Keep these combinations."""
        for side in self._all:
            mixed(self._pool, side[:, : self.count], coefficients, side[:, : coefficients.shape[1]])
        self.count = coefficients.shape[1]

    def remove_from(self, w: Array, first: int = 0) -> Array:
        """Subtract the parts along the vectors from `first` on, in place, and return their coefficients."""
        coefficients = np.zeros((self.count, w.shape[1]), w.dtype)
        if first < self.count:
            coefficients[first:] = inner(self._pool, self.images[:, first:], w)
            mixed(self._pool, self.vectors[:, first:], coefficients[first:], w, subtract=True)
        return coefficients

    def complement(self, w: Array, others: Sequence[Basis], recent: int = 0) -> tuple[Array, Array, Array, Array]:
        """Q, M Q, H and B with w = vectors H + Q B, apart from what lies along `others`. w is overwritten.

        Q is orthonormal, and lacks the directions of which w has only rounding. Most of w lies along the vectors from
        `recent` on. Rows without mass are cleared: the inner product does not see them, so nothing would bound them.
        """
        pencil, pool = self._pencil, self._pool
        along, rest, size = self.remove_from(w, recent), np.eye(w.shape[1], dtype=w.dtype), 0.0
        for _ in range(_ROUNDS):
            removed = np.vstack([basis.remove_from(w) for basis in (self, *others)])
            along += removed[: self.count] @ rest
            w[pencil.massless] = 0
            images = times(pencil.mass, w)
            squares, directions = np.linalg.eigh(inner(pool, images, w))
            if squares[0] < 0 and squares[0] < -1e-8 * pencil.masses @ (np.abs(w) ** 2).sum(axis=1):
                raise not_semidefinite("x^H M x is negative for some x")
            lengths = np.sqrt(np.maximum(squares, _NOISE * max(squares[-1], 0)))
            size = size or max(float(np.linalg.norm(np.vstack([along, removed]))), lengths[-1])
            rest = lengths[:, None] * directions.conj().T @ rest
            kept = np.linalg.norm(rest, axis=1) > EXHAUSTED * size
            turn, rest = directions[:, kept] / lengths[kept], rest[kept]
            w, images = mixed(pool, w, turn), mixed(pool, images, turn)
            if not kept.any() or lengths[kept][0] > max(
                lengths[-1] / _WELL_CONDITIONED, float(np.linalg.norm(removed))
            ):
                break
        return w, images, along, rest
