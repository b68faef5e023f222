"""The vibration modes of a steel tuning fork, held by nothing. Needs scikit-fem.

With a file name as its argument, the script draws them, which needs matplotlib.
"""

import sys

import numpy as np
from skfem import Basis, BilinearForm, ElementTetP2, ElementVector, MeshTet
from skfem.helpers import dot
from skfem.models.elasticity import lame_parameters, linear_elasticity

import hlorasp

SIDE, STEM, PRONG = 0.004, 8, 21  # metres across a prong, and lengths in such sides
YOUNG, POISSON, DENSITY = 2.1e11, 0.3, 7850


def fork() -> MeshTet:
    mesh = MeshTet.init_tensor(np.arange(-STEM, PRONG + 1.0), np.arange(-1.5, 2), np.array([0, 0.5, 1]))
    x, y, _ = mesh.p[:, mesh.t].mean(axis=1)
    return mesh.remove_elements(np.flatnonzero(np.where(abs(y) < 0.5, x > 0, x < -2))).scaled([SIDE] * 3)


def draw(path: str, basis: Basis, hertz: np.ndarray, shapes: np.ndarray) -> None:
    from matplotlib.figure import Figure

    figure, faces = Figure(figsize=(12, 3.2), layout="constrained"), basis.mesh.facets[:, basis.mesh.boundary_facets()]
    oblique = np.array([[1, 0, 0.2], [0, 0.8, 0.6]])
    faces = faces[:, np.argsort([0, -0.6, 0.8] @ basis.mesh.p[:, faces].mean(axis=1))]  # the far ones first
    for axes, frequency, shape in zip(figure.subplots(2, 3).flat, hertz, shapes.T, strict=True):
        motion = shape[basis.nodal_dofs] / abs(shape[basis.nodal_dofs]).max()
        axes.tripcolor(*oblique @ (basis.mesh.p + 1.5 * SIDE * motion), faces.T, np.linalg.norm(motion, axis=0))
        axes.set(title=f"{frequency:,.0f} Hz", aspect="equal")
        axes.set_axis_off()
    figure.savefig(path, dpi=80)


def main() -> None:
    basis = Basis(fork(), ElementVector(ElementTetP2()))
    K = linear_elasticity(*lame_parameters(YOUNG, POISSON)).assemble(basis)
    M = BilinearForm(lambda u, v, _: DENSITY * dot(u, v)).assemble(basis)

    rigid = hlorasp.factorize(K).null_space().shape[1]
    w, V = hlorasp.eigsh(K, rigid + 6, M)
    hertz = np.sqrt(w[rigid:]) / (2 * np.pi)

    print(f"rigid motions: {rigid}")
    print(f"lowest tone: {hertz[0]:.0f}")
    print(f"beam theory: {3.516 * np.sqrt(YOUNG / (12 * DENSITY)) / (2 * np.pi * PRONG**2 * SIDE):.0f}")
    if len(sys.argv) > 1:
        draw(sys.argv[1], basis, hertz, V[:, rigid:])


if __name__ == "__main__":
    main()
