"""Runs of Lanczos's process, until the inertia of A - s M on both sides confirms that no eigenvalue was missed."""

from __future__ import annotations

import logging
import math

import numpy as np
import scipy.linalg

from .._base.errors import ConvergenceError
from .._base.result import Result
from .._base.types import Array
from .._queries.inertia import negatives
from .basis import Basis, inner, mixed
from .lanczos import Run, lanczos
from .parameters import MOST_STEPS, PATIENCE, PURE, SINGLE_MARGIN, TIE, WRONG
from .pencil import Pencil, times

logger = logging.getLogger("hlorasp")


class Search:
    def __init__(self, pencil: Pencil, count: int, sigma: float, tol: float) -> None:
        self._pencil, self._count, self._sigma, self._tol = pencil, count, sigma, tol
        self._found, self._values = Basis(pencil, 0), np.zeros(0)
        self._rng, self._aim = np.random.default_rng(0), sigma
        self._below: dict[float, int | None] = {}  # negative eigenvalues of A - s M, by s
        self._beyond = math.inf  # the distance from sigma of the next eigenvalue, as far as the last run could tell
        self._invert()

    def run(self) -> tuple[Array, Array, bool]:
        """The eigenvalues, their vectors, and whether it is sure that they are the nearest."""
        while len(self._values) < self._count:
            if not self._extend(self._count - len(self._values)):
                raise ValueError(
                    f"k={self._count}, but only {len(self._values)} eigenvalues are finite, as M is singular"
                )
        confirmed = self._confirm()
        nearest = np.argsort(np.abs(self._values - self._sigma), kind="stable")[: self._count]
        nearest = nearest[np.argsort(self._values[nearest], kind="stable")]
        return self._values[nearest], self._found.vectors[:, nearest], confirmed

    def _invert(self) -> None:
        factored = self._pencil.invert_near(self._aim)
        if factored.exact:
            self._below[self._pencil.shift] = negatives(factored.factor)

    def _extend(self, count: int) -> int:
        """By one run. Returns how many pairs it added."""
        pencil = self._pencil
        if pencil.inverted is None:
            self._invert()
        run = self._converge(count)
        done = int(run.vectors.shape[1])
        if run.stuck and not done:
            raise self._failure("maxiter", f"no further one converged in {MOST_STEPS + count} steps", run.residuals)
        if done and not self._lock(run.vectors, run.thetas[:done]):
            pencil.trusts_sweeps = False
            return self._extend(count)
        further = run.thetas[done : done + 1]
        self._beyond = abs(pencil.shift + 1 / further[0] - self._sigma) if further.any() else math.inf
        return done

    def _converge(self, count: int) -> Run:
        pencil = self._pencil
        while self._below.get(pencil.shift) in (0, pencil.size) and not len(self._values):
            run = lanczos(pencil, self._found, count, self._tol, min(PATIENCE, MOST_STEPS) + count, self._rng)
            if not run.stuck or run.vectors.shape[1]:
                return run
            if not self._approach(run, count):
                break
        return lanczos(pencil, self._found, count, self._tol, MOST_STEPS + count, self._rng)

    def _approach(self, run: Run, count: int) -> bool:
        """Seen from afar, the end of the spectrum is crowded. Move nearer, as long as no eigenvalue is passed."""
        pencil, aim, side = self._pencil, self._aim, self._below[self._pencil.shift]
        nearest, farthest = 1 / run.thetas[[0, min(count, len(run.thetas) - 1)]]
        step = nearest * (1 - max(2 * run.residuals[0], 0.01)) - (farthest - nearest)
        if not step / nearest > 0.5:
            return False
        self._aim = pencil.shift + step
        self._invert()
        if self._below.get(pencil.shift) == side:
            return True
        self._aim = aim
        self._invert()
        return False

    def _lock(self, x: Array, thetas: Array) -> bool:
        """Check the pairs against A and M themselves, and add them. False if they need better solves."""
        pencil, pool = self._pencil, self._pencil.pool
        assert pencil.inverted is not None
        shifted, unchecked = pencil.inverted.system.matrix, pencil.unchecked
        weights = 1 / np.sqrt(np.maximum(shifted.row_norms(pool), 1e-300))[:, None]
        for again in (False, True)[bool(len(pencil.massless)) :]:
            if again:
                x = pencil.solve(times(pencil.mass, x)) / thetas
            self._found.remove_from(x)
            images = times(pencil.mass, x)
            triangle = np.linalg.cholesky(inner(pool, images, x)).conj().T  # each yields to the more dominant
            turn = scipy.linalg.solve_triangular(triangle, np.eye(len(thetas)))
            x, images = mixed(pool, x, turn), mixed(pool, images, turn)
            r = times(shifted, x) - images / thetas
            errors = np.linalg.norm(weights * r, axis=0) / np.linalg.norm(x / weights, axis=0)
            if errors.max() <= max(WRONG if again and not unchecked else PURE, 10 * self._tol):
                self._found.append(x, images)
                corrections = np.einsum("ij,ij->j", x.conj(), r).real  # towards the Rayleigh quotients
                self._values = np.append(self._values, pencil.shift + 1 / thetas + corrections)
                return True
        if unchecked:
            return False
        raise self._failure("stagnation", f"rounding leaves the next a backward error of {errors.max():.0e}", errors)

    def _confirm(self) -> bool:
        """A block finds only as many copies of an eigenvalue as it has vectors, and by bad luck fewer."""
        while True:
            radius, margin = self._radius()
            if radius <= 0 or len(self._values) == self._pencil.size:
                return True
            missing = self._missing(radius, margin)
            if missing is None or missing < 0:
                self._search_on()
                return False
            while missing > 0 and self._radius()[0] > radius - margin:
                logger.info("the inertia shows %d more eigenvalues within %g of sigma", missing, radius)
                before = self._within(radius)
                if not self._extend(min(missing, self._count)) or self._within(radius) == before:
                    return False
                missing -= self._within(radius) - before
            if missing <= 0:
                return missing == 0

    def _radius(self) -> tuple[float, float]:
        """Around sigma, such that all eigenvalues within it have to be known, and how far it is from any of them.

        It lies in the gap behind the last one that is wanted, or else before that one: its copies are all as good.
        """
        distances = np.sort(np.append(np.abs(self._values - self._sigma), self._beyond))
        last = np.sort(np.abs(self._values - self._sigma))[self._count - 1]
        tie = (TIE[0] + self._tol) * last + TIE[1] * max(self._pencil.scale, abs(self._sigma))
        margin = min(distances[self._count] - last, 2 * last + self._pencil.scale) / 4
        return (last + margin, margin) if margin > tie else (last - tie, tie)

    def _within(self, radius: float) -> int:
        return int(np.count_nonzero(np.abs(self._values - self._sigma) < radius))

    def _missing(self, radius: float, margin: float) -> int | None:
        lower, upper = (self._count_below(self._sigma + side * radius, margin) for side in (-1, 1))
        return None if lower is None or upper is None else upper - lower - self._within(radius)

    def _count_below(self, shift: float, margin: float) -> int | None:
        """No factor is needed where a count that is known, and the eigenvalues in between, leave none for the side."""
        pencil, values = self._pencil, self._values
        for known, count in self._below.items():
            between = np.count_nonzero((values - known) * (values - shift) < 0)
            if count is not None and (count == between if shift < known else count + between == pencil.size):
                return 0 if shift < known else pencil.size
        if shift not in self._below and pencil.exact_fits:
            self._below[shift] = pencil.count_below(shift, roughly=margin > SINGLE_MARGIN * pencil.scale)
        return self._below.get(shift)

    def _search_on(self) -> None:
        """Without a count: go on from new random vectors for as long as they find something nearer."""
        while True:
            radius = self._radius()[0]
            before = self._within(radius)
            if not self._extend(1) or self._within(radius) == before:
                return

    def _failure(self, reason: str, cause: str, residuals: Array) -> ConvergenceError:
        result = Result(self._found.vectors.copy(), False, 0, residuals, reason, "lanczos")
        message = f"eigsh found {len(self._values)} of {self._count} eigenvalues, and {cause}"
        return ConvergenceError(f"{message}; move sigma nearer to them, or raise tol", result)
