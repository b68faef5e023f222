"""Entries of the inverse of a dissection's factor, level by level from the top.

An entry is read from the first front that works on its row or its column. The boundary that a level leaves to the
next is a block, and lies within one front there: compression makes no fill, so the recursion needs no other entries,
and drops nothing of its own.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from itertools import pairwise

import numpy as np
import scipy.sparse as sp

from .._base.options import KINDS
from .._base.types import Array, inverse_of, starts_of
from .._factor.factor import Factor, Level, Run
from .._factor.spans import without_ghosts
from .._kernels.dissection.symbolic import first_in_common
from .._kernels.fronts import Fronts
from .._kernels.inversion import NO_FRONT, Inversion, Inverter, find_parents
from .._kernels.memory import Budget
from .._kernels.sweep import Sweeper
from .._kernels.workspace import Workspace
from .._parallel.threads import Pool
from .blocks import Block, Transforms, Wanted


def inverse_entries(factor: Factor, rows: Array, columns: Array, budget: Budget, pool: Pool) -> Array:
    """The entries must lie in the pattern that was factored."""
    rows, columns = inverse_of(factor.unknowns.indices)[rows], inverse_of(factor.equations.indices)[columns]
    entries = np.empty(len(rows), next(run.values.dtype for level in factor.levels for run in level.runs()))
    steps = [_Step(level, factor.kind, entries) for level in factor.levels]
    wanted, blocks, loose = Wanted(rows, columns, np.arange(len(rows))), list[Block](), list[Block]()
    for step, following in pairwise([*steps, None]):
        assert step is not None
        wanted, more = step.find_hosts(wanted, blocks)
        loose += more
        wanted, blocks = step.pass_on(step.take(wanted), step.take_blocks(blocks + more), following)
    while steps:
        steps.pop().invert(budget, pool)
    for block in loose:
        block.evaluate(entries)
    scaled: Array = entries * (factor.unknowns.scale[rows] * factor.equations.scale[columns])
    return scaled


def _groups(labels: Array) -> list[Array]:
    """The positions of each label that occurs."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, 1 + np.flatnonzero(np.diff(labels[order]))) if len(labels) else []


