"""Where each unknown of a level lies in the level's vector."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._base.types import Array, ranges, starts_of
from .._kernels.lorasp import cluster_graph as kernels
from .._parallel.halo import Halo
from .._parallel.rows import LARGEST_INDEX
from .._parallel.threads import Pool
from .matrix import LevelMatrix
from .plan import Plan

_SMALLEST_SHARE = 2000  # clusters for one thread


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
    halo: Halo  # pulls the ghost slots

    @property
    def length(self) -> int:
        return len(self.inputs) + int(self.halo.counts.sum())


def assign_slots(plan: Plan, matrix: LevelMatrix, pool: Pool) -> Slots:
    numbering, team, count = plan.graph.numbering, plan.graph.team, len(plan.order)
    nodes, size = np.empty((len(plan.members), 3), np.int32), np.empty(count, np.int64)
    pool.over_rows(
        kernels.locate, count, plan.member_start, plan.members, matrix.sizes, nodes, size, smallest=_SMALLEST_SHARE
    )
    start, unknowns = starts_of(size)[:-1], int(size.sum())
    own, remote = plan.place[: numbering.own], plan.place[numbering.own :]
    size[remote] = numbering.halo.pull(size[own])
    start[remote] = unknowns + starts_of(size[remote])[:-1]
    if size.sum() > LARGEST_INDEX:
        raise MemoryError(f"a level has more than {LARGEST_INDEX:,} unknowns on one rank; use more ranks")
    clusters = Clusters(
        plan.indptr, plan.neighbours, plan.owner, plan.member_start, plan.members, plan.active,
        start.astype(np.int32), size.astype(np.int32),
    )  # fmt: skip
    inputs = plan.members
    if unknowns != len(inputs) or not matrix.sizes.all():
        inputs = ranges(starts_of(matrix.sizes)[inputs], matrix.sizes[inputs]).astype(np.int32)
    offers = {rank: ranges(start[own[some]], size[own[some]]) for rank, some in numbering.halo.offers.items()}
    counts = np.diff(starts_of(size[remote])[starts_of(numbering.halo.counts)])
    halo = Halo(team, {rank: slots for rank, slots in offers.items() if len(slots)}, counts)
    return Slots(clusters, _with_ghosts(nodes, plan, matrix), inputs, halo)


def _with_ghosts(nodes: Array, plan: Plan, matrix: LevelMatrix) -> Array:
    numbering, halo = plan.graph.numbering, matrix.numbering.halo
    if halo.team.size == 1:
        return nodes
    remote = halo.pull(np.column_stack([plan.labels + np.int32(numbering.first), nodes[:, 1:]]))
    remote[:, 0] = np.append(plan.place, np.int32(-1))[numbering.to_local(remote[:, 0])]
    return np.concatenate([nodes, remote])
