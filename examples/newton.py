"""Bratu's problem of ignition in the unit cube, by Newton's method as the heat rises. One solver takes every step."""

import logging

import numpy as np
import scipy.sparse as sp

import hlorasp

POINTS = 24  # along each side


def main() -> None:
    decisions: list[str] = []
    logger = logging.getLogger("hlorasp")
    logger.setLevel(logging.INFO)
    logger.addFilter(lambda record: not decisions.append(record.getMessage()))

    laplacian = hlorasp.gallery.poisson((POINTS,) * 3) * (POINTS + 1) ** 2
    solver, u = hlorasp.Solver(), np.zeros(POINTS**3)
    for heat in (2.0, 4.0, 6.0):
        while np.abs(residual := laplacian @ u - heat * np.exp(u)).max() > 1e-9:
            u -= solver.solve(laplacian - sp.diags_array(heat * np.exp(u)), residual, rtol=1e-6)

    print(*decisions, sep="\n")
    print(f"steps: {len([line for line in decisions if 'given up' not in line])}")
    print(f"factorizations: {sum('factoring' in line for line in decisions)}")
    print(f"largest value: {u.max():.3f}")
    print(f"residual: {np.abs(residual).max():.1e}")


if __name__ == "__main__":
    main()
