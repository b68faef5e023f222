"""What a factor and its use will cost, in seconds on a nominal core. Only ratios of these matter.

Nothing here reads a clock, so the same problem always gets the same factor.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._analysis.scaled import Scaled
from .._base.stats import Stats
from .._base.types import Array
from .._dissection.build import Dissection
from .._factor.choice import Choice
from .._kernels.dissection.symbolic import subtree_sums

_FLOP = 16e-12  # real and in single precision, within a large product
_ENTRY, _FRONT = 6e-9, 2e-6  # beside the flops
_SWEPT_BYTE, _SWEPT_ENTRY = 0.2e-9, 0.2e-9  # for one right-hand side, and for each of many
_ITERATED_LINK, _ITERATED_ROW, _ITERATION = 1e-9, 25e-9, 1e-4
_ORDERED_LINK, _ORDERED_NODE = 0.2e-6, 1e-6
_FLOPS_BY_WIDTH = 12  # of an exact factor, over the cube of the graph's width
_LORASP_LINK, _LORASP_ENTRIES, _LORASP_START = 0.4e-6, 11, 0.03  # seconds and entries for each link, and seconds
_ITERATIONS = {"double": 1, "single": 3, "dissection": 22, "lorasp": 18}

# Compressed dissection, fitted to 22 systems of finite elements and grids. A quarter is a usual error.
_FITTED_EPS = 0.05
_FULL_RANK = {True: 2000, False: 3000}  # unknowns in a subdomain whose front does not shrink: if definite, and if not
_RANK_GROWTH, _ITERATION_DECAY = 0.2, 0.45  # the powers of a tightening by which those grow, and the iterations fall
_COMPRESSING = 3.0  # the cost with the compression, over that of the fronts alone
_WORKING_COPY = 0.6  # the memory of the fronts, over that of the factor in their precision


@dataclass(frozen=True)
class Forecast:
    seconds: float  # to factor
    iterations: int
    entries: float
    nbytes: float  # of the factor
    peak: float  # bytes

    @classmethod
    def of(cls, stats: Stats) -> Forecast:
        """For a factor that has been made."""
        return cls(0, 0, stats.entries, stats.nbytes, stats.nbytes)


class Costs:
    """For one matrix and a number of right-hand sides, which go through the factor `together` or one by one.

    The costs are those of all ranks together, and the same on each.
    """

    def __init__(self, scaled: Scaled, columns: int, together: bool) -> None:
        self._team, self._unknowns = scaled.system.team, scaled.traits.unknowns
        self._links = scaled.traits.row_length * self._unknowns
        self._sides, self._parts = 2 if scaled.kind == "general" else 1, 2 if scaled.system.dtype.kind == "c" else 1
        self._full_rank = _FULL_RANK[scaled.kind == "spd"]
        self._columns, self._together = max(columns, 1), together

    def iteration(self, factor: Forecast) -> float:
        """One step for all right-hand sides."""
        sweeps = self._columns * _SWEPT_BYTE * factor.nbytes
        if self._together:
            sweeps = min(
                sweeps, 2 * _SWEPT_BYTE * factor.nbytes + self._columns * _SWEPT_ENTRY * factor.entries * self._parts**2
            )
        rest = self._parts * (_ITERATED_LINK * self._links + _ITERATED_ROW * self._unknowns) + _ITERATION
        return sweeps + self._columns * rest

    def total(self, factor: Forecast) -> float:
        return factor.seconds + factor.iterations * self.iteration(factor)

    def lorasp(self) -> Forecast:
        entries = _LORASP_ENTRIES * self._links * self._sides
        seconds = _LORASP_START + _LORASP_LINK * self._links * (self._sides * self._parts**2) ** 0.5
        return Forecast(seconds, _ITERATIONS["lorasp"], entries, 4 * self._parts * entries, 8 * self._parts * entries)

    def ordering(self, nodes: int, links: int) -> float:
        return _ORDERED_NODE * nodes + _ORDERED_LINK * links

    def width_worth(self, seconds: float) -> float:
        """The width of a graph whose exact factor takes that long."""
        return float((max(seconds, 0) / (_FLOPS_BY_WIDTH * _FLOP * self._sides * self._parts**2)) ** (1 / 3))

    def dissection(self, dissection: Dissection, choice: Choice) -> Forecast:
        tree, top = dissection.tree, dissection.top
        tightening = _FITTED_EPS / (choice.eps or _FITTED_EPS)
        full = self._full_rank * tightening**_RANK_GROWTH
        sizes = subtree_sums(tree.parents, tree.table[1]) / full if choice.eps else None
        work = _work(tree.flops, np.diff(tree.entries), sizes)
        if top is not None:
            work = self._team.sum(work) + _work(top.flops, top.entries, top.fronts[2] / full if choice.eps else None)
        flops, stored, fronts = float(work[0]), self._sides * float(work[1]), work[2]
        computed, kept = (self._parts * (4 if single else 8) for single in (choice.single_arithmetic, choice.single))
        seconds = computed / 4 * (_FLOP * self._sides * self._parts * flops + _ENTRY * stored)
        iterations = _ITERATIONS["single" if choice.single else "double"]
        if choice.eps:
            seconds *= _COMPRESSING
            iterations += round(_ITERATIONS["dissection"] / tightening**_ITERATION_DECAY)
        peak = (kept + _WORKING_COPY * computed) * stored
        return Forecast(float(seconds + _FRONT * fronts), iterations, stored, kept * stored, peak)


def _work(flops: Array, entries: Array, sizes: Array | None) -> Array:
    """The flops, entries and number of some fronts, which are compressed if the `sizes` of their subdomains are given.

    In three dimensions a subdomain of size m has a boundary of about m^(2/3), and ranks of about m^(1/3).
    """
    if sizes is not None:
        shrunk = np.maximum(sizes, 1) ** (-1 / 3)
        flops, entries = flops * shrunk**3, entries * shrunk**2
    return np.array([flops.sum(), entries.sum(), len(flops)], float)
