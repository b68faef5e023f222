"""Poisson's equation on a cube of cubic subdomains, numbered so that each rank's rows are consecutive."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

STENCIL = np.vstack([np.zeros((1, 3), int), np.eye(3, dtype=int), -np.eye(3, dtype=int)])
WEIGHTS = np.array([6.0, -1, -1, -1, -1, -1, -1])


def ranks_on_a_side(ranks: int) -> int:
    across = round(ranks ** (1 / 3))
    if across**3 != ranks:
        raise ValueError(f"{ranks} is not a cube")
    return across


def global_numbers(points: NDArray[np.int64], across: int, side: int) -> NDArray[np.int64]:
    subdomain, inside = np.divmod(points.T, side)
    return np.ravel_multi_index((*subdomain, *inside), (across,) * 3 + (side,) * 3)


def poisson_rows(rank: int, ranks: int, side: int) -> sp.csr_array:
    """Return the rows of one subdomain with `side` points on a side, with global column numbers."""
    across = ranks_on_a_side(ranks)
    corner = side * np.array(np.unravel_index(rank, (across,) * 3))
    reached = (corner + np.indices((side,) * 3).reshape(3, -1).T)[:, None] + STENCIL
    rows, arms = np.nonzero(((reached >= 0) & (reached < across * side)).all(axis=2))
    columns = global_numbers(reached[rows, arms], across, side)
    return sp.csr_array((WEIGHTS[arms], (rows, columns)), shape=(side**3, ranks * side**3))
