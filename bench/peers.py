"""Compare hlorasp, at its default options, with other solvers, and print each ratio beside its target.

Every solver runs in a process of its own, on one core unless its name says otherwise. Seconds cover set-up and solve;
MB is the peak memory above the matrix, of the larger rank where there are two; residuals are recomputed.
PyAMG comes from PyPI, and the other peers through petsc4py (on Debian: python3-petsc4py-real and python3-scipy).
Their two-rank run needs an ordinary user if PETSc is built on Open MPI, whose launcher refuses root.
"""

from __future__ import annotations

import argparse
from pathlib import Path

import problems
from launch import Launcher, petsc_launcher
from measure import Measurement, Solver, add_arguments, hlorasp_solver, measure
from report import FIGURES, Records, Table, figures, ratio
from targets import TARGETS, Target, targets_for


def known_solvers(petsc: Launcher) -> dict[str, Solver]:
    def through_petsc(method: str, ranks: int = 1) -> Solver:
        return Solver("with_petsc", {"method": method}, ranks, petsc)

    return {
        "hlorasp": hlorasp_solver(),
        "hlorasp-2-threads": hlorasp_solver(threads=2),
        "hlorasp-2-ranks": hlorasp_solver(ranks=2),
        "pyamg-rs": Solver("with_pyamg", {"method": "ruge-stuben"}),
        "pyamg-sa": Solver("with_pyamg", {"method": "smoothed-aggregation"}),
        "boomeramg": through_petsc("boomeramg"),
        "ic0-ilu0": through_petsc("incomplete"),
        "mumps-blr": through_petsc("mumps-blr"),
        "cholmod": through_petsc("cholmod"),
        "superlu-dist": through_petsc("superlu"),
        "superlu-dist-2-ranks": through_petsc("superlu", ranks=2),
    }


def problems_named(text: str) -> list[tuple[str, int]]:
    name, _, size = text.partition(":")
    found = [(name, int(size))] if size else [problem for problem in TARGETS if problem[0] == name]
    if name not in problems.KINDS or not found:
        raise argparse.ArgumentTypeError(f"expected NAME:SIZE with a name among {', '.join(problems.KINDS)}")
    return found


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    names = list(known_solvers(petsc_launcher()))
    listed = " ".join(f"{name}:{size}" for name, size in TARGETS)
    parser.add_argument("--problem", nargs="+", type=problems_named, metavar="NAME[:SIZE]", help=f"default: {listed}")
    parser.add_argument(
        "--peer",
        nargs="*",
        choices=names,
        metavar="NAME",
        help=f"run only these beside hlorasp, where the problem has a comparison with them: {', '.join(names[1:])}",
    )
    parser.add_argument("--spe10", type=Path, metavar="FOLDER", help="holds layer00.csv.gz to layer84.csv.gz")
    parser.add_argument("--petsc-python", metavar="PATH", help="a Python with petsc4py (default: this, else Debian's)")
    parser.add_argument("--petsc-mpiexec", metavar="PATH", help="the launcher of the MPI that PETSc was built on")
    add_arguments(parser, timeout=600)
    return parser.parse_args()


def selected(targets: list[Target], peers: list[str] | None) -> list[Target]:
    """Keep the targets whose peer was asked for; between two runs of hlorasp, the one that is not the plain run."""
    if peers is None:
        return targets
    return [t for t in targets if (t.ours if t.peer in (None, "hlorasp") else t.peer) in ("hlorasp", *peers)]


def judge(target: Target, runs: dict[str, Measurement], timeout: float) -> tuple[str | None, str]:
    """Return the figure that `target` is about, and the verdict."""
    ours = runs[target.ours]
    if not ours.solved:
        return None, "MISSED" if target.limit and ours.status != "absent" else ""
    value, exact = getattr(ours, target.quantity), True
    if target.peer is not None:
        # A peer that stopped short of the tolerance needs more than it used, so the ratio is an upper bound.
        peer = runs[target.peer]
        timed_out = peer.status == "timeout" and target.quantity == "seconds"
        value, exact = ratio(value, timeout if timed_out else getattr(peer, target.quantity)), peer.solved
    if value is None:
        return None, ""
    text = f"{'' if exact else '< '}{value:.{3 if target.peer else 0}f}"
    if target.limit is None:
        return text, ""
    return text, "met" if value <= target.limit else "MISSED" if exact else "undecided"


def print_verdicts(targets: list[Target], runs: dict[str, Measurement], timeout: float) -> None:
    table = Table(("comparison", 54, "s"), ("measured", 9, ""), ("at most", 8, ".3g"), ("", 0, "s"))
    for target in targets:
        value, verdict = judge(target, runs, timeout)
        label = " / ".join(filter(None, (target.ours, target.peer)))
        table.row(f"{label}, {target.quantity}", value, target.limit, verdict)


def compare(name: str, size: int, arguments: argparse.Namespace, records: Records) -> None:
    try:
        system = problems.build(name, size, arguments.spe10)
    except FileNotFoundError as error:
        print(f"{name}:{size} is absent: {error} (see --spe10)\n")
        return
    print(f"{name}:{size}, {system.size:,} unknowns, to {system.rtol:g}")
    targets = selected(targets_for(name, size), arguments.peer)
    needed = {"hlorasp"} | {label for target in targets for label in (target.ours, target.peer)}
    table = Table(("solver", 20, "s"), *FIGURES, ("set-up s", 9, ".3f"), ("", 0, "s"))
    runs = {}
    for label, solver in known_solvers(petsc_launcher(arguments.petsc_python, arguments.petsc_mpiexec)).items():
        if label in needed:
            run = runs[label] = measure(solver, system, arguments.repeat, arguments.timeout)
            table.row(label, *figures(run), run.factor_seconds, run.remark)
            records.add(run, problem=name, size=size, unknowns=system.size, solver=label)
    if targets:
        print_verdicts(targets, runs, arguments.timeout)
    print()


def main() -> None:
    arguments = parse_arguments()
    records = Records(arguments.json)
    for group in arguments.problem or [TARGETS]:
        for name, size in group:
            compare(name, size, arguments, records)


if __name__ == "__main__":
    main()
