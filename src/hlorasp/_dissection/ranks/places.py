"""Which rank takes which block of rows. Halving the range of the ranks should cut few links."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ..._base.types import Array, inverse_of
from ..._fronts.groups import deliver, groups_at, height
from ..._parallel.rows import Numbering
from ..._partition.bisection import recursive_bisection
from ..._partition.clusters import Adjacency
from ..tree import front_flops

_GAIN = 0.7  # the blocks move if that cuts the work above them to this share
_TRIALS = 4


def place_of_block(numbering: Numbering) -> int:
    """The rank for this one's rows. Bricks that are numbered row by row, say, would be halved into slabs."""
    team = numbering.team
    if team.size <= 2:
        return team.rank
    others = np.flatnonzero(numbering.halo.counts)
    links = np.column_stack([np.full(len(others), team.rank), others, numbering.halo.counts[others]])
    (links,) = deliver(team, np.zeros(len(links), np.int64), links)
    return int(team.sum(_best_places(links, team.size) if team.rank == 0 else np.zeros(team.size, np.int64))[team.rank])


def _best_places(links: Array, size: int) -> Array:
    graph = sp.csr_array((links[:, 2].astype(np.float32), (links[:, 0], links[:, 1])), shape=(size, size))
    graph = sp.csr_array(graph + graph.T)
    adjacency = Adjacency(graph.indptr.astype(np.int64), graph.indices.astype(np.int32), graph.data)
    places = inverse_of(
        np.argsort(recursive_bisection(adjacency, np.ones(size, np.int32), size, _TRIALS), kind="stable")
    )
    given = np.arange(size, dtype=np.int64)
    return places.astype(np.int64) if _work(links, places) < _GAIN * _work(links, given) else given


def _work(links: Array, places: Array) -> float:
    """Of all shared fronts, if each link were an unknown."""
    size, total = len(places), 0.0
    for depth in range(height(size)):
        groups, halves = (groups_at(size, at)[0][places[links[:, :2]]] for at in (depth, depth + 1))
        outer = np.bincount(groups[:, 0], links[:, 2] * (groups[:, 0] != groups[:, 1]), size)
        pivots = np.bincount(groups[:, 0], links[:, 2] * (halves[:, 0] != halves[:, 1]), size) / 2 - outer / 2
        total += front_flops(pivots, outer).sum()
    return total
