"""Time matrices on which a solver can fall off a cliff, each beside the cheapest way that an expert would take.

All run in this process, on one thread, with the default options unless a row says otherwise.
"""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from importlib.metadata import PackageNotFoundError
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.sparse.linalg import cg, spsolve_triangular
from threadpoolctl import threadpool_limits

import hlorasp
from hlorasp import gallery

from .harness.report import UNKNOWNS, Table, paragraph
from .harness.solvers import with_pardiso
from .harness.system import System
from .harness.timing import best_seconds

TINY = {"scale": 0.02, "repeat": 1}
RTOL = 1e-10

solve = partial(hlorasp.solve, threads=1)


class Cliff(NamedTuple):
    name: str
    unknowns: int
    ours: Callable[[], object]
    beside: str
    theirs: Callable[[], object]


def barrier_step(side: int, mu: float, shift: float) -> sp.csr_array:
    """Bounded states and controls under Poisson's equation. Three bounds in ten are active."""
    n, rng = side * side, np.random.default_rng(0)
    constraints = sp.hstack([gallery.poisson((side, side)), sp.eye_array(n) / n])
    barrier = np.where(rng.random(2 * n) < 0.3, 1 / mu, mu) * 10 ** rng.uniform(-2, 2, 2 * n)
    blocks = [[sp.diags_array(barrier + shift), constraints.T], [constraints, -shift * sp.eye_array(n)]]
    matrix = sp.csr_array(sp.block_array(blocks))
    matrix.eliminate_zeros()
    return matrix


def by_pardiso(system: System) -> object:
    return with_pardiso.prepare(system)()


def interior_point(scale: float) -> Iterator[Cliff]:
    try:
        with_pardiso.mkl()
    except PackageNotFoundError:
        paragraph("The interior point steps need the package mkl.")
        return
    for shift in (0, 1e-9):
        for mu in (1, 1e-2, 1e-4, 1e-6, 1e-8, 1e-10, 1e-12):
            A = barrier_step(round(150 * scale**0.5), mu, shift)
            b, name = np.random.default_rng(1).random(A.shape[0]), f"mu {mu:g}, regularization {shift:g}"
            system = System(A, b, RTOL, kind="symmetric")
            yield Cliff(name, len(b), partial(solve, A, b), "PARDISO", partial(by_pardiso, system))


def supply_chain(n: int, block: int) -> sp.csr_array:
    """Each product takes four earlier ones, and the next of its own block."""
    rng, own = np.random.default_rng(0), np.arange(n)
    first = own // block * block
    users = np.repeat(own[block:], 4)
    ends = np.r_[own, users], np.r_[first + (own + 1) % block, rng.integers(first[users])]
    return sp.csr_array(sp.eye_array(n) - sp.csr_array((rng.uniform(0, 0.19, len(ends[0])), ends), shape=(n, n)))


def triangular(scale: float) -> Iterator[Cliff]:
    n, rng = 200 * max(round(100 * scale), 2), np.random.default_rng(1)
    rows, columns, b = rng.permutation(n), rng.permutation(n), np.ones(n)
    lower = supply_chain(n, 1)
    matrices = {"Triangular, shuffled": lower[rows][:, rows], "Rows and columns apart": lower[rows][:, columns]}
    matrices |= {f"Blocks of {block}": supply_chain(n, block)[rows][:, rows] for block in (10, 200)}
    for name, A in matrices.items():
        yield Cliff(name, n, partial(solve, A, b), "A substitution", partial(spsolve_triangular, lower, b))


def network(scale: float) -> Iterator[Cliff]:
    n, rng = round(200_000 * scale), np.random.default_rng(0)
    links = sp.csr_array((rng.random(5 * n), tuple(rng.integers(n, size=(2, 5 * n)))), shape=(n, n))
    A, b = sp.csr_array(links + links.T + 30 * sp.eye_array(n)), np.ones(n)
    yield Cliff("Dominant random network", n, partial(solve, A, b), "CG", partial(cg, A, b, rtol=RTOL))


def skew(scale: float) -> Iterator[Cliff]:
    for full in (24, 40):
        side = round(full * scale ** (1 / 3))
        A, b = gallery.convection((side,) * 3, cell_peclet=50), np.ones(side**3)
        yield Cliff("Skew convection", len(b), partial(solve, A, b), "`eps=0`", partial(solve, A, b, eps=0))


def power_grid(n: int, decades: float) -> sp.csr_array:
    """A tree of short lines with some loops, grounded at its root. The admittances span so many decades."""
    rng = np.random.default_rng(0)
    tails = np.r_[np.arange(1, n + 1), rng.integers(1, n + 1, n // 3)]
    heads, lines = np.maximum(tails - rng.integers(1, 30, len(tails)), 0), np.arange(len(tails))
    incidence = sp.csr_array((np.r_[lines * 0 + 1.0, lines * 0 - 1.0], (np.r_[lines, lines], np.r_[tails, heads])))
    return sp.csr_array(incidence.T @ sp.diags_array(10 ** (decades * rng.random(len(lines)))) @ incidence)[1:, 1:]


def columns(scale: float) -> Iterator[Cliff]:
    n = round(3000 * scale)
    loads: NDArray[Any] = np.eye(n, n // 3)
    stiff, mild = (partial(solve, power_grid(n, decades), loads) for decades in (7, 3))
    yield Cliff(f"Stiff lines, {n // 3:,} columns", n, stiff, "Mild lines", mild)


FAMILIES = {family.__name__: family for family in (interior_point, triangular, network, skew, columns)}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--only", nargs="+", choices=FAMILIES, default=list(FAMILIES), help="these families")
    parser.add_argument("--scale", type=float, default=1.0, help="of the numbers of unknowns (%(default)s)")
    parser.add_argument("--repeat", type=int, default=3, metavar="N", help="keep the fastest of N runs (%(default)s)")


def run(arguments: argparse.Namespace) -> None:
    cliffs = [cliff for name in arguments.only for cliff in FAMILIES[name](arguments.scale)]
    times = ("ms", 9, ",.1f"), ("Beside", 14, "s"), ("Its ms", 9, ",.1f"), ("Ratio", 6, ".2f")
    table = Table(("Matrix", 31, "s"), UNKNOWNS, *times)
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore", hlorasp.AccuracyWarning)
        for cliff in cliffs:
            ours, theirs = (best_seconds(call, tries=arguments.repeat) for call in (cliff.ours, cliff.theirs))
            table.row(cliff.name, cliff.unknowns, 1e3 * ours, cliff.beside, 1e3 * theirs, ours / theirs)
