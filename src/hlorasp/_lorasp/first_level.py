"""Level 0's input: the entries of the scaled matrix, and their clusters."""

from __future__ import annotations

import numpy as np

from .._analysis.scaled import Scaled
from .._analysis.scaling import scaled_entries
from .._analysis.symmetry import Sides
from .._base.types import Array, scalar_of
from .._parallel.threads import Pool
from .levels import first_level
from .matrix import LevelMatrix
from .plan import Plan, make_plan
from .settings import Settings


def scaled_values(sides: Sides, scaled: Scaled, single: bool, pool: Pool) -> list[Array]:
    rows, scale, dtype = sides.rows, scaled.scale, scalar_of(sides.rows.data.dtype, single=single)
    values = [scaled_entries(rows, scale.rows, scale.columns, dtype, pool)]
    if scaled.kind == "general":
        values.append(scaled_entries(rows.with_data(sides.transposed), scale.columns, scale.rows, dtype, pool))
    return values


def first_plan(sides: Sides, values: list[Array], settings: Settings, pool: Pool) -> Plan:
    strengths = values[0]  # the graph kernels ignore signs
    if len(values) > 1 or strengths.dtype != np.float32:
        strengths = pool.fill(np.empty(len(strengths), np.float32), lambda *both: np.abs(both).sum(axis=0), *values)
    return make_plan(first_level(sides.rows.with_data(strengths), settings, pool), pool)


def first_matrix(sides: Sides, scaled: Scaled, values: list[Array], settings: Settings, pool: Pool) -> LevelMatrix:
    rows = sides.rows
    modes = scaled.modes(settings.options.near_nullspace, values[0].dtype, pool, settings.keeps_constant)
    sizes, weights = np.ones(rows.count, np.int32), np.ones(rows.count)
    return LevelMatrix(rows.numbering, rows.indptr, rows.indices, rows.indptr, values, sizes, weights, modes)
