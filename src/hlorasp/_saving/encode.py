"""A factorization as a tree of plain values and arrays. The keys are the file format: they do not follow renamings."""

from dataclasses import asdict
from typing import Any

from .._factor.factor import Join, Level, Stage
from .._factor.factored import Factored
from .._parallel.halo import Halo
from .._parallel.rows import Rows
from .._pmultigrid.cycle import VertexFactor
from .blocks import encode_blocks

SAVED_OPTIONS = (
    "eps", "rank", "truncation", "kind", "cluster_size", "partition", "near_nullspace", "precision", "threads",
    "memory_limit", "schedule", "algorithm",
)  # fmt: skip


def encode(factored: Factored) -> dict[str, Any]:
    system, matrix, factor = factored.system, factored.system.matrix, factored.factor
    return {
        "dtype": system.dtype.name,
        "rows": system.rows,
        "move": _halo(system.move),
        "stored_pattern": system.stored_pattern,
        "matrix": _matrix(matrix),
        "equations": {"indices": factor.equations.indices, "scale": factor.equations.scale},
        "unknowns": {"indices": factor.unknowns.indices, "scale": factor.unknowns.scale},
        "matching": _halo(factor.unknowns.move),
        "fixed_sign": 0 if factor.fixed is None else factor.fixed.sign,
        "blocks": encode_blocks(factor.blocks),
        "vertex_level": _vertex_level(factor) if isinstance(factor, VertexFactor) else None,
        "levels": [] if isinstance(factor, VertexFactor) else [_level(level) for level in factor.levels],
        "options": {name: getattr(factored.options, name) for name in SAVED_OPTIONS},
        "stats": asdict(factored.stats),
    }


def _vertex_level(factor: VertexFactor) -> dict[str, Any]:
    recipe, layout, interpolation = factor.recipe, factor.recipe.layout, factor.recipe.interpolation
    prolongation = interpolation.prolongation
    return {
        "size": layout.size,
        "slots": layout.slots,
        "chunks": layout.chunks,
        "colours": layout.colours,
        "late": layout.late,
        "sweeps": recipe.sweeps,
        "dtype": recipe.dtype.name,
        "prolongation": _matrix(prolongation),
        "left": None if interpolation.left is prolongation.data else interpolation.left,
        "kept": interpolation.coarse,
        "coarse": encode(factor.coarse),
    }


def _matrix(matrix: Rows) -> dict[str, Any]:
    return {"indptr": matrix.indptr, "indices": matrix.indices, "data": matrix.data, "ghosts": matrix.numbering.ghosts}


def _halo(halo: Halo | None) -> dict[str, Any] | None:
    return None if halo is None else {"offers": list(halo.offers.items()), "counts": halo.counts.astype("i8")}


def _level(level: Level) -> dict[str, Any]:
    return {
        "length": level.length,
        "fold": _halo(level.fold),
        "join": None if level.join is None else _join(level.join),
        "inputs": level.inputs,
        "outputs": level.outputs,
        "stages": [_stage(stage) for stage in level.stages],
    }


def _join(join: Join) -> dict[str, Any]:
    return {"kept": join.kept, "places": join.places, "sent": join.sent, "halo": _halo(join.halo)}


def _stage(stage: Stage) -> dict[str, Any]:
    waves = [[[[run.headers, run.slots, run.values] for run in task] for task in wave] for wave in stage.waves]
    return {"waves": waves, "ghosts": stage.ghosts, "halo": _halo(stage.halo)}
