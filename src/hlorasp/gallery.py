"""Model problems on regular 2D and 3D grids.

Grid points are numbered in C order (last axis fastest), and the finite difference matrices are not divided by the
squared spacing. `poisson`, `vc_poisson` and `helmholtz` are the three problems of "A distributed-memory hierarchical
solver for general sparse linear systems".
"""

from __future__ import annotations

import functools
import itertools
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike, DTypeLike, NDArray

__all__ = [
    "anisotropic",
    "convection",
    "diffusion",
    "elasticity",
    "helmholtz",
    "poisson",
    "rigid_body_modes",
    "vc_poisson",
]

_Shape = tuple[int, ...]
_Offset = tuple[int, ...]


def poisson(shape: Sequence[int]) -> sp.csr_array:
    """Return the five- or seven-point Laplacian with Dirichlet walls: symmetric positive definite.

    Examples
    --------
    >>> poisson((4, 5, 6)).shape
    (120, 120)
    """
    grid = _checked_shape(shape)
    return _star_matrix(grid, 2.0 * len(grid), lambda axis, step: -1.0)


def vc_poisson(shape: Sequence[int], seed: int = 0) -> sp.csr_array:
    """Return `diffusion` in a random medium whose coefficient jumps between 1e-2 and 1e2.

    The medium is uniform noise drawn from `seed`, smoothed by a Gaussian of four cells and cut at one half.
    """
    return diffusion(_two_phase_medium(_checked_shape(shape), seed))


def diffusion(coefficient: ArrayLike) -> sp.csr_array:
    """Return ``-div(a grad u)`` with Dirichlet walls: symmetric positive definite.

    `coefficient` is a 2D or 3D array of the positive value of ``a`` in each cell. The face between two cells conducts
    with their harmonic mean, a wall with the value of its cell.
    """
    cells = _checked_coefficient(coefficient)
    diagonal = np.zeros(cells.shape)
    for axis in range(cells.ndim):
        faces = _face_conductance(cells, axis)
        diagonal += faces[_along(axis, None, -1)]
        diagonal += faces[_along(axis, 1, None)]
    return _star_matrix(cells.shape, diagonal, lambda axis, step: -_face_conductance(cells, axis)[_along(axis, 1, -1)])


def anisotropic(shape: Sequence[int], ratio: float = 1000.0) -> sp.csr_array:
    """Return diffusion that is `ratio` times as strong along the last axis: symmetric positive definite."""
    grid = _checked_shape(shape)
    _check_between("ratio", ratio, 0, math.inf)
    strength = [1.0] * (len(grid) - 1) + [float(ratio)]
    return _star_matrix(grid, 2 * sum(strength), lambda axis, step: -strength[axis])


def helmholtz(shape: Sequence[int], points_per_wavelength: float = 32, absorbing: bool = False) -> sp.csr_array:
    """Return ``-laplace(u) - k**2 u``: real symmetric, and indefinite on a grid about a wavelength wide or more.

    With `absorbing`, the walls let waves out instead of being Dirichlet, and the matrix is complex symmetric.
    """
    grid = _checked_shape(shape)
    _check_between("points_per_wavelength", points_per_wavelength, 0, math.inf)
    k = 2 * math.pi / points_per_wavelength
    diagonal = np.full(grid, 2 * len(grid) - k**2, dtype=complex if absorbing else float)
    if absorbing:
        # A wave that leaves at a right angle is one step further in phase at the point behind the wall.
        for axis in range(len(grid)):
            diagonal[_along(axis, None, 1)] -= np.exp(1j * k)
            diagonal[_along(axis, -1, None)] -= np.exp(1j * k)
    return _star_matrix(grid, diagonal, lambda axis, step: -1.0)


def convection(shape: Sequence[int], cell_peclet: float = 0.5) -> sp.csr_array:
    """Return convection-diffusion by central differences, with Dirichlet walls: nonsymmetric.

    The wind is ``(y, -x)`` on ``[-1, 1]**2``, with a constant third component of one half in 3D. `cell_peclet` is
    ``|w| h / 2`` where the wind has unit speed.
    """
    grid = _checked_shape(shape)
    _check_between("cell_peclet", cell_peclet, -math.inf, math.inf)
    x, y, *_ = np.meshgrid(*(np.linspace(-1, 1, points) for points in grid), indexing="ij", sparse=True)
    wind = (y, -x, 0.5)  # No component varies along its own axis, so each broadcasts over that axis's faces.
    return _star_matrix(grid, 2.0 * len(grid), lambda axis, step: step * cell_peclet * wind[axis] - 1)


