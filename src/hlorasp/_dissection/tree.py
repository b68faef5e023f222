"""The tree of fronts: what an exact elimination will cost, before any arithmetic, and how threads share it."""

from __future__ import annotations

import heapq
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._base.types import Array, inverse_of, starts_of
from .._kernels.crew import Crew
from .._kernels.dissection import symbolic
from .._parallel.threads import Pool
from .ordering import Nodes
from .parameters import PARAMETERS

_FLOPS_A_FRONT, _FLOPS_AN_ENTRY = 3e4, 30  # what a front costs beside its flops
_WORTH_THREADS = 1e8
_SHARED_EFFICIENCY = 0.75  # of threads within one front


def front_entries(pivots: Array, outer: Array) -> Array:
    entries: Array = pivots * (pivots - 1 + 2 * outer) // 2
    return entries


def front_flops(pivots: Array, outer: Array) -> Array:
    flops: Array = pivots * (pivots * pivots / 3 + outer * (pivots + outer))
    return flops


@dataclass(frozen=True, eq=False)
class Tree:
    """Fronts, each after its descendants. An unknown's *slot* is its position in the order of elimination."""

    nodes: Nodes
    node_order: Array
    table: Array  # a column for each front: nodes, pivots, boundary unknowns, parent or -1

    @property
    def parents(self) -> Array:
        parents: Array = self.table[3]
        return parents

    @cached_property
    def order(self) -> Array:
        """The row of each slot."""
        return self.nodes.unknowns(self.node_order)

    @cached_property
    def slots(self) -> Array:
        return inverse_of(self.order)

    @cached_property
    def first(self) -> Array:
        """The first pivot of each front, and then the first slot that is not eliminated."""
        return starts_of(self.table[1])

    @cached_property
    def starts(self) -> Array:
        """Of the fronts' parts of `boundary`."""
        return starts_of(self.table[2])

    def boundaries(self, crew: Crew) -> Array:
        links = self.nodes.links
        return symbolic.boundaries_of(
            crew, links.indptr, links.indices, self.nodes.sizes, self.node_order, self.table, self.starts
        )

    @cached_property
    def entries(self) -> Array:
        """Below the diagonal of L, in the fronts before each."""
        return starts_of(front_entries(*self.table[1:3].astype(np.int64)))

    @cached_property
    def flops(self) -> Array:
        """Of a real Cholesky factorization, for each front."""
        return front_flops(*self.table[1:3].astype(np.float64))

    @cached_property
    def effort(self) -> Array:
        """Flops that would take as long as the fronts before each."""
        sizes = (self.table[1] + self.table[2]).astype(np.float64)
        return np.concatenate([[0], np.cumsum(self.flops + _FLOPS_A_FRONT + _FLOPS_AN_ENTRY * sizes * sizes / 2)])

    def room(self, spans: list[range], sides: int) -> tuple[int, int, int]:
        """The fronts, slots and values of the factor that these fronts take, unless pivots are delayed."""
        fronts = slots = values = 0
        for span in spans:
            pivots, outer, entries = (
                int(sums[span.stop] - sums[span.start]) for sums in (self.first, self.starts, self.entries)
            )
            fronts, slots = fronts + len(span), slots + sides * pivots + outer
            values += 2 * pivots + sides * entries
        return fronts, slots, values


def make_tree(nodes: Nodes, order: Array, eliminated: int, crew: Crew) -> Tree:
    """For the first `eliminated` nodes of an order."""
    order, links = order.copy(), nodes.links
    table = symbolic.fronts_of(crew, links.indptr, links.indices, nodes.sizes, order, eliminated, PARAMETERS.prices)
    return Tree(nodes, order, table)


def share_out(tree: Tree, pool: Pool) -> tuple[list[list[range]], list[range]]:
    """Whole subtrees for each thread, and the fronts above those, which the threads then take together."""
    count = len(tree.parents)
    if tree.effort[-1] < _WORTH_THREADS or (threads := pool.size) == 1:
        return [[range(count)]], []
    waiting = _subtrees(tree, range(count), -1, threads)
    top: list[range] = []
    best: tuple[float, list[list[range]], list[range]] = (np.inf, [], [])
    for _ in range(16 * threads):
        waiting.sort(key=lambda span: _effort(tree, [span]), reverse=True)
        tasks = _deal(tree, waiting, threads)
        time = max(_effort(tree, task) for task in tasks) + _effort(tree, top) / (_SHARED_EFFICIENCY * threads)
        if time < best[0]:
            best = time, tasks, sorted(top, key=lambda span: span.start)
        span = next((span for span in waiting if len(span) > 1), None)
        if span is None:
            break
        waiting.remove(span)
        if np.count_nonzero(tree.parents[span.start : span.stop] == tree.parents[span[-1]]) > 1:
            waiting += _subtrees(tree, span, tree.parents[span[-1]], threads)
        else:
            waiting += _subtrees(tree, span[:-1], span[-1], threads)
            top.append(span[-1:])
    return [task for task in best[1] if task], best[2]


def _effort(tree: Tree, spans: list[range]) -> float:
    return float(sum(tree.effort[span.stop] - tree.effort[span.start] for span in spans))


def _subtrees(tree: Tree, span: range, parent: int, threads: int) -> list[range]:
    """The subtrees under a parent. Small ones go together."""
    ends = span.start + 1 + np.flatnonzero(tree.parents[span.start : span.stop] == parent)
    if len(ends) > 4 * threads:
        marks = np.linspace(tree.effort[span.start], tree.effort[span.stop], 4 * threads + 1)[1:-1]
        ends = np.union1d(ends[np.searchsorted(tree.effort[ends], marks)], ends[-1:])
    return [range(first, last) for first, last in zip([span.start, *ends.tolist()], ends.tolist(), strict=False)]


def _deal(tree: Tree, spans: list[range], threads: int) -> list[list[range]]:
    """Each in turn to the thread that has the least."""
    loads = [(0.0, thread) for thread in range(threads)]
    tasks: list[list[range]] = [[] for _ in range(threads)]
    for span in spans:
        load, thread = loads[0]
        tasks[thread].append(span)
        heapq.heapreplace(loads, (load + _effort(tree, [span]), thread))
    return tasks
