"""Everything about a level that does not depend on the values: who neighbours whom, and who goes when."""

from __future__ import annotations

import time
from dataclasses import dataclass

import numpy as np

from .._base.types import Array, inverse_of, starts_of
from .._kernels import graph as kernels
from .._kernels.lorasp import cluster_graph
from .._parallel.halo import Halo, owners_of
from .._parallel.rows import Numbering, Rows
from .._parallel.threads import Pool
from . import colouring
from .parameters import PARAMETERS
from .regions import Regions, split_into_regions, sweep_order

_NEVER = 1 << 62  # the turn of a held cluster


@dataclass(frozen=True, eq=False)
class Phase:
    """Clusters that all ranks can process at once: a colour of d1, or d2, or a part of d3."""

    name: str
    first: int  # place
    regions: Regions  # the own clusters follow each other from that place on
    sends: dict[int, Array]  # per rank, the clusters whose records it needs; the rank whose turn is next comes first
    sources: list[int]  # the ranks that send records of this phase


@dataclass(frozen=True, eq=False)
class Plan:
    """Clusters have two numberings: that of `graph`, and their place in the elimination order, for the kernels."""

    nodes: Array  # offsets of the ranks' nodes: rows on level 0, else the clusters of the level below
    fold: Halo | None  # brings the nodes here, if the level lives on fewer ranks than the one below
    labels: Array  # the cluster of each own node
    graph: Rows  # neighbours; its ghosts are all remote clusters within distance two
    turns: Array  # of each cluster in `graph`: its phase times 2^32, plus its position on its rank
    order: Array  # the clusters of `graph` by their place
    place: Array
    phases: list[Phase]
    active: int  # places from here on are held back
    indptr: Array  # from here on by place
    neighbours: Array
    owner: Array  # -1 for own clusters
    member_start: Array
    members: Array
    unknowns: int  # on all ranks, when the plan was made
    dense: bool
    colouring_seconds: float

    def tied_turns(self) -> Array:
        """The same for all clusters of a colour, since those of different ranks go at once."""
        phases = self.turns >> 32
        return np.where(phases < sum(phase.name == "d1" for phase in self.phases), phases << 32, self.turns)

    @property
    def shared(self) -> bool:
        """Whether the ranks first try to factor this level together."""
        return self.dense and self.graph.team.size > 1 and self.unknowns >= PARAMETERS.least_shared


@dataclass(frozen=True, eq=False)
class Clustering:
    """A level's clusters, before they are ordered."""

    nodes: Array
    fold: Halo | None
    labels: Array
    graph: Rows
    held: Array
    unknowns: int
    dense: bool = False


def make_plan(clustering: Clustering, pool: Pool) -> Plan:
    graph, indptr, indices = _with_second_ring(clustering.graph, clustering.held)
    numbering, own = graph.numbering, graph.count
    passable = np.diff(indptr)[numbering.to_local(clustering.graph.numbering.names())] > 0  # held ghosts send no links
    passable[:own] = ~clustering.held
    started = time.perf_counter()
    groups = _phase_groups(clustering.graph, clustering.held, passable)
    colouring_seconds = time.perf_counter() - started

    regions = [_regions(graph, some, clustering, pool) for _, some in groups]
    turns = np.full(own, _NEVER)
    for number, (clusters, *_) in enumerate(regions):
        turns[clusters] = (number << 32) + np.arange(len(clusters))
    turns = numbering.halo.extend(turns)
    owner = np.concatenate([np.full(own, -1), owners_of(numbering.offsets, numbering.ghosts)])
    order = np.lexsort((numbering.names(), turns & 0xFFFFFFFF, owner, turns >> 32)).astype(np.int32)
    place = inverse_of(order)
    phases = [
        _phase(name, phase, turns >> 32 == number, order, place, owner, numbering)
        for number, ((name, _), phase) in enumerate(zip(groups, regions, strict=True))
    ]

    adjacency, membership = pool.run([
        lambda: cluster_graph.renumbered(indptr, indices, order, place),
        lambda: kernels.group(place.take(clustering.labels), len(order)),
    ])  # fmt: skip
    return Plan(
        clustering.nodes, clustering.fold, clustering.labels, graph, turns, order, place, phases,
        int(np.count_nonzero(turns < _NEVER)), *adjacency, owner[order].astype(np.int32), *membership,
        clustering.unknowns, clustering.dense, colouring_seconds,
    )  # fmt: skip


def _regions(graph: Rows, clusters: Array, clustering: Clustering, pool: Pool) -> Regions:
    if clustering.dense:  # a shared front takes the lower triangle, and so the clusters in their order
        return Regions.whole(clusters if graph.team.size > 1 else sweep_order(graph, clusters))
    if clustering.nodes[-1] != clustering.unknowns:  # above level 0, a step or two are worth a task
        return split_into_regions(graph, clusters, 2, pool)
    size = clustering.unknowns / max(graph.numbering.total, 1)
    return split_into_regions(graph, clusters, max(2, PARAMETERS.least_region / max(size, 1) ** 2), pool)


def _with_second_ring(graph: Rows, held: Array) -> tuple[Rows, Array, Array]:
    """The graph with ghosts out to distance two, and the adjacency of all its clusters as far as known."""
    team, numbering = graph.team, graph.numbering
    if team.size == 1:
        return graph, graph.indptr, graph.indices
    names = numbering.names()[graph.indices]
    passable = graph.with_data(names).select(~held[graph.row_of_entries()])
    starts, (beyond,) = numbering.halo.pull_lists(passable.indptr, passable.data)
    wider = Numbering.of(team, numbering.offsets, np.concatenate([numbering.ghosts, beyond]))
    degrees = np.zeros(wider.known, np.int64)
    degrees[wider.to_local(numbering.names())] = np.concatenate([np.diff(graph.indptr), np.diff(starts)])
    graph = Rows(graph.indptr, wider.to_local(names), graph.data, wider)
    return graph, starts_of(degrees), np.concatenate([graph.indices, wider.to_local(beyond)])


def _phase_groups(graph: Rows, held: Array, passable: Array) -> list[tuple[str, Array]]:
    """Own clusters by phase. The far interior depends on no other phase, so it can fill any wait."""
    team = graph.team
    if not team.any(len(graph.numbering.ghosts)):
        return [("far", np.flatnonzero(~held))]
    links = graph.with_data(np.ones(len(graph.indices), np.float32)).select(passable[graph.indices]).local()
    classes = colouring.classify(links, held)
    boundary = sweep_order(graph, np.flatnonzero(classes == colouring.D1))
    colours = colouring.colour_boundary(graph, boundary)
    groups = [("d1", boundary[colours == colour]) for colour in range(team.max(int(colours.max(initial=-1))) + 1)]
    rest = ("d2", colouring.D2), ("far", colouring.FAR), ("near", colouring.NEAR)
    return groups + [(name, np.flatnonzero(classes == kind)) for name, kind in rest]


def _phase(
    name: str, regions: Regions, inside: Array, order: Array, place: Array, owner: Array, numbering: Numbering
) -> Phase:
    sends = {rank: place[rows[inside[rows]]] for rank, rows in numbering.halo.offers.items() if inside[rows].any()}
    later = owner[order][place[inside].max(initial=0) :]
    urgent = later[np.sort(np.unique(later, return_index=True)[1])].tolist()
    sends = {rank: sends[rank] for rank in (*urgent, *sends) if rank in sends}
    sources = np.unique(owner[numbering.own :][inside[numbering.own :]]).tolist()
    return Phase(name, int(place[inside].min(initial=len(place))), regions, sends, sources)