def elasticity(shape: Sequence[int], nu: float = 0.45, seed: int = 0) -> sp.csr_array:
    """Return the stiffness of a block clamped at the start of its first axis: symmetric positive definite.

    `shape` counts the nodes of trilinear elements (bilinear, in plane strain, in 2D). Young's modulus is the medium of
    `vc_poisson` and `nu` is Poisson's ratio. The clamped nodes are left out, and the displacements of each other node
    are consecutive unknowns.

    Examples
    --------
    >>> elasticity((5, 4, 4)).shape, rigid_body_modes((5, 4, 4)).shape
    ((192, 192), (192, 6))
    """
    nodes = _checked_shape(shape, smallest=2)
    _check_between("nu", nu, -1, 0.5)
    dim = len(nodes)
    element = _element_stiffness(dim, nu)
    modulus = _two_phase_medium(tuple(points - 1 for points in nodes), seed)
    free = (nodes[0] - 1, *nodes[1:])

    def blocks(offset: _Offset) -> NDArray[np.float64]:
        return _node_coupling(modulus, element, offset)[1:][_overlap(free, offset)]

    offsets = list(itertools.product((-1, 0, 1), repeat=dim))
    arrays = _compressed_rows(free, offsets, blocks, np.float64, block=(dim, dim))
    matrix = sp.csr_array(sp.bsr_array(arrays, shape=(dim * math.prod(free),) * 2).tocsr())
    matrix.eliminate_zeros()
    return matrix


def rigid_body_modes(shape: Sequence[int]) -> NDArray[np.float64]:
    """Return the translations, then the rotations, of the block of `elasticity`, to pass as ``near_nullspace``.

    There are three columns in 2D and six in 3D.
    """
    nodes = _checked_shape(shape, smallest=2)
    dim = len(nodes)
    position = np.indices(nodes)[:, 1:].reshape(dim, -1) / max(nodes)
    planes = [(0, 1)] if dim == 2 else [(1, 2), (2, 0), (0, 1)]
    modes = np.zeros((position.shape[1], dim, dim + len(planes)))
    modes[:, :, :dim] = np.eye(dim)
    for column, (i, j) in enumerate(planes, start=dim):
        modes[:, i, column] = -position[j]
        modes[:, j, column] = position[i]
    return modes.reshape(-1, modes.shape[2])


def _checked_shape(shape: Sequence[int], smallest: int = 1) -> _Shape:
    try:
        grid = tuple(operator.index(points) for points in shape)
    except TypeError:
        raise TypeError(f"shape must be a tuple of two or three integers, such as (64, 64), not {shape!r}") from None
    if len(grid) not in (2, 3) or min(grid) < smallest:
        raise ValueError(f"shape must have two or three sides of at least {smallest}, not {grid}")
    return grid


def _checked_coefficient(coefficient: ArrayLike) -> NDArray[np.float64]:
    if np.iscomplexobj(coefficient):
        raise TypeError("coefficient must be real")
    cells = np.asarray(coefficient, dtype=np.float64)
    if cells.ndim not in (2, 3) or cells.size == 0:
        raise ValueError(f"coefficient must be a non-empty 2D or 3D array, not one of shape {cells.shape}")
    bad = np.argwhere(~(np.isfinite(cells) & (cells > 0)))
    if len(bad):
        where = tuple(bad[0].tolist())
        raise ValueError(f"coefficient must be positive and finite, but is {cells[where]} at {where}")
    return cells


def _check_between(name: str, value: float, low: float, high: float) -> None:
    if not low < value < high:
        raise ValueError(f"{name} must lie strictly between {low} and {high}, not {value}")


def _two_phase_medium(shape: _Shape, seed: int) -> NDArray[np.float64]:
    from scipy.ndimage import gaussian_filter  # Slow to import, and nothing else in the package needs it.

    noise = np.random.default_rng(seed).random(shape)
    return np.where(gaussian_filter(noise, sigma=4) > 0.5, 100.0, 0.01)


def _along(axis: int, start: int | None, stop: int | None) -> tuple[slice, ...]:
    return (*[slice(None)] * axis, slice(start, stop))


def _face_conductance(cells: NDArray[np.float64], axis: int) -> NDArray[np.float64]:
    """Return the conductance of the faces across `axis`, the two walls included."""
    resistance = np.pad(1 / cells, [(1, 1) if a == axis else (0, 0) for a in range(cells.ndim)], mode="edge")
    return 2 / (resistance[_along(axis, None, -1)] + resistance[_along(axis, 1, None)])


