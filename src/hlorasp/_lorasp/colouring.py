"""The classes d1, d2 and d3 of a rank's clusters, and the colouring of d1.

Two d1 clusters conflict only if they are neighbours on different ranks; the kernels' `ghosts` says why. Ranks colour
their clusters in one go and in turns, those with a large boundary first, since they set the critical path. A rank
starts with the clusters that have the least choice, and otherwise fills a colour with a compact patch, which bars that
colour to few clusters elsewhere. A cap on a rank's share of a colour makes the ranks work side by side.
"""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._base.types import Array, starts_of
from .._kernels.lorasp import cluster_graph as kernels
from .._parallel.halo import Halo, owners_of
from .._parallel.rows import Rows
from .parameters import PARAMETERS

D1, D2, FAR, NEAR, HELD = range(5)  # NEAR and FAR are d3: within distance two of d1 or d2, or not


def classify(links: Any, held: Array) -> Array:
    """The class of each own cluster. `links` has its neighbours that are not held."""
    own, known = links.shape
    classes, reached = np.full(own, FAR), np.arange(known) >= own
    for kind in (D1, D2, NEAR, NEAR):
        grown = (links @ reached.astype(np.float32) > 0) & ~reached[:own]
        classes[grown] = kind
        reached[:own] |= grown
    classes[held] = HELD
    return classes


def colour_boundary(graph: Rows, boundary: Array) -> Array:
    """A colour for each own cluster in `boundary`, which lists the d1 clusters so that neighbours are close."""
    numbering = graph.numbering
    team, own, halo = numbering.team, numbering.own, numbering.halo
    conflicts = sp.csr_array(graph.local()[boundary][:, own:])
    rivals = len(np.unique(owners_of(numbering.offsets, numbering.ghosts)[conflicts.indices]))
    sizes, rival_counts, degrees = team.gather([len(boundary), rivals, np.count_nonzero(halo.counts)]).T
    turns = _turns_of_ranks(halo, sizes, degrees)
    capacity = _capacity(sizes.max(), rival_counts.max())
    colours = np.full(numbering.known, -1, np.int32)
    halo.pull_from(turns < turns[team.rank], colours[own:])
    order = _least_choice_first(conflicts, colours[own:])
    ordered = conflicts[order]
    indptr, indices = ordered.indptr.astype(np.int64), (ordered.indices + own).astype(np.int32)
    kernels.colour_greedily(indptr, indices, boundary[order], colours, capacity)
    halo.offer_to([rank for rank in sorted(halo.offers, key=turns.item) if turns[rank] > turns[team.rank]], colours)
    return colours[boundary]


def _capacity(boundary: int, rivals: int) -> int:
    """A rank's share of one colour."""
    return max(1, math.ceil(boundary / min(rivals + 1, PARAMETERS.most_shares)))


def _turns_of_ranks(halo: Halo, sizes: Array, degrees: Array) -> Array:
    """A colouring of the ranks themselves, largest boundary first. It keeps the chains of waits short."""
    team, starts = halo.team, starts_of(degrees)
    neighbours = team.collect(np.flatnonzero(halo.counts).astype(np.int32), starts)
    turns = np.full(team.size, -1, np.int32)
    if team.rank == 0:
        links = sp.csr_array((np.ones(len(neighbours), bool), neighbours, starts), shape=(team.size,) * 2)
        order = np.argsort(-sizes, kind="stable").astype(np.int32)
        links = (links + links.T).tocsr()[order]
        kernels.colour_greedily(links.indptr.astype(np.int64), links.indices.astype(np.int32), order, turns, team.size)
    return team.reduce(turns, np.maximum)


def _least_choice_first(conflicts: Any, ghost_colours: Array) -> Array:
    """The rows by falling number of distinct colours, "none yet" included, among their conflicts. Ties keep order."""
    count = conflicts.shape[0]
    seen = np.zeros((count, ghost_colours.max(initial=-1) + 2), bool)
    seen[np.repeat(np.arange(count), np.diff(conflicts.indptr)), ghost_colours[conflicts.indices]] = True
    return np.argsort(-seen.sum(axis=1), kind="stable")
