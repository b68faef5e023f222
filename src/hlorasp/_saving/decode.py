"""A factorization from its saved tree. The kernels trust their indices, so every index is checked here."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from .._analysis.fixed_rows import FixedRows, find_fixed_rows
from .._base.options import ALGORITHMS, KINDS, Options, check_choice, check_integer, check_number
from .._base.stats import LevelStats, ProcessStats, Stats, text_table
from .._base.types import Array
from .._check.inputs import require_same, widened
from .._check.system import System
from .._factor.factor import Factor, Join, Level, Placement, Run, Stage
from .._factor.factored import Factored, own_options
from .._kernels.fronts import Fronts
from .._kernels.galerkin import MOST_COMPONENTS
from .._kernels.memory import Budget
from .._kernels.sweep import Sweeper
from .._parallel.halo import Halo
from .._parallel.rows import Numbering, Rows
from .._parallel.team import Team
from .._parallel.threads import Pool
from .._pmultigrid.cycle import Cycle, Recipe, VertexFactor
from .._pmultigrid.interpolation import Interpolation
from .._pmultigrid.layout import Layout
from .blocks import decode_blocks

_TYPES = ("float32", "float64", "complex64", "complex128")
_MOST_SWEEPS = 16  # so that a damaged file cannot ask for much work


def decode(tree: Any, team: Team) -> Factored:
    dtype = np.dtype(check_choice("dtype", tree["dtype"], _TYPES))
    matrix, stats = _matrix(tree["matrix"], widened(dtype), team), _stats(tree["stats"])
    outline = [None if level.get("join") else len(level["stages"]) for level in tree["levels"]]
    require_same(team, {"the outline": (dtype, stats.kind, stats.algorithm, outline)})
    rows = check_integer("rows", tree["rows"], 0)
    _require(team.sum(rows) == matrix.numbering.total, "the row counts differ")
    move = _halo(tree["move"], rows, matrix.count, team)
    system = System(matrix, dtype, rows, move, check_integer("stored_pattern", tree["stored_pattern"], 0))

    placements = [_placement(tree[name], matrix.count) for name in ("equations", "unknowns")]
    placements[1] = replace(placements[1], move=_halo(tree.get("matching"), matrix.count, matrix.count, team))
    options = own_options(Options(**tree["options"]), system)
    fixed, rest = _fixed_rows(tree.get("fixed_sign", 0), matrix)
    factor = Factor(team, stats.kind, placements[0], placements[1], [], fixed)
    if stats.algorithm == "pmultigrid":
        return Factored(system, options, _vertex_factor(tree["vertex_level"], factor, rest), stats, None)
    blocks = decode_blocks(tree.get("blocks"), matrix, stats.kind)
    return Factored(system, options, replace(factor, levels=_levels(tree, matrix, stats), blocks=blocks), stats, None)


def _levels(tree: Any, matrix: Rows, stats: Stats) -> list[Level]:
    levels: list[Level] = []
    for level in tree["levels"]:
        below = len(levels[-1].inputs if level.get("join") else levels[-1].outputs) if levels else matrix.count
        levels.append(_level(level, below, matrix, KINDS.index(stats.kind)))
    _require(
        not (levels[0].fold or levels[0].join) and (levels[-1].join or not len(levels[-1].outputs)),
        "a level is missing",
    )
    return levels


def _vertex_factor(tree: Any, frame: Factor, matrix: Rows) -> VertexFactor:
    """The smoother is made again from the matrix, which also checks the colours."""
    coarse, layout = decode(tree["coarse"], frame.team), _layout(tree, matrix.count)
    below, sweeps = coarse.system.matrix, check_integer("sweeps", tree["sweeps"], 1)
    dtype = np.dtype(check_choice("dtype", tree["dtype"], _TYPES))
    require_same(frame.team, {"the cycle": (layout.size, sweeps, dtype)})
    _require(sweeps <= _MOST_SWEEPS and widened(dtype) == below.data.dtype == matrix.data.dtype, "the cycle is unknown")
    prolongation = _matrix(tree["prolongation"], np.dtype(float), frame.team, frame.team.offsets(coarse.system.rows))
    _require(prolongation.count == matrix.count, "the prolongation has the wrong size")
    left = prolongation.data if tree["left"] is None else _array(tree["left"], float, len(prolongation.data))
    kept = _indices(tree["kept"], np.int32, matrix.count, coarse.system.rows)
    row_scale, scale = (np.abs(side.by_row(side.scale)) for side in (frame.equations, frame.unknowns))
    _require(row_scale.all() and scale.all(), "a scale is zero")
    recipe = Recipe(matrix, layout, Interpolation(prolongation, left, kept), row_scale, scale, dtype, sweeps)
    return VertexFactor(
        frame.team, frame.kind, frame.equations, frame.unknowns, coarse.factor.levels, frame.fixed, recipe=recipe,
        cycle=Cycle(recipe, False, Budget(), Pool(1)), coarse=coarse,
    )  # fmt: skip


def _layout(tree: Any, rows: int) -> Layout:
    size, late = check_integer("size", tree["size"], 1), check_integer("late", tree["late"], 0)
    chunks = _indices(tree["chunks"], np.int32, rows + 1)
    colours = _indices(tree["colours"], np.int32, len(chunks))
    ascending = all(starts[0] == 0 and (starts[1:] > starts[:-1]).all() for starts in (chunks, colours))
    _require(ascending and colours[-1] == len(chunks) - 1 and late < len(colours), "the chunks are out of order")
    _require(size <= MOST_COMPONENTS, "the nodes are too large")
    slots = _indices(tree["slots"], np.int32, int(chunks[-1]) * size + rows, rows)
    _require(np.bincount(slots).max(initial=1) == 1, "an index is repeated")
    return Layout(size, slots, chunks, colours, late)


def _fixed_rows(sign: int, matrix: Rows) -> tuple[FixedRows | None, Rows]:
    _require(sign in (-1, 0, 1), "the sign of the fixed rows is none")
    require_same(matrix.team, {"the sign of the fixed rows": sign})
    return find_fixed_rows(matrix, sign) if sign else (None, matrix)


def _require(condition: Any, fault: str) -> None:
    if not condition:
        raise ValueError(fault)


def _array(array: Array, dtype: Any, length: int | None = None) -> Array:
    fits = array.dtype == dtype and array.ndim == 1 and length in (None, len(array))
    _require(fits and np.isfinite(array).all(), "an array has the wrong type or length, or is not finite")
    return array


def _indices(array: Array, dtype: Any, end: int, length: int | None = None) -> Array:
    _require(((_array(array, dtype, length) >= 0) & (array < end)).all(), "an index is out of range")
    return array


def _permutation(array: Array) -> Array:
    _require(np.bincount(_indices(array, np.int32, len(array)), minlength=len(array)).all(), "an index is repeated")
    return array


def _matrix(tree: Any, dtype: np.dtype[Any], team: Team, offsets: Array | None = None) -> Rows:
    indptr, data = _array(tree["indptr"], np.int64), _array(tree["data"], dtype)
    _require(
        indptr[0] == 0 and indptr[-1] == len(data) and (indptr[1:] >= indptr[:-1]).all(), "the rows are out of order"
    )
    offsets = team.offsets(len(indptr) - 1) if offsets is None else offsets  # of the columns
    numbering = Numbering.of(team, offsets, _indices(tree["ghosts"], np.int64, offsets[-1]))
    return Rows(indptr, _indices(tree["indices"], np.int32, numbering.known, len(data)), data, numbering)


def _stats(tree: Any) -> Stats:
    parts = {"levels": LevelStats, "processes": ProcessStats}
    stats = Stats(**{**tree, **{name: tuple(kind(**item) for item in tree[name]) for name, kind in parts.items()}})
    check_choice("kind", stats.kind, KINDS)
    check_choice("algorithm", stats.algorithm, ALGORITHMS)
    check_number("null_pivots", stats.null_pivots)
    text_table(stats)  # fails if a figure is not a number
    return stats


def _placement(tree: Any, rows: int) -> Placement:
    return Placement(_permutation(_array(tree["indices"], np.int32, rows)), _array(tree["scale"], np.float64, rows))


def _halo(tree: Any, source: int, target: int, team: Team, optional: bool = False) -> Halo | None:
    """A halo from `source` own entries to `target` entries. Without one the entries stay, unless it is optional."""
    offers = {} if tree is None else {rank: _indices(rows, np.int32, source) for rank, rows in tree["offers"]}
    counts = (
        np.zeros(team.size, np.int64) if tree is None else _indices(tree["counts"], np.int64, target + 1, team.size)
    )
    _require(
        all(isinstance(rank, int) and 0 <= rank < team.size and len(offers[rank]) for rank in offers),
        "a rank is unknown",
    )
    promised = team.exchange({rank: np.array([len(rows)]) for rank, rows in offers.items()}, np.int64)
    expected = {rank: count for rank, count in enumerate(counts.tolist()) if count}
    _require(
        {rank: count[0] for rank, count in promised.items()} == expected, "the ranks disagree about their messages"
    )
    _require(target == (source if tree is None and not optional else counts.sum()), "the sizes of two parts differ")
    return None if tree is None else Halo(team, offers, counts)


def _run(kind: int, length: int, headers: Array, slots: Array, values: Array) -> Run:
    """Clusters have five numbers in their headers, and fronts four."""
    return (Fronts if headers.shape[1:] == (4,) else Sweeper)(kind, length, headers, slots, values)


def _join(tree: Any, below: int, above: int, team: Team) -> Join:
    kept, sent = (_indices(tree[name], np.int32, below) for name in ("kept", "sent"))
    halo = _halo(tree["halo"], above, len(sent), team, optional=True)
    if halo is None:
        raise ValueError("a join has no messages")
    return Join(kept, _indices(tree["places"], np.int32, above, len(kept)), sent, halo)


def _level(tree: Any, below: int, matrix: Rows, kind: int) -> Level:
    team, inputs = matrix.team, _permutation(tree["inputs"])
    length = check_integer("length", tree["length"], len(inputs))
    ghost_count = sum(len(stage["ghosts"]) for stage in tree["stages"])
    _require(length <= matrix.numbering.total + ghost_count, "a level is larger than the matrix")
    join = _join(tree["join"], below, len(inputs), team) if tree.get("join") else None
    fold, stages = None if join else _halo(tree["fold"], below, len(inputs), team), []
    team = Team() if join else team  # the ghosts are then those of threads
    for stage in tree["stages"]:
        ghosts = _indices(stage["ghosts"], np.int64, length)
        waves = [[[_run(kind, length, *run) for run in task] for task in wave] for wave in stage["waves"]]
        stages.append(Stage(waves, ghosts, _halo(stage["halo"], len(inputs), len(ghosts), team, optional=True)))
    level = Level(length, fold, inputs, stages, _indices(tree["outputs"], np.int64, len(inputs)), join)
    _require(
        all(widened(run.values.dtype) == matrix.data.dtype for run in level.runs()), "the factor has the wrong type"
    )
    return level
