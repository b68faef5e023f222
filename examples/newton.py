"""Bratu's problem of ignition in the unit cube, by Newton's method as the heat rises. One solver takes every step."""

import logging
import sys

import numpy as np
import scipy.sparse as sp

import hlorasp

POINTS = 24  # along each side


def main() -> None:
    logging.basicConfig(level=logging.INFO, stream=sys.stdout, format="%(message)s")  # shows the solver's decisions
    laplacian = hlorasp.gallery.poisson((POINTS,) * 3) * (POINTS + 1) ** 2
    solver, u = hlorasp.Solver(), np.zeros(POINTS**3)
    for heat in (2.0, 4.0, 6.0):
        while np.abs(residual := laplacian @ u - heat * np.exp(u)).max() > 1e-9:
            u -= solver.solve(laplacian - sp.diags_array(heat * np.exp(u)), residual, rtol=1e-6)

    print(f"largest value: {u.max():.3f}")
    print(f"residual: {np.abs(residual).max():.1e}")


if __name__ == "__main__":
    main()
