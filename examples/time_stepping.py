"""The heat equation in the unit cube by Crank-Nicolson. The steps grow, so each has a new matrix with one pattern."""

import numpy as np
import scipy.sparse as sp

import hlorasp

POINTS = 24  # along each side
STEPS = 5e-4 * 1.2 ** np.arange(12)


def main() -> None:
    h = 1 / (POINTS + 1)
    laplacian = hlorasp.gallery.poisson((POINTS,) * 3) / h**2
    identity = sp.eye_array(POINTS**3)
    wave = np.sin(np.pi * h * np.arange(1, POINTS + 1))
    start = np.einsum("i,j,k->ijk", wave, wave, wave).ravel()

    u, f, worst = start, None, 0.0
    for dt in STEPS:
        A = identity + dt / 2 * laplacian
        b = u - dt / 2 * (laplacian @ u)
        f = hlorasp.factorize(A) if f is None else f.refactor(A)
        u = f.solve(b, x0=u)
        worst = max(worst, np.linalg.norm(b - A @ u) / np.linalg.norm(b))

    exact = np.exp(-3 * np.pi**2 * STEPS.sum()) * start
    print(f"residual: {worst:.1e}")
    print(f"error: {np.linalg.norm(u - exact) / np.linalg.norm(exact):.1e}")


if __name__ == "__main__":
    main()
