"""Repeat the serial experiments of "A distributed-memory hierarchical solver for general sparse linear systems".

Prints and plots iterations and whole time against size for its three PDEs, by fixed rank and by eps, with METIS
clusters of 64 and its relative truncation rule. hlorasp's own defaults are run beside them.
"""

from __future__ import annotations

import argparse
import os
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

import problems
from measure import Measurement, add_arguments, hlorasp_solver, measure
from report import FIGURES, Records, Table, figures

PROBLEMS = ("poisson", "vc_poisson", "helmholtz")
SIZES = (16, 24, 32, 48, 64, 96, 128)
PAPER_OPTIONS = {"partition": "metis", "cluster_size": 64, "truncation": "relative"}
LINE_STYLES = {"rank": "o-", "eps": "s--", "defaults": "k^-"}

Curves = dict[str, dict[int, Measurement]]  # By setting, then by number of unknowns.


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--max-size", type=int, default=128, metavar="N", help="points on a side (%(default)s)")
    parser.add_argument("--problem", nargs="+", choices=PROBLEMS, default=PROBLEMS)
    parser.add_argument("--rank", nargs="*", type=int, default=[8, 16, 32], metavar="K", help="default: %(default)s")
    parser.add_argument("--eps", nargs="*", type=float, default=[0.4, 0.2, 0.1], help="default: %(default)s")
    parser.add_argument("--plot", type=Path, default="paper.png", metavar="FILE", help="default: %(default)s")
    add_arguments(parser, timeout=900)
    arguments = parser.parse_args()
    if arguments.max_size < SIZES[0]:
        parser.error(f"--max-size must be at least {SIZES[0]}")
    return arguments


def settings(arguments: argparse.Namespace) -> dict[str, dict[str, Any]]:
    # A small eps on a large Helmholtz problem should end in MemoryError, not in swapping.
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    options = {**PAPER_OPTIONS, "memory_limit": memory * 3 // 4}
    return {
        **{f"rank {rank}": {**options, "rank": rank} for rank in arguments.rank},
        **{f"eps {eps:g}": {**options, "eps": eps} for eps in arguments.eps},
        "defaults": {},
    }


def run_problem(name: str, arguments: argparse.Namespace, table: Table, records: Records) -> Curves:
    remaining = settings(arguments)
    curves: Curves = {label: {} for label in remaining}
    for size in (size for size in SIZES if size <= arguments.max_size):
        system = problems.build(name, size)
        for label, options in list(remaining.items()):
            run = measure(hlorasp_solver(**options), system, arguments.repeat, arguments.timeout)
            records.add(run, problem=name, size=size, unknowns=system.size, setting=label)
            table.row(name, size, label, *figures(run), run.remark)
            if run.solved:
                curves[label][system.size] = run
            else:
                del remaining[label]  # It would fail on larger sizes too, only more slowly.
    return curves


def draw_curves(axes: Axes, curves: Curves, quantity: str) -> None:
    for label, runs in curves.items():
        values = [getattr(run, quantity) for run in runs.values()]
        axes.plot(list(runs), values, LINE_STYLES[label.split()[0]], label=label)
    axes.set(xscale="log", xlabel="unknowns", ylabel=quantity)
    axes.grid(alpha=0.3)


def draw_linear_growth(axes: Axes, runs: dict[int, Measurement]) -> None:
    if runs:
        first = min(runs)
        slope = (runs[first].seconds or 0) / first
        axes.plot(list(runs), [slope * n for n in runs], ":", color="grey", label="linear growth")


def draw(results: dict[str, Curves]) -> Figure:
    figure = Figure(figsize=(11, 3.4 * len(results)), layout="constrained")
    rows = figure.subplots(len(results), 2, squeeze=False)
    for (left, right), (name, curves) in zip(rows, results.items(), strict=True):
        draw_curves(left, curves, "iterations")
        draw_curves(right, curves, "seconds")
        draw_linear_growth(right, curves["defaults"])
        left.set(title=f"{name}: iterations", ylim=(0, None))
        right.set(title=f"{name}: factorization and solve", yscale="log")
    figure.legend(*rows[0, 1].get_legend_handles_labels(), loc="outside right upper")
    return figure


def main() -> None:
    arguments = parse_arguments()
    records = Records(arguments.json)
    table = Table(("problem", 10, "s"), ("size", 4, "d"), ("setting", 9, "s"), *FIGURES, ("", 0, "s"))
    results = {name: run_problem(name, arguments, table, records) for name in arguments.problem}
    draw(results).savefig(arguments.plot, dpi=130)
    print(f"\nwrote {arguments.plot}")


if __name__ == "__main__":
    main()
