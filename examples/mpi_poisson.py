"""Poisson's equation in the unit cube. Each rank assembles only its own rows.

mpiexec -n 4 python examples/mpi_poisson.py
"""

import numpy as np
import scipy.sparse as sp
from mpi4py import MPI
from numpy.typing import NDArray

import hlorasp

POINTS = 32  # along each side
SHAPE = (POINTS,) * 3
SPACING = 1 / (POINTS + 1)


def assemble(rows: NDArray[np.int64]) -> sp.csr_array:
    """These rows of the seven-point Laplacian: numbered from zero, but with global column numbers."""
    local = np.arange(len(rows))
    entries = [(local, rows, np.full(len(rows), 6.0))]
    for position, stride in zip(np.unravel_index(rows, SHAPE), (POINTS**2, POINTS, 1), strict=True):
        for step in (-1, 1):
            inside = (position + step >= 0) & (position + step < POINTS)
            entries.append((local[inside], rows[inside] + step * stride, np.full(inside.sum(), -1.0)))
    i, j, values = map(np.concatenate, zip(*entries, strict=True))
    return sp.csr_array((values / SPACING**2, (i, j)), shape=(len(rows), POINTS**3))


def main() -> None:
    comm = MPI.COMM_WORLD
    rows = np.arange(POINTS**3 * comm.rank // comm.size, POINTS**3 * (comm.rank + 1) // comm.size)

    # The stencil is exact for this product of parabolas, so all the error is the solver's.
    x, y, z = (t * (1 - t) for t in SPACING * (1 + np.array(np.unravel_index(rows, SHAPE))))
    exact, b = x * y * z, 2 * (y * z + x * z + x * y)

    f = hlorasp.factorize(assemble(rows), comm=comm)
    result = f.iterate(b)

    error = np.sqrt(comm.allreduce(np.sum((result.x - exact) ** 2)) / comm.allreduce(np.sum(exact**2)))
    if comm.rank == 0:
        print(f)
        print(f"ranks: {comm.size}")
        print(f"iterations: {result.iterations}")
        print(f"residual: {result.residuals[-1]:.1e}")
        print(f"error: {error:.1e}")


if __name__ == "__main__":
    main()
