"""The vertex level's analysis, and its factor: smooth the unknowns of edges and faces, and factor the vertices'."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._analysis.fixed_rows import find_fixed_rows
from .._analysis.scaled import Scaled
from .._base.options import Options
from .._base.progress import Progress
from .._base.stats import LevelStats, Stats
from .._base.types import Array, ranges, scalar_of
from .._check.system import System
from .._factor.choice import Hopeless
from .._factor.clock import Clock
from .._factor.factor import Factor, Placement
from .._factor.factored import Factored
from .._kernels.memory import Budget
from .._parallel.rows import Rows
from .._parallel.threads import Pool
from .basis import find_basis
from .coarse import coarse_matrix
from .cycle import Cycle, Recipe, VertexFactor
from .interpolation import Interpolation, find_parents, interpolate
from .layout import Layout, lay_out
from .overlap import HELD, Overlap, diagonal_of, roles_of
from .parameters import PARAMETERS
from .probe import in_slivers, relaxation_rate
from .smoother import Misfit
from .topology import Topology, find_topology, first_look

FactorCoarse = Callable[[System, Array | None], Factored]

_BYTES_PER_ROW = 100  # of the transfers and the indices of a cycle


@dataclass(frozen=True, eq=False)
class VertexLevel:
    """What new values in the same pattern can reuse. The counts are over all ranks."""

    layout: Layout
    interpolation: Interpolation
    hierarchical: bool
    coarse_unknowns: int
    coarse_links: int  # about the entries of the coarse matrix
    rate: float  # of the smoother on the fine unknowns
    sweeps: int

    @property
    def iterations(self) -> float:
        """About how many gain eight digits; infinite if the smoother diverges."""
        return PARAMETERS.iterations[self.hierarchical] / (1 - max(self.rate, 0.6)) if self.rate < 1 else np.inf

    def smoother_bytes(self, scaled: Scaled, single: bool = True) -> int:
        """About those of all but the coarse factor. A cycle reads them ``2 * sweeps`` times. Collective."""
        matrix = scaled.system.matrix
        each = scalar_of(matrix.data.dtype, single=single).itemsize + 4 / self.layout.size**2
        return int(matrix.team.sum(int(each * len(matrix.data)) + _BYTES_PER_ROW * matrix.count))


def analyse(scaled: Scaled, pool: Pool, *, insist: bool = False) -> VertexLevel | None:
    """None if the matrix shows no elements of higher order, or without `insist` if a sample does not. Collective."""
    if scaled.blocks is not None:
        return None
    matrix, team = _unmatched(scaled), scaled.system.team
    (diagonal, alone), (row_scale, scale) = diagonal_of(matrix, pool), _scales(scaled)
    roles, phase = roles_of(diagonal * row_scale * scale, alone, team)
    overlap = Overlap.of(matrix, roles)
    vertices = first_look(overlap, insist)
    if vertices is None or (topology := find_topology(overlap, vertices, pool)) is None:
        return None
    if scaled.system.move is not None:
        topology = _in_callers_order(topology, overlap, scaled.system)
    unit = overlap.spread(1 / np.sqrt(np.where(diagonal == 0, 1, np.abs(diagonal))), 0)
    basis = find_basis(overlap, topology, unit, phase, symmetric=scaled.kind != "general")
    fine, parents, second = find_parents(overlap, topology, basis, overlap.spread(np.abs(diagonal), 0))
    fine &= ~in_slivers(overlap, topology.groups, fine, unit[overlap.own], pool)
    if not team.any(fine[overlap.own].any()):
        return None
    layout = lay_out(overlap, topology, basis.component, second, pool)
    interpolation = interpolate(overlap, fine, parents, layout.order(), basis)
    unknowns = interpolation.prolongation.numbering.total
    links = int(unknowns * _coarse_row_length(overlap, ~fine & (overlap.roles != HELD)))
    rate = relaxation_rate(matrix, layout, fine[overlap.own], unit[overlap.own], pool)
    return VertexLevel(layout, interpolation, basis.hierarchical, unknowns, links, rate, PARAMETERS.sweeps)


def _in_callers_order(topology: Topology, overlap: Overlap, system: System) -> Topology:
    """A node whose rows went to several ranks must still list its components as the others do."""
    names = system.take_in(system.team.offsets(system.rows)[system.team.rank] + np.arange(system.rows))
    groups, members = topology.groups, topology.groups.members
    members = members[np.lexsort((overlap.spread(names, -1)[members], groups.label[members]))]
    return replace(topology, groups=replace(groups, members=members))


def _coarse_row_length(overlap: Overlap, coarse: Array) -> float:
    rows = overlap.sample(coarse)
    columns = overlap.indices[ranges(overlap.indptr[rows], overlap.indptr[rows + 1] - overlap.indptr[rows])]
    entries, count = overlap.team.sum((np.count_nonzero(coarse[columns]), len(rows)))
    return float(entries / max(count, 1))


def _unmatched(scaled: Scaled) -> Rows:
    """A matching of columns to the diagonal would hide the mesh, and the smoother leaves the constraints alone."""
    return scaled.matrix if scaled.columns is None else find_fixed_rows(scaled.system.matrix)[1]


def _scales(scaled: Scaled) -> tuple[Array, Array]:
    rows, columns = scaled.scale
    return np.abs(rows), columns if scaled.columns is None else scaled.columns.give_back(columns)


def coarse_system(
    scaled: Scaled, level: VertexLevel, pool: Pool, near_nullspace: Array | None = None
) -> tuple[System, Array | None]:
    """The vertices' matrix in the caller's units, and the caller's near-nullspace vectors on its unknowns."""
    system, layout, interpolation = scaled.system, level.layout, level.interpolation
    matrix = coarse_matrix(_unmatched(scaled), interpolation, layout.slots >= layout.smoothed, pool)
    modes = None if near_nullspace is None else system.take_in(near_nullspace)[interpolation.coarse]
    return System(matrix, system.dtype, matrix.count, None, 0), modes


