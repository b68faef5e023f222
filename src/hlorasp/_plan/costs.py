"""What a factor and its use will cost, in memory and in seconds on a nominal core.

Nothing here reads a clock or counts threads, so the same problem always gets the same factor.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .._analysis.scaled import Scaled
from .._base.stats import Stats
from .._base.types import Array
from .._dissection.build import Dissection
from .._dissection.tree import Tree
from .._factor.choice import Choice
from .._factor.factored import Factored
from .._kernels.dissection.symbolic import subtree_sums
from .._lorasp.settings import Settings
from .._pmultigrid.build import VertexLevel
from .parameters import PARAMETERS, PRICES

_FRONT_BYTES, _SLOT_BYTES = 16, 4  # as a factor stores them


@dataclass(frozen=True)
class Forecast:
    seconds: float  # to factor
    iterations: int
    entries: float
    nbytes: float  # of the factor
    peak: float  # bytes, with the factor and without the matrix
    flops: float = 0

    @classmethod
    def of(cls, stats: Stats) -> Forecast:
        """For a factor that has been made."""
        return cls(0, 0, stats.entries, stats.nbytes, stats.nbytes, stats.flops)


class Costs:
    """For one matrix and a number of right-hand sides, which go through the factor `together` or one by one.

    The costs are those of all ranks together, and the same on each. Making them is collective.
    """

    def __init__(self, matrix: Scaled | Factored, columns: int, together: bool) -> None:
        system = matrix.system
        self._team, self._unknowns = system.team, system.matrix.numbering.total
        self._links = int(self._team.sum(len(system.matrix.indices)))
        self._sides, self._parts = 2 if matrix.kind == "general" else 1, 2 if system.dtype.kind == "c" else 1
        self._definite = matrix.kind == "spd"
        self._columns, self._together = max(columns, 1), together

    def iteration(self, factor: Forecast) -> float:
        """One step for all right-hand sides."""
        one = PRICES.swept_byte * factor.nbytes
        sweeps = self._columns * one
        if self._together:
            sweeps = min(sweeps, 2 * one + self._columns * PRICES.swept_entry * factor.entries * self._parts**2)
        rest = self._parts * (PRICES.iterated_link * self._links + PRICES.iterated_row * self._unknowns)
        return sweeps + self._columns * (rest + PRICES.iteration)

    def total(self, factor: Forecast) -> float:
        return factor.seconds + factor.iterations * self.iteration(factor)

    def made(self, stats: Stats) -> float:
        """The seconds that a factor's own counts stand for."""
        width = 1 if stats.precision == "single" else 2
        return width * self._parts * (PRICES.flop * self._parts * stats.flops + PRICES.entry * stats.entries)

    def scaling(self) -> float:
        return PRICES.start + self._parts * PRICES.scaled_link * self._links

    def ordering(self, nodes: float = 0, links: float = 0) -> float:
        """Of a graph, by default that of the unknowns."""
        return PRICES.ordered_node * (nodes or self._unknowns) + PRICES.ordered_link * (links or self._links)

    def ordering_of(self, dissection: Dissection) -> float:
        nodes = dissection.tree.nodes
        return self.ordering(*self._team.sum([len(nodes.sizes), len(nodes.links.indices)]))

    def by_width(self, width: float) -> float:
        """What the flops of an exact factor take in single precision, if the graph has that width."""
        return PRICES.flop * self._parts**2 * self._flops_by_width(width)

    def unordered(self, width: float) -> Forecast:
        """An exact factor in double precision with its ordering, by the graph's width and size alone."""
        return Forecast(self.ordering() + 2 * self.by_width(width), 0, 0, 0, 0, self._flops_by_width(width))

    def _flops_by_width(self, width: float) -> float:
        is_mesh = width < PARAMETERS.mesh_width * self._unknowns
        most = PARAMETERS.flops_by_size * self._unknowns * self._links if is_mesh else self._unknowns**3 / 3
        return self._sides * min(PARAMETERS.flops_by_width * width**3, most)

    def diagonal(self, iterations: int) -> Forecast:
        nbytes = (_FRONT_BYTES + 2 * _SLOT_BYTES + 16 * self._parts) * self._unknowns
        return Forecast(0, iterations, 2 * self._unknowns, nbytes, nbytes, self._unknowns)

    def lorasp(self, settings: Settings | None = None) -> Forecast:
        """Without settings, for those that suit a diffusion in three dimensions."""
        fit, plane = PARAMETERS.lorasp_size, settings is not None and settings.plane
        eps = fit.eps if settings is None or settings.eps is None else max(settings.eps, fit.least_eps)
        modes = None if settings is None else settings.options.near_nullspace
        row = fit.row[plane] * (self._links / max(self._unknowns, 1)) ** fit.by_length
        row *= (fit.eps / eps) ** fit.by_eps[plane] * (1 + fit.by_mode * (0 if modes is None else modes.shape[1]))
        entries = self._sides * self._unknowns * min(row, fit.most * self._unknowns ** (1 / 3))
        seconds = PRICES.lorasp_start + PRICES.lorasp_link * self._links * (self._sides * self._parts**2) ** 0.5
        nbytes = (4 if settings is None or settings.single else 8) * self._parts * entries
        return Forecast(
            seconds, PARAMETERS.lorasp_iterations, entries, nbytes, fit.peak * nbytes, fit.flops * row * entries
        )

    def is_plane(self, width: float) -> bool:
        return width**2 <= PARAMETERS.plane_width * self._unknowns

    def on_mesh(self, size: int, width: float, level: VertexLevel | None = None) -> Forecast:
        """An exact factor in single precision with its ordering, for a mesh of nodes with `size` unknowns each.

        With a `level`, that of its vertices.
        """
        unknowns, links = (
            (self._unknowns, self._links) if level is None else (level.coarse_unknowns, level.coarse_links)
        )
        nodes, whole = max(unknowns / size, 1), max(self._unknowns / size, 1)
        if self.is_plane(width):
            column = size * PARAMETERS.mesh_entries[0] * math.log2(nodes)
        else:
            thick = size * PARAMETERS.mesh_entries[1] * whole ** (1 / 3)
            column = min(thick, PARAMETERS.shell_entries * width**2 / self._unknowns) * (nodes / whole) ** (1 / 3)
        entries, ordering = self._sides * unknowns * column, self.ordering(nodes, links / size**2)
        flops, nbytes = PARAMETERS.mesh_flops * entries * column, 4 * self._parts * entries
        seconds = self._parts * (PRICES.flop * self._parts * flops + PRICES.entry * entries)
        peak = (1 + PARAMETERS.working_copy) * nbytes
        return Forecast(ordering + seconds, PARAMETERS.single_iterations, entries, nbytes, peak, flops)

    def best_vertex_level(self) -> Forecast:
        """Before it has been looked for: with few iterations, and a coarse factor for nothing."""
        nbytes, seconds = 4 * self._parts * self._links, PRICES.vertex_link * self._parts * self._links
        return Forecast(seconds, PARAMETERS.vertex_iterations, self._links, nbytes, nbytes)

    def vertex_level(self, level: VertexLevel, smoother: int, coarse: Forecast) -> Forecast:
        """For a smoother of that many bytes."""
        held = smoother + (4 + 8 * self._parts) * level.coarse_links
        seconds = PRICES.vertex_link * self._parts * self._links + coarse.seconds
        iterations = round(min(level.iterations, 10 * PARAMETERS.usual_patience))
        entries = self._links + coarse.entries
        return Forecast(seconds, iterations, entries, held + coarse.nbytes, held + coarse.peak, coarse.flops)

    def dissection(self, dissection: Dissection, choice: Choice) -> Forecast:
        tree, top, loosest = dissection.tree, dissection.top, PARAMETERS.dissection_eps[0]
        compressed = bool(choice.eps) and dissection.can_compress
        tightening = loosest / (choice.eps or loosest)
        full = PARAMETERS.full_rank[self._definite] * tightening**PARAMETERS.rank_growth
        sizes = subtree_sums(tree.parents, tree.table[1]) / full if compressed else None
        work = np.append(_work(tree.flops, np.diff(tree.entries), sizes), [tree.starts[-1], self._fronts_peak(tree)])
        work = self._team.sum(work)
        if top is not None:
            work[:3] += _work(top.flops, top.entries, top.fronts[2] / full if compressed else None)
        flops, entries, fronts, outer, working = work.tolist()
        flops, stored = self._sides * flops, self._sides * entries + 2 * self._unknowns
        computed, kept = (self._parts * (4 if single else 8) for single in (choice.single_arithmetic, choice.single))
        seconds = computed / 4 * (PRICES.flop * flops * self._parts + PRICES.entry * stored)
        iterations = PARAMETERS.single_iterations if choice.single else 1
        if compressed:
            seconds *= PRICES.compressing
            iterations += round(PARAMETERS.dissection_iterations / tightening**PARAMETERS.iteration_decay)
        if compressed or top is not None:
            working = PARAMETERS.working_copy * stored
        nbytes = kept * stored + _FRONT_BYTES * fronts + _SLOT_BYTES * (outer + 2 * self._unknowns)
        return Forecast(seconds + PRICES.front * fronts, iterations, stored, nbytes, nbytes + computed * working, flops)

    def _fronts_peak(self, tree: Tree) -> float:
        """The most entries in the stack of contribution blocks, and the room that has grown to the largest panel."""
        pivots, outer, parents = *tree.table[1:3].astype(np.float64), tree.parents
        block = outer * (outer + 1) / 2 if self._sides == 1 else outer * outer
        added = np.bincount(parents + 1, block, len(parents) + 1)[1:]
        waiting, panels = np.cumsum(block - added) + added, self._sides * pivots * (pivots + outer)
        return float(waiting.max(initial=0) + (2 if self._definite or self._sides == 2 else 3) * panels.max(initial=0))


def _work(flops: Array, entries: Array, sizes: Array | None) -> Array:
    """The flops, entries and number of some fronts, which are compressed if the `sizes` of their subdomains are given.

    In three dimensions a subdomain of size m has a boundary of about m^(2/3), and ranks of about m^(1/3).
    """
    if sizes is not None:
        shrunk = np.maximum(sizes, 1) ** (-1 / 3)
        flops, entries = flops * shrunk**3, entries * shrunk**2
    return np.array([flops.sum(), entries.sum(), len(flops)], float)