class _Step:
    """One level. Its fronts are numbered in the order of their elimination."""

    def __init__(self, level: Level, kind: str, entries: Array) -> None:
        self.level, self._kind, self._entries, self._length = level, kind, entries, len(level.inputs)
        self.transforms = Transforms([run for run in level.runs() if isinstance(run, Sweeper)], kind, self._length)
        self._runs = [run for run in level.runs() if isinstance(run, Fronts)]
        self._headers = np.concatenate([np.zeros((0, 4), np.int32), *(run.headers for run in self._runs)])
        self._slots = np.concatenate([np.zeros(0, np.int32), *(slots for _, slots in without_ghosts(level))])
        self._parents, self._first = find_parents(self._headers, self._slots, self._length)
        self._given: dict[int, Block] = {}  # the boundaries of the fronts that have no parent
        self._read: dict[int, list[Block]] = defaultdict(list)

    def find_hosts(self, wanted: Wanted, blocks: list[Block]) -> tuple[Wanted, list[Block]]:
        """Put entries into blocks, new ones if they must pass a transform. Returns the others, and the new blocks."""
        cluster_of = self.transforms.cluster_of
        if not len(self.transforms.starts):
            return wanted, []
        wanted = self._fill(wanted, [block for block in blocks if block.rows is block.columns])
        changed = np.maximum(cluster_of[wanted.rows], cluster_of[wanted.columns]) >= 0
        homeless, made = wanted.select(changed), []
        first = self.transforms.least_over_coarse(self._first, NO_FRONT)
        fronts = np.minimum(first[homeless.rows], first[homeless.columns])
        leader = np.where(cluster_of < 0, np.arange(self._length), self.transforms.starts[cluster_of])
        pairs = leader[homeless.rows] * np.int64(self._length) + leader[homeless.columns]
        for group in _groups(np.where(fronts == NO_FRONT, -1 - pairs, fronts)):
            some = homeless.select(group)
            made.append(Block(np.unique(some.rows), np.unique(some.columns), self.transforms))
            made[-1].wanted = some
        return wanted.select(~changed), made

    def _fill(self, wanted: Wanted, blocks: list[Block]) -> Wanted:
        """Returns the entries that none of these square blocks holds."""
        if not blocks:
            return wanted
        slots = np.concatenate([block.rows.slots for block in blocks])
        starts = starts_of(np.array([len(block.rows.slots) for block in blocks]))
        holders = sp.csc_array((np.ones(len(slots), bool), slots, starts), (self._length, len(blocks))).tocsr()
        hosts = first_in_common(holders.indptr.astype(np.int64), holders.indices.astype(np.int32), *wanted[:2])
        for group in _groups(hosts):
            if hosts[group[0]] >= 0:
                blocks[hosts[group[0]]].wanted = wanted.select(group)
        return wanted.select(hosts < 0)

    def take(self, wanted: Wanted) -> Wanted:
        """Keep the entries that a front of this level holds. Returns the others."""
        fronts = np.minimum(np.minimum(self._first[wanted.rows], self._first[wanted.columns]), len(self._headers))
        order, starts = np.argsort(fronts), starts_of(np.bincount(fronts, minlength=len(self._headers) + 1))
        self._wanted, self._wanted_starts = wanted.select(order[: starts[-2]]), starts[:-1]
        return wanted.select(order[starts[-2] :])

    def take_blocks(self, blocks: list[Block]) -> list[Block]:
        """The same for the coarse parts of blocks."""
        others = []
        for block in blocks:
            rows, columns = block.rows.coarse, block.columns.coarse
            if not (len(rows) and len(columns)):
                block.source = np.empty((len(rows), len(columns)), self._entries.dtype)
            elif (front := min(self._first[rows].min(), self._first[columns].min())) != NO_FRONT:
                self._read[int(front)].append(block)
            else:
                others.append(block)
        return others

    def pass_on(self, wanted: Wanted, blocks: list[Block], following: _Step | None) -> tuple[Wanted, list[Block]]:
        """What this level needs of the next, in the slots of that."""
        if following is None:
            return wanted, []
        names, above = np.zeros(self._length, np.int32), []
        names[self.level.outputs[following.level.inputs]] = np.arange(len(self.level.outputs))
        for block in blocks:
            rows = names[block.rows.coarse]
            columns = rows if block.columns is block.rows else names[block.columns.coarse]
            block.source = source = Block(rows, columns, following.transforms)
            above.append(source)
        sizes, pivots, moved, _ = self._headers.T
        starts = starts_of(sizes + moved)
        for front in np.flatnonzero((self._parents == NO_FRONT) & (sizes > pivots)).tolist():
            boundary = names[self._slots[starts[front] + pivots[front] : starts[front] + sizes[front]]]
            self._given[front] = Block(boundary, boundary, following.transforms)
        return Wanted(names[wanted.rows], names[wanted.columns], wanted.places), [*self._given.values(), *above]

    def invert(self, budget: Budget, pool: Pool) -> None:
        """The tasks of a wave go side by side, as in the backward sweep."""
        rows, columns, places = self._wanted
        found = np.empty(len(rows), self._entries.dtype)
        inversion = Inversion(
            budget, KINDS.index(self._kind), self._length, self._headers, self._slots, self._parents,
            self._wanted_starts, rows, columns, found,
        )  # fmt: skip
        firsts = dict(zip(self._runs, starts_of(np.array([len(run.headers) for run in self._runs])), strict=False))
        cuts = np.array(sorted({*self._read, *(front + 1 for front in self._given)}), np.int64)

        def work(task: Sequence[Run]) -> None:
            inverter = Inverter(Workspace(budget), inversion)
            for run in reversed(task):
                if isinstance(run, Fronts):
                    self._invert_run(inverter, run, int(firsts[run]), cuts)

        for wave in reversed([wave for stage in self.level.stages for wave in stage.waves]):
            pool.run([partial(work, task) for task in wave])
        self._entries[places] = found

    def _invert_run(self, inverter: Inverter, run: Fronts, first: int, cuts: Array) -> None:
        """In spans that begin with any front that has blocks to be read, and end with any that is given one."""
        last, (sizes, pivots, _, _) = first + len(run.headers), run.headers.astype(np.int64).T
        sides = 2 if self._kind == "general" else 1
        offsets = starts_of(2 * pivots + sides * (pivots * (2 * sizes - pivots - 1) // 2))
        for stop, start in pairwise([last, *cuts[(first < cuts) & (cuts < last)][::-1].tolist(), first]):
            if given := self._given.pop(stop - 1, None):
                inverter.give(stop - 1, given.evaluate(self._entries), given.rows.order)
            inverter.invert(start, stop, run.values[offsets[start - first] : offsets[stop - first]])
            for block in self._read.pop(start, []):
                rows, columns = block.rows.coarse, block.columns.coarse
                block.source = source = np.empty((len(rows), len(columns)), self._entries.dtype, order="F")
                inverter.read(rows, columns, source)
