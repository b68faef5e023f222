"""Waves from many point sources in a box with absorbing walls: one factorization, and one call for all sources."""

import numpy as np

import hlorasp

SHAPE = (24, 24, 24)
SOURCES = 16


def main() -> None:
    A = hlorasp.gallery.helmholtz(SHAPE, points_per_wavelength=12, absorbing=True)
    stations = np.random.default_rng(0).choice(A.shape[0], SOURCES, replace=False)
    B = np.zeros((A.shape[0], SOURCES))
    B[stations, np.arange(SOURCES)] = 1

    # A tight factorization costs more once, and saves iterations for every source.
    f = hlorasp.factorize(A, eps=2e-3)
    fields = f.solve(B, rtol=1e-8)

    # What station i hears of station j is what j hears of i.
    heard = fields[stations]
    print(f)
    print(f"residual: {np.linalg.norm(B - A @ fields, axis=0).max():.1e}")
    print(f"reciprocity error: {np.abs(heard - heard.T).max() / np.abs(heard).max():.1e}")


if __name__ == "__main__":
    main()
