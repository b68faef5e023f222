"""Time `Solver` on sequences of systems, beside PARDISO keeping its analysis, and on many loads with one matrix.

    python -m bench sequences FOLDER [NAME ...]

FOLDER holds NAME-00.npz with NAME-00.b.npy, NAME-01.npz and so on. Each solver has one thread. The time steps are those
of backward Euler with the first matrix of each sequence, under a load that changes.
"""

from __future__ import annotations

import argparse
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

import hlorasp

from .harness.problems import RTOL
from .harness.report import UNKNOWNS, Table, geometric_mean, paragraph
from .harness.solvers import NotDefinite
from .harness.solvers.with_pardiso import FACTOR, RELEASE, SOLVE, Pardiso, mkl, refined
from .harness.stored import read_system
from .harness.system import System

TINY = {"steps": 5}
REFACTOR = 22  # PARDISO's phase.

Step = Callable[[System], NDArray[Any]]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, nargs="?", help="without one, a small model sequence")
    parser.add_argument("names", nargs="*", metavar="NAME", help="default: all")
    parser.add_argument("--steps", type=int, default=300, metavar="N", help="time steps (%(default)s)")
    parser.add_argument("--afresh", action="store_true", help="also time hlorasp.solve on each system")


class KeptPardiso:
    """Analyses again only when the pattern changes. Taking its triangle is not timed."""

    def __init__(self) -> None:
        self.pardiso: Pardiso | None = None
        self.matrix, self.indefinite, self.untimed = None, False, 0.0

    def __call__(self, system: System) -> NDArray[Any]:
        system = replace(system, kind="symmetric") if self.indefinite else system
        if system.matrix is not self.matrix:
            try:
                self.factor(system)
            except NotDefinite:
                self.close()
                self.indefinite = True
                return self(system)
        assert self.pardiso is not None
        x = self.pardiso(SOLVE, system.rhs)
        return x if system.kind == "spd" else refined(self.pardiso, system, x)

    def factor(self, system: System) -> None:
        start, new, old = time.perf_counter(), Pardiso(system), self.pardiso
        self.untimed += time.perf_counter() - start
        if old and old.matrix_type == new.matrix_type and all(map(np.array_equal, old.arrays[1:], new.arrays[1:])):
            old.arrays[0][:] = new.arrays[0]
            old(REFACTOR, system.rhs)
        else:
            self.close()
            self.pardiso = new
            new(FACTOR, system.rhs)
        self.matrix = system.matrix

    def close(self) -> None:
        if self.pardiso is not None:
            self.pardiso(RELEASE, np.zeros(len(self.pardiso.arrays[1]) - 1))
        self.pardiso = self.matrix = None


def stored_sequences(folder: Path | None, names: list[str]) -> dict[str, Callable[[], Iterator[System]]]:
    if folder is None:
        A = hlorasp.gallery.poisson((12, 12, 12))
        shifted = [sp.csr_array(A + shift * sp.eye_array(12**3)) for shift in (0.1, 0.11, 0.111)]
        return {"shifted": lambda: (System(matrix, np.ones(12**3), RTOL, "spd") for matrix in shifted)}
    counts = Counter(path.stem[:-3] for path in sorted(folder.glob("*-[0-9][0-9].npz")))
    if missing := [name for name in names if name not in counts] or ["NAME"] * (not counts):
        raise SystemExit(f"{folder} does not hold {missing[0]}-00.npz")

    def reader(name: str) -> Callable[[], Iterator[System]]:
        return lambda: (read_system(folder, f"{name}-{step:02}") for step in range(counts[name]))

    return {name: reader(name) for name in names or counts}


def time_steps(first: System, steps: int, solve: Step) -> tuple[float, float]:
    """The mass is a hundredth of the diagonal, and the load swings with a travelling wave."""
    mass, place = 0.01 * first.matrix.diagonal(), np.linspace(0, 2 * np.pi, first.size)
    matrix, x = sp.csr_array(first.matrix + sp.diags_array(mass)), np.zeros_like(first.rhs)

    def remembering(system: System) -> NDArray[Any]:
        x[:] = solve(system)
        return x

    loads = (mass * x + first.rhs * (1 + np.sin(place + step / 5)) for step in range(steps))
    return timed((replace(first, matrix=matrix, rhs=b) for b in loads), remembering)


def timed(systems: Iterable[System], solve: Step) -> tuple[float, float]:
    """The seconds within the solver, and the worst residual."""
    seconds = worst = 0.0
    for system in systems:
        start = time.perf_counter()
        x = solve(system)
        seconds += time.perf_counter() - start
        worst = max(worst, system.residual(x))
    return seconds, worst


def compare(run: Callable[[Step], tuple[float, float]], afresh: bool) -> tuple[float | None, ...]:
    solver, peer = hlorasp.Solver(threads=1), KeptPardiso()
    ours, residual = run(lambda one: solver.solve(one.matrix, one.rhs, rtol=one.rtol))
    each = run(lambda one: hlorasp.solve(one.matrix, one.rhs, rtol=one.rtol, threads=1))[0] if afresh else None
    theirs, peers_residual = run(peer)
    peer.close()
    theirs -= peer.untimed
    return ours, theirs, ours / theirs, each and ours / each, residual, peers_residual


def run(arguments: argparse.Namespace) -> None:
    sequences = stored_sequences(arguments.folder, arguments.names)
    columns = (
        ("`Solver`, s", 0, ".2f"),
        ("PARDISO, s", 0, ".2f"),
        ("Over PARDISO", 0, ".2f"),
        ("Over `solve`", 0, ".2f"),
    )
    residuals = ("Residual", 0, ".0e"), ("PARDISO's", 0, ".0e")
    mkl()
    with threadpool_limits(1):
        for stepping in (False, True) if arguments.steps else (False,):
            paragraph(f"{arguments.steps} time steps with one matrix:" if stepping else "Sequences:")
            table, ratios = Table(("Sequence", 15, "s"), UNKNOWNS, *columns, *residuals), []
            for name, systems in sequences.items():
                first = next(systems())
                work = partial(time_steps, first, arguments.steps) if stepping else partial(timed_anew, systems)
                figures = compare(work, arguments.afresh and not stepping)
                table.row(name, first.size, *figures)
                ratios.append(figures[2])
            table.summary("geometric mean", {"Over PARDISO": geometric_mean(ratios)})


def timed_anew(systems: Callable[[], Iterator[System]], solve: Step) -> tuple[float, float]:
    return timed(systems(), solve)