def factor(
    scaled: Scaled, level: VertexLevel, options: Options, budget: Budget, pool: Pool, progress: Progress,
    factor_coarse: FactorCoarse,
) -> tuple[Factor, Stats]:  # fmt: skip
    team, clock, matrix = scaled.system.team, Clock(scaled.system.team), _unmatched(scaled)
    if options.algorithm == "auto" and level.iterations > PARAMETERS.most_iterations:
        raise Hopeless("found that smoothing does not lessen the error on the edges")
    progress.report("analysis", 1, 1)
    dtype = scalar_of(matrix.data.dtype, single=options.precision != "double")
    recipe = Recipe(matrix, level.layout, level.interpolation, *_scales(scaled), dtype, level.sweeps)
    try:
        budget.reserve(_BYTES_PER_ROW * matrix.count)
        cycle = Cycle(recipe, False, budget, pool)
    except Misfit:
        if (fresh := analyse(scaled, pool, insist=True)) is None:
            raise Hopeless("found no elements of higher order in the new pattern") from None
        return factor(scaled, fresh, options, budget, pool, progress, factor_coarse)
    system, modes = coarse_system(scaled, level, pool, options.near_nullspace)
    budget.reserve(system.matrix.nbytes)
    seconds = float(team.max(clock.elapsed))
    coarse = factor_coarse(system, modes)

    kind = "hermitian" if scaled.kind == "spd" and coarse.stats.kind != "spd" else scaled.kind
    everything = np.arange(matrix.count, dtype=np.int32)
    equations = Placement(everything, scaled.scale.rows)
    places, move = (everything, None) if scaled.columns is None else (scaled.columns.places, scaled.columns.move)
    made = VertexFactor(
        team, kind, equations, Placement(places, scaled.scale.columns, move), coarse.factor.levels, scaled.fixed,
        recipe=recipe, cycle=cycle, coarse=coarse,
    )  # fmt: skip
    return made, _summarize(made, seconds, clock)


def _summarize(made: VertexFactor, seconds: float, clock: Clock) -> Stats:
    """The first level is the smoother. Its clusters are the nodes, and their rank is the number of components."""
    team, layout, below = made.team, made.recipe.layout, made.coarse.stats
    held = made.cycle.nbytes + made.coarse.system.matrix.nbytes
    nodes, entries, nbytes = map(int, team.sum((layout.chunks[-1], made.cycle.entries, held)))
    unknowns, kept = made.recipe.matrix.numbering.total, made.coarse.system.matrix.numbering.total
    first = LevelStats(nodes, unknowns, kept / max(nodes, 1), layout.size, entries, nbytes, seconds)
    shares = team.gather((len(layout.slots), made.cycle.entries)).tolist()
    processes = tuple(
        replace(process, other=process.other + seconds, rows=rows, entries=process.entries + own)
        for process, (rows, own) in zip(below.processes, shares, strict=False)
    )
    return replace(
        below, algorithm="pmultigrid", kind=made.kind, entries=below.entries + entries, nbytes=below.nbytes + nbytes,
        seconds=float(team.max(clock.elapsed)), levels=(first, *below.levels), processes=processes,
    )  # fmt: skip
