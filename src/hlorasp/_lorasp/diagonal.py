"""The scheme's limit, in which every unknown is a cluster and every coupling is dropped: the diagonal as the factor."""

from __future__ import annotations

import math

import numpy as np

from .._analysis.scaled import Scaled
from .._base.options import KINDS
from .._base.stats import LevelStats, ProcessStats, Stats
from .._base.types import Array
from .._factor.choice import DIAGONAL, Hopeless
from .._factor.factor import Factor, Level, Stage
from .._kernels.fronts import Fronts
from .._kernels.memory import Budget
from .._parallel.threads import Pool

_REDUCTION = 1e-10  # of the residual, for which the iterations are predicted
_PROBED_STEPS = 10
_LEAST_PIVOT = 1e-3  # of the scaled matrix


def scaled_diagonal(scaled: Scaled) -> Array:
    diagonal: Array = scaled.matrix.local().diagonal() * scaled.scale.rows * scaled.scale.columns
    return diagonal


def _pivots(scaled: Scaled) -> Array | None:
    if scaled.kind == "spd":
        return np.ones(scaled.matrix.count, scaled.matrix.data.dtype)
    diagonal = scaled_diagonal(scaled)
    return diagonal if scaled.system.team.all((np.abs(diagonal) >= _LEAST_PIVOT).all()) else None


def predict_iterations(scaled: Scaled, most: float, pool: Pool) -> int | None:
    """From a few steps of the conjugate residual method, or None as soon as they fall behind the rate of `most`.

    The load has a mean, which a matrix with smooth modes fails to reduce from the first step on.
    """
    matrix, team, (rows, columns) = scaled.matrix, scaled.system.team, scaled.scale
    if (pivots := _pivots(scaled)) is None:
        return None
    columns = columns / pivots
    r = np.random.default_rng(team.rank).uniform(-0.5, 1.5, matrix.count).astype(pivots.dtype)
    squares, previous = [team.sum(np.vdot(r, r).real)], None
    for step in range(1, _PROBED_STEPS + 1):
        image = rows * matrix.multiply(columns * r, pool)
        if previous is not None:
            image -= team.sum(np.vdot(previous, image)) * previous
        previous = image / (math.sqrt(team.sum(np.vdot(image, image).real)) or 1)
        r -= team.sum(np.vdot(previous, r)) * previous
        squares.append(team.sum(np.vdot(r, r).real))
        reached, rate = math.sqrt(squares[-1] / squares[0]), math.sqrt(squares[-1] / squares[-2])
        if reached <= _REDUCTION:
            return step
        if not (reached <= _REDUCTION ** (step / most) and rate < 1):
            return None
    iterations = _PROBED_STEPS + math.log(_REDUCTION / reached) / math.log(rate)
    return math.ceil(iterations) if iterations <= most else None


def factor(scaled: Scaled, budget: Budget, pool: Pool) -> tuple[Factor, Stats]:
    """A front for each unknown."""
    team, count, nothing = scaled.system.team, scaled.matrix.count, np.zeros(0, np.int64)
    if (pivots := _pivots(scaled)) is None:
        raise Hopeless("met a small entry on the diagonal")
    headers, slots = np.zeros((count, 4), np.int32), np.arange(count, dtype=np.int32)
    headers[:, :2], values = 1, np.zeros(2 * count, pivots.dtype)
    values[::2] = 1 / pivots
    fronts = Fronts(KINDS.index(scaled.kind), count, headers, slots, values)
    level = Level(count, None, slots, [Stage([[[fronts]]], nothing, None)], nothing)
    budget.reserve(level.nbytes)
    unknowns, entries, nbytes = map(int, team.sum([count, level.entries, level.nbytes]))
    counts = [] if team.comm is None else team.gather(count).tolist()
    stats = Stats(
        kind=scaled.kind,
        precision="double",
        eps=DIAGONAL.eps,
        rank=None,
        threads=int(team.max(pool.size)),
        repairs=0,
        delayed=0,
        null_pivots=0,
        entries=entries,
        nbytes=nbytes,
        flops=float(unknowns),
        seconds=0.0,
        levels=(LevelStats(unknowns, unknowns, 0.0, 0, entries, nbytes, 0.0),),
        processes=tuple(ProcessStats(0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0, 0, 0, own, 2 * own) for own in counts),
    )
    return Factor.of(scaled, scaled.kind, [level], pool), stats
