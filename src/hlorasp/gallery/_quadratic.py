"""Linear elasticity on quadratic triangles or tetrahedra."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ._grid import check_between, checked_shape

_JITTER = 0.15  # of the spacing; a simplex cannot turn inside out


def quadratic_elasticity(shape: Sequence[int], nu: float = 0.3, seed: int = 0) -> sp.csr_array:
    """Return the stiffness of a clamped block of ten-node tetrahedra, or in 2D of six-node triangles in plane strain.

    Each cell of a unit grid is cut into simplices along its diagonal, and the inner vertices are moved at random.
    Young's modulus is one. This is the kind of matrix that ``algorithm="pmultigrid"`` is for.

    Parameters
    ----------
    shape : sequence of int
        The number of vertices along each of two or three axes, at least 2.
    nu : float, optional
        Poisson's ratio, between -1 and 0.5.
    seed : int, optional
        The seed of the vertices' moves.

    Returns
    -------
    scipy.sparse.csr_array
        Symmetric positive definite. The nodes form a grid with ``2 * side - 1`` along each axis. Those at the start of
        the first axis are clamped and left out, and the displacements of each other node are consecutive unknowns.

    Examples
    --------
    >>> from hlorasp import gallery
    >>> gallery.quadratic_elasticity((5, 3, 3)).shape
    (600, 600)
    """
    grid = checked_shape(shape, smallest=2)
    check_between("nu", nu, -1, 0.5)
    dim, fine = len(grid), tuple(2 * side - 1 for side in grid)
    position = np.moveaxis(np.indices(grid, float), 0, -1)
    inner = position[(slice(1, -1),) * dim]
    inner += np.random.default_rng(seed).uniform(-_JITTER, _JITTER, inner.shape)

    steps = np.eye(dim, dtype=int)
    paths = [np.cumsum([0 * steps[0], *steps[list(order)]], axis=0) for order in itertools.permutations(range(dim))]
    origins = np.indices([side - 1 for side in grid]).reshape(dim, -1).T
    corners = (origins[:, None, None] + np.array(paths)).reshape(-1, dim + 1, dim)  # (simplex, corner, axis)
    ends = np.array(list(itertools.combinations_with_replacement(range(dim + 1), 2)))  # of each of a simplex's nodes
    nodes = np.ravel_multi_index(tuple(np.moveaxis(corners[:, ends].sum(axis=2), -1, 0)), fine).astype(np.int64)

    count = math.prod(fine)
    pairs, places = np.unique((nodes[:, :, None] * count + nodes[:, None, :]).ravel(), return_inverse=True)
    products = _gradient_products(position[tuple(np.moveaxis(corners, -1, 0))], ends, places)
    shear = 0.5 / (1 + nu)
    blocks = 2 * shear * nu / (1 - 2 * nu) * products + shear * products.swapaxes(1, 2)
    blocks += shear * np.multiply.outer(np.trace(products, axis1=1, axis2=2), np.eye(dim))
    index_type = np.int32 if blocks.size <= np.iinfo(np.int32).max else np.int64
    indptr = np.searchsorted(pairs, np.arange(count + 1, dtype=np.int64) * count).astype(index_type)
    matrix = sp.csr_array(sp.bsr_array((blocks, (pairs % count).astype(index_type), indptr), (dim * count,) * 2))
    clamped = dim * math.prod(fine[1:])
    matrix = matrix[clamped:, clamped:]
    return sp.csr_array(0.5 * (matrix + matrix.T))


def _gradient_products(
    vertices: NDArray[np.float64], ends: NDArray[np.int64], places: NDArray[np.int64]
) -> NDArray[np.float64]:
    """The integrals of the outer products of two nodes' gradients, added up by the `places` of each simplex's pairs."""
    dim = vertices.shape[2]
    # A basis function's gradient is linear. slopes[a, p, k] is its part along barycentric coordinate p, at corner k.
    slopes = np.zeros((len(ends), dim + 1, dim + 1))
    for a, (p, q) in enumerate(ends):
        slopes[a, p, q] = slopes[a, q, p] = 4
        slopes[a, p] -= p == q
    mass = (1 + np.eye(dim + 1)) / math.factorial(dim + 2)
    weights = np.einsum("apk,kl,bql->pqab", slopes, mass, slopes).reshape((dim + 1) ** 2, -1)

    frames = np.concatenate([np.ones((len(vertices), dim + 1, 1)), vertices], axis=2)
    gradients, sizes = np.linalg.inv(frames)[:, 1:], np.abs(np.linalg.det(frames))
    products = np.empty((places.max() + 1, dim, dim))
    for i, j in np.ndindex(dim, dim):
        outer = sizes[:, None, None] * gradients[:, i, :, None] * gradients[:, j, None, :]
        products[:, i, j] = np.bincount(places, (outer.reshape(len(vertices), -1) @ weights).ravel())
    return products
