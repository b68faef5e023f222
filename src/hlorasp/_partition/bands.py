"""Refinement of a distributed partition.

The nodes near the interface of two parts form their band. Each band goes to one of the two ranks, which moves the
interface within it, all bands at once. The rest of the two parts are two anchors there, the nodes 0 and 1.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from .._base.types import Array, ranges, starts_of
from .._kernels.dissection.separators import Bisector
from .._kernels.memory import Budget
from .._kernels.partition import shorten_cut
from .._kernels.workspace import Workspace
from .._parallel.halo import Halo
from .._parallel.team import Team
from .clusters import Adjacency
from .effort import Effort
from .regions import Graph

_WIDTH = 2  # nodes on each side of an interface
_SLACK = 0.02  # of a part's weight, which all its interfaces together may gain or lose
_PATIENCE = 1000
_ANCHORS = 2


@dataclass(frozen=True, eq=False)
class Band:
    links: Adjacency
    sizes: Array
    side: Array  # 0 for the part with the lower number
    excess: float  # the weight that side 0 should shed
    tolerance: float


def shorten(band: Band) -> Array:
    """New sides, with fewer links between them."""
    tolerance = max(band.tolerance, band.sizes.max() / 2)
    shorten_cut(band.links, band.sizes, band.side, band.excess, tolerance, _PATIENCE, _ANCHORS)
    return band.side


def thin(band: Band) -> Array:
    """New sides, such that few nodes of side 0 touch side 1. Those are the separator that a dissection needs."""
    links, side, sizes = band.links, band.side, band.sizes.copy()
    touching = np.searchsorted(links.indptr, np.flatnonzero(side[links.indices]), side="right") - 1
    side[touching[side[touching] == 0]] = 2
    weights = np.bincount(side, sizes, 3)
    half = 2 * weights.sum() + abs(band.excess)  # the anchors are too heavy to join the separator
    sizes[:_ANCHORS] = half + band.excess - weights[0], half - band.excess - weights[1]
    heaviest = (half + band.tolerance + weights[2] / 2) / sizes.sum()
    effort = Effort(patience=_PATIENCE, passes=10, heaviest=heaviest)
    Bisector(Workspace(Budget()), [(links.indptr, links.indices, None)], sizes).improve(side, effort)
    return np.asarray(side == 1)


def refine(graph: Graph, parts: Array, improve: Callable[[Band], Array], most_links: int) -> Array:
    """Better parts, one for each rank. No rank receives more than `most_links`."""
    team = graph.links.team
    pairs = _find_bands(graph, parts, most_links)
    nodes = np.flatnonzero(pairs >= 0)
    low, high = np.divmod(pairs[nodes], team.size)
    sizes = graph.sizes[nodes]
    loads, rims = totals(team, parts, graph.sizes), totals(team, np.append(low, high), np.append(sizes, sizes))
    move = Halo.sending(team, _worker(pairs[nodes], team.size))
    table = move.pull(np.column_stack([pairs[nodes], sizes, parts[nodes] == high]))
    order = np.argsort(table[:, 0], kind="stable")
    names, starts, counts = np.unique(table[order, 0], return_index=True, return_counts=True)
    numbers = np.empty(len(table), np.int32)
    numbers[order] = _ANCHORS + np.arange(len(table)) - np.repeat(starts, counts)
    rows = _band_links(graph, parts, pairs, nodes, move.push_back(numbers, len(nodes)))
    indptr, (columns, strengths) = move.pull_lists(*rows)
    sides = np.empty(len(table), np.int32)
    for pair, (first, last) in zip(names.tolist(), pairwise([*starts, len(table)]), strict=True):
        members, (a, b) = order[first:last], divmod(pair, team.size)
        lengths = indptr[members + 1] - indptr[members]
        entries = ranges(indptr[members], lengths)
        links = Adjacency(starts_of(np.append([0, 0], lengths)), columns[entries], strengths[entries])
        weights, side = np.append([0, 0], table[members, 1]).astype("i4"), np.append([0, 1], table[members, 2])
        share = weights.sum() / max(rims[a], rims[b])
        band = Band(links, weights, side.astype("u1"), share * (loads[a] - loads[b]) / 2, share * _SLACK * loads.mean())
        sides[members] = improve(band)[_ANCHORS:]
    parts = parts.copy()
    parts[nodes] = np.where(move.push_back(sides, len(nodes)), high, low)
    return parts


def totals(team: Team, ranks: Array, weights: Array) -> Array:
    """The sum of the weights for each rank, over all ranks."""
    return team.reduce(np.bincount(ranks, weights, team.size).astype(float), np.add)


def _worker(pairs: Array, parts: int) -> Array:
    low, high = np.divmod(pairs, parts)
    return np.where(np.sin(pairs) < 0, low, high)  # by chance, so that all ranks get their share


def _find_bands(graph: Graph, parts: Array, most_links: int) -> Array:
    """The band of each node as ``lower part * ranks + higher part``, or -1."""
    team, degrees = graph.links.team, np.diff(graph.links.indptr)
    other = graph.heaviest_labels(parts, np.arange(len(parts)), foreign=True)
    pairs = np.full(len(parts), -1, np.int64)
    wider = np.where(other < 0, -1, np.minimum(parts, other) * team.size + np.maximum(parts, other))
    for width in range(1, _WIDTH + 1):
        inside = wider >= 0
        if totals(team, _worker(wider[inside], team.size), degrees[inside]).max() > most_links:
            break
        pairs = wider.copy()
        if width < _WIDTH:
            wider[~inside] = graph.heaviest_labels(pairs, np.flatnonzero(~inside))
    return pairs


def _band_links(graph: Graph, parts: Array, pairs: Array, nodes: Array, numbers: Array) -> tuple[Array, Array, Array]:
    """The rows of the `nodes`, which have these `numbers` in their bands. Links to third parts are left out."""
    links, size = graph.links, graph.links.team.size
    places = np.zeros(links.count, np.int32)
    places[nodes] = numbers
    parts, pairs, places = (links.numbering.halo.extend(values) for values in (parts, pairs, places))
    lengths = links.indptr[nodes + 1] - links.indptr[nodes]
    entries = ranges(links.indptr[nodes], lengths)
    columns, pair = links.indices[entries], np.repeat(pairs[nodes], lengths)
    targets, outside = places[columns], np.flatnonzero(pairs[columns] != pair)
    (low, high), part = np.divmod(pair[outside], size), parts[columns[outside]]
    targets[outside] = np.where(part == low, 0, np.where(part == high, 1, -1))
    stays = (targets >= 0) & (columns != np.repeat(nodes, lengths))
    return starts_of(stays)[starts_of(lengths)], targets[stays], links.data[entries[stays]]
