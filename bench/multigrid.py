"""Solve systems of quadratic elements beside algebraic multigrid, and hold an iteration against the memory's speed.

hlorasp gets the matrix and the load alone. A system with NAME.modes.npy, its rigid-body modes as columns, goes to
PETSc's GAMG with those modes and interleaved components. Any other goes to BoomerAMG. Each runs on one core, to 1e-8.

An iteration of the vertex level is bound by memory. The second table counts the bytes that one has to move, and gives
its time over that of reading as many bytes in the fastest way found.
"""

from __future__ import annotations

import argparse
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from threadpoolctl import threadpool_limits

import hlorasp

from .harness.measure import FIGURES, hlorasp_solver
from .harness.peers import through_petsc
from .harness.problems import RTOL
from .harness.report import NOTE, UNKNOWNS, Table, paragraph
from .harness.runs import Runs, remarks
from .harness.stored import add_folder, stored_systems
from .harness.system import System
from .harness.timing import best_seconds
from .kernels import read_rates

TINY = {"megabytes": 8}
VECTORS = 30  # Read or written in an iteration: twelve by the Krylov method, and the rest by the cycle.
STEPS = 2, 8  # The time of an iteration is the difference between two runs of these lengths.


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_folder(parser)
    parser.add_argument("--no-peer", action="store_true", help="only the second table")
    parser.add_argument("--megabytes", type=int, default=1024, help="to stream for the bandwidth (%(default)s)")
    Runs.add_arguments(parser, timeout=1800)


def interleaved(system: System, modes: np.ndarray) -> System:
    """The first three modes are the translations. Each component lists the nodes in one order."""
    order = np.argsort(abs(modes[:, :3]).argmax(axis=1), kind="stable").reshape(3, -1).T.ravel()
    matrix = sp.csr_array(system.matrix[order][:, order])
    matrix.sort_indices()
    return replace(system, matrix=matrix, rhs=system.rhs[order], modes=modes[order])


def peer_cells(runs: Runs, name: str, system: System, folder: Path | None) -> list[Any]:
    found = runs.compare(name, system, {"hlorasp": hlorasp_solver()})
    if folder is not None and (file := folder / f"{name}.modes.npy").exists():
        peer, system = "GAMG", interleaved(system, np.load(file))
    else:
        peer = "BoomerAMG"
    found |= runs.compare(name, system, {peer: through_petsc(peer.lower())})
    ours, theirs = found.values()
    return [*ours.figures, ours.factor, peer, theirs.seconds, theirs.iterations, ours.over(theirs), remarks(found)]


def traffic_cells(system: System, bandwidth: float) -> list[Any]:
    try:
        f = hlorasp.factorize(system.matrix, algorithm="pmultigrid", threads=1)
    except ValueError:
        return [None] * 7
    factor, matrix = f._factored.factor, f._factored.system.matrix
    smoother = factor.cycle.smoother
    swept = smoother.lower.nbytes + smoother.upper.nbytes + smoother.inverses.nbytes
    cycle = factor.cycle.nbytes + (2 * factor.recipe.sweeps - 1) * swept
    coarse = factor.coarse.stats.nbytes * (1 if factor.coarse.stats.kind == "general" else 2)
    parts = [matrix.nbytes, cycle, coarse, VECTORS * system.rhs.nbytes]
    short, long = (best_seconds(partial(f.iterate, system.rhs, maxiter=steps), tries=3) for steps in STEPS)
    seconds = (long - short) / (f.iterate(system.rhs, maxiter=STEPS[1]).iterations - STEPS[0])
    return [
        *(part / 1e6 for part in parts),
        1e3 * seconds,
        sum(parts) / bandwidth / 1e6,
        seconds * bandwidth * 1e9 / sum(parts),
    ]


def run(arguments: argparse.Namespace) -> int:
    if arguments.folder is None and not arguments.tiny:
        raise SystemExit("give a folder of systems, or --tiny")

    def systems() -> Any:
        if arguments.folder is not None:
            return stored_systems(arguments.folder, arguments.names)
        matrix = hlorasp.gallery.quadratic_elasticity((6, 4, 4))
        return [("block", System(matrix, np.ones(matrix.shape[0]), RTOL, "spd"))]

    runs = Runs(arguments)
    if not arguments.no_peer:
        peer = ("Peer", 9, "s"), ("Peer, s", 0, ".2f"), ("Its iterations", 0, "d"), ("Time ratio", 0, ".2f")
        table = Table(("System", 15, "s"), UNKNOWNS, *FIGURES, ("Factor", 29, "s"), *peer, NOTE)
        for name, system in systems():
            table.row(name, system.size, *peer_cells(runs, name, system, arguments.folder))
    with threadpool_limits(1):
        bandwidth = max(read_rates(np.ones(arguments.megabytes * 2**17)).values())
    paragraph(f"One core reads {bandwidth:.1f} GB/s.")
    sizes = [(f"{part}, MB", 0, ".1f") for part in ("Matrix", "Smoother", "Coarse factor", "Vectors")]
    table = Table(
        ("System", 15, "s"), *sizes, ("Iteration, ms", 0, ".1f"), ("Limit, ms", 0, ".1f"), ("Ratio", 0, ".2f")
    )
    for name, system in systems():
        table.row(name, *traffic_cells(system, bandwidth))
    return runs.status
