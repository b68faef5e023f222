"""New owners for the rows, when the caller's blocks make poor subdomains.

The graph is coarsened across the ranks until it has a few dozen nodes for each. Rank 0 splits that one by recursive
bisection, and the interfaces are refined on the way back.
"""

import numpy as np

from .._base.types import Array
from .._parallel.halo import Halo
from .._parallel.rows import Rows, send_to_owners
from .._parallel.threads import Pool
from . import bands
from .bisection import recursive_bisection
from .clusters import Adjacency, find_hubs
from .partners import reunited
from .regions import Graph, grow_regions, merge, mesh_nodes

_FEWEST_ROWS = 64  # per rank; smaller problems stay as they are
_GAIN = 0.8  # rows move if that cuts the interfaces to this share
_IMBALANCE = 1.3
_NEARLY_CUBIC = 1.5
_REGION = 6  # nodes that become one
_COARSEST, _COARSEST_PER_RANK, _FEWEST_PER_RANK = 4000, 100, 16  # nodes
_FEW_LINKS = 100_000  # any rank may take that many, and otherwise its share of the graph
_SAMPLES, _MIRRORED = 300, 0.9
_TRIALS = 8
_ROUNDS = 2  # of refinement on each level


def looks_symmetric(matrix: Rows) -> bool:
    """Whether nearly all of a sample of the entries off the diagonal have a mirror image. Collective."""
    numbering, names = matrix.numbering, matrix.numbering.names()
    sample = np.random.default_rng(0).integers(max(len(matrix.indices), 1), size=min(len(matrix.indices), _SAMPLES))
    rows, columns = names[np.searchsorted(matrix.indptr, sample, "right") - 1], names[matrix.indices[sample]]
    rows, columns = send_to_owners(numbering, columns[rows != columns], rows[rows != columns])
    entries = zip((rows - numbering.first).tolist(), numbering.to_local(columns).tolist(), strict=True)
    found = sum(column in matrix.indices[matrix.indptr[row] : matrix.indptr[row + 1]] for row, column in entries)
    return bool(matrix.team.sum(found - _MIRRORED * len(rows)) >= 0)


def better_layout(matrix: Rows, pool: Pool) -> Halo | None:
    """The move of the rows of a matrix that looks symmetric, or None if they may stay."""
    team, owners = matrix.team, better_owners(matrix)
    if matrix.numbering.total >= _FEWEST_ROWS * team.size:
        owners = reunited(matrix, np.full(matrix.count, team.rank) if owners is None else owners, pool)
    return Halo.sending(team, owners) if owners is not None and team.any((owners != team.rank).any()) else None


def better_owners(pattern: Rows) -> Array | None:
    """A rank for each row of a nearly symmetric pattern, or None if the present layout is good enough."""
    team, total = pattern.team, pattern.numbering.total
    if team.size == 1 or total < _FEWEST_ROWS * team.size:
        return None
    share, largest = total / team.size, np.diff(pattern.numbering.offsets).max()
    uneven = largest > _IMBALANCE * share
    links, ghosts = team.sum([len(pattern.indices), len(pattern.numbering.ghosts)])
    # Cubic subdomains would have about this many ghosts. Long rows mean several unknowns to a mesh point.
    side = (share / max(1, links / total / 20)) ** (1 / 3)
    if not uneven and ghosts <= _NEARLY_CUBIC * 6 * (1 - team.size ** (-1 / 3)) * total / side:
        return None
    owners, gain = partition(pattern)
    if team.sum(np.bincount(owners, minlength=team.size)).max() > max(_IMBALANCE * share, largest):
        return None
    return owners if uneven or gain < _GAIN else None


def partition(pattern: Rows) -> tuple[Array, float]:
    """A rank for each row, and the size of the interfaces over their present size.

    An interface is thinnest on the side of the lower rank: the rows that touch a higher rank make a good separator.
    """
    team, count = pattern.team, pattern.count
    most_links = max(_FEW_LINKS, team.sum(len(pattern.indices)) // team.size)
    links, hubs = pattern.with_data(np.ones(len(pattern.indices), np.float32)), find_hubs(pattern)
    if team.any(hubs.any()):
        links = links.select(~(links.numbering.halo.extend(hubs)[links.indices] | hubs[links.row_of_entries()]))
    unknowns, leaders = Graph(links, np.ones(count, np.int32)), mesh_nodes(links)
    graph, merger = (unknowns, None) if leaders is None else merge(unknowns, leaders, alike=True)
    parts = bands.refine(graph, _split(graph, most_links), bands.thin, most_links)
    before = _interface(unknowns, np.full(count, team.rank))
    return parts if merger is None else merger.inherit(parts), _interface(graph, parts) / max(before, 1)


def _interface(graph: Graph, parts: Array) -> int:
    """The unknowns that touch another part."""
    touching = graph.heaviest_labels(parts, np.arange(len(parts)), foreign=True) >= 0
    return int(graph.links.team.sum(graph.sizes[touching].sum()))


def _split(graph: Graph, most_links: int, region: float = 1) -> Array:
    team, nodes = graph.links.team, graph.links.numbering.total
    links, unknowns = team.sum([len(graph.links.indices), graph.sizes.sum()])
    wanted = max(_COARSEST, _COARSEST_PER_RANK * team.size)
    wanted = max(_FEWEST_PER_RANK * team.size, min(wanted, nodes * most_links // max(links, 1)))
    if nodes <= wanted:
        return _split_on_root(graph)
    region = max(1.5 * region, unknowns / nodes * min(_REGION, 2 * nodes / wanted))
    coarse, merger = merge(graph, grow_regions(graph, region))
    parts = merger.inherit(_split(coarse, most_links, region))
    for _ in range(_ROUNDS):
        parts = bands.refine(graph, parts, bands.shorten, most_links)
    return parts


def _split_on_root(graph: Graph) -> Array:
    team, offsets, whole = graph.links.team, graph.links.numbering.offsets, graph.links.collected()
    whole, sizes = whole.select(whole.indices != whole.row_of_entries()), team.collect(graph.sizes, offsets)
    parts = recursive_bisection(Adjacency(whole.indptr, whole.indices, whole.data), sizes, team.size, _TRIALS)
    return team.deal(parts.astype(np.int64), offsets)
