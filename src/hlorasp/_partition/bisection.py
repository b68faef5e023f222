"""Multilevel recursive bisection of a graph that one rank holds. Nearby parts get nearby numbers."""

import numpy as np

from .._base.types import Array
from .._kernels import graph as kernels
from .._kernels.partition import shorten_cut
from .._parallel.threads import Pool
from .clusters import Adjacency, contract, typical_size

_COARSEST = 60  # nodes, where the first cuts are grown
_SEEDS = 4
_SLACK = 0.01  # of the weight of both sides
_PATIENCE = 200


def recursive_bisection(graph: Adjacency, sizes: Array, parts: int, trials: int = 1) -> Array:
    """The part of each node. Each bisection is the best of `trials`."""
    labels, random = np.zeros(graph.nodes, np.int32), np.random.default_rng(0)
    waiting = [(graph, np.arange(graph.nodes), parts)]
    while waiting:
        graph, nodes, parts = waiting.pop()
        if parts < 2 or len(nodes) < 2:
            continue
        cuts = [_bisect(graph, sizes[nodes], parts // 2 / parts, random) for _ in range(trials)]
        second = min(cuts, key=lambda cut: cut[0])[1].astype(bool)
        labels[nodes[second]] += parts // 2
        if parts > 2:
            halves = (~second, parts // 2), (second, parts - parts // 2)
            waiting += [(_subgraph(graph, inside), nodes[inside], count) for inside, count in halves]
    return labels


def _bisect(graph: Adjacency, sizes: Array, share: float, random: np.random.Generator) -> tuple[float, Array]:
    """The weight of the cut, and the side of each node. Side 0 takes this share of the weight."""
    total = int(sizes.sum())
    tolerance = max(_SLACK * total, sizes.max() / 2)

    def refined(side: Array) -> tuple[float, Array]:
        return shorten_cut(graph, sizes, side, sizes[side == 0].sum() - share * total, tolerance, _PATIENCE), side

    if graph.nodes > _COARSEST:
        limit = max(2, 3 * total // _COARSEST)
        groups, merged = kernels.match(graph, sizes, limit, min(limit, int(3.5 * typical_size(sizes))), random.random())
        if len(merged) < 0.9 * graph.nodes:
            coarse = contract(graph, groups, len(merged), len(merged), Pool())
            return refined(_bisect(coarse, merged, share, random)[1][groups])
    seeds = random.integers(graph.nodes, size=_SEEDS)  # in restoring the balance, side 0 grows from its one node
    return min((refined((np.arange(graph.nodes) != seed).view(np.uint8)) for seed in seeds), key=lambda cut: cut[0])


def _subgraph(graph: Adjacency, inside: Array) -> Adjacency:
    stays = inside[graph.indices] & np.repeat(inside, np.diff(graph.indptr))
    indptr = np.concatenate([[0], np.cumsum(stays)])[graph.indptr[np.append(inside, True)]]
    return Adjacency(indptr, (np.cumsum(inside, dtype=np.int32) - 1)[graph.indices[stays]], graph.weights[stays])
