"""The elimination of one level on one rank: its block store, its tasks, and the coarse matrix that it leaves."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from .._base.types import Array, ranges
from .._factor.factor import Level, Stage
from .._kernels.lorasp import coarse, ghosts
from .._kernels.lorasp.store import Store
from .._kernels.memory import Budget
from .._kernels.runtime import thread_number
from .._kernels.sweep import Sweeper
from .._parallel.halo import Halo
from .._parallel.threads import Pool, even_cuts
from .matrix import LevelMatrix
from .parameters import PARAMETERS
from .plan import Plan
from .settings import Rule
from .slots import assign_slots
from .storage import Storage, Writer

_BATCH = 4096  # unknowns between two progress reports, and two looks at the mail
_FILLER = 16  # clusters between two looks at the mail, while it is awaited
_CLUSTER_FLOPS = 2e6  # that take as long as a small cluster's step
_ROWS_FOR_A_THREAD = 16


class Elimination:
    def __init__(
        self, plan: Plan, matrix: LevelMatrix, kind: int, rule: Rule, budget: Budget, pool: Pool,
        report: Callable[[float], None],
    ) -> None:  # fmt: skip
        self.plan, self._budget, self._pool, self._report = plan, budget, pool, report
        self._fold: Halo | None = None
        if plan.fold is not None:
            matrix, self._fold = matrix.folded(plan.fold, plan.nodes)
        self._slots = slots = assign_slots(plan, matrix, pool)
        own = pool.take(matrix.weights, slots.inputs), pool.take(matrix.modes, slots.inputs)
        self._weights, self._modes = slots.halo.extend_all(*own)
        self._store = Store(budget, kind, slots.clusters, slots.nodes, matrix, self._weights, self._modes)
        self._sides, self._dtype = len(matrix.values), matrix.values[0].dtype
        storage = Storage(kind, self._dtype, slots.length, slots.clusters.size, rule, budget)
        self._writers: dict[int, Writer] = defaultdict(partial(Writer, self._store, storage))  # by thread
        self._runs: list[list[list[Sweeper]]] = [[[] for _ in phase.regions.starts[1:]] for phase in plan.phases]
        self._left = [np.diff(phase.regions.starts).tolist() for phase in plan.phases]  # clusters of each region
        self._done = 0
        self._names = plan.graph.numbering.names()[plan.order].astype(np.int32)
        self._by_name = np.argsort(self._names, kind="stable").astype(np.int32)
        self._own = plan.place[: plan.graph.count]

    @property
    def _own_thread(self) -> Writer:
        return self._writers[thread_number()]

    @property
    def tally(self) -> Array:
        return sum((one.tally for one in self._writers.values()), np.zeros(3, np.int64))

    @property
    def flops(self) -> float:
        return sum(one.worker.flops for one in self._writers.values())

    def process(self, phase: int, meanwhile: Callable[[], None] = lambda: None) -> None:
        """Eliminate what is left of a phase. The calling thread calls `meanwhile` every few milliseconds."""
        batch, left = 1 + _BATCH * len(self._own) // max(1, len(self._slots.inputs)), self._left[phase]

        def finish(region: int) -> None:
            while left[region]:
                self._advance(phase, region, batch)
                if thread_number() == 0:
                    meanwhile()
                    self._report(self._done / len(self._own))

        self._pool.map(finish, range(len(left)), _CLUSTER_FLOPS * sum(left), self.plan.phases[phase].regions.edges)

    def process_some(self, phase: int) -> bool:
        """Eliminate a few clusters on each thread. False if the phase was finished already."""
        left, waves = self._left[phase], self.plan.phases[phase].regions.waves
        if not len(waiting := np.flatnonzero(left)):
            return False
        ready = waiting[waiting < waves[np.searchsorted(waves, waiting[0], "right")]][: self._pool.size]
        self._pool.map(lambda region: self._advance(phase, region, _FILLER), ready.tolist())
        return True

    def _advance(self, number: int, region: int, most: int) -> None:
        phase, left = self.plan.phases[number], self._left[number]
        first, count = phase.first + int(phase.regions.starts[region + 1]) - left[region], min(most, left[region])
        self._runs[number][region] += self._own_thread.eliminate(first, first + count)
        left[region] -= count
        self._done += count

    def pack(self, clusters: Array, rank: int) -> Array:
        return ghosts.pack(self._store, clusters, rank, self._names)

    def unpack(self, message: Array, phase: int) -> None:
        ghosts.unpack(self._own_thread.worker, message, self.plan.phases[phase].first, self._names, self._by_name)

    def coarse_sizes(self) -> Array:
        return self._store.coarse_sizes()[self._own]

    def _outputs(self) -> Array:
        return ranges(self._slots.clusters.start[self._own], self.coarse_sizes())

    def finished_level(self) -> Level:
        for writer in self._writers.values():
            writer.close_chunk()
        phases = [
            [runs[first:last] for first, last in pairwise(phase.regions.waves)]
            for phase, runs in zip(self.plan.phases, self._runs, strict=True)
        ]
        touched = [self._touched_ghosts(waves) for waves in phases]
        stages = [Stage(*stage) for stage in zip(phases, touched, self._halos(touched), strict=True)]
        return Level(self._slots.length, self._fold, self._slots.inputs, stages, self._outputs())

    def _touched_ghosts(self, waves: list[list[list[Sweeper]]]) -> Array:
        own = len(self._slots.inputs)
        runs = [run for wave in waves for task in wave for run in task] if self._slots.length > own else []
        return np.unique(np.concatenate([np.zeros(0, np.int64), *(run.slots[run.slots >= own] for run in runs)]))

    def _halos(self, touched: list[Array]) -> list[Halo | None]:
        """One for each phase, planned in a single exchange."""
        slots, own = self._slots, len(self._slots.inputs)
        wanted = [some - own for some in touched]
        return [halo if halo.offers or halo.counts.any() else None for halo in slots.halo.subsets(wanted)]

    def coarse_matrix(self, following: Plan) -> LevelMatrix:
        """The Schur complement of the coarse unknowns, in this level's layout."""
        plan, numbering, rows = self.plan, self.plan.graph.numbering, len(self._own)
        self._store.drop_matrix()
        turns = following.tied_turns()[following.labels]
        turns = numbering.halo.extend(turns if following.fold is None else following.fold.push_back(turns, rows))
        position = np.unique(turns, return_inverse=True)[1].astype(np.int32)[plan.order]
        shares = even_cuts(rows, max(1, min(PARAMETERS.regions // 2, rows // _ROWS_FOR_A_THREAD)))
        indptr, value_start = np.zeros((2, rows + 1), np.int64)

        sequence = plan.order[plan.owner < 0]  # neighbours follow each other, and find their records in cache

        def over_rows(kernel: Callable[..., None], *arguments: Any) -> None:
            def job(share: tuple[int, int]) -> None:
                kernel(self._own_thread.worker, sequence[slice(*share)], self._own, position, *arguments)

            self._pool.map(job, shares, _CLUSTER_FLOPS / 4 * rows)

        over_rows(coarse.count_rows, indptr, value_start)
        indptr, value_start = indptr.cumsum(), value_start.cumsum()
        self._budget.reserve(4 * indptr[-1] + self._sides * value_start[-1] * self._dtype.itemsize)
        values = [np.empty(value_start[-1], self._dtype) for _ in range(self._sides)]
        outputs = self._outputs()
        matrix = LevelMatrix(
            numbering, indptr, np.empty(indptr[-1], np.int32), value_start, values, self.coarse_sizes(),
            np.empty(len(outputs)), self._modes.take(outputs, axis=0),
        )  # fmt: skip
        over_rows(coarse.assemble_rows, matrix)
        matrix.indices[:] = plan.order.take(matrix.indices)
        matrix.weights[:] = self._weights.take(outputs)
        return matrix

    def close(self) -> None:
        """Free the block store now, even if a traceback still refers to this object."""
        del self._writers, self._store, self._runs
