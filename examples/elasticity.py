"""A cantilever under its own weight, on an unstructured tetrahedral mesh. Needs scikit-fem."""

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import Delaunay
from skfem import Basis, ElementTetP1, ElementVector, LinearForm, MeshTet, condense
from skfem.models.elasticity import lame_parameters, linear_elasticity

import hlorasp

LENGTH = 4.0  # the cross-section is the unit square
CELLS = np.array([36, 9, 9])
YOUNG, POISSON, WEIGHT = 1e4, 0.3, 1.0


def unstructured_beam() -> MeshTet:
    """Triangulate shaken grid points. Those on a face move only within it."""
    grid = np.indices(CELLS + 1).reshape(3, -1).T
    inside = (grid > 0) & (grid < CELLS)
    shake = np.random.default_rng(0).uniform(-0.3, 0.3, grid.shape)
    points = (grid + inside * shake) / CELLS * [LENGTH, 1, 1]
    return MeshTet(points.T.copy(), Delaunay(points).simplices.T.copy())


def rigid_body_modes(basis: Basis) -> NDArray[np.float64]:
    """Three translations and three rotations, a row for each unknown."""
    modes = np.zeros((basis.N, 6))
    for axis, direction in enumerate(np.eye(3)):
        modes[basis.nodal_dofs[axis], axis] = 1
        modes[basis.nodal_dofs, 3 + axis] = np.cross(direction, basis.mesh.p.T).T
    return modes


def main() -> None:
    basis = Basis(unstructured_beam(), ElementVector(ElementTetP1()), intorder=1)
    stiffness = linear_elasticity(*lame_parameters(YOUNG, POISSON)).assemble(basis)
    load = LinearForm(lambda v, _: -WEIGHT * v[2]).assemble(basis)
    A, b, u, free = condense(stiffness, load, D=basis.get_dofs(lambda x: x[0] == 0))

    f = hlorasp.factorize(A, near_nullspace=rigid_body_modes(basis)[free])
    result = f.iterate(b, rtol=1e-8)
    u[free] = result.x

    print(f)
    print(f"iterations: {result.iterations}")
    print(f"residual: {np.linalg.norm(b - A @ result.x) / np.linalg.norm(b):.1e}")
    print(f"tip deflection: {-u[basis.nodal_dofs[2]].min():.4f}")
    print(f"beam theory: {1.5 * WEIGHT * LENGTH**4 / YOUNG:.4f}")


if __name__ == "__main__":
    main()
