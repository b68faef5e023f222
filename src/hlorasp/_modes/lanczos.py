"""Block Lanczos with thick restarts on (A - s M)^-1 M, whose largest eigenvalues are 1 / (those nearest s - s)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._base.types import Array
from .._iterate.parameters import ROUNDOFF
from .basis import Basis, mixed
from .parameters import ASYMMETRY, BLOCK, DOMINANT, FEW, MANY, NEXT_RESIDUAL, RANGE, RESIDUAL, SPARE_BLOCKS
from .pencil import Pencil, times


@dataclass(frozen=True, eq=False)
class Run:
    vectors: Array  # those that have converged, the dominant first
    thetas: Array  # all Ritz values in that order
    residuals: Array  # theirs, relative
    stuck: bool = False  # the steps ran out


def _block_for(count: int) -> int:
    return FEW if count <= FEW else BLOCK * (1 + (count > MANY))


def _capacity_for(count: int) -> int:
    return 2 * count + (SPARE_BLOCKS + 1) * _block_for(count)


def vectors_for(count: int) -> int:
    """That a search holds at most: the basis and the pairs found, both with their images, and blocks in the making."""
    return 2 * _capacity_for(count) + 6 * count + 6 * _block_for(count)


def lanczos(pencil: Pencil, locked: Basis, count: int, tol: float, most_steps: int, rng: np.random.Generator) -> Run:
    """Up to `count` pairs that are orthogonal to the locked ones. There are fewer if the space ends, or if the first
    are so dominant that their rounding would hide the others."""
    pool, width = pencil.pool, min(_block_for(count), pencil.size)
    capacity = min(_capacity_for(count), pencil.size + width)
    basis = Basis(pencil, capacity)
    q, images = _start(pencil, basis, locked, width, rng)
    projected, recent = np.zeros((capacity, capacity), q.dtype), 0
    for step in range(1, most_steps + 1):
        if not q.shape[1]:
            return Run(q, np.zeros(0), np.zeros(0))
        first = basis.count
        basis.append(q, images)
        last = basis.count
        q, images, projected[:last, first:last], rest = basis.complement(pencil.solve(images), [locked], recent)
        thetas, ritz = np.linalg.eigh(projected[:last, :last], UPLO="U")
        order = np.argsort(-np.abs(thetas), kind="stable")
        thetas, ritz, recent = thetas[order], ritz[:, order], first
        couplings = rest @ ritz[first:]
        residuals = np.linalg.norm(couplings, axis=0) / np.maximum(np.abs(thetas), 1e-300)
        converged = residuals <= np.maximum(tol, np.clip(ROUNDOFF * pencil.scale * np.abs(thetas), *RESIDUAL))
        done, finished = _ready(np.abs(thetas), converged, residuals, count)
        pencil.progress.report("modes", locked.count + min(done, count), locked.count + count)
        if finished or not q.shape[1] or step == most_steps:
            # One more application of the operator is at hand, and removes the error along the stiff directions.
            vectors = mixed(pool, basis.vectors, ritz[:, :done])
            mixed(pool, q, -couplings[:, :done] / thetas[:done], vectors, subtract=True)
            return Run(vectors, thetas, residuals, not finished and bool(q.shape[1]))
        newest = projected[first:last, first:last]
        if pencil.unchecked and np.abs(newest - newest.conj().T).max() > ASYMMETRY * abs(thetas[0]) and step > 3:
            pencil.trusts_sweeps = False
            return lanczos(pencil, locked, count, tol, most_steps, rng)
        if last + q.shape[1] > capacity:
            kept = count + (capacity - count) // 3
            basis.rotate(ritz[:, :kept])
            projected[:kept, :kept], recent = np.diag(thetas[:kept]), 0
    raise AssertionError("unreachable")


def _start(pencil: Pencil, basis: Basis, locked: Basis, width: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """In the range of the operator, which a singular M makes smaller than the whole space."""
    masses = np.where(pencil.masses > 0, pencil.masses, np.inf)
    noise = (rng.standard_normal((pencil.size, width)) / np.sqrt(masses)[:, None]).astype(pencil.mass.data.dtype)
    loads = basis.complement(noise, [locked])[1] if locked.count else times(pencil.mass, noise)
    return basis.complement(pencil.solve(loads), [locked])[:2] if loads.size else (loads, loads)


def _ready(sizes: Array, converged: Array, residuals: Array, count: int) -> tuple[int, bool]:
    """How many of the dominant pairs can be taken, and whether the run should end with them."""
    resolved = int(np.count_nonzero(sizes * RANGE > sizes[0]))
    done = min(int(np.argmin(np.append(converged, False))), resolved)
    if 0 < done < len(sizes) and (done == resolved or sizes[done - 1] > DOMINANT * sizes[done]):
        return done, True
    return done, count <= done < len(sizes) and bool(residuals[done] <= NEXT_RESIDUAL or done > count)
