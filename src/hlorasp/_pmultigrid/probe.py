"""How well the smoother will do, from a few sweeps on the fine unknowns of some patches."""

from __future__ import annotations

import numpy as np

from .._base.types import Array
from .._kernels import galerkin
from .._parallel.rows import Rows
from .._parallel.threads import Pool
from .coarse import selected
from .parameters import PARAMETERS

_PATCHES = 4


def relaxation_rate(matrix: Rows, fine: Array, scale: Array, pool: Pool) -> float:
    """The factor by which a sweep lessens an error that vanishes on the coarse unknowns. It is the part of the error
    that the cycle leaves to the smoother. `fine` lists the own fine unknowns, neighbours together."""
    length = min(PARAMETERS.probe_unknowns, len(fine) // _PATCHES)
    names, rates = np.full(matrix.numbering.known, -1, np.int32), np.zeros(_PATCHES)
    scale, order = matrix.numbering.halo.extend(scale), np.arange(length, dtype=np.int32)
    for patch in range(_PATCHES if length else 0):
        rows = fine[patch * (len(fine) // _PATCHES) :][:length]
        names[rows] = order
        arrays, names[rows] = selected(matrix, rows, names, scale, scale, pool), -1
        error, sizes = np.random.default_rng(patch).standard_normal(length).astype(matrix.data.dtype), []
        for _ in range(PARAMETERS.probe_sweeps):
            galerkin.relax(*arrays, order, 0 * order, error)
            sizes.append(np.linalg.norm(error))
        half = len(sizes) // 2
        with np.errstate(all="ignore"):
            rates[patch] = np.nan_to_num((sizes[-1] / max(sizes[-1 - half], 1e-300)) ** (1 / half), nan=2, posinf=2)
    total, count = matrix.team.sum((rates.sum() * length, _PATCHES * length))
    return float(total / max(count, 1))
