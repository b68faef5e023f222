"""Systems from scikit-fem with physical loads. It stores no exact zeros, so their patterns have holes."""

import functools
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
import skfem
from scipy.sparse.linalg import splu
from skfem.helpers import div
from skfem.models.elasticity import lame_parameters, linear_elasticity
from skfem.models.poisson import laplace, mass, vector_laplace

ELEMENTS = {
    "tri6": (skfem.MeshTri, skfem.ElementTriP2, 2),
    "tri10": (skfem.MeshTri, skfem.ElementTriP3, 2),
    "quad8": (skfem.MeshQuad, skfem.ElementQuadS2, 2),
    "quad9": (skfem.MeshQuad, skfem.ElementQuad2, 2),
    "tet4": (skfem.MeshTet, skfem.ElementTetP1, 3),
    "tet10": (skfem.MeshTet, skfem.ElementTetP2, 3),
    "hex20": (skfem.MeshHex, skfem.ElementHexS2, 3),
    "hex27": (skfem.MeshHex, skfem.ElementHex2, 3),
}


@dataclass(frozen=True)
class Problem:
    whole: sp.csr_array  # with the held unknowns
    load: np.ndarray
    held: np.ndarray  # a mask
    field: np.ndarray  # of each unknown

    def free(self):
        """The matrix, the load and the fields."""
        keep = ~self.held
        return sp.csr_array(self.whole[keep][:, keep]), self.load[keep], self.field[keep]


def flatten_some(points, cells, inner):
    """Move each of some vertices nearly into the face across from it, in the cell where that is nearest."""
    for vertex in inner[::9]:
        faces = np.array([points[:, cell[cell != vertex]].T for cell in cells.T if vertex in cell])
        normals = np.cross(faces[:, 1] - faces[:, 0], faces[:, 2] - faces[:, 0])
        moves = normals * (np.sum(normals * (faces[:, 0] - points[:, vertex]), 1) / np.sum(normals**2, 1))[:, None]
        points[:, vertex] += 0.9995 * moves[np.linalg.norm(moves, axis=1).argmin()]


def basis_of(name, cells, jitter, vector, slivers=False):
    kind, element, dim = ELEMENTS[name]
    mesh = kind.init_tensor(*[np.linspace(0, 1, cells + 1)] * dim)
    points, inner = mesh.p.copy(), mesh.interior_nodes()
    points[:, inner] += np.random.default_rng(0).uniform(-jitter, jitter, (dim, len(inner))) / cells
    if slivers:
        flatten_some(points, mesh.t, inner)
    order = 4 if kind is skfem.MeshHex else None
    return skfem.Basis(kind(points, mesh.t), skfem.ElementVector(element()) if vector else element(), intorder=order)


def on_wall(basis):
    return np.isin(np.arange(basis.N), basis.get_dofs(lambda at: at[0] == 0).all())


@functools.cache
def heat(name, cells, jitter=0.2, shift=0):
    basis = basis_of(name, cells, jitter, vector=False)
    matrix = laplace.assemble(basis) + shift * mass.assemble(basis) if shift else laplace.assemble(basis)
    load = skfem.LinearForm(lambda v, _: v).assemble(basis)
    return Problem(sp.csr_array(matrix), load, on_wall(basis), np.zeros(basis.N, int))


@functools.cache
def solid(name, cells, jitter=0.2, nu=0.3, slivers=False):
    basis = basis_of(name, cells, jitter, vector=True, slivers=slivers)
    matrix = sp.csr_array(linear_elasticity(*lame_parameters(2.1e11, nu)).assemble(basis))
    weight = skfem.LinearForm(lambda v, _: -7.7e4 * v[-1]).assemble(basis)
    return Problem(matrix, weight, on_wall(basis), np.arange(basis.N) % basis.mesh.dim())


@functools.cache
def stokes(cells, sign=1):
    """Taylor-Hood elements in a duct. With a negative `sign` the matrix is not symmetric."""
    velocity = basis_of("tet10", cells, 0.2, vector=True)
    B = skfem.BilinearForm(lambda u, q, _: -div(u) * q).assemble(velocity, velocity.with_element(skfem.ElementTetP1()))
    matrix = sp.csr_array(sp.block_array([[vector_laplace.assemble(velocity), B.T], [sign * B, None]]))
    force = skfem.LinearForm(lambda v, w: (1 + w.x[1]) * v[0]).assemble(velocity)
    walls = velocity.get_dofs(lambda at: at[1] * (1 - at[1]) * at[2] * (1 - at[2]) == 0).all()
    unknowns = np.arange(matrix.shape[0])
    return Problem(matrix, np.pad(force, (0, B.shape[0])), np.isin(unknowns, walls), 1 * (unknowns >= velocity.N))


def reference(A, b):
    lu = splu(sp.csc_array(A))
    x = lu.solve(b)
    return x + lu.solve(b - A @ x)


def assert_fields_close(x, expected, field, tolerance=1e-6):
    for part in np.unique(field):
        assert abs(x - expected)[field == part].max() <= tolerance * abs(expected[field == part]).max()
