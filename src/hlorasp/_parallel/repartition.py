"""New owners for the rows, when the caller's blocks make poor subdomains.

Regions grow from scattered seeds across the ranks. Only the graph of the regions, a few hundred nodes per rank,
goes to rank 0 and METIS: that is the one step which does not scale with the ranks.
"""

import numpy as np
import scipy.sparse as sp

from .._types import Array, ranges
from .halo import Halo
from .metis import metis_parts
from .rows import Rows

_REGIONS_PER_RANK = 1000
_SMALLEST_REGION = 4
_GROWTH_ROUNDS = 12  # then fresh seeds are sown where no region has arrived
_FEWEST_ROWS = 64  # per rank; smaller problems stay as they are
_GAIN = 0.75  # rows move if that cuts the links between ranks to this share
_IMBALANCE = 1.3
_NEARLY_CUBIC = 1.5


def better_owners(graph: Rows) -> Array | None:
    """A rank for each row of a graph with a symmetric pattern, or None if the present layout is good enough."""
    team, total = graph.team, graph.numbering.total
    if team.size == 1 or total < _FEWEST_ROWS * team.size:
        return None
    share = total / team.size
    uneven = np.diff(graph.numbering.offsets).max() > _IMBALANCE * share
    cut, links, ghosts = team.sum(
        [np.count_nonzero(graph.indices >= graph.count), len(graph.indices), len(graph.numbering.ghosts)]
    )
    # Cubic subdomains would have about this many ghosts. Long rows mean several unknowns to a mesh point.
    side = (share / max(1, links / total / 20)) ** (1 / 3)
    if not uneven and ghosts <= _NEARLY_CUBIC * 6 * (1 - team.size ** (-1 / 3)) * total / side:
        return None
    owners = _partition_regions(graph, _grow_regions(graph))
    new_cut = team.sum(
        np.count_nonzero(graph.numbering.halo.extend(owners)[graph.indices] != owners[graph.row_of_entries()])
    )
    busiest = team.sum(np.bincount(owners, minlength=team.size)).max()
    if busiest > max(_IMBALANCE * share, np.diff(graph.numbering.offsets).max()):
        return None
    return owners if uneven or new_cut < _GAIN * cut else None


def _grow_regions(graph: Rows) -> Array:
    """Each row's region, named by the global number of its seed."""
    team, first = graph.team, graph.numbering.first
    region_size = max(_SMALLEST_REGION, graph.numbering.total / (_REGIONS_PER_RANK * team.size))
    random = np.random.default_rng(first)
    regions = np.full(graph.count, -1, np.int64)
    degrees = np.diff(graph.indptr)
    for _ in range(3):
        seeds = np.flatnonzero((regions < 0) & (random.random(graph.count) * region_size < 1))
        regions[seeds] = first + seeds
        for _ in range(_GROWTH_ROUNDS):
            waiting = np.flatnonzero(regions < 0)
            offered = graph.numbering.halo.extend(regions)[
                graph.indices[ranges(graph.indptr[waiting], degrees[waiting])]
            ]
            reached = np.flatnonzero(offered >= 0)
            regions[np.repeat(waiting, degrees[waiting])[reached]] = offered[reached]
            if not team.any(len(reached)):
                break
    rest = np.flatnonzero(regions < 0)  # small components, bundled as they come
    regions[rest] = first + rest[np.arange(len(rest)) // int(region_size) * int(region_size)]
    return regions


def _partition_regions(graph: Rows, regions: Array) -> Array:
    team = graph.team
    names, labels = np.unique(graph.numbering.halo.extend(regions), return_inverse=True)
    ends = labels[graph.row_of_entries()], labels[graph.indices]
    crossing = ends[0] != ends[1]
    links = sp.coo_array(
        (np.ones(np.count_nonzero(crossing)), (ends[0][crossing], ends[1][crossing])), (len(names),) * 2
    )
    links = links.tocsr().tocoo()
    table = np.column_stack([names[links.row], names[links.col], links.data.astype(np.int64)])
    census = np.column_stack([names, np.bincount(labels[: graph.count], minlength=len(names))])
    tables, censuses = (team.exchange({0: values.ravel()}, np.int64) for values in (table, census))
    answers = _partition_on_root(tables, censuses, team.size) if team.rank == 0 else {}
    owners: Array = team.exchange(answers, np.int32).get(0, np.zeros(0, np.int32))[labels[: graph.count]]
    return owners


def _partition_on_root(tables: dict[int, Array], censuses: dict[int, Array], parts: int) -> dict[int, Array]:
    census = np.concatenate(list(censuses.values())).reshape(-1, 2)
    table = np.concatenate([census[:0, 0], *tables.values()]).reshape(-1, 3)
    names, labels = np.unique(census[:, 0], return_inverse=True)
    links = sp.csr_array((table[:, 2], tuple(np.searchsorted(names, table[:, :2].T))), shape=(len(names),) * 2)
    links = links + links.T
    owners = metis_parts(links.indptr, links.indices, parts, np.bincount(labels, census[:, 1]), links.data)
    return {rank: owners[np.searchsorted(names, asked[::2])] for rank, asked in censuses.items()}


def plan_move(matrix: Rows, owners: Array) -> Halo:
    """The halo that pulls each row to its new owner."""
    team, numbering = matrix.team, matrix.numbering
    leaving = {rank: numbering.first + np.flatnonzero(owners == rank) for rank in np.unique(owners).tolist()}
    arriving = np.concatenate([np.zeros(0, np.int64), *team.exchange(leaving, np.int64).values()])
    return Halo.plan(team, numbering.offsets, arriving)
