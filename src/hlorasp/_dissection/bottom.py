"""The exact part: all of a tree of fronts, or the subdomains up to their boundaries."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import scipy.sparse as sp

from .._analysis.scaled import Scaled
from .._analysis.symmetry import Sides
from .._base.types import Array, ranges, starts_of
from .._fronts.executor import Executor
from .._fronts.levels import Chunk, LevelLog, PendingLevel
from .._kernels.dissection import symbolic
from .._kernels.dissection.multifrontal import Eliminator, Forest
from .._kernels.dissection.subdomain import Subdomain
from .._kernels.runtime import thread_number
from .._kernels.workspace import Workspace
from .tree import Tree, cut_into_tasks

_REPORTS = 50  # of progress, on one level
_NOTHING = np.zeros(0, np.int32)


def _plant(tree: Tree, scaled: Scaled, sides: Sides, executor: Executor) -> tuple[Forest, Array]:
    boundary = tree.boundaries(Workspace(executor.budget))
    return Forest(executor.budget, tree, boundary, sides.rows, sides.transposed, *scaled.scale), boundary


def eliminate_all(tree: Tree, scaled: Scaled, executor: Executor, log: LevelLog) -> None:
    stages = _eliminate_forest(tree, _plant(tree, scaled, scaled.take_sides(), executor)[0], executor, log)
    log.add(PendingLevel(tree.order, np.zeros(0, np.int64), [], stages, len(tree.parents)))


def _eliminate_forest(tree: Tree, forest: Forest, executor: Executor, log: LevelLog) -> list[list[list[Chunk]]]:
    tasks = cut_into_tasks(tree)
    task = _fronts_task(tree, forest, tasks.cuts, executor, log)
    chunks = executor.eliminate(task, range(len(tasks.cuts) - 1), len(tree.order), tree.effort[-1], tasks.edges)
    return [[[chunk for i in task for chunk in chunks[i]] for task in stage] for stage in tasks.stages()]


def _fronts_task(
    tree: Tree, forest: Forest, cuts: Array, executor: Executor, log: LevelLog
) -> Callable[[Eliminator, int], None]:
    """Task i eliminates the fronts cuts[i] .. cuts[i + 1]. All store in one allocation, which gets huge pages."""
    room, whole, done = tree.room(cuts, executor.arithmetic.sides), max(tree.effort[-1], 1), 0.0
    nbytes = ([16, 4, executor.arithmetic.stored.itemsize] @ np.diff(room)).tolist()
    arrays = (
        np.empty((room[0, -1], 4), np.int32),
        np.empty(room[1, -1], np.int32),
        np.empty(room[2, -1], executor.arithmetic.stored),
    )
    parts, ends = room.T.tolist(), cuts.tolist()

    def task(eliminator: Eliminator, i: int) -> None:
        nonlocal done
        executor.budget.reserve(nbytes[i])  # pages cost nothing until they are touched
        eliminator.store_in(*(array[a:b] for array, a, b in zip(arrays, parts[i], parts[i + 1], strict=True)))
        for first, last in _steps(tree, range(ends[i], ends[i + 1]), log):
            eliminator.eliminate(forest, first, last)
            done += tree.effort[last] - tree.effort[first]
            if thread_number() == 0:
                log.report(min(done / whole, 1))

    return task


def _steps(tree: Tree, span: range, log: LevelLog) -> list[tuple[int, int]]:
    if not log.watched:
        return [(span.start, span.stop)]
    cuts = np.searchsorted(tree.effort, np.linspace(0, tree.effort[-1], _REPORTS))
    return list(pairwise(np.union1d(cuts.clip(span.start, span.stop), [span.start, span.stop]).tolist()))


@dataclass(frozen=True, eq=False)
class InterfaceEntries:
    """A subdomain's boundary, and its share of the entries between interface unknowns."""

    slots: Array
    rows: Array
    columns: Array
    values: Array


