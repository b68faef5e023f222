"""The memory that a factorization may take: what the caller allows, and what the host or the job has left."""

from __future__ import annotations

import math
from functools import cached_property

from .._check.system import System
from .._factor.choice import DIAGONAL
from .._factor.factored import Symbolic
from .._host.cores import launched_on_host
from .._host.memory import available_memory
from .._kernels.memory import Budget
from .parameters import PARAMETERS


def whole_peak(system: System, symbolic: Symbolic, forecast: float, stored: int) -> int:
    """Above the caller's matrix, on all ranks. This rank's has `stored` entries, of which zeros leave their room."""
    matrix, copies = system.matrix, 2 if symbolic.kind == "general" else 1 + PARAMETERS.graph_share
    dropped = (4 + matrix.data.itemsize) * max(stored - len(matrix.data), 0)
    beside = system.team.sum(copies * matrix.nbytes + dropped + PARAMETERS.usual_row_bytes * matrix.count)
    return int((forecast + beside) * (1 if symbolic.choice == DIAGONAL else PARAMETERS.peak_margin))


class Memory:
    """For the attempts on one matrix. `held` bytes belong to a factor that stays meanwhile."""

    def __init__(self, system: System, limit: int | None, held: int = 0) -> None:
        self._team, self._limit = system.team, math.inf if limit is None else limit
        self._work = system.matrix.nbytes + PARAMETERS.row_bytes * system.matrix.count  # beside the matrix and its copy
        self._taken = 2 * system.matrix.nbytes + held

    @cached_property
    def _free(self) -> float:
        return available_memory(min(self._team.size, max(launched_on_host(), 1)))

    def _room(self, peak: float) -> float:
        """This rank's, for a factorization whose forecast has that peak on all ranks."""
        free = self._free if peak > PARAMETERS.trifle else math.inf
        return min(self._limit - self._taken, free) - self._work

    def fits(self, peak: float) -> bool:
        """Collective."""
        return self._team.all(peak / self._team.size <= self._room(peak))

    def budget(self, peak: float = 0) -> Budget:
        """It also stops a factor that outgrows its forecast before the host would end the process."""
        limit = min(self._limit, self._room(peak) + self._work + self._taken)
        budget = Budget(None if limit == math.inf else int(limit))
        budget.reserve(self._taken + self._work)
        return budget

    def shortage(self, peak: float) -> str:
        """For a factorization that has not fitted, whatever its forecast said."""
        needed = max(peak / self._team.size, 1.1 * self._room(math.inf)) + self._work
        if self._limit - self._taken <= self._free:
            needed, there = needed + self._taken, f"more than memory_limit={self._limit:,} bytes"
        else:
            there = f"and this process has {self._free:,.0f} left"
        share = " on each rank" * (self._team.size > 1)
        return f"the factorization needs about {float(f'{needed:.3g}'):,.0f} bytes{share}, {there}"