def _element_stiffness(dim: int, nu: float) -> NDArray[np.float64]:
    """Return the stiffness of ``[-1, 1]**dim`` at unit modulus, indexed (corner, corner, component, component)."""
    # Integrals over [-1, 1] of the products of the two hat functions, by which of the pair is differentiated.
    integrals = {
        (False, False): np.array([[2, 1], [1, 2]]) / 3,
        (True, False): np.array([[-1, -1], [1, 1]]) / 2,
        (False, True): np.array([[-1, 1], [-1, 1]]) / 2,
        (True, True): np.array([[1, -1], [-1, 1]]) / 2,
    }
    gradients = np.empty((2**dim, 2**dim, dim, dim))
    for i, j in np.ndindex(dim, dim):
        gradients[:, :, i, j] = functools.reduce(np.kron, (integrals[axis == i, axis == j] for axis in range(dim)))
    shear = 0.5 / (1 + nu)
    lame = 2 * shear * nu / (1 - 2 * nu)
    laplacian = np.multiply.outer(np.trace(gradients, axis1=2, axis2=3), np.eye(dim))
    stiffness: NDArray[np.float64] = lame * gradients + shear * (gradients.swapaxes(2, 3) + laplacian)
    return stiffness


def _node_coupling(modulus: NDArray[np.float64], element: NDArray[np.float64], offset: _Offset) -> NDArray[np.float64]:
    """Return, for every node, the block that couples it to the node at `offset`: a sum over their shared elements."""
    corners = list(itertools.product((0, 1), repeat=modulus.ndim))
    blocks = np.zeros((*(cells + 1 for cells in modulus.shape), *element.shape[2:]))
    for (a, own), (b, other) in itertools.product(enumerate(corners), repeat=2):
        if tuple(map(operator.sub, other, own)) == offset:
            nodes = tuple(slice(start, start + cells) for start, cells in zip(own, modulus.shape, strict=True))
            blocks[nodes] += np.multiply.outer(modulus, element[a, b])
    return blocks


def _star_matrix(shape: _Shape, diagonal: ArrayLike, coupling: Callable[[int, int], ArrayLike]) -> sp.csr_array:
    """Assemble a five- or seven-point stencil.

    ``coupling(axis, step)`` gives, for each inner face across `axis`, the entry for the neighbour at `step` (-1 or 1).
    """

    def values(offset: _Offset) -> ArrayLike:
        return coupling(int(np.flatnonzero(offset)[0]), sum(offset)) if any(offset) else diagonal

    offsets = [offset for offset in itertools.product((-1, 0, 1), repeat=len(shape)) if np.count_nonzero(offset) < 2]
    arrays = _compressed_rows(shape, offsets, values, np.asarray(diagonal).dtype)
    return sp.csr_array(arrays, shape=(math.prod(shape),) * 2)


def _overlap(shape: _Shape, offset: _Offset) -> tuple[slice, ...]:
    """Select the points whose neighbour at `offset` is inside the grid."""
    return tuple(slice(max(-step, 0), points - max(step, 0)) for points, step in zip(shape, offset, strict=True))


def _compressed_rows(
    shape: _Shape,
    offsets: Sequence[_Offset],
    values: Callable[[_Offset], ArrayLike],
    dtype: DTypeLike,
    block: _Shape = (),
) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
    """Return (data, indices, indptr) of a stencil, with ``values(offset)`` given on ``_overlap(shape, offset)``.

    Entries go straight to their place, so the work space is a few vectors. Ascending `offsets` give sorted rows.
    """
    lengths = np.zeros(shape, dtype=np.int8)
    for offset in offsets:
        lengths[_overlap(shape, offset)] += 1
    entries = int(lengths.sum(dtype=np.int64))
    index_type = np.int32 if entries * math.prod(block) <= np.iinfo(np.int32).max else np.int64

    indptr = np.zeros(lengths.size + 1, dtype=index_type)
    np.cumsum(lengths, dtype=index_type, out=indptr[1:])
    indices = np.empty(entries, dtype=index_type)
    data = np.empty((entries, *block), dtype=dtype)
    number = np.arange(lengths.size, dtype=index_type).reshape(shape)
    next_free = indptr[:-1].astype(np.intp).reshape(shape)
    for offset in offsets:
        place = next_free[_overlap(shape, offset)]
        indices[place] = number[_overlap(shape, tuple(-step for step in offset))]
        data[place] = values(offset)
        place += 1
    return data, indices, indptr
