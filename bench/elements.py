"""Solve the finite element systems in a folder at default options, beside PARDISO and MUMPS.

Each solver runs in a process of its own, on one thread, to 1e-8. hlorasp gets the matrix and the load alone. Seconds
cover set-up and solve, MB is the peak above the matrix, residuals are recomputed, and the difference is that between
the two solutions, relative in the 2-norm.
"""

from __future__ import annotations

import argparse

from .harness import beside_pardiso
from .harness.problems import Problem
from .harness.stored import add_folder, stored_systems

TINY = {"counts": True}
SAMPLES = Problem("stokes", 6), Problem("maxwell", 6)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_folder(parser)
    beside_pardiso.add_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    if arguments.tiny:
        return beside_pardiso.compare([(str(problem), problem.build("ones")) for problem in SAMPLES], arguments)
    if arguments.folder is None:
        raise SystemExit("give a folder of systems, or --tiny")
    return beside_pardiso.compare(stored_systems(arguments.folder, arguments.names), arguments)
