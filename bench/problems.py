"""The benchmark problems, by name and size: the points on a side of a cube, SPE10's layers, or a graph's nodes."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from graphs import GRAPHS
from hlorasp import gallery
from system import System

KINDS = {
    "poisson": "spd",
    "vc_poisson": "spd",
    "anisotropic": "spd",
    "elasticity": "spd",
    "spe10": "spd",
    "helmholtz": "symmetric",
    "convection": "general",
    "random": "general",
    "power_law": "spd",
}

SPE10_LAYER = (220, 60)  # Cells along y and x.
SPE10_CELL_FEET = (2.0, 10.0, 20.0)  # Along z, y and x.


def build(name: str, size: int, spe10_folder: Path | None = None) -> System:
    """Return Helmholtz with a random source and a tolerance of 1e-3, the others with a random solution and 1e-12."""
    cube = (size, size, size)
    if name in GRAPHS:
        matrix = GRAPHS[name](size)
    elif name != "spe10":
        matrix = getattr(gallery, name)(cube)
    elif spe10_folder is not None:
        matrix = pressure_matrix(read_permeability(spe10_folder, size))
    else:
        raise FileNotFoundError("no folder of SPE10 layers was given")
    noise = np.random.default_rng(1).standard_normal(matrix.shape[0])
    if name == "helmholtz":
        return System(matrix, noise, 1e-3, KINDS[name])
    modes = gallery.rigid_body_modes(cube) if name == "elasticity" else None
    return System(matrix, matrix @ noise, 1e-12, KINDS[name], modes)


def read_permeability(folder: Path, layers: int) -> NDArray[np.float64]:
    """Read model 2 of the tenth SPE comparative solution project, as (component, z, y, x) with components z, y, x.

    `folder` holds ``layer00.csv.gz`` and so on: a line for each cell, x fastest, with columns kx, ky, kz.
    """
    table = np.array([np.loadtxt(folder / f"layer{z:02d}.csv.gz", delimiter=",") for z in range(layers)])
    return np.moveaxis(table, -1, 0)[::-1].reshape(3, layers, *SPE10_LAYER)


def pressure_matrix(permeability: NDArray[np.float64]) -> sp.csr_array:
    """Return two-point fluxes between cells, with the pressure fixed at y = 0 and the other walls sealed."""
    shape = permeability.shape[1:]
    half_cell = [feet**2 / (2 * k) for feet, k in zip(SPE10_CELL_FEET, permeability, strict=True)]  # Resistances.
    outlet = np.zeros(shape)
    outlet[:, 0] = 1 / half_cell[1][:, 0]
    matrix = sp.csr_array(sp.diags_array(outlet.ravel()))
    for axis, resistance in enumerate(half_cell):
        jump = jump_across_faces(shape, axis)
        conductance = sp.diags_array(1 / (abs(jump) @ resistance.ravel()))
        matrix = sp.csr_array(matrix + jump.T @ conductance @ jump)
    matrix.sort_indices()
    return matrix


def jump_across_faces(shape: tuple[int, ...], axis: int) -> sp.csr_array:
    """Return the matrix that takes cell values to their differences across the inner faces normal to `axis`."""
    cells = sp.csr_array(sp.identity(int(np.prod(shape))))
    number = np.arange(cells.shape[0], dtype=np.int32).reshape(shape)
    return cells[np.delete(number, 0, axis).ravel()] - cells[np.delete(number, -1, axis).ravel()]
