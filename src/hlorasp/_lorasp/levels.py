"""The clusters of each level: from the matrix on level 0, by merging above it, and all neighbours at the top."""

import numpy as np

from .._base.types import Array, inverse_of, starts_of
from .._parallel.halo import Halo, owners_of
from .._parallel.rows import LARGEST_INDEX, Numbering, Rows
from .._parallel.threads import Pool
from .._partition import clusters
from .account import Totals
from .edges import with_diagonals
from .metis_clusters import by_metis
from .parameters import PARAMETERS
from .plan import Clustering, Plan
from .pruning import bound_neighbours
from .settings import Settings


def first_level(strengths: Rows, settings: Settings, pool: Pool) -> Clustering:
    """`strengths` holds the sizes of the equilibrated entries, with any sign, on a symmetric pattern."""
    hubs, partition = clusters.find_hubs(strengths), settings.options.partition
    if isinstance(partition, str):
        method = by_metis if partition == "metis" else clusters.by_matching
        nodes = clusters.unknowns_by_node(strengths, pool)
        start = None if nodes is None else clusters.isolate(nodes, hubs)
        partition = method(clusters.without_hubs(strengths, hubs), settings.cluster_size, pool, start)
    return _clustering(strengths, partition, hubs, strengths.numbering.total, settings, pool)


def next_level(below: Plan, number: int, sizes: Array, totals: Totals, settings: Settings, pool: Pool) -> Clustering:
    """Merge the clusters of the level `number`, which left them with `sizes` unknowns.

    Merged clusters are neighbours if any of their children were. Fill never makes neighbours.
    """
    team, graph = below.graph.team, below.graph
    unknowns, occupied, flops = totals.coarse, totals.occupied, totals.flops
    stuck = unknowns > 0.99 * below.unknowns and graph.numbering.total > 0.99 * below.nodes[-1] > 0
    if below.dense or unknowns <= PARAMETERS.always_dense or unknowns**3 / 3 <= flops or occupied <= 8 or stuck:
        return _dense_level(below, sizes, unknowns)
    if team.size >= 4 and number == 0:
        graph = with_diagonals(below)
    nodes = graph.numbering.total
    plenty = team.size == 1 or nodes >= PARAMETERS.plenty_of_nodes * team.size
    target = 8 if plenty and unknowns < PARAMETERS.small_rank * occupied else 4
    # To hold back a node that has been eliminated is to drop the fill that it has left between its neighbours.
    may_hold = (below.place[: graph.count] >= below.active) | (not settings.exact)
    if _active_ranks(graph.numbering) > 1 and nodes < PARAMETERS.fewest_nodes * team.size:
        whole = graph.collected(), team.collect(may_hold, graph.numbering.offsets)
        return _spread(_merge(*whole, target, unknowns, settings, pool), graph.numbering, pool)
    return _merge(graph, may_hold, target, unknowns, settings, pool)


def _merge(nodes: Rows, may_hold: Array, target: int, unknowns: int, settings: Settings, pool: Pool) -> Clustering:
    hubs = clusters.find_hubs(nodes) & may_hold
    labels = clusters.by_matching(clusters.without_hubs(nodes, hubs), target, pool)
    return _clustering(nodes, labels, hubs, unknowns, settings, pool)


def _spread(whole: Clustering, below: Numbering, pool: Pool) -> Clustering:
    """Deal the clusters that rank 0 has formed to the ranks, a patch of neighbours to each."""
    team, graph = below.team, whole.graph
    patches = clusters.by_matching(clusters.without_hubs(graph, whole.held), PARAMETERS.patch, pool).astype(np.int64)
    ranks = team.size if graph.count >= PARAMETERS.fewest_to_spread else 1
    owners = patches * ranks // (patches.max(initial=0) + 1)
    counts = [np.bincount(some, minlength=team.size) for some in (owners, owners[whole.labels])]
    offsets, nodes = map(starts_of, team.sum(np.array(counts)))
    order = np.argsort(owners, kind="stable")
    graph = Rows.from_scipy(graph.team, graph.numbering.offsets, graph.local()[order][:, order]).dealt(team, offsets)
    names = team.deal(inverse_of(order)[whole.labels], below.offsets)
    fold = Halo.sending(team, owners_of(offsets, names))
    labels = (fold.pull(names) - offsets[team.rank]).astype(np.int32)
    return Clustering(nodes, fold, labels, graph, team.deal(whole.held[order], offsets), whole.unknowns)


def _clustering(nodes: Rows, labels: Array, hubs: Array, unknowns: int, settings: Settings, pool: Pool) -> Clustering:
    team = nodes.team
    labels = clusters.isolate(labels, hubs)
    count = int(labels.max(initial=-1)) + 1
    offsets = team.offsets(count)
    if offsets[-1] > LARGEST_INDEX:
        raise ValueError(f"more than {LARGEST_INDEX:,} clusters; raise cluster_size")
    remote = nodes.numbering.halo.pull(labels + offsets[team.rank]) if team.size > 1 else labels[:0]
    numbering = Numbering.of(team, offsets, remote)
    known = np.concatenate([labels, numbering.to_local(remote)])
    adjacency = clusters.Adjacency(nodes.indptr, nodes.indices, nodes.data)
    graph = Rows(*clusters.contract(adjacency, known, count, numbering.known, pool)[:3], numbering)
    held = np.zeros(count, bool)
    held[labels[hubs]] = True
    if not settings.exact:
        graph = bound_neighbours(graph, held, unknowns, 8**settings.tightening)
    return Clustering(nodes.numbering.offsets, None, labels, graph, held, unknowns)


def _dense_level(below: Plan, sizes: Array, unknowns: int) -> Clustering:
    """With every cluster a neighbour of every other, nothing is compressed: the sweep is a blocked dense
    factorization. Pivots that it has to delay meet again in larger blocks."""
    team, fold, offsets = below.graph.team, None, below.graph.numbering.offsets
    if _active_ranks(below.graph.numbering) > 1:
        fold, offsets = Halo.sending(team, np.zeros(len(sizes), int)), np.append(0, np.full(team.size, offsets[-1]))
        sizes = fold.pull(sizes)
    block = PARAMETERS.dense_block
    if below.dense:
        block = 4 * max(block, below.unknowns // below.graph.numbering.total)
    blocks = np.minimum(starts_of(sizes)[:-1], unknowns - 1) // block
    labels = np.unique(blocks, return_inverse=True)[1].astype(np.int32)
    count = int(labels.max(initial=-1)) + 1
    others = np.nonzero(~np.eye(count, dtype=bool))[1]
    indptr = np.arange(count + 1) * (count - 1)
    graph = Rows.from_global(team, team.offsets(count), indptr, others, np.ones(len(others), np.float32))
    return Clustering(offsets, fold, labels, graph, np.zeros(count, bool), unknowns, dense=True)


def _active_ranks(numbering: Numbering) -> int:
    return int(np.count_nonzero(np.diff(numbering.offsets)))
