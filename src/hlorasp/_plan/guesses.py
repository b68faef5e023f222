"""A first guess from earlier solutions: their combination that leaves the least residual."""

from __future__ import annotations

import math

import numpy as np

from .._base.types import Array
from .._check.system import System
from .._parallel.threads import Pool
from .parameters import PARAMETERS


class Guesses:
    """For single right-hand sides of the matrix's type, in the caller's layout. Every method is collective."""

    def __init__(self) -> None:
        self._recent: list[Array] = []
        self._system: System | None = None
        self._count = self._waiting = 0  # rows of the basis in use, and recent solutions that are not yet in it

    def add(self, x: Array) -> None:
        self._recent = [*self._recent[1 - PARAMETERS.recent_solutions :], x.ravel().copy()]
        self._waiting = min(self._waiting + 1, len(self._recent))

    def propose(self, system: System, b: Array, pool: Pool) -> Array | None:
        if not self._recent:
            return None
        team, load = system.team, system.take_in(b.ravel())
        if system is not self._system or self._count + self._waiting > PARAMETERS.guess_basis:
            self._system, self._count, self._waiting = system, 0, len(self._recent)
            self._solutions, self._images = np.empty((2, PARAMETERS.guess_basis, len(load)), load.dtype)
        with np.errstate(all="ignore"):
            for x in self._recent[len(self._recent) - self._waiting :]:
                self._extend(system, np.array(system.take_in(x), load.dtype), pool)
            self._waiting, weights = 0, self._weights(system, load)
            explained = np.vdot(weights, weights).real / team.sum(np.vdot(load, load).real)
            guess = weights @ self._solutions[: self._count]
        if not (explained > PARAMETERS.worth_guessing and team.all(np.isfinite(guess).all())):
            return None
        return system.hand_out(guess).reshape(b.shape)

    def _weights(self, system: System, vector: Array) -> Array:
        weights: Array = system.team.sum((self._images[: self._count] @ vector.conj()).conj())
        return weights

    def _extend(self, system: System, x: Array, pool: Pool) -> None:
        """The images under the matrix are orthonormal. Projecting twice keeps them so."""
        image = system.matrix.multiply(x, pool)
        before, weights = system.team.sum(np.vdot(image, image).real), np.zeros(self._count, x.dtype)
        for _ in range(2):
            weights += (step := self._weights(system, image))
            image -= step @ self._images[: self._count]
        if (after := system.team.sum(np.vdot(image, image).real)) > PARAMETERS.least_novelty**2 * before:
            self._solutions[self._count] = (x - weights @ self._solutions[: self._count]) / math.sqrt(after)
            self._images[self._count] = image / math.sqrt(after)
            self._count += 1
