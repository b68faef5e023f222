"""Whether an exact factor stands for its matrix to rounding, which no local rule for the pivots can promise."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._analysis.parameters import PARAMETERS
from .._analysis.scaled import Scaled
from .._analysis.symmetry import both_sides
from .._base.stats import Stats
from .._base.types import Array
from .._parallel.rows import Rows
from .._parallel.threads import Pool
from .factor import Factor


def is_stable(scaled: Scaled, factor: Factor, stats: Stats, pool: Pool) -> bool:
    """By one solve. Its right-hand side is a product with the matrix, so that a singular matrix can pass."""
    if stats.eps or stats.rank is not None or (stats.kind == "spd" and stats.algorithm == "dissection"):
        return True
    matrix, scale = scaled.matrix, scaled.scale
    with np.errstate(all="ignore"):
        b = matrix.multiply(probe(matrix) * scale.columns, pool)
        x = replace(factor, fixed=None, blocks=None).apply(b[:, None], False, pool)[:, 0]
        return is_solution(scaled, x if scaled.columns is None else scaled.columns.take(x), b, stats.precision, pool)


def probe(matrix: Rows) -> Array:
    return np.random.default_rng([5, matrix.team.rank]).uniform(-1, 1, matrix.count).astype(matrix.data.dtype)


def is_solution(scaled: Scaled, x: Array, b: Array, precision: str, pool: Pool) -> bool:
    """To rounding, in the largest norm of the scaled system."""
    matrix, (rows, columns) = scaled.matrix, scaled.scale
    sums = np.maximum(np.abs(rows) * matrix.row_norms(pool, columns, summed=True), 1)
    parts = rows * (b - matrix.multiply(x, pool)) / sums, x / columns
    residual, size = matrix.team.max([np.nan_to_num(np.abs(part).max(initial=0), nan=np.inf) for part in parts])
    roundoffs = PARAMETERS.stable + PARAMETERS.stable_growth * matrix.numbering.total**0.5
    tolerance = roundoffs * 2.0 ** (-53 if precision == "double" else -24)
    tolerance *= PARAMETERS.last_resort if scaled.strict else 1
    if residual > tolerance * size and scaled.kind != "general":
        tolerance += _asymmetry(scaled, pool)
    return bool(residual <= tolerance * size < np.inf)


def _asymmetry(scaled: Scaled, pool: Pool) -> float:
    """What assembly has left of it is no fault of the factor, which reads one triangle."""
    sides, (rows, columns) = both_sides(scaled.matrix, pool), scaled.scale
    gaps = sides.rows.data - (sides.transposed if scaled.kind == "symmetric" else sides.transposed.conj())
    sums = np.abs(rows) * sides.rows.with_data(gaps).row_norms(pool, columns, summed=True)
    return float(sides.rows.team.max(sums.max(initial=0)))
