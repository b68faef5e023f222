"""The elimination of one level on one rank: its block store, its tasks, and the coarse matrix that it leaves."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._base.types import Array, ranges
from .._factor.factor import Level, Stage
from .._kernels.lorasp import coarse, ghosts
from .._kernels.lorasp.store import Store, Worker
from .._kernels.memory import Budget
from .._kernels.sweep import Sweeper
from .._parallel.halo import Halo
from .._parallel.threads import Pool, even_cuts
from .matrix import LevelMatrix
from .plan import Plan
from .settings import Rule
from .slots import assign_slots
from .task import Storage, Task

_BATCH = 4096  # unknowns between two progress reports, and two looks at the mail
_ROWS_FOR_A_THREAD = 64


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
        self._workers = [Worker(self._store) for _ in range(pool.size)]
        self._sides, self._dtype = len(matrix.values), matrix.values[0].dtype
        storage = Storage(kind, self._dtype, slots.length, slots.clusters.size, rule, budget)
        self._tasks = [[[Task(task, storage) for task in wave] for wave in phase.waves] for phase in plan.phases]
        self._names = plan.graph.numbering.names()[plan.order].astype(np.int32)
        self._by_name = np.argsort(self._names, kind="stable").astype(np.int32)
        self._own = plan.place[: plan.graph.count]

    def _all_tasks(self) -> list[Task]:
        return [task for phase in self._tasks for wave in phase for task in wave]

    @property
    def tally(self) -> Array:
        return sum((task.tally for task in self._all_tasks()), np.zeros(3, np.int64))

    @property
    def flops(self) -> float:
        return sum(worker.flops for worker in self._workers)

    def process(self, phase: int, meanwhile: Callable[[], None] = lambda: None) -> None:
        """Eliminate what is left of a phase. The calling thread calls `meanwhile` every few milliseconds."""
        for wave in self._tasks[phase]:
            self._in_threads([partial(self._finish, task, meanwhile) for task in wave])

    def process_some(self, phase: int, count: int) -> bool:
        """Eliminate up to `count` clusters on each thread. False if the phase was finished already."""
        wave = next((wave for wave in self._tasks[phase] if not all(task.finished for task in wave)), [])
        self._in_threads([partial(task.advance, count=count) for task in wave])
        return bool(wave)

    def _finish(self, task: Task, meanwhile: Callable[[], None], worker: Worker) -> None:
        batch = 1 + _BATCH * len(self._own) // max(1, len(self._slots.inputs))
        while not task.finished:
            task.advance(worker, batch)
            if worker is self._workers[0]:
                meanwhile()
                self._report(1 - sum(task.last - task.next for task in self._all_tasks()) / len(self._own))

    def _in_threads(self, jobs: list[Callable[[Worker], Any]]) -> None:
        for first in range(0, len(jobs), len(self._workers)):
            calls = [partial(job, worker) for job, worker in zip(jobs[first:], self._workers, strict=False)]
            self._pool.run(calls)

    def pack(self, clusters: Array, rank: int) -> Array:
        return ghosts.pack(self._store, clusters, rank, self._names)

    def unpack(self, message: Array, phase: int) -> None:
        ghosts.unpack(self._workers[0], message, self.plan.phases[phase].first, self._names, self._by_name)

    def coarse_sizes(self) -> Array:
        return self._store.coarse_sizes()[self._own]

    def _outputs(self) -> Array:
        return ranges(self._slots.clusters.start[self._own], self.coarse_sizes())

    def finished_level(self) -> Level:
        phases = [[[task.runs for task in wave] for wave in phase] for phase in self._tasks]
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
        shares = max(1, min(len(self._workers), rows // _ROWS_FOR_A_THREAD))
        indptr, value_start = np.zeros((2, rows + 1), np.int64)

        sequence = plan.order[plan.owner < 0]  # neighbours follow each other, and find their records in cache

        def over_rows(kernel: Callable[..., None], *arguments: Any) -> None:
            def job(first: int, last: int, worker: Worker) -> None:
                kernel(worker, sequence[first:last], self._own, position, *arguments)

            self._in_threads([partial(job, first, last) for first, last in even_cuts(rows, shares)])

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
        del self._workers, self._store, self._tasks
