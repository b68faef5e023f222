"""METIS, called the one way that is safe."""

import numpy as np

from .._types import Array


def metis_parts(indptr: Array, indices: Array, parts: int, sizes: Array, links: Array | None = None) -> Array:
    """Split a symmetric graph without loops; METIS may crash on any other. Some parts may come out empty."""
    import pymetis

    # METIS prints when asked for parts that it cannot fill.
    parts = min(parts, len(sizes) // 2, int(sizes.sum() // max(1, sizes.max(initial=0))))
    if parts < 2:
        return np.zeros(len(sizes), np.int32)
    if len(indices) == 0:
        return np.asarray((np.cumsum(sizes) - sizes) * parts // sizes.sum(), np.int32)
    adjacency = pymetis.CSRAdjacency(indptr.astype(np.int64), indices.astype(np.int64))
    weights = None if links is None else links.astype(np.int64)
    # Recursive bisection gives nearby parts nearby numbers, which folding onto fewer ranks relies on.
    result = pymetis.part_graph(parts, adjacency, vweights=sizes.astype(np.int64), eweights=weights, recursive=True)
    return np.asarray(result.vertex_part, np.int32)
