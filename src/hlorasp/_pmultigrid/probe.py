"""Where the smoother will fail, and how well it will do on the rest."""

from __future__ import annotations

import numpy as np

from .._base.types import Array
from .._kernels import galerkin
from .._parallel.rows import Rows
from .._parallel.threads import Pool
from .coarse import selected
from .groups import Groups
from .layout import Layout
from .overlap import MESHED, Overlap, spread_out
from .parameters import PARAMETERS
from .shares import on_shares


def in_slivers(overlap: Overlap, groups: Groups, fine: Array, scale: Array, pool: Pool) -> Array:
    """The unknowns of groups whose scaled rows are unusually heavy. A flat cell is stiff against few of its nodes'
    motions, and no node can follow the others alone. The coarse factor takes them all at once."""
    matrix, squares = overlap.matrix, np.empty(overlap.matrix.count)
    scale = matrix.numbering.halo.extend(scale * (overlap.roles[overlap.own] == MESHED))
    on_shares(pool, galerkin.row_squares, matrix.indptr, matrix.indptr, matrix.indices, matrix.data, scale, squares)
    sums = np.bincount(groups.label + 1, overlap.spread(squares, 0))
    means = (sums / np.append(np.inf, groups.sizes))[groups.label + 1]
    sample = means[overlap.sample(fine)]
    heavy: Array = means > max(times * overlap.quantile(sample, share) for share, times in PARAMETERS.slivers)
    return heavy


def relaxation_rate(matrix: Rows, layout: Layout, fine: Array, scale: Array, pool: Pool) -> float:
    """The factor by which a sweep lessens an error that vanishes on the coarse unknowns, in a sample of the chunks.

    That is the part of the error which the cycle leaves to the smoother.
    """
    names, scale = np.full(matrix.numbering.known, -1, np.int32), matrix.numbering.halo.extend(scale)
    by_slot, bounds, total, count = layout.rows(), layout.chunks * layout.size, 0.0, 0
    for chunk in spread_out(np.arange(len(bounds) - 1), PARAMETERS.probed_chunks):
        rows = by_slot[bounds[chunk] : bounds[chunk + 1]]
        rows = rows[(rows >= 0) & fine[rows]]
        names[rows] = order = np.arange(len(rows), dtype=np.int32)
        (starts, columns, values), names[rows] = selected(matrix, rows, names, scale, scale, pool), -1
        error, sizes = np.random.default_rng(chunk).standard_normal(len(rows)).astype(values.dtype), []
        with np.errstate(all="ignore"):
            for _ in range(2 * PARAMETERS.probe_sweeps):
                galerkin.relax(starts, columns, values, order, 0 * order, error)
                sizes.append(np.linalg.norm(error) + 1e-100)
            rate = (sizes[-1] / sizes[PARAMETERS.probe_sweeps - 1]) ** (1 / PARAMETERS.probe_sweeps)
        total, count = total + len(rows) * np.fmin(rate, 2), count + len(rows)
    total, count = matrix.team.sum((total, count))
    return float(total / max(count, 1))
