"""Solve b = A x, for a random x, with every matrix in a folder: hlorasp at its default options beside SciPy's splu.

Each solver runs in a process of its own, on one core, in double precision. MB is the peak memory above the matrix.
"""

from __future__ import annotations

import argparse
import statistics
from pathlib import Path

import numpy as np

import hlorasp
from measure import Solver, add_arguments, hlorasp_solver, measure
from report import FIGURES, Records, Table, figures, ratio
from system import System

LARGE = 10_000  # Below this many unknowns, the time says more about Python than about the method.
DEFAULT_RTOL = 1e-10
SPLU_FIGURES = [("splu s", 9, ".3f"), ("MB", 7, ".0f"), ("residual", 8, ".1e")]


def read_system(path: Path) -> System:
    matrix = hlorasp.read_matrix(path)
    if matrix.shape[0] != matrix.shape[1]:
        raise ValueError("the matrix is not square")
    matrix = matrix.astype(np.result_type(matrix.dtype, np.float64))
    return System(matrix, matrix @ np.random.default_rng(1).standard_normal(matrix.shape[0]), DEFAULT_RTOL)


def print_summary(solved: dict[str, bool], large: dict[str, float | None]) -> None:
    print(f"\nhlorasp solved {sum(solved.values())} of {len(solved)}")
    if ratios := [value for value in large.values() if value is not None]:
        mean = statistics.geometric_mean(ratios)
        print(f"time over splu's, geometric mean of {len(ratios)} with at least {LARGE:,} unknowns: {mean:.2f}")
    if left_out := [name for name, value in large.items() if value is None]:
        print(f"left out of the mean, because a solver failed: {', '.join(left_out)}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds matrices in any format that hlorasp reads")
    parser.add_argument("--match", default="*", metavar="PATTERN", help="only the files with such a name")
    add_arguments(parser, timeout=60)
    arguments = parser.parse_args()
    paths = sorted(path for path in arguments.folder.glob(arguments.match) if path.is_file())
    if not paths:
        parser.error(f"no files match {arguments.folder / arguments.match}")

    records = Records(arguments.json)
    table = Table(("matrix", 26, "s"), ("n", 9, ",d"), *FIGURES, *SPLU_FIGURES, ("ratio", 6, ".2f"), ("", 0, "s"))
    solved, large = {}, {}
    for path in paths:
        try:
            system = read_system(path)
        except (OSError, ValueError) as error:
            print(f"{path.name} is skipped: {error}")
            continue
        ours = measure(hlorasp_solver(), system, arguments.repeat, arguments.timeout)
        splu = measure(Solver("with_scipy"), system, arguments.repeat, arguments.timeout)
        records.add(ours, matrix=path.name, unknowns=system.size, solver="hlorasp")
        records.add(splu, matrix=path.name, unknowns=system.size, solver="splu")
        relative = ratio(ours.seconds, splu.seconds) if ours.solved else None
        remark = "; ".join(filter(None, (ours.remark, splu.remark and f"splu {splu.remark}")))
        table.row(path.name, system.size, *figures(ours), splu.seconds, splu.megabytes, splu.residual, relative, remark)
        solved[path.name] = ours.solved
        if system.size >= LARGE:
            large[path.name] = relative
    print_summary(solved, large)


if __name__ == "__main__":
    main()
