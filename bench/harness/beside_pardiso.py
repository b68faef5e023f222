"""The table of hlorasp beside MKL's PARDISO, which several benchmarks print."""

from __future__ import annotations

import argparse
import ast
from collections.abc import Iterable
from importlib.metadata import PackageNotFoundError, version
from typing import Any

from .launch import Launcher
from .measure import FIGURES, Measurement, Solver, hlorasp_solver
from .report import NOTE, UNKNOWNS, Column, Table, geometric_mean, paragraph
from .runs import Runs, remarks
from .system import System

TIME, MEMORY, SPEED_UP, OVER_MUMPS = "Time ratio", "Memory ratio", "Speed-up", "Over MUMPS"
PEER: list[Column] = [("PARDISO, s", 0, ".2f"), ("PARDISO, MB", 0, ",.0f"), (TIME, 0, ".2f"), (MEMORY, 0, ".2f")]
COUNTS: list[Column] = [("Gflop", 7, ",.1f"), ("Entries/n", 0, ",.0f"), ("Factoring, s", 0, ".2f")]


def option(text: str) -> tuple[str, Any]:
    name, value = text.split("=")
    try:
        return name, ast.literal_eval(value)
    except ValueError:
        return name, value


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--no-peer", action="store_true", help="leave out PARDISO")
    parser.add_argument(
        "--mumps", metavar="PYTHON", help="add MUMPS in single precision, from this Python's python-mumps"
    )
    parser.add_argument("--threads", type=int, metavar="N", help="also run hlorasp on N threads")
    parser.add_argument("--counts", action="store_true", help="add the factor's flops, entries and time")
    parser.add_argument("--set", type=option, action="append", default=[], metavar="OPTION=VALUE", help="for hlorasp")
    Runs.add_arguments(parser, timeout=900)


def solvers_for(arguments: argparse.Namespace, options: dict[str, Any]) -> dict[str, Solver]:
    solvers = {"hlorasp": hlorasp_solver(**options)}
    if arguments.threads:
        solvers["threads"] = hlorasp_solver(**options | {"threads": arguments.threads})
    if not arguments.no_peer:
        solvers["PARDISO"] = Solver("with_pardiso")
    if arguments.mumps:
        solvers["MUMPS"] = Solver("with_mumps", launcher=Launcher(arguments.mumps, "mpiexec"))
    return solvers


def columns_for(arguments: argparse.Namespace) -> list[Column]:
    columns = [("System", 15, "s"), UNKNOWNS, *FIGURES, ("Factor", 29, "s"), ("Discarded", 0, "d")]
    if arguments.counts:
        columns += COUNTS
    if arguments.threads:
        columns += [(f"{arguments.threads} threads, s", 0, ".2f"), (SPEED_UP, 0, ".2f")]
    if not arguments.no_peer:
        columns += [*PEER, ("Difference", 0, ".0e")]
    if arguments.mumps:
        columns += [("MUMPS, s", 0, ".2f"), ("MUMPS, MB", 0, ",.0f"), (OVER_MUMPS, 0, ".2f")]
    return [*columns, NOTE]


def cells(found: dict[str, Measurement], unknowns: int, counts: bool) -> list[Any]:
    ours, threads, peer = found["hlorasp"], found.get("threads"), found.get("PARDISO")
    row = [unknowns, *ours.figures, ours.factor, len(ours.discarded)]
    if counts:
        row += [ours.flops and ours.flops / 1e9, ours.entries and ours.entries / unknowns, ours.factor_seconds]
    if threads:
        row += [threads.seconds, ours.over(threads)]
    if peer:
        row += [peer.seconds, peer.megabytes, ours.over(peer), ours.over(peer, "megabytes"), ours.difference(peer)]
    if mumps := found.get("MUMPS"):
        row += [mumps.seconds, mumps.megabytes, ours.over(mumps)]
    return [*row, remarks(found)]


def compare(systems: Iterable[tuple[str, System]], arguments: argparse.Namespace, **options: Any) -> int:
    runs, solvers = Runs(arguments), solvers_for(arguments, options | dict(arguments.set))
    columns, rows, discarded = columns_for(arguments), [], []
    table = Table(*columns)
    for name, system in systems:
        found = runs.compare(name, system, solvers)
        rows.append([name, *cells(found, system.size, arguments.counts)])
        table.row(*rows[-1])
        discarded += [f"- Discarded on {name}: {attempt}" for attempt in found["hlorasp"].discarded]
    if len(rows) > 1:
        by_heading = {heading: values for (heading, _, _), *values in zip(columns, *rows, strict=True)}
        averaged = [
            heading for heading in ("Seconds", "MB", SPEED_UP, TIME, MEMORY, OVER_MUMPS) if heading in by_heading
        ]
        means = {heading: geometric_mean(by_heading[heading]) for heading in averaged}
        gaps = any(None in by_heading[heading] for heading in averaged)
        table.summary("Geometric mean", means | {"Note": "leaves out the empty cells" * gaps})
    if discarded:
        paragraph("\n".join(discarded))
    if not arguments.no_peer:
        name_the_peer()
    return runs.status


def name_the_peer() -> None:
    try:
        paragraph(f"PARDISO is that of MKL {version('mkl')}. A ratio is hlorasp's figure over PARDISO's.")
    except PackageNotFoundError:
        paragraph("PARDISO needs the package mkl.")
