"""Show how hlorasp's cost per unknown grows with the size of a problem, at default options on one core."""

from __future__ import annotations

import argparse
import itertools

import problems
from measure import Measurement, add_arguments, hlorasp_solver, measure
from report import FIGURES, Records, Table, figures, ratio

PER_UNKNOWN = [("entries/n", 9, ".1f"), ("microseconds/n", 14, ".2f"), ("bytes/n", 8, ".0f")]


def per_unknown(run: Measurement, unknowns: int) -> list[float | None]:
    return [ratio(run.entries, unknowns), ratio(run.seconds, unknowns / 1e6), ratio(run.megabytes, unknowns / 1e6)]


def print_growth(costs: dict[int, list[float | None]]) -> None:
    """Print the change of each cost from every size to every larger one."""
    print()
    table = Table(("growth", 16, "s"), *((heading, width, "+.0%") for heading, width, _ in PER_UNKNOWN))
    for small, large in itertools.combinations(sorted(costs), 2):
        factors = map(ratio, costs[large], costs[small])
        table.row(f"{small} to {large}", *(None if factor is None else factor - 1 for factor in factors))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sizes", nargs="*", type=int, default=[40, 60, 86, 128], help="sides or nodes: %(default)s")
    parser.add_argument("--problem", default="vc_poisson", choices=[name for name in problems.KINDS if name != "spe10"])
    add_arguments(parser, timeout=1800)
    arguments = parser.parse_args()

    records = Records(arguments.json)
    table = Table(("size", 6, "d"), ("n", 10, ",d"), *FIGURES, *PER_UNKNOWN, ("", 0, "s"))
    costs = {}
    for size in arguments.sizes:
        system = problems.build(arguments.problem, size)
        run = measure(hlorasp_solver(), system, arguments.repeat, arguments.timeout)
        records.add(run, problem=arguments.problem, size=size, unknowns=system.size)
        table.row(size, system.size, *figures(run), *per_unknown(run, system.size), run.remark)
        if run.solved:
            costs[size] = per_unknown(run, system.size)
    if len(costs) > 1:
        print_growth(costs)


if __name__ == "__main__":
    main()
