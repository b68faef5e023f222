"""The lowest vibration modes on one thread, beside ARPACK on PARDISO's factor.

    python -m bench modes FOLDER [NAME ...]

FOLDER holds NAME.K.npz and NAME.M.npz, as `scipy.sparse.save_npz` writes them. The times include every factorization.
ARPACK gets a shift a little below zero, as a free body needs, and does not confirm its eigenvalues by inertia. The
residual is the largest |K v - w M v| over the largest |w M v|.
"""

from __future__ import annotations

import argparse
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg as sla
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

import hlorasp

from .harness.report import UNKNOWNS, Table
from .harness.solvers.with_pardiso import FACTOR, RELEASE, SOLVE, Pardiso, mkl
from .harness.system import System

TINY = {"modes": 4}
SHIFT = -1e-8  # Times the usual size of K over M.

Pairs = tuple[NDArray[Any], NDArray[Any]]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, nargs="?", help="holds NAME.K.npz and NAME.M.npz for each body")
    parser.add_argument("names", nargs="*", metavar="NAME", help="default: all")
    parser.add_argument("--modes", type=int, default=20, metavar="K", help="how many (%(default)s)")
    parser.add_argument("--tol", type=float, default=1e-8, help="for both solvers (%(default)s)")


def bodies(folder: Path | None, names: list[str], tiny: bool) -> Iterator[tuple[str, sp.csr_array, sp.csr_array]]:
    if folder is None:
        K = hlorasp.gallery.elasticity((6, 4, 4) if tiny else (60, 24, 24), nu=0.3)
        yield "elasticity", K, sp.eye_array(K.shape[0], format="csr")
        return
    names = names or sorted(path.name.removesuffix(".K.npz") for path in folder.glob("*.K.npz"))
    for name in names or ["NAME"]:
        paths = [folder / f"{name}.{part}.npz" for part in "KM"]
        if not all(path.exists() for path in paths):
            raise SystemExit(f"{folder} does not hold both {name}.K.npz and {name}.M.npz")
        yield name, sp.csr_array(sp.load_npz(paths[0])), sp.csr_array(sp.load_npz(paths[1]))


def arpack(K: sp.csr_array, count: int, M: sp.csr_array, tol: float) -> Pairs:
    shift, ones = SHIFT * float(np.median(K.diagonal() / M.diagonal())), np.ones(K.shape[0])
    pardiso = Pardiso(System(sp.csr_array(K - shift * M), ones, tol, "spd"))
    try:
        pardiso(FACTOR, ones)
        inverse = sla.LinearOperator(K.shape, partial(pardiso, SOLVE), dtype=float)
        start = np.random.default_rng(0).standard_normal(len(ones))
        return sla.eigsh(K, count, M, shift, v0=start, tol=tol, OPinv=inverse)
    finally:
        pardiso(RELEASE, ones)


def run(arguments: argparse.Namespace) -> int:
    columns = ("Seconds", 0, ".2f"), ("ARPACK's", 0, ".2f"), ("Ratio", 0, ".2f"), ("Residual", 0, ".0e")
    table = Table(("Body", 12, "s"), UNKNOWNS, *columns, ("ARPACK's", 0, ".0e"), ("Eigenvalues differ by", 0, ".0e"))
    mkl()  # Loaded now, so that its threads are limited too.
    for name, K, M in bodies(arguments.folder, arguments.names, arguments.tiny):
        seconds, residuals, values = [], [], []
        for solver in (partial(hlorasp.eigsh, threads=1), arpack):
            with threadpool_limits(1):
                start = time.perf_counter()
                w, V = solver(K, arguments.modes, M, tol=arguments.tol)
                seconds.append(time.perf_counter() - start)
            forces = M @ V * w
            residuals.append(np.linalg.norm(K @ V - forces, axis=0).max() / np.linalg.norm(forces, axis=0).max())
            values.append(np.sort(w))
        difference = abs(values[0] - values[1]).max() / values[1].max()
        table.row(name, K.shape[0], *seconds, seconds[0] / seconds[1], *residuals, difference)
    return 0
