"""The tree of fronts: what an exact elimination will cost, before any arithmetic, and its tasks."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._base.types import Array, inverse_of, starts_of
from .._kernels.dissection import symbolic
from .._kernels.workspace import Workspace
from .ordering import Nodes
from .parameters import PARAMETERS

_FLOPS_A_FRONT, _FLOPS_AN_ENTRY = 3e4, 30  # what a front costs beside its flops
_NO_PARTS = np.zeros((0, 2), np.int32)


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
    _boundaries: list[Array] = field(default_factory=list)  # once they are known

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

    def boundaries(self, space: Workspace) -> Array:
        """The slots of each front beside its pivots."""
        if not self._boundaries:
            graph = self.nodes.links.indptr, self.nodes.links.indices, self.nodes.sizes
            spans = starts_of(self.table[0])[_subtrees(self.parents)].astype(np.int32)
            self._boundaries[:] = [
                symbolic.boundaries_of(space, *graph, self.node_order, self.table, self.starts, spans)
            ]
        return self._boundaries[0]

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

    def room(self, cuts: Array, sides: int) -> Array:
        """The fronts, slots and values of the factor before each cut, unless pivots are delayed."""
        pivots, outer, entries = self.first[cuts], self.starts[cuts], self.entries[cuts]
        return np.array([cuts, sides * pivots + outer, 2 * pivots + sides * entries])


def _subtrees(parents: Array) -> Array:
    """The first front and the one behind the last, of the largest subtrees that are worth a thread each."""
    largest = len(parents) // PARAMETERS.symbolic_parts
    if largest < PARAMETERS.symbolic_parts:
        return _NO_PARTS
    sizes = np.append(symbolic.subtree_sums(parents, np.ones(len(parents), np.int32)), len(parents))
    roots = np.flatnonzero((sizes[:-1] <= largest) & (sizes[parents] > largest) & (sizes[:-1] > largest // 16))
    return np.column_stack([roots + 1 - sizes[roots], roots + 1])


def make_tree(nodes: Nodes, order: Array, eliminated: int, space: Workspace, parts: Array = _NO_PARTS) -> Tree:
    """For the first `eliminated` nodes of an order. Threads take the `parts`, which no link enters from before."""
    order, links = order.copy(), nodes.links
    table = symbolic.fronts_of(
        space, links.indptr, links.indices, nodes.sizes, order, eliminated, parts, PARAMETERS.prices
    )
    return Tree(nodes, order, table)


class Tasks(NamedTuple):
    """Task i has the fronts cuts[i] .. cuts[i + 1]. Task edges[1][k] needs what task edges[0][k] leaves."""

    cuts: Array
    edges: tuple[Array, Array] | None

    def stages(self) -> list[list[list[int]]]:
        """For a sweep: the tasks that can go side by side, after those of the stage before. Lone ones are strung up."""
        heights = [0] * (len(self.cuts) - 1)
        for first, second in [] if self.edges is None else zip(*(ends.tolist() for ends in self.edges), strict=True):
            heights[second] = max(heights[second], heights[first] + 1)
        layers: list[list[list[int]]] = [[] for _ in range(max(heights, default=-1) + 1)]
        for task, height in enumerate(heights):
            layers[height].append([task])
        stages = layers[:1]
        for layer in layers[1:]:
            if len(layer) == len(stages[-1]) == 1:
                stages[-1][0] += layer[0]
            else:
                stages.append(layer)
        return stages


def cut_into_tasks(tree: Tree) -> Tasks:
    """A small subtree lies within one task, and a large front is one. The threads do not matter."""
    count, parents, effort = len(tree.parents), tree.parents, tree.effort
    if effort[-1] < PARAMETERS.worth_tasks:
        return Tasks(np.array([0, count]), None)
    grain, ends = max(effort[-1] / PARAMETERS.tasks, PARAMETERS.least_task), np.arange(1, count + 1)
    begins = ends - symbolic.subtree_sums(parents, np.ones(count, np.int32))
    large = np.append(effort[ends] - effort[begins] > grain, True)  # the last stands for the parent of the roots
    forks = np.bincount(parents[large[:-1]] % (count + 1), minlength=count + 1) > 1
    branches = np.flatnonzero(large[:-1] & forks[parents])
    # Small subtrees under large fronts go together, a grain at a time.
    small = np.flatnonzero(~large[:-1] & large[parents])
    marks = np.cumsum(effort[ends[small]] - effort[begins[small]]) // grain
    small = small[np.flatnonzero(np.diff(marks))]
    cuts = np.unique(np.concatenate([[0, count], begins[branches], ends[branches], ends[small]]))
    owners = np.repeat(np.arange(len(cuts) - 1), np.diff(cuts))
    crossing = np.flatnonzero((parents >= 0) & (owners[parents] != owners))
    first, second = np.divmod(np.unique(owners[crossing] * len(cuts) + owners[parents[crossing]]), len(cuts))
    return Tasks(cuts, (first, second))
