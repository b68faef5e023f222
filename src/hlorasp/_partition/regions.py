"""Coarser versions of a distributed graph. Regions grow across the ranks, so the layout may be as bad as it likes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from .._base.types import Array, ranges, starts_of
from .._kernels.graph import contract, group, pattern_keys
from .._kernels.partition import heaviest_labels
from .._parallel.halo import Halo, owners_of
from .._parallel.rows import Rows
from .clusters import BLOCK_SIZES, Adjacency

_SOWINGS = (1, 3), (3, 2)  # the density of the seeds, and the rounds of growth from them
_SAMPLES = 100


@dataclass(frozen=True, eq=False)
class Graph:
    links: Rows  # nearly symmetric, with float32 weights
    sizes: Array  # the unknowns in each own node

    def heaviest_labels(self, labels: Array, nodes: Array, foreign: bool = False) -> Array:
        """For each of the nodes, the label to which its links weigh most, or -1. Collective."""
        links = self.links
        return heaviest_labels(
            links.indptr, links.indices, links.data, links.numbering.halo.extend(labels), nodes, foreign
        )


@dataclass(frozen=True, eq=False)
class Merger:
    """Which node of a coarser graph each own node has joined."""

    halo: Halo
    places: Array  # among the coarse nodes that the halo pulls

    def inherit(self, values: Array) -> Array:
        inherited: Array = self.halo.pull(values)[self.places]
        return inherited


def merge(graph: Graph, leaders: Array, alike: bool = False) -> tuple[Graph, Merger]:
    """One node for each group. A group is named by the global number of a leader, whose rank gets it.

    If the nodes of a group are `alike`, the leader's links stand for those of all.
    """
    links, team = graph.links, graph.links.team
    own, places = np.unique(leaders, return_inverse=True)
    to_leaders = Halo.plan(team, links.numbering.offsets, own)
    sizes = np.zeros(links.count, np.int32)
    to_leaders.push(np.bincount(places, graph.sizes).astype(np.int32), sizes)
    offsets = team.offsets(int(np.count_nonzero(sizes)))
    own = to_leaders.pull(offsets[team.rank] + np.cumsum(sizes > 0) - 1)
    sources = np.flatnonzero(leaders == links.numbering.own_names()) if alike else np.arange(links.count)
    rows = _merged_links(links, sources.astype(np.int32), own, places.astype(np.int32), offsets)
    if alike:
        rows.data[:] *= np.repeat(sizes[sizes > 0], np.diff(rows.indptr))
    return Graph(rows, sizes[sizes > 0]), Merger(Halo.plan(team, offsets, own), places)


def _merged_links(links: Rows, sources: Array, own: Array, places: Array, offsets: Array) -> Rows:
    """Own node i is part of the coarse node own[places[i]]. Only the links of the `sources` count."""
    team, remote = links.team, links.numbering.halo.pull(own[places])
    names = np.concatenate([own, np.setdiff1d(remote, own)])
    order = np.argsort(names)
    labels = np.concatenate([places, order[np.searchsorted(names[order], remote)].astype(np.int32)])
    (starts, members), fine = group(places[sources], len(own)), Adjacency(links.indptr, links.indices, links.data)
    part = Adjacency(*contract(0, len(own), fine, labels, starts, sources[members], len(names)))
    move = Halo.sending(team, owners_of(offsets, own))
    indptr, (columns, weights) = move.pull_lists(part.indptr, names[part.indices], part.weights)
    rows = np.repeat(move.pull(own), np.diff(indptr))
    first, last = offsets[team.rank : team.rank + 2]
    return Rows.from_scipy(team, offsets, sp.csr_array((weights, (rows - first, columns)), (last - first, offsets[-1])))


def grow_regions(graph: Graph, size: float) -> Array:
    """The leader of each node, for regions of about `size` unknowns."""
    first, count = graph.links.numbering.first, graph.links.count
    random, leaders = np.random.default_rng([first, count]), np.full(count, -1, np.int64)
    lonely = np.flatnonzero(np.diff(graph.links.indptr) == 0)
    bundles = starts_of(graph.sizes[lonely])[:-1] // size
    leaders[lonely] = first + lonely[np.searchsorted(bundles, bundles)]
    for density, rounds in _SOWINGS:
        seeds = np.flatnonzero((leaders < 0) & (random.random(count) * size < density * graph.sizes))
        leaders[seeds] = first + seeds
        for _ in range(rounds):
            waiting = np.flatnonzero(leaders < 0)
            leaders[waiting] = graph.heaviest_labels(leaders, waiting)
    return np.where(leaders < 0, first + np.arange(count), leaders)


def mesh_nodes(links: Rows) -> Array | None:
    """Leaders that keep the unknowns of a mesh node together, or None if most nodes have only one."""
    numbering, team = links.numbering, links.team
    own = numbering.own_names()
    agreeing, sampled = team.sum(np.array([_blocks_agree(links, block) for block in BLOCK_SIZES])).T
    for block, some, out_of in zip(BLOCK_SIZES, agreeing, sampled, strict=True):
        if numbering.total % block == 0 and some > 0.8 * out_of:
            return np.asarray(own // block * block)
    leaders = _first_twins(links)
    return leaders if team.sum(np.count_nonzero(leaders != own)) > 0.2 * numbering.total else None


def _blocks_agree(links: Rows, block: int) -> tuple[int, int]:
    """In how many sampled blocks of consecutive rows all reach the same blocks of columns, and out of how many."""
    starts = np.arange(-links.numbering.first % block, links.count - block + 1, block)
    rows = (starts[:: 1 + len(starts) // _SAMPLES, None] + np.arange(block)).ravel()
    lengths = links.indptr[rows + 1] - links.indptr[rows]
    columns = links.numbering.names()[links.indices[ranges(links.indptr[rows], lengths)]] // block
    keys = pattern_keys(starts_of(lengths), columns.astype(np.int32), np.arange(len(rows), dtype=np.int32), 1)
    keys = keys.reshape(-1, block)
    return int((keys == keys[:, :1]).all(axis=1).sum()), len(keys)


def _first_twins(links: Rows) -> Array:
    """For each row its first neighbour with the same pattern, which may be the row itself."""
    numbering = links.numbering
    marks = numbering.halo.extend(np.random.default_rng(numbering.first).integers(2**32, size=links.count, dtype="u4"))
    keys, filled = np.zeros(links.count, np.uint32), np.flatnonzero(np.diff(links.indptr))
    keys[filled] = np.add.reduceat(marks[links.indices], links.indptr[filled], dtype=np.uint32)
    alike = np.flatnonzero(numbering.halo.extend(keys)[links.indices] == np.repeat(keys, np.diff(links.indptr)))
    leaders = numbering.own_names()
    rows = np.searchsorted(links.indptr, alike, side="right") - 1
    np.minimum.at(leaders, rows, numbering.names()[links.indices[alike]])
    return leaders
