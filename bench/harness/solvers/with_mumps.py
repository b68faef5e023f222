"""MUMPS in single precision with METIS, refined in double precision. It comes from conda-forge's `python-mumps`."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

import mumps
import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ..system import System
from . import GMRES_RESTART, Run, Solution


def refined(system: System, solve: Callable[[NDArray[Any]], NDArray[Any]], b: NDArray[Any]) -> tuple[NDArray[Any], int]:
    """By generalized conjugate residuals, which converge where plain refinement does not."""
    x, residual, earlier = np.zeros_like(b), b.copy(), []
    while (size := np.linalg.norm(residual)) > system.rtol * np.linalg.norm(b) and len(earlier) < GMRES_RESTART:
        step = solve(residual / size).astype(b.dtype)
        image = system.matrix @ step
        for old_step, old_image in earlier:
            overlap = np.vdot(old_image, image)
            step, image = step - overlap * old_step, image - overlap * old_image
        length = np.linalg.norm(image)
        earlier.append((step / length, image / length))
        weight = np.vdot(image, residual) / length**2
        x, residual = x + weight * step, residual - weight * image
    return x, len(earlier)


def prepare(system: System) -> Run:
    single, symmetric = np.complex64 if system.matrix.dtype.kind == "c" else np.float32, system.kind != "general"
    matrix = sp.coo_array(sp.triu(system.matrix) if symmetric else system.matrix).astype(single)

    def run() -> Solution:
        start, context = time.perf_counter(), mumps.Context()
        context.set_matrix(matrix, overwrite_a=False, symmetric=symmetric)
        context.factor(ordering="metis")
        seconds, loads = time.perf_counter() - start, system.rhs.reshape(system.size, -1).T
        columns, steps = zip(
            *(refined(system, lambda r: context.solve(r.astype(single)), b) for b in loads), strict=True
        )
        return Solution(np.transpose(columns).reshape(system.rhs.shape), max(steps), seconds)

    return run
