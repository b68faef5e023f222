"""METIS, called the one way that is safe. Without pymetis our own recursive bisection takes its place."""

import numpy as np

from .._base.types import Array
from .bisection import recursive_bisection
from .clusters import Adjacency


def metis_parts(indptr: Array, indices: Array, parts: int, sizes: Array, links: Array) -> Array:
    """Split a symmetric graph without loops; METIS may crash on any other. Some parts may come out empty."""
    # METIS prints when asked for parts that it cannot fill.
    parts = min(parts, len(sizes) // 2, int(sizes.sum() // max(1, sizes.max(initial=0))))
    if parts < 2:
        return np.zeros(len(sizes), np.int32)
    if len(indices) == 0:
        return np.asarray((np.cumsum(sizes) - sizes) * parts // sizes.sum(), np.int32)
    try:
        import pymetis
    except ImportError:
        # Chance keeps a regular grid from falling into aligned bricks, which make poor clusters.
        chance = np.random.default_rng(0).uniform(0.5, 1.5, len(sizes))
        links = links * chance[indices] * np.repeat(chance, np.diff(indptr))
        graph = Adjacency(indptr.astype(np.int64), indices.astype(np.int32), links.astype(np.float32))
        return recursive_bisection(graph, sizes.astype(np.int32), parts)
    adjacency = pymetis.CSRAdjacency(indptr.astype(np.int64), indices.astype(np.int64))
    sizes, links = sizes.astype(np.int64), links.astype(np.int64)
    result = pymetis.part_graph(parts, adjacency, vweights=sizes, eweights=links, recursive=True)
    return np.asarray(result.vertex_part, np.int32)
