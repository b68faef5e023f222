"""Where each unknown of a level lies in the level's vector."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._analysis.plan import Plan
from .._parallel.halo import Halo
from .._parallel.rows import LARGEST_INDEX
from .._types import Array, ranges, starts_of
from .matrix import LevelMatrix


@dataclass(frozen=True, eq=False)
class Clusters:
    """The plan's clusters by place, as the block store takes them."""

    indptr: Array
    neighbours: Array
    owner: Array
    member_start: Array
    members: Array
    active: int
    start: Array
    size: Array


@dataclass(frozen=True, eq=False)
class Slots:
    clusters: Clusters
    nodes: Array  # per node of the matrix: its cluster's place (-1 beyond distance two), its offset there, its size
    inputs: Array  # for each own slot, its unknown in node order
    offsets: Array  # of the ranks' slots in a global numbering
    ghosts: Array  # the global number of each ghost slot
    halo: Halo

    @property
    def length(self) -> int:
        return len(self.inputs) + len(self.ghosts)


def assign_slots(plan: Plan, matrix: LevelMatrix) -> Slots:
    numbering, team = plan.graph.numbering, plan.graph.team
    member_sizes = matrix.sizes[plan.members]
    member_slots = starts_of(member_sizes)
    start, size = member_slots[plan.member_start[:-1]], np.diff(member_slots[plan.member_start])
    own, remote = plan.place[: numbering.own], plan.place[numbering.own :]
    offsets = team.offsets(int(member_slots[-1]))
    first, size[remote] = numbering.halo.pull(np.column_stack([start[own] + offsets[team.rank], size[own]])).T
    start[remote] = member_slots[-1] + starts_of(size[remote])[:-1]
    if size.sum() > LARGEST_INDEX:
        raise MemoryError(f"a level has more than {LARGEST_INDEX:,} unknowns on one rank; use more ranks")
    ghosts = ranges(first, size[remote])
    clusters = Clusters(
        plan.indptr, plan.neighbours, plan.owner, plan.member_start, plan.members, plan.active,
        start.astype(np.int32), size.astype(np.int32),
    )  # fmt: skip
    single = member_slots[-1] == len(member_sizes) and member_sizes.all()
    inputs = plan.members if single else ranges(starts_of(matrix.sizes)[plan.members], member_sizes).astype(np.int32)
    nodes = _locate_nodes(plan, matrix, member_slots, clusters.start)
    return Slots(clusters, nodes, inputs, offsets, ghosts, Halo.plan(team, offsets, ghosts))


def _locate_nodes(plan: Plan, matrix: LevelMatrix, member_slots: Array, start: Array) -> Array:
    numbering, halo = plan.graph.numbering, matrix.numbering.halo
    cluster = plan.place.take(plan.labels)
    offset = np.empty(len(cluster), np.int32)
    offset[plan.members] = member_slots[:-1]
    offset -= start.take(cluster)
    if halo.team.size > 1:
        remote = numbering.to_local(halo.pull(plan.labels + np.int64(numbering.first)))
        cluster = np.concatenate([cluster, np.append(plan.place, np.int32(-1))[remote]])
    return np.column_stack([cluster, halo.extend(offset), halo.extend(matrix.sizes)])