def eliminate_interiors(
    tree: Tree, ends: Array | None, scaled: Scaled, executor: Executor, log: LevelLog
) -> list[Subdomain]:
    """The subdomains' matrices, which sum to the Schur complement. Subdomain i has the nodes before ends[i].

    Without `ends`, all is one subdomain. Their slots count the outputs of the level that this adds.
    """
    sides = scaled.take_sides()
    forest, boundary = _plant(tree, scaled, sides, executor)
    stages = _eliminate_forest(tree, forest, executor, log) if ends is None else []
    cuts = [0, *([len(tree.parents)] if ends is None else np.searchsorted(starts_of(tree.table[0]), ends).tolist())]
    spans = [range(first, last) for first, last in pairwise(cuts)]
    roots = [span.start + np.flatnonzero(tree.parents[span.start : span.stop] < 0) for span in spans]
    touched = [np.unique(boundary[ranges(tree.starts[some], tree.table[2][some])]) for some in roots]
    owned = _share_interface(tree, touched, scaled, sides, executor)
    subdomains: list[Subdomain] = [None] * len(spans)  # type: ignore[list-item]
    fronts = None if stages else _fronts_task(tree, forest, np.array(cuts), executor, log)

    def work(eliminator: Eliminator, i: int) -> None:
        if fronts is not None:
            fronts(eliminator, i)
        children, own = (
            [
                forest.take_root(int(root), executor.arithmetic.kind, executor.arithmetic.dtype.char)
                for root in roots[i]
            ],
            owned[i],
        )
        whole = len(children) == 1 and len(touched[i]) == len(own.slots)
        subdomains[i] = one = children[0] if whole else eliminator.merge(children, _NOTHING, own.slots)
        one.add_entries(own.rows + one.delayed, own.columns + one.delayed, own.values)

    stage = executor.eliminate(work, range(len(spans)), len(tree.order), tree.effort[-1])
    log.add(PendingLevel(tree.order, renumber(subdomains), [], [*stages, stage], len(spans)))
    return subdomains


def renumber(subdomains: list[Subdomain]) -> Array:
    """Number the slots that are still in use from zero, in their order. Returns their old numbers."""
    slots = [subdomain.slots for subdomain in subdomains]
    used, new = np.unique(np.concatenate(slots), return_inverse=True)
    for subdomain, own in zip(subdomains, np.split(new, np.cumsum([len(own) for own in slots])), strict=False):
        subdomain.slots = own.astype(np.int32)
    return used.astype(np.int64)


def _share_interface(
    tree: Tree, touched: list[Array], scaled: Scaled, sides: Sides, executor: Executor
) -> list[InterfaceEntries]:
    """An entry goes to the first subdomain that has both its unknowns, or else to one that has the earlier of them."""
    first, count = int(tree.first[-1]), len(touched)
    names = tree.order[first:]
    block = sp.coo_array(sides.rows.local()[names][:, names])
    wanted = slice(None) if executor.arithmetic.sides == 2 else block.row >= block.col
    rows, columns = block.row[wanted].astype(np.int32), block.col[wanted].astype(np.int32)
    values = (block.data[wanted] * scaled.scale.rows[names][rows] * scaled.scale.columns[names][columns]).astype(
        executor.arithmetic.dtype
    )
    holders = sp.csc_array(
        (
            np.ones(sum(map(len, touched)), bool),
            np.concatenate(touched) - first,
            starts_of(np.array([*map(len, touched)])),
        ),
        shape=(len(names), count),
    ).tocsr()
    starts, members = holders.indptr.astype(np.int64), holders.indices.astype(np.int32)
    hosts = np.append(members, np.int32(count - 1))[starts[:-1]]  # one without a subdomain takes the next one's
    owners = symbolic.first_in_common(starts, members, rows, columns)
    homeless = owners < 0
    owners[homeless] = hosts[np.minimum(rows, columns)[homeless]]
    loose = np.flatnonzero(np.diff(starts) == 0)
    order, cuts = np.argsort(owners, kind="stable"), starts_of(np.bincount(owners, minlength=count))
    owned = []
    for i, (start, stop) in enumerate(pairwise(cuts.tolist())):
        entries = order[start:stop]
        extra = entries[homeless[entries]]
        slots = np.unique(np.concatenate([touched[i] - first, rows[extra], columns[extra], loose[hosts[loose] == i]]))
        places = (np.searchsorted(slots, ends[entries]).astype(np.int32) for ends in (rows, columns))
        owned.append(InterfaceEntries((slots + first).astype(np.int32), *places, values[entries]))  # type: ignore[call-arg]
    return owned
