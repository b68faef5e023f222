"""The commands and their flags."""

from __future__ import annotations

import argparse
import re
from typing import Any, NoReturn

import hlorasp

from .._base.options import ALGORITHMS
from .._io import FORMATS
from .inputs import GALLERY

# The flags that go to the library under their own names. It checks their values and owns their defaults.
SOLVER_OPTIONS = (
    "rtol",
    "maxiter",
    "algorithm",
    "eps",
    "rank",
    "truncation",
    "kind",
    "cluster_size",
    "partition",
    "precision",
    "threads",
    "memory_limit",
    "schedule",
    "expected_solves",
)

EXAMPLES = """\
examples:
  hlorasp solve --gallery poisson:64
  hlorasp solve A.mtx --rhs b.txt -o x.npy
  hlorasp solve model.mat:K --rhs model.mat:f -o x.mat
  hlorasp solve A.mtx --eps 0.1 --plot levels.png
  hlorasp info A.mtx
  mpiexec -n 4 hlorasp solve A.mtx --mpi

exit status: 0 solved, 1 not solved, 2 bad usage or input"""


class Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation would become a promise that the next new flag breaks.
        super().__init__(allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter, **options)

    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message} (see '{self.prog} --help')")


def parse(words: list[str]) -> argparse.Namespace:
    parser = Parser(
        prog="hlorasp",
        description="Solve sparse linear systems by a hierarchical low-rank factorization.",
        epilog=EXAMPLES,
    )
    parser.add_argument("--version", action="version", version=f"hlorasp {hlorasp.__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    solve = commands.add_parser(
        "solve",
        help="solve A x = b",
        usage="%(prog)s (MATRIX | --gallery NAME:SIZE) [options]",
        description="Solve A x = b, and report the levels of the factorization and the true residual.",
        epilog=EXAMPLES,
    )
    info = commands.add_parser(
        "info",
        help="describe a matrix",
        usage="%(prog)s (MATRIX | --gallery NAME:SIZE) [options]",
        description="Describe a matrix: its size, symmetry, diagonal and values, and what factoring it would take.",
    )
    for command in (solve, info):
        _add_matrix(command)
    _add_files(solve)
    _add_accuracy(solve)
    _add_factorization(solve)
    _add_resources(solve)

    arguments = parser.parse_args(words)
    if (arguments.matrix is None) == (arguments.gallery is None):
        commands.choices[arguments.command].error("give either a MATRIX file or --gallery NAME:SIZE")
    return arguments


def solver_options(arguments: argparse.Namespace) -> dict[str, Any]:
    return {name: value for name in SOLVER_OPTIONS if (value := getattr(arguments, name)) is not None}


def byte_count(text: str) -> int:
    match = re.fullmatch(r"(\d+\.?\d*(?:e\d{1,2})?) *(?:([kmgt])(i?))?b?", text.lower())
    if match is None:
        raise argparse.ArgumentTypeError(f"expected a size such as 500M, 8G or 8GiB, not {text!r}")
    number, prefix, binary = match.groups()
    return int(float(number) * (1024 if binary else 1000) ** " kmgt".index(prefix or " "))


def _add_matrix(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "matrix",
        nargs="?",
        metavar="MATRIX",
        help="FILE, FILE:NAME or - for standard input: Matrix Market, Harwell- or Rutherford-Boeing, triplets, CSV, "
        "MATLAB, Octave, PETSc, hypre, Abaqus, .npz, or a zip or tar of these",
    )
    parser.add_argument(
        "--format",
        choices=FORMATS,
        metavar="FORMAT",
        help=f"of MATRIX, if its content leaves doubt: {', '.join(FORMATS)}",
    )
    parser.add_argument("--mirror", choices=("symmetric", "hermitian"), help="complete a MATRIX given as one triangle")
    parser.add_argument(
        "--gallery",
        metavar="NAME:SIZE",
        help=f"a model problem: {', '.join(GALLERY)}; SIZE is N for a cube, NxM or NxMxK",
    )
    parser.add_argument("--json", action="store_true", help="print the report as one JSON object")


def _add_files(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("files").add_argument
    add("--rhs", metavar="FILE", help="b, a column for each system (default: the one in MATRIX, else A times ones)")
    add("--near-nullspace", metavar="FILE", help="columns on which the factorization must act as A does")
    add("--rhs-format", choices=FORMATS, metavar="FORMAT", help="as --format, for --rhs and --near-nullspace")
    add("-o", "--output", metavar="FILE", help="write x as .npy, .mtx, .txt, .csv or .mat, or to standard output as -")
    add("--plot", metavar="FILE", help="draw convergence and levels as .png, .pdf or .svg")


def _add_accuracy(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("accuracy of x").add_argument
    add("--rtol", type=float, metavar="R", help="relative residual to reach (default: 1e-10 in double precision)")
    add("--maxiter", type=int, metavar="N", help="most iterations")
    add("--condition", action="store_true", help="also estimate the condition number of A, with a few more solves")


def _add_factorization(parser: argparse.ArgumentParser) -> None:
    text = "Without --eps and --rank, it is chosen to suit A and tightened if the iteration is slow."
    add = parser.add_argument_group("factorization", text).add_argument
    add("--algorithm", choices=("auto", *ALGORITHMS), help="(default: auto, by predicted cost)")
    add("--eps", type=float, metavar="E", help="truncation tolerance: smaller costs more and iterates less; 0 is exact")
    add("--rank", type=int, metavar="K", help="fixed rank; with --eps, a cap")
    add("--truncation", choices=("scaled", "relative"), help="the rule that --eps refers to (default: scaled)")
    add("--kind", choices=("auto", "spd", "hermitian", "symmetric", "general"), help="what A is; a claim is verified")
    add("--cluster-size", type=int, metavar="N", help="unknowns in a cluster of the first level")
    add("--partition", choices=("auto", "matching", "metis"), help="how clusters are found")
    add("--precision", choices=("auto", "single", "double"), help="of the stored factor, not of x")
    add("--expected-solves", type=int, metavar="N", help="choose the factor as for N right-hand sides in turn")


def _add_resources(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("resources").add_argument
    add("--threads", type=int, metavar="N", help="in each process (default: its share of the cores)")
    add("--memory-limit", type=byte_count, metavar="SIZE", help="stop before the factorization passes, say, 8G")
    add("--mpi", action="store_true", help="share the work among the processes that mpiexec started")
    add("--schedule", choices=("async", "bulk"), help="of the communication under --mpi (default: async)")
    add("--progress", action=argparse.BooleanOptionalAction, help="bars on stderr (default: if it is a terminal)")
