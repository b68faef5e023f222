"""hlorasp, through the function behind `hlorasp.solve`, which also tells the iterations."""

from __future__ import annotations

from typing import Any

import hlorasp
from hlorasp._api.solve import solve_system

from ..system import System
from . import Run, Solution


def prepare(system: System, mpi: bool = False, **options: Any) -> Run:
    matrix, rhs, modes, rank = system.matrix, system.rhs, system.modes, 0
    if mpi:
        from mpi4py.MPI import COMM_WORLD

        rank = COMM_WORLD.rank
        rows = system.rows_of(rank, COMM_WORLD.size)
        matrix, rhs, modes = matrix[rows], rhs[rows], None if modes is None else modes[rows]
        options["comm"] = COMM_WORLD
        COMM_WORLD.Barrier()

    def run() -> Solution:
        try:
            factorization, result = solve_system(matrix, rhs, rtol=system.rtol, near_nullspace=modes, **options)
        except hlorasp.ConvergenceError as error:
            return Solution(error.result.x, error.result.iterations, rank=rank)
        stats, discarded = factorization.stats, list(map(str, factorization._factored.discarded))
        choice = stats.algorithm, stats.eps, stats.precision, discarded
        return Solution(result.x, result.iterations, stats.seconds, stats.entries, rank, stats.flops, *choice)

    return run
