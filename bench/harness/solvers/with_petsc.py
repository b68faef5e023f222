"""The peers that PETSc wraps: BoomerAMG, GAMG, incomplete factorizations, MUMPS, CHOLMOD and SuperLU_DIST."""

from __future__ import annotations

import time
from typing import Any

import numpy as np
from petsc4py import PETSc

from ..system import System
from . import GMRES_RESTART, MAX_ITERATIONS, Run, Solution

# PETSc starts up when it is imported, and version 3.18 corrupts the heap if one process sets up SuperLU_DIST twice.
ONCE_ONLY = True

EXTERNAL_PACKAGES = {"boomeramg": "hypre", "mumps-blr": "mumps", "cholmod": "suitesparse", "superlu": "superlu_dist"}


def prepare(system: System, method: str) -> Run:
    package = EXTERNAL_PACKAGES.get(method)
    if package and not PETSc.Sys.hasExternalPackage(package):
        raise ImportError(f"PETSc was built without {package}")
    world = PETSc.COMM_WORLD
    rows = system.rows_of(world.rank, world.size)
    matrix = petsc_matrix(system, rows, method == "gamg" and system.modes is not None)
    x, rhs = matrix.createVecs()
    rhs.array[:] = system.rhs[rows]
    ksp = krylov_solver(matrix, krylov_settings(system) | method_settings(method, system.kind))
    world.barrier()

    def run() -> Solution:
        start = time.perf_counter()
        ksp.setUp()
        factor_seconds = time.perf_counter() - start
        ksp.solve(rhs, x)
        if ksp.getConvergedReason() == PETSc.KSP.ConvergedReason.DIVERGED_PCSETUP_FAILED:
            raise RuntimeError(f"the set-up of {method} failed")
        iterations = None if ksp.getType() == "preonly" else ksp.getIterationNumber()
        return Solution(x.array, iterations, factor_seconds, rank=world.rank)

    return run


def petsc_matrix(system: System, rows: slice, with_modes: bool) -> Any:
    block = system.matrix[rows]
    csr = (block.indptr.astype(PETSc.IntType), block.indices.astype(PETSc.IntType), block.data)
    matrix = PETSc.Mat().createAIJ([(block.shape[0], system.size)] * 2, bsize=3 if with_modes else None, csr=csr)
    if with_modes:
        vectors = [PETSc.Vec().createWithArray(mode[rows].copy()) for mode in np.linalg.qr(system.modes)[0].T]
        matrix.setNearNullSpace(PETSc.NullSpace().create(vectors=vectors))
    if system.kind != "general":
        matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    if system.kind == "spd":
        matrix.setOption(PETSc.Mat.Option.SPD, True)
    return matrix


def krylov_solver(matrix: Any, settings: dict[str, object]) -> Any:
    ksp = PETSc.KSP().create()
    ksp.setOperators(matrix)
    database = PETSc.Options()
    for name, value in settings.items():
        database[name] = value
    ksp.setFromOptions()
    return ksp


def krylov_settings(system: System) -> dict[str, object]:
    return {
        "ksp_type": "cg" if system.kind == "spd" else "gmres",
        "ksp_gmres_restart": GMRES_RESTART,
        "ksp_norm_type": "unpreconditioned",
        "ksp_rtol": system.rtol,
        "ksp_max_it": MAX_ITERATIONS,
    }


def method_settings(method: str, kind: str) -> dict[str, object]:
    direct = {"ksp_type": "preonly", "ksp_norm_type": "none", "pc_factor_mat_ordering_type": "external"}
    settings: dict[str, dict[str, object]] = {
        # The usual advice for 3D: hypre's defaults build far denser coarse levels.
        "boomeramg": {
            "pc_type": "hypre",
            "pc_hypre_boomeramg_coarsen_type": "HMIS",
            "pc_hypre_boomeramg_interp_type": "ext+i",
            "pc_hypre_boomeramg_P_max": 4,
            "pc_hypre_boomeramg_strong_threshold": 0.25,
        },
        "gamg": {"pc_type": "gamg"},
        "incomplete": {"pc_type": "icc" if kind == "spd" else "ilu"},
        "mumps-blr": {
            "ksp_type": "gmres",
            "pc_type": "lu" if kind == "general" else "cholesky",
            "pc_factor_mat_solver_type": "mumps",
            "mat_mumps_icntl_35": 2,  # Low-rank blocks in both factorization and solve.
            "mat_mumps_cntl_7": 1e-4,  # Their tolerance.
        },
        "cholmod": {**direct, "pc_type": "cholesky", "pc_factor_mat_solver_type": "cholmod"},
        "superlu": {**direct, "pc_type": "lu", "pc_factor_mat_solver_type": "superlu_dist"},
    }
    return settings[method]
