"""Run by a Python that has petsc4py: saves each NAME.npy of the current folder in all storages and formats."""

from pathlib import Path

import numpy as np
from petsc4py import PETSc

WORLD, FORMAT = PETSc.COMM_WORLD, PETSc.Viewer.Format


def assembled(A, storage, block):
    matrix = PETSc.Mat().create(WORLD)
    matrix.setSizes(A.shape, bsize=block)
    matrix.setType(storage)
    matrix.setUp()
    if storage == "sbaij":
        matrix.setOption(PETSc.Mat.Option.IGNORE_LOWER_TRIANGULAR, True)
    matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
    for row in range(*matrix.getOwnershipRange()):
        columns = np.flatnonzero(A[row]).astype(PETSc.IntType)
        matrix.setValues(row, columns, A[row, columns])
    matrix.assemble()
    return matrix


def save(matrix, stem):
    for ending, format in ("txt", FORMAT.DEFAULT), ("m", FORMAT.ASCII_MATLAB), ("bin", FORMAT.DEFAULT):
        create = PETSc.Viewer().createBinary if ending == "bin" else PETSc.Viewer().createASCII
        viewer = create(f"{stem}.{ending}", "w", comm=WORLD)
        viewer.pushFormat(format)
        matrix.view(viewer)
        viewer.destroy()


for path in sorted(Path().glob("*.npy")):
    A = np.load(path)
    for storage in ("aij", "baij", "sbaij") if (A == A.T).all() else ("aij", "baij"):
        for block in (1, 2, 3, 4):
            save(assembled(A, storage, block), f"{path.stem}-{storage}-{block}-{WORLD.size}")
