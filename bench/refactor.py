"""Time `refactor` beside `factorize` on the same new values, with one thread in each process.

    python bench/refactor.py
    mpiexec -n 2 python bench/refactor.py --mpi

The iterations show whether the clusters that were made for the old values still serve.
"""

from __future__ import annotations

import argparse
import contextlib
import io
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

import hlorasp
import problems
from report import Table
from system import System

PROBLEMS = ["vc_poisson:64", "elasticity:24", "helmholtz:48", "convection:48"]


def problem_named(text: str) -> tuple[str, int]:
    name, _, size = text.partition(":")
    names = [name for name in problems.KINDS if name != "spe10"]
    if name not in names or not size.isdigit():
        raise argparse.ArgumentTypeError(f"expected NAME:SIZE with a name among {', '.join(names)}")
    return name, int(size)


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument(
        "--problem",
        nargs="+",
        type=problem_named,
        default=[problem_named(text) for text in PROBLEMS],
        metavar="NAME:SIZE",
        help=f"default: {' '.join(PROBLEMS)}",
    )
    parser.add_argument("--repeat", type=int, default=3, metavar="N", help="keep the fastest of N runs (%(default)s)")
    parser.add_argument("--mpi", action="store_true", help="spread the rows over the ranks that mpiexec started")
    return parser.parse_args()


def earlier_values(matrix: sp.csr_array) -> sp.csr_array:
    """Return the matrix with a slightly heavier diagonal, as for a shorter time step."""
    earlier = matrix.copy()
    earlier.setdiag(1.001 * matrix.diagonal())
    return earlier


def timed(
    make: Callable[[], hlorasp.Factorization], system: System, rows: slice, comm: Any
) -> tuple[float, int | None]:
    """Return the seconds of the slowest rank, and the iterations if they converge."""
    if comm is not None:
        comm.Barrier()
    start = time.perf_counter()
    f = make()
    seconds = time.perf_counter() - start
    result = f.iterate(system.rhs[rows], rtol=system.rtol)
    slowest = seconds if comm is None else max(comm.allgather(seconds))
    return slowest, result.iterations if result.reason == "converged" else None


def compare(system: System, repeat: int, comm: Any) -> tuple[float | None, ...]:
    rows = slice(None) if comm is None else system.rows_of(comm.rank, comm.size)
    modes = None if system.modes is None else system.modes[rows]
    factorize = partial(hlorasp.factorize, near_nullspace=modes, threads=1, comm=comm)
    earlier, matrix = factorize(earlier_values(system.matrix)[rows]), system.matrix[rows]
    ways = partial(factorize, matrix), partial(earlier.refactor, matrix)
    # They take turns, so that a drift in the machine's speed touches both.
    runs = [[timed(way, system, rows, comm) for way in ways] for _ in range(max(repeat, 1))]
    fresh, again = np.min([[seconds for seconds, _ in pair] for pair in runs], axis=0)
    return fresh, again, 1 - again / fresh, *(iterations for _, iterations in runs[-1])


def main() -> None:
    arguments, comm = parse_arguments(), None
    if arguments.mpi:
        from mpi4py.MPI import COMM_WORLD as comm
    silent = comm is not None and comm.rank > 0
    with contextlib.redirect_stdout(io.StringIO()) if silent else contextlib.nullcontext():
        times = ("factorize s", 11, ".3f"), ("refactor s", 10, ".3f"), ("saved", 5, ".0%")
        iterations = ("iterations", 10, "d"), ("after refactor", 14, "d")
        table = Table(("problem", 15, "s"), ("unknowns", 9, ",d"), ("ranks", 5, "d"), *times, *iterations)
        for name, size in arguments.problem:
            system = problems.build(name, size)
            ranks = 1 if comm is None else comm.size
            table.row(f"{name}:{size}", system.size, ranks, *compare(system, arguments.repeat, comm))


if __name__ == "__main__":
    main()
